"""Tally cells, commands and the appliances' common rules for a category with a state graph."""

from collections.abc import Mapping, Sequence

import numpy as np

from hushgrid.model.arrays import Bools, Ints
from hushgrid.model.category import NO_CELL, Category, Fleet, Grid
from hushgrid.model.fields import whole
from hushgrid.model.stategraph.clock import Clock
from hushgrid.model.stategraph.graph import StateGraph

MAX_CELLS = 1 << 15


def entries(grid: Grid, name: str, most: int) -> Sequence[Grid]:
    """Return a field. Raises ValueError unless it lists 1 to `most` maps."""
    listed = grid.get(name)
    if not (
        isinstance(listed, list | tuple)
        and 1 <= len(listed) <= most
        and all(isinstance(entry, Mapping) for entry in listed)
    ):
        raise ValueError(f"{name} must list 1 to {most} maps")
    return listed


class GraphCategory(Category):
    """Occupancy has a cell for each (cluster, state), and corrects the drift of the coins.

    Arrivals serve forecasts and may pool neighbouring states. Departures share one cell.
    """

    departure_cells = 1

    def __init__(self, grid: Grid, slot_s: int, clock: Clock, graph: StateGraph) -> None:
        super().__init__(grid, slot_s)
        self.clock, self.graph = clock, graph
        self.occupancy_cells = clock.clusters * graph.size
        if self.occupancy_cells > MAX_CELLS:
            raise ValueError(
                f"deadline_steps gives {self.occupancy_cells} occupancy cells; "
                f"the limit is {MAX_CELLS}"
            )
        self._pooled_states = whole(grid, "states_per_arrival_cell", 1, 256)
        self._pools = -(-graph.size // self._pooled_states)
        self.arrival_cells = clock.clusters * self._pools
        self.command_length = clock.clusters * len(graph.at_rest)

    def arrival_cell(self, cluster: Ints, state: Ints) -> Ints:
        self._check(cluster, state)
        return cluster * self._pools + state // self._pooled_states

    def departure_cell(self, cluster: Ints, state: Ints) -> Ints:
        self._check(cluster, state)
        return np.where(self.graph.finished(state, cluster == 0), NO_CELL, 0)

    def occupancy_cell(self, cluster: Ints, state: Ints) -> Ints:
        self._check(cluster, state)
        return cluster * self.graph.size + state

    def aged(self, cluster: Ints, state: Ints, slot: Ints, later_slot: int) -> tuple[Ints, Ints]:
        self._check(cluster, state)
        return self.clock.cluster(self.clock.due_slot(cluster, slot), later_slot), state

    def check_command(self, command: Ints) -> None:
        if command.shape != (self.command_length,):
            raise ValueError(
                f"a command for {self.name} has {self.command_length} numbers, not {command.size}"
            )
        if (command >> 32).any():
            raise ValueError("each number of a command must be from 0 to 2^32 - 1")

    def _check(self, cluster: Ints, state: Ints) -> None:
        if ((cluster // self.clock.clusters) | (state // self.graph.size)).any():
            raise ValueError(
                f"{self.name} has clusters 0 to {self.clock.clusters - 1} "
                f"and states 0 to {self.graph.size - 1}"
            )


class GraphFleet(Fleet):
    """Appliances that each hold a state and a due slot."""

    state: Ints
    due_slot: Ints

    def __init__(self, category: GraphCategory, first_slots: Ints) -> None:
        self.clock, self.graph = category.clock, category.graph
        self.first_slot = np.asarray(first_slots, dtype=np.int64)
        self.power_kw = np.zeros(len(self.first_slot))

    def report(self, slot: int) -> tuple[Ints, Ints]:
        return self.clock.cluster(self.due_slot, slot), self.state.copy()

    def override(self, which: Bools) -> None:
        self.due_slot = np.where(which, 0, self.due_slot)

    def _choose(self, slot: int, command: Ints | None, coins: Ints) -> Ints:
        cluster = self.clock.cluster(self.due_slot, slot)
        return self.graph.choose(cluster, self.state, self.due_slot - slot, command, coins)
