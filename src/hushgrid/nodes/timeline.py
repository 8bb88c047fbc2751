"""How a collector or the aggregator comes back from a clock that was ahead.

Such a node does nothing twice because it keeps marks: the last slot tallied, mixed or closed. A
clock that runs ahead takes the marks with it, and to set them back blindly would open past slots
to a replay. So the node also keeps the spans of slots that it has been through or signed about:

    the clock shows an earlier slot inside a span   wait, since this reading may be the wrong one
    the clock shows an earlier slot in a gap        set the marks back to the span before the gap
    the clock reaches or passes a later span        set the marks to that span's end

Whichever reading was true, the node takes part in no slot a second time.
"""

import datetime as dt
import logging
from abc import abstractmethod
from collections.abc import Iterable, Sequence

from hushgrid.nodes.node import Node
from hushgrid.nodes.state import Stored
from hushgrid.protocol.messages import SlotMessage
from hushgrid.protocol.schema import Message

MAX_SPANS = 256
"""Beyond this the earliest gaps are closed, which can only make the node more silent."""

log = logging.getLogger("hushgrid.node")


class BackboneNode(Node):
    """A role calls `follow_clock` before it acts on the time."""

    _spans = Stored[Sequence[Sequence[int]]](())
    """First and last slots, in order."""
    _present_slot = Stored(0)
    """The latest slot that the marks may have reached."""

    @abstractmethod
    def _resume_after(self, slot: int, now_slot: int) -> None:
        """Set the marks so that every round up to `slot` is over, and no later one has begun.

        `now_slot` is the one whose round the clock shows.
        """

    @abstractmethod
    def _infer_past(self) -> tuple[int, Iterable[int]]:
        """For a state without spans: the last slot that others confirmed, and later ones used."""

    def follow_clock(self, now_ms: int) -> None:
        slot = self.programme.codebook.round_slot(now_ms)
        if slot == self._present_slot:
            return
        if not self._spans:
            self._begin_spans()
        present, reached = self._present_slot, self._reached(slot)
        if slot <= reached <= present:
            return
        if slot < present:
            log.warning("%s: its clock has come back by %d slots", self.name, present - slot)
        if slot < present or reached > present:
            self._resume_after(reached, slot)
        self._present_slot = max(slot, reached)
        self.note_used(slot)

    def clock_warning(self, now_ms: int) -> str | None:
        codebook = self.programme.codebook
        slot = codebook.round_slot(now_ms)
        if self._present_slot <= slot:
            return None
        until = dt.datetime.fromtimestamp(self._reached(slot) * codebook.slot_s, dt.UTC)
        return (
            "The clock shows a time that this node has been through already, so it is silent "
            f"until {until:%Y-%m-%d %H:%M} UTC by that clock. Check its time service."
        )

    def restored(self, now_ms: int) -> None:
        self.follow_clock(now_ms)
        self.note_used(self.programme.codebook.round_slot(now_ms), first=0)

    def signed(self, message: Message) -> bytes:
        if isinstance(message, SlotMessage):
            self.note_used(message.slot)
        return super().signed(message)

    def note_used(self, slot: int, first: int | None = None) -> None:
        """Note that the node has been through a slot or spoken of it, or all from `first` on."""
        first, last, apart = slot if first is None else first, slot, []
        for span in reversed(self._spans):
            if span[0] <= first and last <= span[1]:
                return
            if span[1] + 1 < first or last + 1 < span[0]:
                apart.append(list(span))
            else:
                first, last = min(first, span[0]), max(last, span[1])
        spans = sorted([*apart, [first, last]])
        if len(spans) > MAX_SPANS:
            spans[:2] = [[spans[0][0], spans[1][1]]]
        self._spans = spans

    def _reached(self, slot: int) -> int:
        """Return the end of the last span that has begun by `slot`."""
        return max((last for first, last in self._spans if first <= slot), default=0)

    def _begin_spans(self) -> None:
        confirmed, later = self._infer_past()
        self.note_used(confirmed, first=0)
        for slot in later:
            self.note_used(slot)
        self._present_slot = self._spans[-1][1]
