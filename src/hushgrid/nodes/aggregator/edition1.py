"""Edition 1 at the aggregator: one batch a slot, and receipts that say which tallies counted."""

from typing import TYPE_CHECKING

import numpy as np

from hushgrid.nodes.aggregator.counting import Total, add_up
from hushgrid.nodes.aggregator.edition import Edition
from hushgrid.protocol.codebook import HOPS
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.messages import (
    AttemptMessage,
    Batch,
    Recall,
    Receipts,
    SlotMessage,
    Submission,
)
from hushgrid.protocol.onion import Cascade, Tally

if TYPE_CHECKING:
    from hushgrid.nodes.aggregator.machine import Aggregator


def open_batch(cascade: Cascade, identity: Identity, signer: str, batch: Batch) -> Total:
    """Return the total of the last mix's batch. Raises ProtocolError."""
    if batch.hop != HOPS or signer != cascade.route[HOPS - 1].name:
        raise ProtocolError(Reason.MISADDRESSED, "a batch that is not the last mix's")
    cascade.check_size(len(batch.packets))
    tallies = [cascade.open_tally(identity, packet) for packet in batch.packets]
    return _checked(add_up(tallies, cascade.open_masks(identity, batch)))


def _checked(total: Total) -> Total:
    """A total that is dropped costs nothing here, since its tallies are sent again."""
    if not total.adds_up:
        raise ProtocolError(Reason.MALFORMED, "the check cell does not match the tallies")
    return total


class Edition1(Edition):
    MESSAGES = (Batch, Submission, Recall)

    def __init__(self, node: "Aggregator") -> None:
        super().__init__(node)
        self._named: dict[str, Tally] = {}
        """At `plain`, the tallies that have come for `_named_for`, a slot and a roster version."""
        self._named_for = (0, 0)
        self._recalled: dict[str, int] = {}

    def receive(self, now_ms: int, signer: str, message: SlotMessage) -> tuple[int, Total] | None:
        if isinstance(message, Recall):
            self._answer_recall(now_ms, signer, message)
        elif isinstance(message, AttemptMessage) and (total := self._take(now_ms, signer, message)):
            return message.slot, total
        return None

    def closed(self, slot: int) -> None:
        if self._node.programme.codebook.edition == 1:
            self._node.publish(self._node.programme.topics.receipts, self._receipts(slot))

    def named_total(self, slot: int) -> Total:
        """Add up the tallies that came directly, at `plain`; otherwise there are none."""
        programme, named, self._named = self._node.programme, self._named, {}
        tallies = list(named.values()) if self._named_for[0] == slot else []
        return _checked(add_up(tallies, np.zeros(programme.layout.size, np.uint32)))

    def _take(self, now_ms: int, signer: str, message: AttemptMessage) -> Total | None:
        node = self._node
        cascade = node.programme.current_cascade(now_ms, message)
        if cascade.slot <= node.closed_slot:
            raise ProtocolError(Reason.REPLAYED, f"slot {cascade.slot} is closed")
        direct = cascade.first_hop == cascade.hops
        if isinstance(message, Batch) and not direct and cascade.codebook.edition == 1:
            return open_batch(cascade, node.identity, signer, message)
        if not (isinstance(message, Submission) and direct):
            raise ProtocolError(Reason.MISADDRESSED, "not how counts come under this codebook")
        if self._named_for != (message.slot, message.roster):
            self._named_for, self._named = (message.slot, message.roster), {}
        self._named.setdefault(signer, cascade.open_tally(node.identity, message.packet))
        complete = len(self._named) == len(cascade.roster.collectors)
        return self.named_total(cascade.slot) if complete else None

    def _answer_recall(self, now_ms: int, signer: str, recall: Recall) -> None:
        node = self._node
        if recall.slot != node.programme.codebook.round_slot(now_ms):
            raise ProtocolError(Reason.STALE, f"a recall in the round for slot {recall.slot}")
        if self._recalled.get(signer) == recall.slot:
            raise ProtocolError(Reason.REPLAYED, "a second recall in one round")
        self._recalled[signer] = recall.slot
        # Only a closed slot has a final answer.
        for slot in sorted(set(recall.missed)):
            if slot <= node.closed_slot:
                node.publish(node.programme.topics.inbox(signer), self._receipts(slot))

    def _receipts(self, slot: int) -> bytes:
        node = self._node
        ids = tuple(node.rounds[slot].receipts) if slot in node.rounds else ()
        forgotten = slot <= node.forgotten_slot
        return node.signed(Receipts(node.programme.roster.programme, slot, ids, forgotten))
