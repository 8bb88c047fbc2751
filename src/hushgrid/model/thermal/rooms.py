"""First-order rooms, each with one on/off heater or cooler.

Cooling is heating in a mirror. A room's *level* is its temperature in milli-°C, negated for a
cooler, so running always raises the level and every formula is written once.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.model.category import Request
from hushgrid.model.fields import MAX_POWER_W, whole, wholes

MAX_TEMPERATURE_MC = 150_000
MIN_WIDTH_MC = 100
MIN_COP_PCT = 10
# These limits keep every product in the local rules below 2^53, so doubles hold them exactly.
EQUIPMENT_LIMITS = {
    "power_w": (100, MAX_POWER_W),
    "cop_pct": (-1_000, 1_000),
    "loss_w_k": (1, 10_000),
    "mass_wh_k": (10, 1_000_000),
}


@dataclass(frozen=True)
class Rooms:
    """Rooms that obey the paper's ∂x = −k x + α + b G, with the heat capacity made explicit.

    Arrays broadcast against each other and against the arguments of every method.
    """

    power_kw: Floats
    """Electric power while on."""
    sign: Floats
    """1 for a heater and −1 for a cooler."""
    lift_mc: Floats
    """How far running for ever raises the level: G / k."""
    lag_s: Floats
    """The time constant, 1 / k."""
    low_mc: Floats
    """The level at which the unit must start."""
    high_mc: Floats
    """The level at which it must stop."""

    @classmethod
    def of(cls, equipment: Mapping[str, Ints], coldest_mc: Ints, warmest_mc: Ints) -> Self:
        """Build rooms from the fields of `EQUIPMENT_LIMITS` and the edges of their bands."""
        power_w, cop_pct, loss_w_k, mass_wh_k = (equipment[name] for name in EQUIPMENT_LIMITS)
        heats = cop_pct > 0
        return cls(
            power_kw=power_w / 1000,
            sign=np.where(heats, 1.0, -1.0),
            lift_mc=(power_w * np.abs(cop_pct) * 10 // loss_w_k).astype(np.float64),
            lag_s=(mass_wh_k * 3600 // loss_w_k).astype(np.float64),
            low_mc=np.where(heats, coldest_mc, -warmest_mc).astype(np.float64),
            high_mc=np.where(heats, warmest_mc, -coldest_mc).astype(np.float64),
        )

    @property
    def width_mc(self) -> Floats:
        return self.high_mc - self.low_mc

    @property
    def storage_kwh(self) -> Floats:
        """The electric energy that lifts the room across its band, losses aside."""
        return self.power_kw * self.lag_s / 3600 * self.width_mc / self.lift_mc

    def pick(self, which: Ints | Bools, extra_axes: int = 0) -> Self:
        """Return some of the rooms, with trailing axes of length one to broadcast over."""
        index = (which, *[np.newaxis] * extra_axes)
        return type(self)(*(getattr(self, field.name)[index] for field in fields(self)))

    def within(self, low_mc: Floats, high_mc: Floats) -> Self:
        """Return the same rooms under another band."""
        return type(self)(self.power_kw, self.sign, self.lift_mc, self.lag_s, low_mc, high_mc)

    def inset(self, margin_mc: int) -> Self:
        """Return the rooms with each edge moved inwards, by a quarter of the band at most."""
        inset_mc = np.minimum(margin_mc, self.width_mc // 4)
        return self.within(self.low_mc + inset_mc, self.high_mc - inset_mc)

    def settled_mc(self, on: ArrayLike, ambient_mc: ArrayLike) -> Floats:
        """Return the level that the room tends to. `on` may be a share of full power."""
        return np.asarray(self.sign * np.asarray(ambient_mc) + self.lift_mc * np.asarray(on))

    def drift(
        self, level_mc: Floats, on: ArrayLike, ambient_mc: ArrayLike, seconds: float
    ) -> Floats:
        """Return the level after `seconds` without a switch."""
        settled_mc = self.settled_mc(on, ambient_mc)
        return settled_mc + (level_mc - settled_mc) * np.exp(-seconds / self.lag_s)

    def edge_s(self, level_mc: Floats, on: ArrayLike, ambient_mc: ArrayLike) -> Floats:
        """Return the switching deadline τ: the time until the edge that the unit heads for.

        It is zero at or past that edge, and infinite where the room settles short of it.
        """
        on = np.asarray(on)
        edge_mc, direction = np.where(on, self.high_mc, self.low_mc), np.where(on, 1.0, -1.0)
        left_mc = direction * (edge_mc - level_mc)
        beyond_mc = direction * (self.settled_mc(on, ambient_mc) - edge_mc)
        ratio = np.where(beyond_mc > 0, left_mc / np.maximum(beyond_mc, 1e-9), np.inf)
        return self.lag_s * np.log1p(np.where(left_mc > 0, ratio, 0.0))

    def runs_s(self, ambient_mc: ArrayLike) -> tuple[Floats, Floats]:
        """Return how long an unmanaged cycle is off and on: τ_off and τ_on."""
        return (
            self.edge_s(self.high_mc, False, ambient_mc),
            self.edge_s(self.low_mc, True, ambient_mc),
        )

    def duty(self, ambient_mc: ArrayLike) -> Floats:
        """Return the share of time on: 0 if the unit never restarts, else 1 if it never stops."""
        off_s, on_s = self.runs_s(ambient_mc)
        return np.where(np.isinf(off_s), 0.0, 1 / (1 + np.nan_to_num(off_s, posinf=0) / on_s))


def column(requests: Sequence[Request], name: str, low: int, high: int) -> Ints:
    """Return one field of every request. Raises ValueError if one is out of range."""
    return np.array([whole(request, name, low, high) for request in requests], dtype=np.int64)


def temperatures(requests: Sequence[Request], name: str) -> Ints:
    """Return one temperature of every request. Raises ValueError if one is out of range."""
    return column(requests, name, -MAX_TEMPERATURE_MC, MAX_TEMPERATURE_MC)


def pairs(requests: Sequence[Request], name: str, low: int, high: int) -> Ints:
    """Return a field that lists two numbers, as two rows. Raises ValueError for anything else."""
    listed = [wholes(request, name, low, high, 2) for request in requests]
    if any(len(pair) != 2 for pair in listed):
        raise ValueError(f"{name} must list two whole numbers")
    return np.array(listed, dtype=np.int64).reshape(-1, 2).T


def check_cop(cop_pct: Ints) -> None:
    """Raises ValueError for an efficiency too near zero to tell a heater from a cooler."""
    if (np.abs(cop_pct) < MIN_COP_PCT).any():
        raise ValueError(f"cop_pct must be at least {MIN_COP_PCT}, or -{MIN_COP_PCT} to cool")


def read_rooms(requests: Sequence[Request]) -> tuple[Rooms, dict[str, Ints]]:
    """Return the rooms that requests describe, and the traits by which they are clustered.

    Raises:
        ValueError: a field is missing or out of range.
    """
    traits = {name: column(requests, name, *limits) for name, limits in EQUIPMENT_LIMITS.items()}
    check_cop(traits["cop_pct"])
    coldest_mc, warmest_mc = pairs(requests, "band_mc", -MAX_TEMPERATURE_MC, MAX_TEMPERATURE_MC)
    traits["setpoint_mc"] = (coldest_mc + warmest_mc) // 2
    traits["width_mc"] = warmest_mc - coldest_mc
    if (traits["width_mc"] < MIN_WIDTH_MC).any():
        raise ValueError(f"band_mc must rise by at least {MIN_WIDTH_MC}")
    return Rooms.of(traits, coldest_mc, warmest_mc), traits
