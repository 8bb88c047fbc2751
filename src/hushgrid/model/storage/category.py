"""Individual stores: true energy in watt-seconds, beside the level that they report."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.model.category import Fleet, Outlook, Population, Request
from hushgrid.model.stategraph.category import GraphCategory, GraphFleet
from hushgrid.model.storage.booking import StoreBooking
from hushgrid.model.storage.cheapest import cheapest_kw
from hushgrid.model.storage.ladder import Ladder
from hushgrid.model.storage.population import StorePopulation
from hushgrid.model.storage.store import Store

WS_PER_KWH = 3_600_000


class StoreCategory(GraphCategory):
    """A category whose requests are stores on a ladder."""

    pausable = True
    graph: Ladder

    @abstractmethod
    def read(self, request: Request) -> Store:
        """Return what the owner asks. Raises ValueError for a malformed request."""

    @abstractmethod
    def place(self, store: Store, first_slot: int) -> tuple[int, int]:
        """Return the store's kind, and the energy (Ws) that one level stands for in it."""

    def fleet(self, requests: Sequence[Request], first_slots: Ints) -> Fleet:
        return StoreFleet(self, [self.read(request) for request in requests], first_slots)

    def population(self) -> Population:
        return StorePopulation(self)

    def booking(self) -> StoreBooking:
        return StoreBooking(self, self.graph)

    def cheapest_kw(
        self, requests: Sequence[Request], first_slots: Ints, outlook: Outlook
    ) -> Floats:
        stores = [self.read(request) for request in requests]
        return cheapest_kw(stores, first_slots, outlook, self.slot_s)


class StoreFleet(GraphFleet):
    """A store that is emptier than its kind's ladder charges flat out until it is on it."""

    STATE = ("state", "due_slot", "off_ladder", "level_ws", "energy_ws", "power_kw", "done")
    graph: Ladder
    off_ladder: Ints
    level_ws: Ints
    energy_ws: Ints
    _ceiling_ws: Ints

    def __init__(self, category: StoreCategory, stores: Sequence[Store], first_slots: Ints) -> None:
        super().__init__(category, first_slots)
        self.slot_s = category.slot_s
        rows = [
            _quantise(category, store, first_slot)
            for store, first_slot in zip(stores, self.first_slot.tolist(), strict=True)
        ]
        (
            self.state,
            self.off_ladder,
            self.due_slot,
            self.level_ws,
            self.energy_ws,
            self._ceiling_ws,
            self._target_ws,
            self._charge_ws,
            shortfall_ws,
        ) = np.array(rows, dtype=np.int64).reshape(-1, 9).T.copy()
        self.shortfall_kwh = shortfall_ws / WS_PER_KWH
        self.done = self._finished(self.first_slot)

    def report(self, slot: int) -> tuple[Ints, Ints]:
        cluster, state = super().report(slot)
        return cluster * (self.off_ladder == 0), state

    def step(self, slot: int, command: Ints | None, coins: Ints) -> None:
        graph, state, active = self.graph, self.state, self.first_slot <= slot
        gain: Ints = state - graph.to[state, self._choose(slot, command, coins)]
        climbed: Ints | int = 0
        if self.off_ladder.any():
            lacking = self.off_ladder + graph.depth[state] - graph.target_depth[state]
            gain = np.where(self.off_ladder > 0, np.minimum(graph.charge[state], lacking), gain)
            climbed = np.minimum(self.off_ladder, np.maximum(gain, 0)) * active
            self.off_ladder = self.off_ladder - climbed
        gain *= active
        gained_ws = np.minimum(gain * self.level_ws, self._ceiling_ws - self.energy_ws)
        self.state = state - gain + climbed
        self.energy_ws += gained_ws
        self.power_kw = gained_ws / (1000 * self.slot_s)
        self.done = self._finished(np.maximum(self.first_slot, slot + 1))

    def override(self, which: Bools) -> None:
        """Measure what is lacking anew, in levels that use the whole of the true charging rate."""
        super().override(which)
        graph, state = self.graph, self.state
        level_ws = self._charge_ws // graph.charge[state]
        lacking = np.maximum(-((self.energy_ws - self._target_ws) // level_ws), 0)
        depth = np.minimum(lacking + graph.target_depth[state], graph.empty_depth[state])
        self.level_ws = np.where(which, level_ws, self.level_ws)
        self.state = np.where(which, state - graph.depth[state] + depth, state)
        off_ladder = lacking + graph.target_depth[state] - depth
        self.off_ladder = np.where(which, off_ladder, self.off_ladder)
        self.done = self.done | (which & (lacking == 0))

    def _finished(self, slot: Ints) -> Bools:
        on_ladder: Bools = self.off_ladder == 0
        return on_ladder & self.graph.finished(self.state, self.due_slot <= slot)


def _quantise(category: StoreCategory, store: Store, first_slot: int) -> tuple[int, ...]:
    index, level_ws = category.place(store, first_slot)
    kind = category.graph.kinds[index]
    lacking = -((store.energy_ws - store.target_ws) // level_ws)
    depth = max(lacking + kind.levels_above_target, 0)
    charge_ws = store.charge_w * category.slot_s
    reachable_ws = store.energy_ws + charge_ws * max(store.deadline_slot - first_slot, 0)
    return (
        category.graph.full_state[index] + min(depth, kind.levels),
        max(depth - kind.levels, 0),
        category.clock.quantise(store.deadline_slot, first_slot),
        level_ws,
        store.energy_ws,
        max(store.target_ws + kind.levels_above_target * level_ws, store.energy_ws),
        store.target_ws,
        charge_ws,
        max(store.target_ws - reachable_ws, 0),
    )
