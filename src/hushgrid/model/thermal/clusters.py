"""The part of the grid that both thermostat categories have, and its clusters."""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from hushgrid.model.arrays import Ints
from hushgrid.model.category import COIN_RANGE, Category, Grid
from hushgrid.model.fields import MAX_WAIT_S, whole, wholes
from hushgrid.model.thermal.rooms import (
    EQUIPMENT_LIMITS,
    MAX_TEMPERATURE_MC,
    MIN_WIDTH_MC,
    Rooms,
    check_cop,
)

MAX_LEVELS = 16
MAX_CLUSTERS = 4096
READINGS = ("temperature_mc", "ambient_mc")
MAX_MARGIN_MC = 10_000
AXIS_LIMITS = EQUIPMENT_LIMITS | {
    "setpoint_mc": (-MAX_TEMPERATURE_MC, MAX_TEMPERATURE_MC),
    "width_mc": (MIN_WIDTH_MC, MAX_TEMPERATURE_MC),
}


class Clusters:
    """Every combination of the grid's levels, numbered with the last axis running fastest."""

    def __init__(self, grid: Grid) -> None:
        """Raises ValueError for levels that are malformed or make too many clusters."""
        self._levels = {
            name: np.array(wholes(grid, name, *limits, MAX_LEVELS), dtype=np.int64)
            for name, limits in AXIS_LIMITS.items()
        }
        for name, levels in self._levels.items():
            if (np.diff(levels) <= 0).any():
                raise ValueError(f"{name} must list its levels in rising order")
        check_cop(self._levels["cop_pct"])
        self.margin_mc = whole(grid, "margin_mc", 0, MAX_MARGIN_MC)
        self.count = math.prod(map(len, self._levels.values()))
        if self.count > MAX_CLUSTERS:
            raise ValueError(f"{', '.join(AXIS_LIMITS)} make over {MAX_CLUSTERS} clusters")

    def nearest(self, traits: Mapping[str, Ints]) -> Ints:
        """Return the cluster of the nearest levels, the lower one in a tie.

        Raises:
            ValueError: the grid has only heaters and the unit cools, or the reverse.
        """
        cluster = np.zeros_like(traits["power_w"])
        for name, levels in self._levels.items():
            distance = np.abs(traits[name][:, None] - levels)
            if name == "cop_pct":
                opposed = traits[name][:, None] * levels < 0
                if opposed.all(axis=1).any():
                    raise ValueError("cop_pct must have the sign of one of the grid's levels")
                distance[opposed] = np.iinfo(np.int64).max
            cluster = cluster * len(levels) + distance.argmin(axis=1)
        return cluster

    def rooms(self) -> Rooms:
        """Return the room that stands for each cluster, with the edges at which it switches."""
        mesh = np.meshgrid(*self._levels.values(), indexing="ij")
        traits = {name: axis.ravel() for name, axis in zip(self._levels, mesh, strict=True)}
        coldest_mc = traits["setpoint_mc"] - traits["width_mc"] // 2
        return Rooms.of(traits, coldest_mc, coldest_mc + traits["width_mc"]).inset(self.margin_mc)


class ThermalCategory(Category):
    """A category whose state is (held, on, bin), numbered with the bin running fastest.

    A unit is held while it would refuse to switch, so only states below 2 × bins get a threshold.
    """

    request_fields: ClassVar[tuple[str, ...]] = (
        *("power_w", "cop_pct", "loss_w_k", "mass_wh_k", "band_mc"),
        *("lockout_s", "deadline_s", "on", *READINGS),
    )
    reading_fields = (*READINGS, "on")
    needs_weather = True
    replayable: ClassVar[bool] = False

    bins: int
    cluster_count: int
    command_length: int

    def __init__(self, grid: Grid, slot_s: int) -> None:
        super().__init__(grid, slot_s)
        self.clusters = Clusters(grid)
        self.courtesy_s = whole(grid, "courtesy_s", 0, MAX_WAIT_S)
        self.guard_s = whole(grid, "guard_s", 0, MAX_WAIT_S)

    def departure_cell(self, cluster: Ints, state: Ints) -> Ints:
        self.check_report(cluster, state)
        return cluster

    def check_report(self, cluster: Ints, state: Ints) -> None:
        """Raises ValueError for a pair that is not on the grid."""
        if ((cluster < 0) | (cluster >= self.cluster_count)).any():
            raise ValueError(f"a {self.name} cluster must be below {self.cluster_count}")
        if ((state < 0) | (state >= 4 * self.bins)).any():
            raise ValueError(f"a {self.name} state must be below {4 * self.bins}")

    def check_command(self, command: Ints) -> None:
        if command.shape != (self.command_length,):
            raise ValueError(f"a {self.name} command must have {self.command_length} thresholds")
        if command.min() < 0 or command.max() > COIN_RANGE:
            raise ValueError(f"a {self.name} threshold must be from 0 to {COIN_RANGE}")
