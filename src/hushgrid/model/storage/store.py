"""A request for stored energy, before any quantising."""

from typing import NamedTuple

WS_PER_WH = 3600
MAX_ENERGY_WH = 10_000_000


class Store(NamedTuple):
    """The paper's (S_i, E_i, χ_i, ρ_i E_i, G_i). The target is due when `deadline_slot` starts."""

    energy_ws: int
    target_ws: int
    capacity_ws: int
    deadline_slot: int
    charge_w: int
    discharge_w: int = 0
    reserve_ws: int = 0
