"""Recomputing what a request was told to draw, from its figures, the broadcasts and its coins."""

from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Category, Fleet, Request
from hushgrid.model.guard.booking import Booking, Place
from hushgrid.nodes.collector.requests import RequestRecord
from hushgrid.nodes.programme import Broadcast
from hushgrid.nodes.reaction import HeldPlan, begin_booked, begin_slot, own_plan

_ONE, _NO_COIN = np.ones(1, np.bool_), np.zeros(1, np.int64)


@dataclass(frozen=True)
class Told:
    """What one home was sent, and what it says that it missed."""

    broadcasts: Mapping[int, Broadcast]
    unheard: Set[int] = frozenset()
    bookings: Mapping[str, Booking] = field(default_factory=dict)
    plans: Mapping[int, Mapping[bytes, bytes]] = field(default_factory=dict)
    """Under a guard: the steps that it was sent, by slot and request."""
    taken: Set[int] = frozenset()
    """The slots whose plans it says that it took."""

    def begin(self, appliance: Fleet, record: RequestRecord, slot: int) -> None:
        """Begin a slot as the home did."""
        if record.bookable:
            begin_booked(appliance, slot, self.bookings[record.category], self._held(record, slot))
            return
        broadcast = None if slot in self.unheard else self.broadcasts.get(slot)
        begin_slot(appliance, slot, record.category, broadcast, record.coin_key, record.id)

    def is_known(self, record: RequestRecord, slot: int) -> bool:
        """Whether the collector has all that the home began the slot with."""
        if record.bookable:
            return slot not in self.taken or slot in self.plans
        return slot in self.unheard or slot in self.broadcasts

    def sent_and_missed(self, record: RequestRecord, slots: range) -> tuple[set[int], set[int]]:
        """The slots for which the request was sent its orders, and those that it says it missed."""
        if record.bookable:
            sent = {slot for slot in slots if record.id in self.plans.get(slot, ())}
            return sent, sent - self.taken
        sent = self.broadcasts.keys() & slots
        return sent, sent & self.unheard

    def hearing_all(self) -> "Told":
        return replace(self, unheard=frozenset(), taken=self.plans.keys())

    def _held(self, record: RequestRecord, slot: int) -> HeldPlan:
        for sent in range(slot, record.first_slot - 1, -1):
            if sent in self.taken and record.id in self.plans.get(sent, ()):
                return HeldPlan(sent, self.plans[sent][record.id])
        booking, place = self.bookings[record.category], Place(*record.arrival[:2])
        return own_plan(booking, record.first_slot, place, record.coin_key, record.id)


class Run(NamedTuple):
    power_kw: Floats
    """From the request's first slot until it was done, or the replay stopped."""
    done: bool
    appliance: Fleet


def replay(
    record: RequestRecord, category: Category, told: Told, stop: int, override: int | None = None
) -> Run:
    """Run a request up to the slot `stop`, and unmanaged from the slot `override` on."""

    def begin(appliance: Fleet, slot: int) -> None:
        if slot == override:
            appliance.override(_ONE)
        told.begin(appliance, record, slot)

    return _run(_appliance(category, record.request, record.first_slot), stop, begin)


def unmanaged(category: Category, request: Request | None, first_slot: int, stop: int) -> Run:
    """Raises ValueError for a malformed request."""
    appliance = _appliance(category, request, first_slot)
    appliance.override(_ONE)
    return _run(appliance, stop, _begin_in_silence)


def slack_slots(
    category: Category, request: Request | None, first_slot: int, most: int, lifetime_slots: int
) -> int:
    """Return how much later than unmanaged a request would end if never called, up to `most`."""
    soonest = len(unmanaged(category, request, first_slot, first_slot + lifetime_slots).power_kw)
    stop = first_slot + min(soonest + most, lifetime_slots)
    silent = _run(_appliance(category, request, first_slot), stop, _begin_in_silence)
    return max(len(silent.power_kw) - soonest, 0)


def draws_on(run: Run, slot: int) -> bool:
    """Whether an appliance that was replayed up to `slot` has no choice but to draw in it."""
    if run.done:
        return False
    _begin_in_silence(run.appliance, slot)
    return bool(run.power_kw.any() and run.appliance.power_kw[0])


def power_on_override_kw(record: RequestRecord, category: Category) -> float:
    """What comes on at the instant of an override, which can be above any slot's mean."""
    appliance = _appliance(category, record.request, record.first_slot)
    _begin_in_silence(appliance, record.first_slot)
    appliance.override(_ONE)
    return max(float(appliance.power_kw[0]), 0.0)


def has_usable_figures(record: RequestRecord, category: Category) -> bool:
    """Whether the request's figures are there, and give the cluster that it reported."""
    try:
        appliance = _appliance(category, record.request, record.first_slot)
    except ValueError:
        return False
    reported = [each[0] for each in appliance.report(record.first_slot)]
    # An arrival may already show the state that an override led to.
    return reported == record.arrival[:2] or record.cause == "override"


def _appliance(category: Category, request: Request | None, first_slot: int) -> Fleet:
    return category.fleet([request or {}], np.array([first_slot]))


def _begin_in_silence(appliance: Fleet, slot: int) -> None:
    appliance.step(slot, None, _NO_COIN)


def _run(appliance: Fleet, stop: int, begin: Callable[[Fleet, int], None]) -> Run:
    power_kw = []
    for slot in range(int(appliance.first_slot[0]), stop):
        if appliance.done[0]:
            break
        begin(appliance, slot)
        power_kw.append(appliance.power_kw[0])
    return Run(np.array(power_kw, np.float64), bool(appliance.done[0]), appliance)
