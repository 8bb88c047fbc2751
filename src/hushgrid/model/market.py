"""The two-settlement market: buy ahead, and settle the difference at a worse price."""

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import Outlook
from hushgrid.model.linear import LinearProgram, Name

IMBALANCE_SHARE = 0.2
"""A shortfall buys at the price plus this share of its size; a surplus sells at as much less."""

# Where energy is free, a schedule should still keep to its bid.
_LEAST_PENALTY_PER_MWH = 0.01
_HOUR_S = 3600


def settlement_cost(price_per_mwh: Floats, bid_kw: Floats, load_kw: Floats, slot_s: int) -> float:
    """Return the cost of buying `bid_kw` ahead and then drawing `load_kw`."""
    penalty = IMBALANCE_SHARE * np.abs(price_per_mwh) * np.abs(load_kw - bid_kw)
    return float((price_per_mwh * load_kw + penalty).sum() * slot_s / 3_600_000)


def add_load_rows(program: LinearProgram, outlook: Outlook) -> Ints:
    """Return a row for each slot's load, which is to come to the target, or else to zero.

    Beyond the coming hour, a run of slots in one hour and at one price shares a row. Its energy
    is then planned as a whole, and its shape once it draws near. A peak is a matter of shape, so
    under a limit or a demand charge no row is shared.
    """
    slots, price = np.arange(outlook.slots), outlook.price_per_mwh
    hour = (outlook.first_slot + slots) * outlook.slot_s // _HOUR_S
    is_first = (slots * outlook.slot_s <= _HOUR_S) | outlook.holds_peak_down
    is_first[1:] |= (hour[1:] != hour[:-1]) | (price[1:] != price[:-1])
    first = np.flatnonzero(is_first)
    sum_kw = 0.0 if outlook.target_kw is None else np.add.reduceat(outlook.target_kw, first)
    rows = program.add_rows(len(first), lower=sum_kw, upper=sum_kw, name=Name("load", first))
    return np.asarray(rows[is_first.cumsum() - 1])


def row_starts(load_rows: Ints) -> Ints:
    """Return the first slot of each row, where slots may share one."""
    return np.flatnonzero(np.concatenate([[True], load_rows[1:] != load_rows[:-1]]))


def add_settlement(program: LinearProgram, load_rows: Ints, outlook: Outlook) -> tuple[Ints, Ints]:
    """Charge for what `load_rows` add up to, load less bid. Return shortfall and surplus.

    These are by row, so one for each of `row_starts`.
    """
    slots = row_starts(load_rows)
    price, cost = outlook.price_per_mwh[slots], outlook.cost_per_kw[slots]
    penalty = np.maximum(IMBALANCE_SHARE * np.abs(price), _LEAST_PENALTY_PER_MWH)
    penalty *= outlook.slot_s / 3_600_000
    shortfall = program.add_variables(len(slots), cost=penalty + cost, name=Name("short", slots))
    surplus = program.add_variables(len(slots), cost=penalty - cost, name=Name("surplus", slots))
    program.add_terms(load_rows[slots], shortfall, -1.0)
    program.add_terms(load_rows[slots], surplus)
    return shortfall, surplus
