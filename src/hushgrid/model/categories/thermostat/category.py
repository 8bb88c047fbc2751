"""The grid, cells and homes of the coarse thermostat model. See spec/categories/thermostat.md."""

from collections.abc import Sequence

import numpy as np

from hushgrid.model.arrays import Ints
from hushgrid.model.categories.thermostat.population import DeadlinePopulation
from hushgrid.model.category import Grid, Request
from hushgrid.model.fields import MAX_WAIT_S, whole
from hushgrid.model.thermal.clusters import ThermalCategory
from hushgrid.model.thermal.fleet import ThermalFleet

MAX_BINS = 120


class Thermostat(ThermalCategory):
    """Occupancy is the paper's n_{τ,b}, whatever the cluster. Clusters give the baseline."""

    name = "thermostat"

    def __init__(self, grid: Grid, slot_s: int) -> None:
        super().__init__(grid, slot_s)
        self.bins = whole(grid, "bins", 2, MAX_BINS)
        self.bin_s = whole(grid, "bin_s", 1, MAX_WAIT_S)
        self.cluster_count = self.arrival_cells = self.departure_cells = self.clusters.count
        self.occupancy_cells = 4 * self.bins
        self.command_length = 2 * self.bins

    @classmethod
    def default_grid(cls, slot_s: int) -> Grid:
        return {
            "power_w": [1000, 2000, 3000, 4000, 5000, 6000],
            "cop_pct": [-300, 100, 300],
            "loss_w_k": [60, 100, 140, 180],
            "mass_wh_k": [1500, 3000],
            "setpoint_mc": [20_000, 22_000, 24_000],
            "width_mc": [1600],
            "margin_mc": 50,
            "courtesy_s": 180,
            "guard_s": min(slot_s, 180),
            "bins": 30,
            "bin_s": min(max(slot_s, 60), 300),
        }

    def fleet(self, requests: Sequence[Request], first_slots: Ints) -> "DeadlineFleet":
        return DeadlineFleet(self, requests, first_slots)

    def population(self) -> DeadlinePopulation:
        return DeadlinePopulation(self, self.bin_s)

    def arrival_cell(self, cluster: Ints, state: Ints) -> Ints:
        return self.departure_cell(cluster, state)

    def occupancy_cell(self, cluster: Ints, state: Ints) -> Ints:
        self.check_report(cluster, state)
        return state

    def aged(self, cluster: Ints, state: Ints, slot: Ints, later_slot: int) -> tuple[Ints, Ints]:
        self.check_report(cluster, state)
        passed = later_slot * self.slot_s // self.bin_s - slot * self.slot_s // self.bin_s
        due = state % self.bins
        return cluster, state - np.where(due == self.bins - 1, 0, np.clip(passed, 0, due))


class DeadlineFleet(ThermalFleet):
    """Bins are fixed stretches of the clock, so a deadline that stands needs no new report."""

    def __init__(
        self, category: Thermostat, requests: Sequence[Request], first_slots: Ints
    ) -> None:
        super().__init__(category, requests, first_slots)
        self._bin_s = category.bin_s

    def _bin(self, slot: int) -> Ints:
        due_s = self.sensed_s + self.rooms.edge_s(self.level_mc, self.on, self.ambient_mc)
        ahead = np.floor(due_s / self._bin_s) - slot * self._slot_s // self._bin_s
        return np.asarray(ahead.clip(0, self._bins - 1), dtype=np.int64)
