"""The guard's part in each round: book, tell the homes, and give the tally what it needs."""

import logging
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Counts
from hushgrid.model.guard.book import USABLE_SHARE, Book, Entry, expected_load_kw
from hushgrid.model.guard.transformer import Transformer, continued
from hushgrid.nodes.aggregator.forecast import LearntForecast
from hushgrid.nodes.collector.guard.tracking import Tracker
from hushgrid.nodes.collector.ledger import Ledger
from hushgrid.nodes.collector.links import HomeLinks
from hushgrid.nodes.collector.requests import RequestBook, RequestRecord
from hushgrid.nodes.node import Node
from hushgrid.nodes.programme import Broadcast
from hushgrid.nodes.state import Stored, Table
from hushgrid.protocol.codebook import DAY_S
from hushgrid.protocol.codec import pack
from hushgrid.protocol.guard import BOOKED_STEP_KW, PRICE_STEPS, Bookings, Guard, Plan, pack_steps
from hushgrid.protocol.link import DOWN_BYTES, FRAME_BYTES, coin
from hushgrid.protocol.masks import Vector

NO_LIMIT_KW = 1e9
REBOOKINGS_A_DAY = 24
UNBOOKED_RESERVE_KW = 0.7
"""For each open request of another category. The base load holds what it usually draws, but
dispatch will move some of that into the very hours that bookings fill."""
SAMPLED_ARRIVALS, MOST_SAMPLES = 2000, 24
"""The expected load is a mean over as many days as hold so many arrivals, up to so many days."""

_ROOM_BYTES = DOWN_BYTES - FRAME_BYTES - len(Bookings(2**53 - 1, ()).encode())

log = logging.getLogger("hushgrid.guard")


class Forecast(Protocol):
    def expected(self, first_slot: int, slots: int) -> dict[str, Floats]:
        """Return the neighbourhood's mean arrivals, by category, as slots × arrival cells."""

    def learn(self, slot: int, counts: Mapping[str, Counts]) -> None:
        """Take the arrivals of a slot."""


class GuardStatus(NamedTuple):
    """Of the slot last booked. The collector has no meter, so all of it is expectation."""

    limit_kw: float
    base_kw: float
    booked_kw: float
    overload_ahead_kw: float
    """The most by which base load and bookings exceed the limit, now or in a later slot."""


