"""Users' files: charging sessions, prices, demand, regulation signals, weather and meters.

Every reader finds its columns by meaning, returns UTC times and one fixed unit, and explains
itself in a `Report`. What it cannot tell from the file is an `InputError` that names the option
to set.
"""

from hushgrid.readers.dispatch import read_dispatch
from hushgrid.readers.meter import read_meter
from hushgrid.readers.options import ReadOptions
from hushgrid.readers.quantities import read_demand, read_prices, read_signal, read_weather
from hushgrid.readers.series import TimeSeries
from hushgrid.readers.sessions import Sessions, read_sessions

__all__ = [
    "ReadOptions",
    "Sessions",
    "TimeSeries",
    "read_demand",
    "read_dispatch",
    "read_meter",
    "read_prices",
    "read_sessions",
    "read_signal",
    "read_weather",
]
