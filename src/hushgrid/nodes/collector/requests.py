"""The requests of a collector's homes, and the limits on what each can add to a tally."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hushgrid.model.category import NO_CELL
from hushgrid.nodes.collector.ledger import Ledger
from hushgrid.nodes.node import Node
from hushgrid.nodes.state import Table
from hushgrid.protocol.codebook import DAY_S
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.masks import Vector
from hushgrid.protocol.messages import Event, Report


@dataclass
class RequestRecord:
    id: bytes
    category: str
    arrival: list[int]
    """Cluster, state and slot."""
    latest: list[int]
    coin_key: bytes
    request: dict[str, Any] | None
    late: bool
    """Whether the arrival came after the dispatch for its slot."""
    end_slot: int | None = None
    cause: str | None = None
    bookable: bool = False
    """Whether its home follows bookings for it, in place of the dispatch."""
    late_slots: int | None = None
    """How many dispatches it came after. Records from before this was noted have None."""
    restates: bytes | None = None
    """The request whose remainder this one is."""
    start_counted: bool = False
    """Under a guard. It is kept here because a wrong clock can make the guard track it anew."""

    @property
    def first_slot(self) -> int:
        return self.arrival[2]


@dataclass
class HomeRecord:
    counter: int = 0
    seq: int = 0
    day: int = 0
    requests_that_day: int = 0
    refused_slots: list[int] = field(default_factory=list)
    """The first and last slot of events that were refused, if there were any."""
    requests: list[RequestRecord] = field(default_factory=list)
    heard_slot: int = 0
    refusal: str = ""
    """Why its last event was refused, if it was."""
    renewing: bool = False
    """Whether its last event, taken or refused, was a departure for renewal."""

    def to_row(self) -> dict[str, Any]:
        return vars(self) | {"requests": [vars(request) for request in self.requests]}

    @classmethod
    def from_row(cls, row: dict[str, Any]) -> "HomeRecord":
        return cls(**row | {"requests": [RequestRecord(**each) for each in row["requests"]]})


class RequestBook:
    """One request adds one arrival, at most one departure, and occupancy for one lifetime."""

    def __init__(self, node: Node, ledger: Ledger, relayed_slot: Callable[[], int]) -> None:
        self._relayed_slot = relayed_slot
        self._node, self._ledger = node, ledger
        self.homes: Table[str, HomeRecord] = node.state.table(
            "homes", HomeRecord.from_row, HomeRecord.to_row
        )

    def take(self, now_ms: int, name: str, report: Report, coin_key: bytes) -> int:
        """Book a report's new events, and return the `seq` to acknowledge.

        A refused event is acknowledged too, or it would block those behind it.

        Raises:
            ProtocolError: the report is a replay.
        """
        home = self.homes.get(name) or HomeRecord()
        if report.counter <= home.counter:
            raise ProtocolError(Reason.REPLAYED, "the report's counter has been passed")
        home.counter = report.counter
        home.heard_slot = self._node.programme.codebook.round_slot(now_ms)
        self.homes[name] = home
        for event in report.events:
            if event.seq > home.seq:
                home.seq, home.refusal = event.seq, ""
                try:
                    self._book(now_ms, home, event, coin_key)
                except ProtocolError as error:
                    self._node.reject(error)
                    slots = [*home.refused_slots, min(event.slot, home.heard_slot)]
                    home.refused_slots, home.refusal = [min(slots), max(slots)], error.detail
                home.renewing = event.cause == "renewal"
        return home.seq

    def _book(self, now_ms: int, home: HomeRecord, event: Event, coin_key: bytes) -> None:
        programme = self._node.programme
        lifetime = programme.codebook.lifetime_slots
        if not -lifetime <= event.slot - home.heard_slot <= 2:
            raise ProtocolError(Reason.STALE, f"an event for slot {event.slot}")
        cell = programme.layout.event_cell(event.kind, event.category, event.cluster, event.state)
        place = [event.cluster, event.state, event.slot]
        known = next((each for each in home.requests if each.id == event.id), None)
        if event.kind == "arrival":
            if known is not None:
                raise ProtocolError(Reason.REPLAYED, "a second arrival of one request")
            self._charge_request(now_ms, home)
            record = self._record(now_ms, home, event, coin_key)
            record.bookable = bool(event.bookable) and event.category in programme.bookings
            is_renewal = record.restates or home.renewing
            if event.category in programme.layout.arrivals_only and is_renewal:
                cell = NO_CELL
            home.requests.append(record)
        elif known is None or known.end_slot is not None or known.category != event.category:
            raise ProtocolError(Reason.MISADDRESSED, f"a {event.kind} of no open request")
        elif event.slot < known.latest[2]:
            raise ProtocolError(Reason.STALE, f"a {event.kind} before the request's last event")
        elif event.kind == "switch":
            known.latest = place
        else:
            known.end_slot, known.cause = event.slot, event.cause
        if cell != NO_CELL:
            self._ledger.add(cell, event.slot)

    def _record(
        self, now_ms: int, home: HomeRecord, arrival: Event, coin_key: bytes
    ) -> RequestRecord:
        codebook = self._node.programme.codebook
        # A dispatch that comes before any tally was due cannot make a punctual arrival late.
        tallied_slot = codebook.open_slot(now_ms - codebook.phase_ms) - 1
        late_slots = max(min(self._relayed_slot(), tallied_slot) - arrival.slot + 1, 0)
        place = [arrival.cluster, arrival.state, arrival.slot]
        request = dict(arrival.request) if arrival.request else None
        record = RequestRecord(
            arrival.id, arrival.category, place, place, coin_key, request, late_slots > 0
        )
        taken = {each.restates for each in home.requests}
        ending = (arrival.category, "renewal", arrival.slot)
        for each in home.requests:
            if (each.category, each.cause, each.end_slot) == ending and each.id not in taken:
                record.restates = each.id
        record.late_slots = late_slots
        return record

    def _charge_request(self, now_ms: int, home: HomeRecord) -> None:
        day = now_ms // (DAY_S * 1000)
        if day != home.day:
            home.day, home.requests_that_day = day, 0
        if home.requests_that_day >= self._node.programme.codebook.requests_per_day:
            raise ProtocolError(Reason.OVER_LIMIT, "too many requests today")
        home.requests_that_day += 1

    def add_occupancy(self, slot: int, cells: Vector) -> None:
        """Count every request that is present in `slot`, in the state that its reports imply."""
        programme = self._node.programme
        categories = {n: c for n, c in programme.categories.items() if c.occupancy_cells}
        if not categories or not programme.codebook.reports_occupancy(slot):
            return
        oldest = slot - programme.codebook.lifetime_slots
        present = defaultdict(list)
        for home in self.homes.values():
            for each in home.requests:
                ended = each.end_slot is not None and each.end_slot <= slot
                if oldest < each.first_slot and each.latest[2] <= slot and not ended:
                    present[each.category].append(each.latest)
        for name in categories.keys() & present.keys():
            cluster, state, reported_slot = np.array(present[name]).T
            aged = categories[name].aged(cluster, state, reported_slot, slot)
            found = categories[name].occupancy_cell(*aged)
            np.add.at(cells[programme.layout.sections[name].occupancy], found[found != NO_CELL], 1)

    def forget_after(self, slot: int) -> None:
        """Forget the requests that were booked while the clock was ahead."""
        for name, home in self.homes.items():
            home.requests = [each for each in home.requests if each.first_slot <= slot]
            home.refused_slots = [min(each, slot) for each in home.refused_slots]
            self.homes.touch(name)

    def prune(self, oldest_slot: int, enrolled: dict[str, Any]) -> None:
        """Forget what happened before `oldest_slot`. An enrolled home keeps its replay window."""
        self.homes.remove(lambda name, home: name not in enrolled and home.heard_slot < oldest_slot)
        for name, home in self.homes.items():
            if home.requests and home.requests[0].first_slot < oldest_slot:
                home.requests = [each for each in home.requests if each.first_slot >= oldest_slot]
                self.homes.touch(name)
            if home.refused_slots and home.refused_slots[1] < oldest_slot:
                home.refused_slots = []
                self.homes.touch(name)
