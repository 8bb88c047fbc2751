"""When a thermostat must switch, and when dispatch may switch it.

The rules look ahead along the tangent of the room's curve. That errs on the safe side and needs
no logarithm, so every client decides alike.
"""

import numpy as np
from numpy.typing import ArrayLike

from hushgrid.model.arrays import Bools, Floats
from hushgrid.model.thermal.rooms import Rooms


class Heading:
    """Where rooms are going with their units in the state `on`."""

    def __init__(self, rooms: Rooms, level_mc: Floats, on: Bools, ambient_mc: ArrayLike) -> None:
        direction = np.where(on, 1.0, -1.0)
        self._lag_s = rooms.lag_s
        self._left_mc = direction * (np.where(on, rooms.high_mc, rooms.low_mc) - level_mc)
        self._pull_mc = direction * (rooms.settled_mc(on, ambient_mc) - level_mc)

    def at_edge(self) -> Bools:
        return self._left_mc <= 0

    def reaches_edge(self, seconds: ArrayLike) -> Bools:
        travel = self._pull_mc * np.asarray(seconds)
        return np.asarray(self.at_edge() | (travel >= self._left_mc * self._lag_s))

    def settles_short(self) -> Bools:
        return self._pull_mc <= self._left_mc


def must_switch(kept: Heading, switched: Heading, guard_s: float) -> Bools:
    """Whether the band calls for a switch now, if the next reading may be `guard_s` away."""
    return kept.at_edge() | (kept.reaches_edge(guard_s) & ~switched.reaches_edge(guard_s))


def may_switch(kept: Heading, switched: Heading, stuck_s: ArrayLike) -> Bools:
    """Whether the band allows a switch that is to last for `stuck_s`.

    A unit that settles short of its edge has nothing to lend: an undersized heater would never
    win its heat back, and a heater on a warm day would only waste energy.
    """
    return ~(kept.settles_short() | switched.reaches_edge(stuck_s))
