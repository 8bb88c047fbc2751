"""Recomputing what a home was told to draw, from its requests, the broadcasts and its coins."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Category, Fleet
from hushgrid.nodes.collector.requests import RequestRecord
from hushgrid.nodes.programme import Broadcast
from hushgrid.nodes.reaction import begin_slot


class UnverifiableError(Exception):
    """What the home was told cannot be known. The message says why."""


class Profiles(NamedTuple):
    dispatched_kw: Floats
    """NaN around an unplugging, whose instant the collector does not learn."""
    unmanaged_kw: Floats
    running_slots: int
    """For how long the request had drawn power when the period began."""


def replay(
    record: RequestRecord,
    category: Category,
    period: range,
    heard: Callable[[int], Broadcast | None],
) -> Profiles:
    """Return one request's profiles over `period`. Raises UnverifiableError."""
    dispatched, unmanaged = _appliance(record, category), _appliance(record, category)
    unmanaged.override(np.ones(1, np.bool_))
    dispatched_kw, unmanaged_kw = np.zeros((2, len(period)))
    running_slots = 0
    stop = period.stop if record.end_slot is None else min(record.end_slot, period.stop)
    for slot in range(record.first_slot, stop):
        begin_slot(dispatched, slot, category.name, heard(slot), record.coin_key, record.id)
        begin_slot(unmanaged, slot, category.name, None, record.coin_key, record.id)
        if slot in period:
            dispatched_kw[slot - period.start] = dispatched.power_kw[0]
            unmanaged_kw[slot - period.start] = unmanaged.power_kw[0]
        elif dispatched.power_kw[0]:
            running_slots += 1
    if record.cause == "unplug" and record.end_slot is not None:
        end = record.end_slot - period.start
        dispatched_kw[max(end - 2, 0) : max(end, 0)] = np.nan
    return Profiles(dispatched_kw, unmanaged_kw, running_slots)


def _appliance(record: RequestRecord, category: Category) -> Fleet:
    if record.late:
        raise UnverifiableError("a request reached the collector after its first dispatch")
    try:
        appliance = category.fleet([record.request or {}], np.array([record.first_slot]))
    except ValueError:
        raise UnverifiableError("a request came without usable figures") from None
    if [each[0] for each in appliance.report(record.first_slot)] != record.arrival[:2]:
        raise UnverifiableError("a request's figures do not give the cluster that it reported")
    return appliance
