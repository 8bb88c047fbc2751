"""The grid, cells and homes of the state-bin model. See spec/categories/thermostat_bins.md."""

from collections.abc import Sequence

import numpy as np

from hushgrid.model.arrays import Bools, Ints
from hushgrid.model.categories.thermostat_bins.grid import DAY_MIN, BinGrid, Windows
from hushgrid.model.categories.thermostat_bins.population import BinPopulation
from hushgrid.model.category import Grid, Request
from hushgrid.model.thermal.clusters import ThermalCategory
from hushgrid.model.thermal.fleet import ThermalFleet
from hushgrid.model.thermal.rooms import Rooms, pairs

MAX_OCCUPANCY_CELLS = 16_384


class ThermostatBins(ThermalCategory):
    """Occupancy is the paper's n^q_{x,b}, split by whether dispatch can switch the unit."""

    name = "thermostat_bins"
    request_fields = (*ThermalCategory.request_fields, "window_min")

    def __init__(self, grid: Grid, slot_s: int) -> None:
        super().__init__(grid, slot_s)
        self.bin_grid = BinGrid(grid)
        self.bins = self.bin_grid.bins
        self.cluster_count = self.clusters.count * len(self.bin_grid.windows.start_min)
        self.departure_cells = self.cluster_count
        self.arrival_cells = self.cluster_count * self.bins
        self.command_length = 2 * self.arrival_cells
        self.occupancy_cells = 4 * self.arrival_cells
        if self.occupancy_cells > MAX_OCCUPANCY_CELLS:
            raise ValueError(
                f"clusters × windows × (band_bins + setback_bins) × 4 is {self.occupancy_cells}, "
                f"over the limit of {MAX_OCCUPANCY_CELLS} occupancy cells"
            )

    @classmethod
    def default_grid(cls, slot_s: int) -> Grid:
        return {
            "power_w": [2300, 3800],
            "cop_pct": [-300, 100, 300],
            "loss_w_k": [80, 130],
            "mass_wh_k": [2100],
            "setpoint_mc": [21_000],
            "width_mc": [1600],
            "margin_mc": 50,
            "courtesy_s": 180,
            "guard_s": min(slot_s, 180),
            "window_start_min": [0, 300],
            "window_length_min": [DAY_MIN, 1080],
            "band_bins": 5,
            "setback_bins": 3,
            "setback_mc": 2000,
            "noise_mc": 100,
            "risk_ppm": 50_000,
            "lookahead_slots": 3,
        }

    def fleet(self, requests: Sequence[Request], first_slots: Ints) -> "BinFleet":
        return BinFleet(self, requests, first_slots)

    def population(self) -> BinPopulation:
        return BinPopulation(self, self.bin_grid)

    def arrival_cell(self, cluster: Ints, state: Ints) -> Ints:
        self.check_report(cluster, state)
        return cluster * self.bins + state % self.bins

    def occupancy_cell(self, cluster: Ints, state: Ints) -> Ints:
        self.check_report(cluster, state)
        return cluster * 4 * self.bins + state


class BinFleet(ThermalFleet):
    """Thermostats whose band is set back outside a daily comfort window."""

    def __init__(
        self, category: ThermostatBins, requests: Sequence[Request], first_slots: Ints
    ) -> None:
        super().__init__(category, requests, first_slots)
        self._grid = category.bin_grid
        self.windows = read_windows(requests)
        self._has_setback = bool((self.windows.length_min < DAY_MIN).any())
        offered = self._grid.windows
        self.cluster = self.cluster * len(offered.start_min) + offered.covering(self.windows)

    def _bin(self, slot: int) -> Ints:
        return self._grid.bin_of(self.rooms, self.level_mc)

    def _command_start(self) -> Ints:
        return self.cluster * 2 * self._bins

    def _band(self, now_s: float, dispatched: Bools) -> Rooms:
        rooms = self.rooms
        if not self._has_setback:
            return rooms
        wait_s = self.windows.wait_s(now_s) - self._lockout_s - self._guard_s
        if not np.count_nonzero(wait_s > 0):
            return rooms
        drop_mc = self._grid.drop_mc(rooms, wait_s, self.ambient_mc)
        # Dispatch may precondition up to the usual edge; left alone, the whole band moves.
        return rooms.within(rooms.low_mc - drop_mc, rooms.high_mc - drop_mc * ~dispatched)


def read_windows(requests: Sequence[Request]) -> Windows:
    """Return the comfort windows, all day where none is given. Raises ValueError if malformed."""
    filled = [{"window_min": request.get("window_min", (0, DAY_MIN))} for request in requests]
    start_min, length_min = pairs(filled, "window_min", 0, DAY_MIN)
    if (start_min == DAY_MIN).any() or (length_min == 0).any():
        raise ValueError(f"window_min must be a start below {DAY_MIN} and a length above 0")
    return Windows(start_min, length_min)
