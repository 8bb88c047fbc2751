"""What a category provides if a collector can book its appliances. See spec/guard.md."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import NO_CELL, Population

Cost = Callable[[Ints, Floats], Floats]
"""What it costs to draw these kW in these slots, counted from now. Convex in the power."""


class Place(NamedTuple):
    """An appliance's cluster and state at the start of a slot."""

    cluster: int
    state: int


class Schedule(NamedTuple):
    """From some slot on, the levels that an appliance is told, and the load that they bring.

    Level 0 is rest, and a negative level is discharge. After the last level, which is written as
    a level of None, the appliance runs as if unmanaged.
    """

    levels: list[int]
    load_kw: Floats


class Booking(ABC):
    """One category's appliances, as their collector can know and steer them."""

    reach_slots: int
    """No schedule is longer."""
    start_cells: int = 0
    """Tally cells for starts, where no occupancy tells the aggregator what really ran."""

    @abstractmethod
    def laxity(self, slot: int, place: Place) -> int:
        """Return for how many slots the appliance can still wait."""

    @abstractmethod
    def command(self, place: Place, level: int | None) -> Ints:
        """Return the command under which `Fleet.step`, with a coin of 0, takes this level."""

    @abstractmethod
    def called(self, slot: int, place: Place, command: Ints, coin: int) -> int:
        """Return the level that the appliance would take under the broadcast."""

    @abstractmethod
    def taken(self, slot: int, place: Place, level: int | None) -> int:
        """Return the level that it takes when told `level`: more, if its deadline needs that."""

    @abstractmethod
    def overridden(self, place: Place) -> Place:
        """Return the place of the same appliance with no time left to wait."""

    @abstractmethod
    def after(self, slot: int, place: Place, level: int | None) -> Place:
        """Return the appliance's place in the next slot, if it is told `level` in this one."""

    @abstractmethod
    def cheapest(self, slot: int, place: Place, cost: Cost, first: int | None = None) -> Schedule:
        """Return the cheapest schedule that keeps the deadline.

        With `first`, it begins with that level, as far as the appliance can take it.
        """

    # The annotation is quoted, or every home would load numpy.random, which takes 2.5 MB.
    @abstractmethod
    def arriving(self, cell: int, rng: "np.random.Generator") -> Place:
        """Return a place that counts in this arrival cell."""

    @abstractmethod
    def population(self) -> Population:
        """Return the aggregator's model, for counts that say what really ran."""

    def coin_slot(self, first_slot: int, slot: int) -> int:
        """As `Fleet.coin_slot`."""
        return slot

    def started(self, place: Place) -> bool:
        """Whether the appliance has made a start of the kind that `start_cells` count."""
        return False

    def start_cell(self, arrival: Place, waited_slots: int) -> int:
        """Return the cell for a start after so long a wait; NO_CELL where the model expects it."""
        return NO_CELL
