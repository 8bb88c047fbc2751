"""Synthetic heaters of which half need their comfort band only by day."""

from collections.abc import Sequence

import numpy as np

from hushgrid.model.arrays import Bools, Floats
from hushgrid.model.categories.thermostat_bins.category import read_windows
from hushgrid.model.categories.thermostat_bins.grid import DAY_MIN
from hushgrid.model.category import Request
from hushgrid.testbed.workloads import Workload, thermostat

SETBACK_SHARE = 0.5


def draw(
    rng: np.random.Generator, count: int, midnight_s: float, day_s: float, end_s: float
) -> tuple[Floats, list[Request]]:
    """Return heaters that take part from midnight. Windows are about 07:30 to 21:30 local time."""
    plug_in_s, requests = thermostat.draw(rng, count, midnight_s, day_s, end_s)
    for index in np.flatnonzero(rng.random(count) < SETBACK_SHARE):
        opens_min, closes_min = (int(rng.integers(hour * 60, hour * 60 + 60)) for hour in (7, 21))
        window_min = [(int(midnight_s) // 60 + opens_min) % DAY_MIN, closes_min - opens_min]
        requests[index] = {**requests[index], "window_min": window_min}
    return plug_in_s, requests


class Plant(thermostat.Plant):
    """Rooms whose comfort counts only while their window is open."""

    def __init__(
        self, requests: Sequence[Request], rng: np.random.Generator, start_s: float = 0.0
    ) -> None:
        super().__init__(requests, rng, start_s)
        self._windows = read_windows(requests)

    def outside_band(self) -> Bools:
        return np.asarray(super().outside_band() & (self._windows.wait_s(self._now_s) == 0))


WORKLOAD = Workload(draw, rooms=Plant)
