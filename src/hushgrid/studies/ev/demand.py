"""The inflexible load under the cars, scaled as in the paper."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.readers import ReadOptions, read_demand
from hushgrid.testbed.prices import DayPrices, day_values, local_day

CAR_SHARE_OF_PEAK = 0.1

_SYNTHETIC_HOURS = (0, 4, 8, 15, 18, 24)
_SYNTHETIC_SHARES = (0.62, 0.55, 0.88, 0.85, 1.0, 0.62)


@dataclass(frozen=True, eq=False)
class DemandShape:
    """A base load in any unit, hour by hour, and where it comes from."""

    hourly: Floats
    source: str

    def under(self, cars_kw: Floats) -> Floats:
        """Return the base load in kW at which the cars' peak is a tenth of the total's."""
        room_kw = cars_kw.max() / CAR_SHARE_OF_PEAK - cars_kw
        drawing = self.hourly > 0
        return self.hourly * float((room_kw[drawing] / self.hourly[drawing]).min())


def demand_shape(path: Path | None, prices: DayPrices, options: ReadOptions | None) -> DemandShape:
    """Return demand for the hours of `prices`, from the file's day nearest in the calendar.

    Raises:
        InputError: the file is unusable, or has no whole day of positive demand.
    """
    hours = len(prices.price_per_mwh)
    if path is None:
        shape = np.interp(np.arange(hours) % 24 + 0.5, _SYNTHETIC_HOURS, _SYNTHETIC_SHARES)
        return DemandShape(shape, "a synthetic working day")
    series = read_demand(path, options or ReadOptions())
    days = series.whole_days()
    wanted = dt.datetime.fromtimestamp(prices.midnight_s, ZoneInfo(prices.zone)).date()
    day = min(days, key=lambda day: (abs(_season(day) - _season(wanted)), abs(day - wanted)))
    midnight_s, day_s = local_day(day, series.zone)
    values, _ = day_values(series, midnight_s, day_s, 3600, 3600 * hours - day_s)
    if values[:hours].max() <= 0:
        raise series.report.error(f"shows no demand on {day}")
    return DemandShape(values[:hours], f"{path.name}, {day}")


def _season(day: dt.date) -> int:
    return day.replace(year=2000).toordinal()