class NeighbourhoodGuard:
    """Without a transformer it books by price alone, so that the bid still holds its homes."""

    overload_kwh = Stored(0.0)
    """By how much base load and bookings have exceeded the limit, over all slots so far."""
    _transformer = Stored[Sequence[Any]](())
    _prices = Stored[Sequence[int]](())
    _prices_slot = Stored(0)
    _booked_slot = Stored(0)
    _told_slot = Stored(0)

    def __init__(
        self,
        node: Node,
        rules: Guard,
        requests: RequestBook,
        links: HomeLinks,
        ledger: Ledger,
        forecast: Forecast | None = None,
    ) -> None:
        self._node, self.state, self._rules, self._links = node, node.state, rules, links
        programme = node.programme
        booked = {name: programme.categories[name] for name in programme.bookings}
        self._forecast = forecast or LearntForecast(self.state, booked, programme.codebook.slot_s)
        self._tracker = Tracker(node, requests, ledger)
        self._told: Table[int, dict[str, list[list[bytes]]]] = self.state.table("told")
        self._heard: dict[int, Broadcast] = {}
        self._day_slots = max(DAY_S // programme.codebook.slot_s, 1)
        self._reach_slots = max((b.reach_slots for b in programme.bookings.values()), default=1)
        self.status: GuardStatus | None = None

    @property
    def has_transformer(self) -> bool:
        return bool(self._transformer)

    def set_transformer(self, transformer: Transformer | None) -> None:
        """Take a new limit and base load, or none. Bookings follow from the next round on."""
        self._transformer = (
            [transformer.first_slot, transformer.limit_kw.tolist(), transformer.base_kw.tolist()]
            if transformer
            else []
        )

    def told(self, home: str, slots: range) -> dict[int, dict[bytes, bytes]]:
        """Return the steps that a home was sent, by slot and request. Kept only to verify."""
        sent = ((slot, self._told.get(slot, {}).get(home)) for slot in slots)
        return {slot: {each[0]: each[1] for each in plans} for slot, plans in sent if plans}

    # A slot is booked when its dispatch comes, or without one shortly before homes begin it.

    def hear(self, now_ms: int, broadcast: Broadcast) -> None:
        """Take a dispatch that is being relayed."""
        slot = broadcast.dispatch.slot
        if broadcast.dispatch.prices:
            self._take_prices(slot, broadcast.dispatch.prices)
        if slot > self._booked_slot:
            self._heard = {held: each for held, each in self._heard.items() if held == slot - 1}
            self._heard[slot] = broadcast
        elif slot == self._booked_slot:
            # Too late for the bookings, but the homes that take none will follow it.
            self._tracker.update(slot)
            book = self._open_book(slot)
            for key, record, entry in self._tracker:
                if not entry.movable:
                    book.place(entry, first=self._called(record, entry, broadcast))
                    self._tracker.tracked.touch(key)
        self.wake(now_ms)

    def wake_at(self) -> int:
        codebook, slot = self._node.programme.codebook, self._booked_slot + 1
        if self._told_slot >= self._booked_slot:
            # However early a dispatch comes, the homes must have reported first.
            latest_ms = codebook.last_call_ms(slot) + codebook.phase_ms // 2
            return codebook.attempt_ms(slot, 0) if slot in self._heard else latest_ms
        # Under cover the instant is fixed, so that it does not show how long booking took.
        fixed_ms = codebook.last_call_ms(self._booked_slot) + 3 * codebook.phase_ms // 4
        return fixed_ms if codebook.cover else 0

    def wake(self, now_ms: int) -> None:
        slot = self._node.programme.codebook.round_slot(now_ms)
        # A round that passed while the collector was down, or its clock wrong, is not made up.
        if self._told_slot < slot - 1 or self._booked_slot > slot + 1:
            self._booked_slot = self._told_slot = slot - 1
        while now_ms >= self.wake_at():
            if self._told_slot < self._booked_slot:
                self._tell(self._booked_slot)
            else:
                self._book(self._booked_slot + 1)

    def _book(self, slot: int) -> None:
        self._booked_slot, broadcast = slot, self._heard.pop(slot, None)
        self._tracker.update(slot)
        arrivals = self._tracker.take_arrivals()
        self._forecast.learn(slot, {name: Counts(n, np.zeros(0)) for name, n in arrivals.items()})
        before = [(key, entry, entry.schedule) for key, _, entry in self._tracker]
        calls = [
            (entry, level)
            for _, record, entry in self._tracker
            if (level := self._called(record, entry, broadcast)) is not None
        ]
        book = self._open_book(slot)
        afresh = slot % max(self._day_slots // REBOOKINGS_A_DAY, 1) == 0
        book.settle(calls, afresh=afresh, firm=bool(broadcast and broadcast.dispatch.firm))
        for key, entry, schedule in before:
            if entry.schedule is not schedule:
                self._tracker.tracked.touch(key)
        self._report_overload(slot, book.booked_kw)

    def _called(
        self, record: RequestRecord, entry: Entry, broadcast: Broadcast | None
    ) -> int | None:
        """The level that the broadcast asks of a request. In silence a booking stands."""
        slot, booking = entry.slot, entry.booking
        if booking.started(entry.place):
            return None
        if broadcast is not None and record.category in broadcast.commands:
            nonce = broadcast.dispatch.nonce(booking.coin_slot(record.first_slot, slot))
            if nonce is not None:
                ticket = coin(record.coin_key, record.id, nonce)
                return booking.called(
                    slot, entry.place, broadcast.commands[record.category], ticket
                )
        return None if entry.movable else booking.taken(slot, entry.place, 0)

    def _tell(self, slot: int) -> None:
        self._told_slot, codebook = slot, self._node.programme.codebook
        self._tracker.update(slot)
        plans: dict[str, list[Plan]] = defaultdict(list)
        for (home, request_id), _, entry in self._tracker:
            if entry.movable and entry.schedule:
                plans[home].append(Plan(request_id, pack_steps(entry.schedule.levels)))
        told = {}
        for home in self._links.homes if codebook.cover else list(plans):
            sent = _fitting(plans[home], slot)
            self._links.send(home, Bookings(slot, sent))
            if sent:
                told[home] = [[each.id, each.steps] for each in sent]
        if codebook.verification:
            self._told[slot] = told

    def _report_overload(self, slot: int, booked_kw: Floats) -> None:
        if not self._transformer:
            return
        limit_kw, base_kw = self._limit_and_base(slot, len(booked_kw))
        over_kw = np.maximum(base_kw + booked_kw - limit_kw, 0)
        slot_s = self._node.programme.codebook.slot_s
        if over_kw[0]:
            self.overload_kwh += float(over_kw[0]) * slot_s / 3600
        if over_kw.any() and not (self.status and self.status.overload_ahead_kw):
            worst = int(over_kw.argmax())
            log.warning(
                "%s expects %.1f kW over its limit of %.1f kW in %d minutes: that load cannot wait",
                *(self._node.name, over_kw[worst], limit_kw[worst], worst * slot_s // 60),
            )
        figures = limit_kw[0], base_kw[0], booked_kw[0], over_kw.max()
        self.status = GuardStatus(*map(float, figures))

    # The tally.

    def count_starts(self, slot: int) -> None:
        """Call it before the tally for `slot` is made."""
        self._tracker.update(max(slot, self._booked_slot))

    def complete_tally(self, slot: int, cells: Vector) -> None:
        """Clear what `dp` forbids, and in the day's bid write the load that is expected."""
        programme, window = self._node.programme, self._rules.bid_slots(slot)
        programme.layout.withhold(cells)
        booked = cells[programme.layout.booked]
        if not (window and booked.size) or slot <= self._booked_slot:
            return
        horizon = len(booked)
        rates = self._forecast.expected(slot, horizon)
        arrivals = {booking: rates[name].copy() for name, booking in programme.bookings.items()}
        for each in arrivals.values():
            each[0] = 0
        expected = sum(each.sum() for each in arrivals.values())
        samples = min(math.ceil(SAMPLED_ARRIVALS / (expected + 1)), MOST_SAMPLES)
        load_kw = expected_load_kw(
            slot,
            *self._prices_and_room(slot, horizon + self._reach_slots),
            [entry for _, _, entry in self._tracker],
            arrivals,
            samples,
        )
        first = window.start - slot
        booked[first:] = np.rint(load_kw[first:horizon].clip(0) / BOOKED_STEP_KW)

    def prune(self, oldest_slot: int) -> None:
        self._told.remove(lambda slot, _: slot < oldest_slot)

    # Prices and room.

    def _take_prices(self, slot: int, prices: Sequence[int]) -> None:
        """Keep the past day's too, which stand in for hours that are not yet published."""
        past = list(self._prices[: slot - self._prices_slot])
        past = past[-self._day_slots :] if self._prices_slot + len(past) == slot else []
        self._prices, self._prices_slot = [*past, *prices], slot - len(past)

    def _open_book(self, slot: int) -> Book:
        entries = (entry for _, _, entry in self._tracker)
        return Book(*self._prices_and_room(slot, self._reach_slots), entries)

    def _prices_and_room(self, slot: int, slots: int) -> tuple[Floats, Floats]:
        known = np.array(self._prices or [0]) / PRICE_STEPS
        limit_kw, base_kw = self._limit_and_base(slot, slots)
        price_per_mwh = continued(known, slot - self._prices_slot, slots, self._day_slots)
        reserve_kw = UNBOOKED_RESERVE_KW * self._tracker.unbooked
        return price_per_mwh, USABLE_SHARE * limit_kw - base_kw - reserve_kw

    def _limit_and_base(self, slot: int, slots: int) -> tuple[Floats, Floats]:
        first_slot, *series = self._transformer or (slot, [NO_LIMIT_KW], [0.0])
        limit_kw, base_kw = (
            continued(np.array(each), slot - first_slot, slots, self._day_slots) for each in series
        )
        return limit_kw, base_kw


def _fitting(plans: Sequence[Plan], slot: int) -> tuple[Plan, ...]:
    """As many as fit a packet. Where that is not all, they take turns."""
    packets: list[list[Plan]] = [[]]
    room = _ROOM_BYTES
    for plan in plans:
        size = len(pack(plan.to_wire()))
        if size > room:
            packets.append([])
            room = _ROOM_BYTES
        packets[-1].append(plan)
        room -= size
    return tuple(packets[slot % len(packets)])
