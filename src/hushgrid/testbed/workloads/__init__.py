"""What households ask of their appliances: for each category, a module with its `WORKLOAD`."""

import importlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.model.category import Grid, Request
from hushgrid.testbed.workloads.owners import Deadlines

if TYPE_CHECKING:
    from hushgrid.readers import Sessions

Draw = Callable[[np.random.Generator, int, float, float, float], tuple[Floats, list[Request]]]
"""`draw(rng, count, midnight_s, day_s, end_s)`: plug-in times in that day, and their requests."""


class Source(Protocol):
    @property
    def draw(self) -> Draw: ...


class Rooms(Protocol):
    """The physical surroundings of appliances that sense them."""

    def advance(self, seconds: float, power_kw: Floats, ambient_c: float) -> None: ...
    def readings(self) -> Mapping[str, Ints]: ...
    def outside_band(self) -> Bools: ...


@dataclass(frozen=True)
class Workload:
    """All that a run needs to know of a category beyond its model."""

    draw: Draw
    owed_kwh: Callable[[Request], float] = lambda _: math.nan
    """The energy due by the deadline, read from the request alone. NaN if it does not say."""
    rooms: Callable[[Sequence[Request], np.random.Generator, float], Rooms] | None = None
    """Makes the requests' rooms, from a Unix time on."""
    replay: Callable[["Sessions", np.random.Generator, Deadlines], tuple[Source, Source]] | None = (
        None
    )
    """Splits recorded sessions into those to replay and those to fit a forecast to."""
    fit_grid: Callable[[Sequence[Request], int], Grid] | None = None
    """Fits a grid at a slot length to requests like those replayed."""
    credit: str = "synthetic"
    """Where `draw` gets its requests, for a report."""


def workload_of(category: str) -> Workload:
    workload: Workload = importlib.import_module(f"{__name__}.{category}").WORKLOAD
    return workload
