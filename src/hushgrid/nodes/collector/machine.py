"""The collector: tallies its homes, sends tallies through the cascade, relays the dispatch."""

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING

from hushgrid.nodes.collector.ledger import Ledger
from hushgrid.nodes.collector.links import HomeLinks
from hushgrid.nodes.collector.mix import Mix
from hushgrid.nodes.collector.requests import HomeRecord, RequestBook
from hushgrid.nodes.node import Node, Subscription
from hushgrid.nodes.programme import Programme
from hushgrid.nodes.state import State, Stored
from hushgrid.protocol import noise
from hushgrid.protocol.codebook import HOPS
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.link import UP_BYTES, Link
from hushgrid.protocol.messages import (
    MAX_RECALL_SLOTS,
    Ack,
    AttemptMessage,
    Batch,
    Claim,
    MeterReport,
    Recall,
    Receipts,
    Report,
    Ruling,
    Submission,
    Vote,
)
from hushgrid.protocol.metering import meter_packet_bytes
from hushgrid.protocol.onion import Tally
from hushgrid.protocol.roster import AGGREGATOR
from hushgrid.protocol.schema import decode

if TYPE_CHECKING:
    from hushgrid.nodes.collector.verifier import Verifier

_PRUNES_PER_LIFETIME = 12
_RECALL = -1
"""The step of a round before attempt 0."""


