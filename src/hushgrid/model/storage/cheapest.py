"""The load of stores that each minimise their own bill, with nothing quantised."""

from collections.abc import Sequence

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import Outlook
from hushgrid.model.linear import LinearProgram
from hushgrid.model.storage.store import Store

WEAR_PER_MWH = 0.01
"""A token cost of discharging, so that no battery cycles for nothing when prices tie."""

_STORES_PER_SOLVE = 25


def cheapest_kw(
    stores: Sequence[Store], first_slots: Ints, outlook: Outlook, slot_s: int
) -> Floats:
    """Return the total load. A store due after the outlook makes even progress within it."""
    load_ws = np.zeros(outlook.slots)
    two_way = []
    for store, first_slot in zip(stores, first_slots.tolist(), strict=True):
        start = max(first_slot - outlook.first_slot, 0)
        window = store.deadline_slot - outlook.first_slot - start
        lacking_ws, rate_ws = store.target_ws - store.energy_ws, store.charge_w * slot_s
        if lacking_ws >= rate_ws * max(window, 0):
            load_ws[start:] += _fill(lacking_ws, rate_ws, len(load_ws[start:]))
            continue
        slots = slice(start, start + max(window, 0))
        price = outlook.price_per_mwh[slots]
        if not len(price):
            continue
        least_ws = lacking_ws * len(price) / window
        if store.discharge_w:
            two_way.append((store, np.arange(outlook.slots)[slots], least_ws))
            continue
        paid_for_ws = min(rate_ws * int((price < 0).sum()), store.capacity_ws - store.energy_ws)
        cheapest_first = start + np.argsort(price, kind="stable")
        load_ws[cheapest_first] += _fill(max(least_ws, paid_for_ws), rate_ws, len(price))
    load_kw = load_ws / (1000 * slot_s)
    for index in range(0, len(two_way), _STORES_PER_SOLVE):
        load_kw += _trade(two_way[index : index + _STORES_PER_SOLVE], outlook, slot_s)
    return load_kw


def _fill(energy_ws: float, rate_ws: int, slots: int) -> Floats:
    return np.clip(energy_ws - rate_ws * np.arange(slots, dtype=np.float64), 0, rate_ws)


def _trade(stores: Sequence[tuple[Store, Ints, float]], outlook: Outlook, slot_s: int) -> Floats:
    """Solve for stores that may sell, each with its slots and the least that it must gain."""
    program, kw_slot_ws = LinearProgram(), 1000 * slot_s
    load = program.add_variables(outlook.slots, lower=-np.inf, cost=outlook.price_per_mwh)
    load_rows = program.add_rows(outlook.slots)
    program.add_terms(load_rows, load, -1)
    for store, slots, least_ws in stores:
        floor_ws = np.full(len(slots), float(min(store.reserve_ws - store.energy_ws, 0)))
        floor_ws[-1] = max(floor_ws[-1], least_ws)
        room_ws = store.capacity_ws - store.energy_ws
        gained = program.add_variables(
            len(slots), lower=floor_ws / kw_slot_ws, upper=room_ws / kw_slot_ws
        )
        bought = program.add_variables(len(slots), upper=store.charge_w / 1000)
        sold = program.add_variables(len(slots), upper=store.discharge_w / 1000, cost=WEAR_PER_MWH)
        balance = program.add_rows(len(slots))
        program.add_terms(balance, gained, -1)
        program.add_terms(balance[1:], gained[:-1])
        for rows in (balance, load_rows[slots]):
            program.add_terms(rows, bought)
            program.add_terms(rows, sold, -1)
    return program.solve()[load]
