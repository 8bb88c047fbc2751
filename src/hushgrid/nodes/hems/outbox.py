"""Events that the collector has not yet acknowledged."""

from dataclasses import replace

from hushgrid.nodes.hems.job import EventFields
from hushgrid.nodes.state import State, Stored, Table
from hushgrid.protocol.codec import pack
from hushgrid.protocol.link import FRAME_BYTES, UP_BYTES
from hushgrid.protocol.messages import Event, Report

MAX_EVENTS = 1024
MAX_REQUEST_BYTES = 256
_HIGHEST_HINT = 2**52
"""No clock gives a higher number, and a home that went near 2^53 would run out of them."""
_ROOM_BYTES = UP_BYTES - FRAME_BYTES - len(Report(2**53 - 1, ()).encode())


class Outbox:
    # Both follow the clock, which lets a home that lost its state carry on above its old numbers.
    _seq = Stored(0)
    _counter = Stored(0)

    def __init__(self, state: State) -> None:
        self.state = state
        self.events: Table[int, Event] = state.table("outbox", Event.from_wire, Event.to_wire)

    def add(self, now_ms: int, fields: EventFields) -> None:
        self.events.remove(lambda _, old: old.kind == "switch" and old.id == fields["id"])
        if len(self.events) >= MAX_EVENTS:
            del self.events[min(self.events)]
        self._seq = max(self._seq + 1, now_ms)
        self.events[self._seq] = Event(seq=self._seq, **fields)

    def report(self, now_ms: int) -> Report:
        """Return the oldest events, as many as fit a packet."""
        events, room = [], _ROOM_BYTES
        for seq in sorted(self.events):
            room -= len(pack(self.events[seq].to_wire()))
            if room < 0:
                break
            events.append(self.events[seq])
        self._counter = max(self._counter + 1, now_ms)
        return Report(self._counter, tuple(events))

    def acknowledge(self, through: int) -> bool:
        """Forget what the collector has stored. Returns whether that was anything."""
        return bool(self.events.remove(lambda seq, _: seq <= through))

    def overtake(self, counter: int, seq: int) -> bool:
        """Go above the collector's numbers, if they are not this home's own. Returns whether.

        The events get new numbers. One that was booked already is then refused, by its id.
        """
        if (counter <= self._counter and seq <= self._seq) or max(counter, seq) > _HIGHEST_HINT:
            return False
        self._counter, self._seq = max(counter, self._counter), max(seq, self._seq)
        for event in sorted(self.events.remove(lambda *_: True), key=lambda each: each.seq):
            self._seq += 1
            self.events[self._seq] = replace(event, seq=self._seq)
        return True

    def last_seq_up_to(self, slot: int) -> int:
        return max((seq for seq, event in self.events.items() if event.slot <= slot), default=0)
