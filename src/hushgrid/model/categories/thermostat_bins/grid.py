"""Temperature bins and comfort windows, as homes and the aggregator both see them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import Grid
from hushgrid.model.fields import whole, wholes
from hushgrid.model.thermal.rooms import Rooms

DAY_MIN = 1440
MAX_WINDOWS = 8
MAX_BINS = 32


@dataclass(frozen=True)
class Windows:
    """Daily comfort windows [χ^s, χ^e), in minutes from midnight UTC."""

    start_min: Ints
    length_min: Ints

    def covering(self, own: "Windows") -> Ints:
        """Return for each of `own` the shortest window that contains it; the first in a tie."""
        late_min = (own.start_min[:, None] - self.start_min) % DAY_MIN
        fits = late_min + own.length_min[:, None] <= self.length_min
        covers = fits | (self.length_min == DAY_MIN)
        return np.asarray(np.where(covers, self.length_min, np.inf).argmin(axis=1))

    def wait_s(self, now_s: ArrayLike) -> Floats:
        """Return the time until each window opens; zero while it is open."""
        phase_s = (np.floor(now_s) - 60 * self.start_min) % (60 * DAY_MIN)
        return np.where(phase_s < 60 * self.length_min, 0.0, 60 * DAY_MIN - phase_s)


class BinGrid:
    """Equal bins across each unit's own band, and wider ones in the setback zone below it."""

    def __init__(self, grid: Grid) -> None:
        """Raises ValueError, naming the field, for a grid that is malformed."""
        self.band_bins = whole(grid, "band_bins", 3, MAX_BINS)
        self.setback_bins = whole(grid, "setback_bins", 1, MAX_BINS)
        self.bins = self.setback_bins + self.band_bins
        self.setback_mc = whole(grid, "setback_mc", 100, 20_000)
        self.noise_mc = whole(grid, "noise_mc", 1, 10_000)
        self.risk = whole(grid, "risk_ppm", 1, 1_000_000) / 1e6
        self.lookahead_slots = whole(grid, "lookahead_slots", 1, 288)
        start_min = wholes(grid, "window_start_min", 0, DAY_MIN - 1, MAX_WINDOWS)
        length_min = wholes(grid, "window_length_min", 1, DAY_MIN, MAX_WINDOWS)
        if len(start_min) != len(length_min) or DAY_MIN not in length_min:
            raise ValueError(
                f"window_length_min must give a length for each start, one of them {DAY_MIN}"
            )
        self.windows = Windows(np.array(start_min, np.int64), np.array(length_min, np.int64))

    def bin_of(self, rooms: Rooms, level_mc: Floats) -> Ints:
        """Return the bin of each level. The outermost bins take in whatever lies beyond."""
        above_mc = level_mc - rooms.low_mc
        steps = np.where(
            above_mc >= 0,
            above_mc * self.band_bins // rooms.width_mc,
            above_mc * self.setback_bins // self.setback_mc,
        )
        return np.asarray((self.setback_bins + steps).clip(0, self.bins - 1), dtype=np.int64)

    def edges_mc(self, rooms: Rooms) -> Floats:
        """Return the bins' edges, as rooms × (bins + 1)."""
        below_mc = rooms.low_mc[:, None] + np.linspace(-self.setback_mc, 0, self.setback_bins + 1)
        inside_mc = np.linspace(rooms.low_mc, rooms.high_mc, self.band_bins + 1, axis=1)
        return np.hstack([below_mc[:, :-1], inside_mc])

    def drop_mc(self, rooms: Rooms, wait_s: Floats, ambient_mc: ArrayLike) -> Floats:
        """Return how far the band may be set back, `wait_s` before the window opens.

        This is preconditioning: the band returns at half the pace that the unit can manage.
        """
        spare_mc = np.maximum(rooms.settled_mc(True, ambient_mc) - rooms.low_mc, 0)
        return np.minimum(spare_mc * np.maximum(wait_s, 0) // (2 * rooms.lag_s), self.setback_mc)
