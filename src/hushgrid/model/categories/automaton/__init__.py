"""Hybrid automata (the paper's GHS): non-interruptible stages, with waits, under one deadline."""

import math
from collections.abc import Sequence

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.automaton.population import AutomatonPopulation
from hushgrid.model.categories.automaton.stages import StageGraph
from hushgrid.model.category import Fleet, Grid, Outlook, Population, Request
from hushgrid.model.fields import MAX_TIME_S, whole
from hushgrid.model.stategraph.category import GraphCategory, GraphFleet
from hushgrid.model.stategraph.clock import Clock
from hushgrid.model.work import Work

__all__ = ["Automaton"]

# Synthetic, by quarter of an hour: the washer heats, tumbles and spins; the dryer tapers off.
_WASHER_W = (2000, 900, 200, 200, 200, 500)
_DRYER_W = (2500, 2500, 2200, 800)


class Automaton(GraphCategory):
    """Any acyclic graph of stages. By default a washer (from mode 0), then a dryer (from 1)."""

    name = "automaton"
    request_fields = ("start_mode", "deadline_s")
    # A real machine's energy says little about how far it is through the grid's stages.
    feedback_fields = ("on", "full")
    graph: StageGraph

    def __init__(self, grid: Grid, slot_s: int) -> None:
        super().__init__(grid, slot_s, Clock.read(grid), StageGraph(grid))

    @classmethod
    def default_grid(cls, slot_s: int) -> Grid:
        return {
            "stages": [
                {"from": mode, "to": mode + 1, "profile_w": _resample(profile_w, slot_s)}
                for mode, profile_w in enumerate((_WASHER_W, _DRYER_W))
            ],
            "deadline_step_slots": max(3600 // slot_s, 1),
            "deadline_steps": 14,
            "states_per_arrival_cell": 1,
        }

    def fleet(self, requests: Sequence[Request], first_slots: Ints) -> Fleet:
        return AutomatonFleet(self, *self._read(requests), first_slots)

    def work(self, request: Request) -> Work:
        mode = request["start_mode"]
        energy_ws = 1000 * float(self.graph.left_kw[mode, 0]) * self.slot_s
        length_s = max(int(self.graph.need_slots[mode]), 1) * self.slot_s
        ahead = [stage for stage in self.graph.stages if stage.source >= mode]
        powers_w = [w for stage in ahead for w in stage.profile_w if w] or [0]
        # Lost time is made up as if at the lowest power, so that no programme is cut short.
        return Work(
            energy_ws, energy_ws / length_s, max(powers_w), min(powers_w), math.inf, lingers=True
        )

    def population(self) -> Population:
        return AutomatonPopulation(self)

    def cheapest_kw(
        self, requests: Sequence[Request], first_slots: Ints, outlook: Outlook
    ) -> Floats:
        """An appliance due after the outlook finishes within it, if it can."""
        graph, (state, deadline_slot) = self.graph, self._read(requests)
        due_slot = np.minimum(deadline_slot - outlook.first_slot, outlook.slots)
        dues, row = np.unique(due_slot, return_inverse=True)
        best = graph.cheapest_moves(dues, outlook.price_per_mwh)
        load_kw = np.zeros(outlook.slots)
        for slot in range(outlook.slots):
            here = first_slots <= outlook.first_slot + slot
            move = best[slot, row, state]
            load_kw[slot] = graph.power_kw[state, move] @ here
            state = np.where(here, graph.to[state, move], state)
        return load_kw

    def _read(self, requests: Sequence[Request]) -> tuple[Ints, Ints]:
        modes = [whole(request, "start_mode", 0, self.graph.modes - 1) for request in requests]
        deadlines_s = [whole(request, "deadline_s", 0, MAX_TIME_S) for request in requests]
        return np.array(modes, dtype=np.int64), np.array(deadlines_s, dtype=np.int64) // self.slot_s


class AutomatonFleet(GraphFleet):
    STATE = ("state", "due_slot", "power_kw", "done")

    def __init__(
        self, category: Automaton, start_mode: Ints, deadline_slot: Ints, first_slots: Ints
    ) -> None:
        super().__init__(category, first_slots)
        pairs = zip(deadline_slot.tolist(), self.first_slot.tolist(), strict=True)
        self.due_slot = np.array([self.clock.quantise(*pair) for pair in pairs], dtype=np.int64)
        self.state = start_mode
        self.done = self.graph.need_slots[start_mode] == 0
        left_kw = category.graph.left_kw
        window = np.clip(deadline_slot - self.first_slot, 0, left_kw.shape[1] - 1)
        self.shortfall_kwh = left_kw[start_mode, window] * category.slot_s / 3600

    def step(self, slot: int, command: Ints | None, coins: Ints) -> None:
        move, active = self._choose(slot, command, coins), self.first_slot <= slot
        self.power_kw = self.graph.power_kw[self.state, move] * active
        self.state = np.where(active, self.graph.to[self.state, move], self.state)
        self.done = self.graph.need_slots[self.state] == 0


def _resample(quarter_hours_w: Sequence[int], slot_s: int) -> list[int]:
    each_second_w = np.repeat(quarter_hours_w, 900)
    slot_ws = np.add.reduceat(each_second_w, np.arange(0, len(each_second_w), slot_s))
    return [int(energy_ws) // slot_s for energy_ws in slot_ws]
