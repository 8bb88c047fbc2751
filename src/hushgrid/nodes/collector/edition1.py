"""Edition 1 at a collector: witnesses let one total out, and the aggregator says who counted."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from hushgrid.nodes.collector.edition import CUT_OFF, Edition
from hushgrid.nodes.collector.ledger import Doubt, Increments
from hushgrid.nodes.collector.mix import Mix
from hushgrid.nodes.state import Stored
from hushgrid.protocol.codebook import HOPS
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.messages import (
    MAX_RECALL_SLOTS,
    Batch,
    Claim,
    Recall,
    Receipts,
    SlotMessage,
    Vote,
)
from hushgrid.protocol.onion import Cascade, Layer, Tally
from hushgrid.protocol.roster import AGGREGATOR

if TYPE_CHECKING:
    from hushgrid.nodes.collector.machine import Collector

LAST_HOP = HOPS - 1


@dataclass
class _Holding:
    cascade: Cascade
    batch: Batch
    votes: set[str] = field(default_factory=set)


class WitnessedMix(Mix):
    """A mix that passes the sum of masks on with the batch, and a witness to the last mix.

    Two attempts can cover different collectors, and their totals could be subtracted. Each
    witness votes once a slot, so at most one attempt ever gets a majority and leaves the mixes.
    """

    _voted_slot = Stored(0)
    _holding: _Holding | None = None

    def abandon(self) -> None:
        super().abandon()
        self._holding = None

    def restored(self, slot: int) -> None:
        super().restored(slot)
        self._voted_slot = max(self._voted_slot, slot)

    def resume_after(self, slot: int) -> None:
        super().resume_after(slot)
        self._voted_slot = slot

    def _hand_on(self, cascade: Cascade, hop: int, layers: list[Layer], came: Batch | None) -> None:
        node, topics = self._node, self._node.programme.topics
        running = self._noise(cascade)
        if came:
            running += cascade.open_masks(node.identity, came)
        batch = cascade.mix(hop, layers, running)
        if hop < LAST_HOP:
            node.publish(topics.inbox(cascade.route[hop + 1].name), node.signed(batch))
            return
        self._holding = _Holding(cascade, batch)
        claim = node.signed(Claim(*cascade.header))
        for witness in cascade.roster.witnesses(cascade.slot):
            node.publish(topics.inbox(witness), claim)

    def witness(self, now_ms: int, signer: str, claim: Claim) -> None:
        node, cascade = self._node, self._cascade(now_ms, signer, claim)
        is_witness = node.name in cascade.roster.witnesses(cascade.slot)
        if signer != cascade.route[LAST_HOP].name or not is_witness:
            raise ProtocolError(Reason.MISADDRESSED, "a claim between the wrong collectors")
        if cascade.slot <= self._voted_slot:
            raise ProtocolError(Reason.REPLAYED, "this slot's vote has been cast")
        vote = node.signed(Vote(*cascade.header))
        self._voted_slot = cascade.slot
        node.publish(node.programme.topics.inbox(signer), vote)

    def count_vote(self, now_ms: int, signer: str, vote: Vote) -> None:
        node, cascade = self._node, self._cascade(now_ms, signer, vote)
        witnesses = cascade.roster.witnesses(cascade.slot)
        if signer not in witnesses or cascade.route[LAST_HOP].name != node.name:
            raise ProtocolError(Reason.MISADDRESSED, "a vote between the wrong collectors")
        held = self._holding
        # Votes beyond the majority are no fault.
        if held is None or held.cascade.header != cascade.header:
            return
        held.votes.add(signer)
        if 2 * len(held.votes) > len(witnesses):
            self._holding = None
            node.publish(node.programme.topics.aggregator, node.signed(held.batch))


class Edition1(Edition):
    MESSAGES = (Claim, Vote, Receipts)

    def __init__(self, node: "Collector") -> None:
        super().__init__(node)
        self.mix: WitnessedMix = WitnessedMix(node)

    def send(self, slot: int, attempt: int, tally: Tally, increments: Increments) -> None:
        # Even an empty tally stays in doubt, or a recall would show that it held something.
        self._ledger.in_doubt[slot] = Doubt(tally.receipt, increments)
        self._try(slot, attempt, tally)

    def follow_up(self, now_ms: int, slot: int, step: int) -> None:
        if step == CUT_OFF:
            self._recall(slot)
        elif slot in self._ledger.in_doubt and (tally := self._tally_of(slot)):
            self._try(slot, step, tally)

    def receive(self, now_ms: int, signer: str, message: SlotMessage) -> None:
        if isinstance(message, Receipts):
            self._settle(signer, message)
        elif self._node.programme.codebook.edition != 1:
            raise ProtocolError(Reason.MISADDRESSED, "only edition 1 has witnesses")
        elif isinstance(message, Claim):
            self.mix.witness(now_ms, signer, message)
        elif isinstance(message, Vote):
            self.mix.count_vote(now_ms, signer, message)

    def _try(self, slot: int, attempt: int, tally: Tally) -> None:
        cascade = self._node.programme.cascade(slot, attempt)
        self._submit(cascade, cascade.wrap(tally))

    def _recall(self, slot: int) -> None:
        node = self._node
        missed = sorted(each for each in self._ledger.in_doubt if each < slot)[:MAX_RECALL_SLOTS]
        if missed:
            recall = Recall(node.programme.roster.programme, slot, tuple(missed))
            node.publish(node.programme.topics.aggregator, node.signed(recall))

    def _settle(self, signer: str, receipts: Receipts) -> None:
        if signer != AGGREGATOR:
            raise ProtocolError(Reason.FORGED, f"receipts signed by {signer}")
        ledger, codebook = self._ledger, self._node.programme.codebook
        if receipts.slot not in ledger.in_doubt:
            return
        receipt, increments = ledger.in_doubt[receipts.slot]
        del ledger.in_doubt[receipts.slot]
        if receipt in receipts.ids:
            self._node.tallies["counted"] += 1
        elif receipts.forgotten:
            ledger.abandoned += increments.total()
        else:
            rationed = codebook.privacy == "dp" and codebook.edition == 1
            ledger.send_again(increments, codebook.releases if rationed else None)
