"""Loads that report their energy, and of which some are slower than their owners think."""

from collections import defaultdict
from collections.abc import Container
from itertools import count

import numpy as np

from hushgrid.model.arrays import Bools, Floats
from hushgrid.model.category import Request
from hushgrid.testbed.run.demand import Demand
from hushgrid.testbed.run.world import World

SLOW_PACE = 0.75


class Cars:
    """A home keeps its car from day to day, so its HEMS can learn how fast that is."""

    def __init__(self, demand: Demand, world: World, reporting: Bools) -> None:
        self._demand, self.reporting = demand, reporting
        homes, share = world.scenario.homes, world.scenario.behaviour.slow_share
        slow = world.rng(f"slow {demand.category.name}").permutation(homes) < round(share * homes)
        self.pace: Floats = np.where(slow[demand.home] & reporting, SLOW_PACE, 1.0)
        self._chargers: dict[int, dict[int, int]] = defaultdict(dict)
        works = map(demand.category.work, demand.requests)
        self._room_kwh = np.array([work.most_ws / 3.6e6 for work in works if work])

    def as_they_are(self) -> list[Request]:
        """The requests that owners who knew their cars would make."""
        category = self._demand.category
        return [
            category.remainder(request, 0, pace) or request
            for request, pace in zip(self._demand.requests, self.pace.tolist(), strict=True)
        ]

    def name(self, index: int, plugged_in: Container[int]) -> str:
        """Name a car after the first of its home's chargers that is free."""
        chargers = self._chargers[int(self._demand.home[index])]
        free = next(each for each in count() if chargers.get(each, -1) not in plugged_in)
        chargers[free] = index
        return f"{self._demand.category.name}-{free}"

    def drawn_kw(self, told_kw: Floats, energy_kwh: Floats, hours: float) -> Floats:
        """The mean power over `hours`. A car stops by itself when it is full."""
        most_kw = np.maximum(self._room_kwh - energy_kwh, 0) / hours
        return np.where(told_kw > 0, np.minimum(told_kw * self.pace, most_kw), told_kw)
