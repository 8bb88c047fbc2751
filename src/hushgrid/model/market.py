"""The two-settlement market: buy ahead, and settle the difference at a worse price."""

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import Outlook
from hushgrid.model.linear import LinearProgram, Name

IMBALANCE_SHARE = 0.2
"""A shortfall buys at the price plus this share of its size; a surplus sells at as much less."""

# Where energy is free, a schedule should still keep to its bid.
_LEAST_PENALTY_PER_MWH = 0.01


def settlement_cost(price_per_mwh: Floats, bid_kw: Floats, load_kw: Floats, slot_s: int) -> float:
    """Return the cost of buying `bid_kw` ahead and then drawing `load_kw`."""
    penalty = IMBALANCE_SHARE * np.abs(price_per_mwh) * np.abs(load_kw - bid_kw)
    return float((price_per_mwh * load_kw + penalty).sum() * slot_s / 3_600_000)


def add_settlement(program: LinearProgram, load_rows: Ints, outlook: Outlook) -> tuple[Ints, Ints]:
    """Charge for what `load_rows` add up to, load less bid. Return shortfall and surplus."""
    penalty = np.maximum(IMBALANCE_SHARE * np.abs(outlook.price_per_mwh), _LEAST_PENALTY_PER_MWH)
    penalty *= outlook.slot_s / 3_600_000
    slots, cost = np.arange(outlook.slots), outlook.cost_per_kw
    shortfall = program.add_variables(len(slots), cost=penalty + cost, name=Name("short", slots))
    surplus = program.add_variables(len(slots), cost=penalty - cost, name=Name("surplus", slots))
    program.add_terms(load_rows, shortfall, -1.0)
    program.add_terms(load_rows, surplus)
    return shortfall, surplus