class Collector(Node):
    """Its homes come from the authority's enrolment list, on that list's topic.

    Raises:
        ValueError: the programme is at `dp` and OpenDP is not installed.
    """

    relayed_slot = Stored(0)
    _relayed = Stored(b"")
    """The dispatch for `relayed_slot`."""
    _tallied_slot = Stored(0)

    def __init__(
        self,
        name: str,
        identities: Sequence[Identity],
        enrolled: Programme,
        state: State | None = None,
    ) -> None:
        super().__init__(name, identities, enrolled, state)
        self.ledger = Ledger(self.state)
        self.links = HomeLinks(self)
        self.requests = RequestBook(self, self.ledger, lambda: self.relayed_slot)
        self.verifier: Verifier | None = None
        self._rulings_due: dict[str, tuple[Link, Ruling]] = {}
        """Sent at the next wake, so that the time taken to judge does not show."""
        self._pruned_slot = 0
        self.tallies: Counter[str] = Counter()
        """How many tallies were `sent` and `counted` since the node started."""
        self.clock_error_ms = 0
        """How far the last dispatch arrived outside its round, by this collector's clock."""
        self.tally: tuple[int, Tally] | None = None
        """The latest slot's tally, which every attempt of that slot repeats."""
        self._mix = Mix(self)
        self._step = (0, _RECALL)
        if rules := self.programme.codebook.verification:
            # SciPy comes with it, which other programmes' collectors can do without.
            from hushgrid.nodes.collector import verifier

            self.verifier = verifier.Verifier(self, self.ledger, rules)
        self._keys_changed()

    def subscriptions(self) -> list[Subscription]:
        topics = self.programme.topics
        backbone = (topics.roster, topics.enrolment(self.name), topics.dispatch, topics.receipts)
        local = (topics.up(self.name, "+"), topics.meter(self.name, "+"))
        return [Subscription(each) for each in (*backbone, topics.inbox(self.name), *local)]

    def connected(self, now_ms: int) -> None:
        # A broker that restarted may have lost what was retained.
        self._relay_roster()
        if self.relayed_slot == self.programme.codebook.round_slot(now_ms):
            topic = self.programme.topics.local_dispatch(self.name)
            self.publish(topic, self._relayed, retain=True)

    def _relay_roster(self) -> None:
        topic = self.programme.topics.local_roster(self.name)
        self.publish(topic, self.programme.packet, retain=True)

    def _keys_changed(self) -> None:
        if self.programme.codebook.privacy == "dp":
            noise.require_sampler()
        self.links.forget_keys()
        self._mix.abandon()
        # Another roster has other witnesses, so a retry under it could release a second total.
        self.tally = None

    def _handle(self, now_ms: int, topic: str, payload: bytes) -> None:
        topics, home = self.programme.topics, topic.rpartition("/")[2]
        if topic == topics.up(self.name, home):
            self._take_report(now_ms, home, topic, payload)
        elif topic == topics.meter(self.name, home):
            self._take_meter_report(now_ms, home, topic, payload)
        elif topic in (topics.inbox(self.name), topics.receipts):
            self._take_backbone(now_ms, payload)
        elif topic == topics.dispatch:
            self._relay_broadcast(now_ms, payload)
        elif topic == topics.enrolment(self.name):
            self.links.adopt(payload)
        elif topic == topics.roster:
            if payload != self.programme.packet:
                self._adopt_roster(payload)
                self._relay_roster()
        else:
            raise ProtocolError(Reason.MISADDRESSED, "not a topic of this collector")

    def _take_report(self, now_ms: int, home: str, topic: str, packet: bytes) -> None:
        link, body = self.links.open(now_ms, home, topic, packet, UP_BYTES)
        report = decode(body, Report)
        try:
            through = self.requests.take(now_ms, home, report, link.coin_key)
        except ProtocolError:
            self.links.refund(topic)
            raise
        self.links.reply(home, link, Ack(report.counter, through, now_ms))

    def _take_meter_report(self, now_ms: int, home: str, topic: str, packet: bytes) -> None:
        codebook = self.programme.codebook
        if self.verifier is None or codebook.verification is None:
            raise ProtocolError(Reason.MISADDRESSED, "this programme does not verify")
        size = meter_packet_bytes(codebook, codebook.verification)
        link, body = self.links.open(now_ms, home, topic, packet, size)
        record = self.requests.homes.get(home) or HomeRecord()
        ruling = self.verifier.judge(now_ms, home, record, decode(body, MeterReport), link.coin_key)
        self._rulings_due[home] = (link, ruling)

    def _take_backbone(self, now_ms: int, packet: bytes) -> None:
        kinds = (Submission, Batch, Claim, Vote, Receipts)
        signer, message = self.programme.open_backbone(packet, *kinds)
        if isinstance(message, AttemptMessage):
            self._mix.receive(now_ms, signer, message)
        elif isinstance(message, Receipts) and signer == AGGREGATOR:
            self.tallies["counted"] += self.ledger.settle(message, self.programme.codebook)
        else:
            raise ProtocolError(Reason.FORGED, f"receipts signed by {signer}")

    def _relay_broadcast(self, now_ms: int, packet: bytes) -> None:
        broadcast = self.programme.open_broadcast(packet)
        slot, codebook = broadcast.dispatch.slot, self.programme.codebook
        if slot <= self.relayed_slot:
            raise ProtocolError(Reason.REPLAYED, f"the dispatch for slot {slot} has been relayed")
        in_round_ms = min(max(now_ms, codebook.attempt_ms(slot, 0)), codebook.start_ms(slot))
        self.clock_error_ms = now_ms - in_round_ms
        broadcast.check_timely(now_ms)
        self.relayed_slot, self._relayed = slot, packet
        if self.verifier:
            self.verifier.broadcasts[slot] = broadcast
        self.publish(self.programme.topics.local_dispatch(self.name), packet, retain=True)

    # A round's steps are the recall, at the cut-off, and then each attempt while in doubt.

    def wake_at(self) -> int | None:
        own_ms, mix_ms = self.programme.codebook.attempt_ms(*self._step), self._mix.wake_at()
        return own_ms if mix_ms is None else min(own_ms, mix_ms)

    def wake(self, now_ms: int) -> None:
        self._mix.wake(now_ms)
        for home, (link, ruling) in self._rulings_due.items():
            self.links.reply(home, link, ruling)
        self._rulings_due.clear()
        codebook = self.programme.codebook
        if now_ms < codebook.attempt_ms(*self._step):
            return
        slot = codebook.open_slot(now_ms) - 1
        attempt = (now_ms - codebook.attempt_ms(slot, 0)) // codebook.phase_ms
        self._step = (slot, attempt + 1) if attempt + 1 < codebook.attempts else (slot + 1, _RECALL)
        try:
            if attempt == _RECALL:
                self._prune(slot)
                self._recall(slot)
            elif attempt < codebook.attempts:
                self._submit(slot, attempt)
        except ProtocolError as error:
            self.reject(error)

    def _recall(self, slot: int) -> None:
        missed = sorted(each for each in self.ledger.in_doubt if each < slot)[:MAX_RECALL_SLOTS]
        if missed:
            recall = Recall(self.programme.roster.programme, slot, tuple(missed))
            self.publish(self.programme.topics.aggregator, self.signed(recall))

    def _submit(self, slot: int, attempt: int) -> None:
        programme = self.programme
        if self.listed_identity is None:
            return
        if slot > self._tallied_slot:
            self._tallied_slot = slot
            tally = self.ledger.tally(slot, programme.layout.size, programme.codebook)
            self.requests.add_occupancy(slot, tally.cells)
            self.tally = (slot, tally)
            self.tallies["sent"] += 1
        if self.tally is None or self.tally[0] != slot or slot not in self.ledger.in_doubt:
            return
        cascade = programme.cascade(slot, attempt)
        submission = Submission(*cascade.header, cascade.wrap(self.tally[1]))
        direct = cascade.first_hop == HOPS
        topics = programme.topics
        topic = topics.aggregator if direct else topics.inbox(cascade.route[0].name)
        self.publish(topic, self.signed(submission))

    def _prune(self, slot: int) -> None:
        codebook = self.programme.codebook
        # It reads every home's record, which is too much for each slot.
        if slot < self._pruned_slot + codebook.lifetime_slots // _PRUNES_PER_LIFETIME:
            return
        self._pruned_slot = slot
        # A request can run a lifetime, and its last events and verdict can be that late again.
        periods = 3 * codebook.verification.period_slots if codebook.verification else 0
        oldest_slot = slot - 2 * codebook.lifetime_slots - periods
        self.requests.prune(oldest_slot, self.links.homes)
        if self.verifier:
            self.verifier.prune(oldest_slot, self.links.homes)
