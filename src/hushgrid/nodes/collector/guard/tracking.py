"""Where each request stands: as its bookings imply, corrected by what its home reports."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import NO_CELL
from hushgrid.model.guard.book import Entry
from hushgrid.model.guard.booking import Booking, Place, Schedule
from hushgrid.nodes.collector.ledger import Ledger
from hushgrid.nodes.collector.requests import RequestBook, RequestRecord
from hushgrid.nodes.node import Node
from hushgrid.nodes.state import Table

Key = tuple[str, bytes]
"""A home and a request's id. Homes choose ids, so an id alone could name a neighbour's request."""


@dataclass(slots=True)
class Tracked:
    category: str
    entry: Entry
    reported: list[int]
    """The last of the home's events that `entry` has taken in."""


class Tracker:
    """A row is stored when its schedule changes. In between, the schedule says where it is."""

    def __init__(self, node: Node, requests: RequestBook, ledger: Ledger) -> None:
        self._node, self._requests, self._ledger = node, requests, ledger
        self.tracked: Table[Key, Tracked] = node.state.table("booked", self._from_row, _to_row)
        self._records: dict[Key, RequestRecord] = {}
        self._arrivals: list[RequestRecord] = []
        self.unbooked = 0
        """How many requests of the other categories are open."""

    def _from_row(self, row: list[Any]) -> Tracked:
        category, slot, place, movable, schedule, reported = row
        booked = schedule and Schedule(schedule[0], np.array(schedule[1], np.float64))
        entry = Entry(self._node.programme.bookings[category], slot, Place(*place), movable, booked)
        return Tracked(category, entry, reported)

    def __iter__(self) -> Iterator[tuple[Key, RequestRecord, Entry]]:
        """Yield the requests that may still draw power, as of the last `update`."""
        return ((key, record, self.tracked[key].entry) for key, record in self._records.items())

    def update(self, slot: int) -> None:
        """Bring every request up to the start of `slot`, and count the starts that are certain."""
        programme = self._node.programme
        oldest = slot - programme.codebook.lifetime_slots
        self._records, self.unbooked = {}, 0
        for name, home in self._requests.homes.items():
            for record in home.requests:
                if not oldest <= record.first_slot <= slot:
                    continue
                key, booking = (name, record.id), programme.bookings.get(record.category)
                ended = record.end_slot is not None and record.end_slot <= slot
                if booking is None:
                    self.unbooked += not ended
                    continue
                # An overridden appliance has left the programme, but not the transformer.
                draws = not ended or record.cause == "override"
                if draws or key in self.tracked:
                    self._follow(key, record, booking, slot, ended)
                if draws:
                    self._records[key] = record
        self.tracked.remove(lambda key, _: key not in self._records)

    def take_arrivals(self) -> dict[str, Floats]:
        """Return, by category and arrival cell, the requests that are new since the last call."""
        categories = self._node.programme.categories
        found = {
            name: np.zeros(categories[name].arrival_cells) for name in self._node.programme.bookings
        }
        for record in self._arrivals:
            cluster, state, _ = np.array([record.arrival]).T
            found[record.category][categories[record.category].arrival_cell(cluster, state)] += 1
        self._arrivals = []
        return found

    def _follow(
        self, key: Key, record: RequestRecord, booking: Booking, slot: int, ended: bool
    ) -> None:
        if key not in self.tracked:
            entry = Entry(booking, record.first_slot, Place(*record.arrival[:2]), record.bookable)
            self.tracked[key] = Tracked(record.category, entry, record.arrival)
            self._arrivals.append(record)
        tracked = self.tracked[key]
        entry = tracked.entry
        entry.advance(slot)
        if tracked.reported != record.latest and record.latest[2] <= slot:
            tracked.reported = record.latest
            told = Entry(booking, record.latest[2], Place(*record.latest[:2]))
            told.advance(slot)
            self._move(key, told.place)
        overridden = ended and record.cause == "override"
        started = _has_started(record, entry, ended)
        if not record.start_counted and (started or overridden):
            record.start_counted = True
            self._requests.homes.touch(key[0])
            if started:
                self._count_start(record, booking, slot)
        if overridden:
            entry.movable = False
            self._move(key, booking.overridden(entry.place))

    def _move(self, key: Key, place: Place) -> None:
        entry = self.tracked[key].entry
        if entry.place != place:
            entry.place, entry.schedule = place, None
            self.tracked.touch(key)

    def _count_start(self, record: RequestRecord, booking: Booking, slot: int) -> None:
        """Until now the aggregator took it to be waiting, however long ago it started."""
        cells = self._node.programme.layout.starts.get(record.category)
        cell = booking.start_cell(Place(*record.arrival[:2]), slot - 1 - record.first_slot)
        if cells and cell != NO_CELL:
            # Dated by its arrival, so that a restored collector cannot count it a second time.
            self._ledger.add(cells.start + cell, record.first_slot)


def _has_started(record: RequestRecord, entry: Entry, ended: bool) -> bool:
    """A booking can be lost, so the start of a home that takes them waits for its word."""
    if ended and record.cause == "done":
        return True
    confirmed = ended or not record.bookable or entry.booking.started(Place(*record.latest[:2]))
    return confirmed and entry.booking.started(entry.place)


def _to_row(tracked: Tracked) -> list[Any]:
    entry = tracked.entry
    schedule = entry.schedule and [entry.schedule.levels, entry.schedule.load_kw.tolist()]
    place = list(entry.place)
    return [tracked.category, entry.slot, place, entry.movable, schedule, tracked.reported]
