"""Booking interruptible loads and batteries: a level is what the store gains in a slot."""

from functools import lru_cache

import numpy as np

from hushgrid.model.arrays import Ints
from hushgrid.model.category import COIN_RANGE, Population
from hushgrid.model.guard.booking import Booking, Cost, Place, Schedule
from hushgrid.model.stategraph.category import GraphCategory
from hushgrid.model.storage.ladder import Ladder


class StoreBooking(Booking):
    """Only the way to the target is booked. A battery trades when the broadcast calls it."""

    def __init__(self, category: GraphCategory, ladder: Ladder) -> None:
        self._category, self._clock, self._graph = category, category.clock, ladder
        longest_wait = self._clock.steps * self._clock.step_slots
        self.reach_slots = max(longest_wait, int(self._graph.need_slots.max())) + 1
        self._clusters, self._states = np.divmod(
            np.arange(category.occupancy_cells), self._graph.size
        )
        self._arrival_cells = category.arrival_cell(self._clusters, self._states)
        self._gain_when_told = lru_cache(maxsize=1 << 16)(
            lambda place, left, level: self._gain(place, left, self.command(place, level), 0)
        )

    def laxity(self, slot: int, place: Place) -> int:
        return max(self._left_slots(slot, place) - int(self._graph.need_slots[place.state]), 0)

    def command(self, place: Place, level: int | None) -> Ints:
        graph, state = self._graph, place.state
        least, most = self._gains(state)
        move = graph.fastest[state] if level is None else min(max(level, least), most) - least
        threshold = graph.rank[state, move] * COIN_RANGE + 1 if move else 0
        return np.full(self._category.command_length, threshold)

    def called(self, slot: int, place: Place, command: Ints, coin: int) -> int:
        return self._gain(place, self._left_slots(slot, place), command, coin)

    def taken(self, slot: int, place: Place, level: int | None) -> int:
        return self._gain_when_told(place, self._left_slots(slot, place), level)

    def overridden(self, place: Place) -> Place:
        return Place(0, place.state)

    def after(self, slot: int, place: Place, level: int | None) -> Place:
        crosses = self._clock.steps > 0 and (slot + 1) % self._clock.step_slots == 0
        return Place(max(place.cluster - crosses, 0), place.state - self.taken(slot, place, level))

    def cheapest(self, slot: int, place: Place, cost: Cost, first: int | None = None) -> Schedule:
        graph, state = self._graph, place.state
        level_kw, rate = graph.level_w[state] / 1000, int(graph.charge[state])
        fixed = [] if first is None else [self.taken(slot, place, first)]
        lacking = max(self._lacking(state) - sum(fixed), 0)
        stop = max(self._left_slots(slot, place), len(fixed) - (-lacking // rate))
        slots = np.arange(len(fixed), stop)
        # The cost is convex, so a slot's second level is never cheaper than its first.
        by_level = np.diff(cost(slots[:, None], level_kw * np.arange(rate + 1)), axis=1)
        chosen = np.argsort(by_level, axis=None, kind="stable")[:lacking]
        levels = fixed + np.bincount(chosen // rate).tolist()
        # The last level is booked in full too, since any part of it may be needed.
        return Schedule(levels, level_kw * np.array(levels))

    def arriving(self, cell: int, rng: "np.random.Generator") -> Place:
        found = rng.choice(np.flatnonzero(self._arrival_cells == cell))
        return Place(int(self._clusters[found]), int(self._states[found]))

    def population(self) -> Population:
        return self._category.population()

    def _left_slots(self, slot: int, place: Place) -> int:
        due_slot = int(self._clock.due_slot(np.asarray(place.cluster), slot))
        return min(max(due_slot - slot, 0), self.reach_slots)

    def _lacking(self, state: int) -> int:
        """Levels below the target; negative above it."""
        return int(self._graph.depth[state] - self._graph.target_depth[state])

    def _gains(self, state: int) -> tuple[int, int]:
        """The gains of the state's first and last moves."""
        graph, depth = self._graph, self._graph.depth[state]
        least = -min(graph.discharge[state], graph.empty_depth[state] - depth)
        return int(least), int(min(graph.charge[state], depth))

    def _gain(self, place: Place, left_slots: int, command: Ints, coin: int) -> int:
        cluster, state, left, coins = np.array([[*place, left_slots, coin]]).T
        move = self._graph.choose(cluster, state, left, command, coins)[0]
        return int(place.state - self._graph.to[place.state, move])
