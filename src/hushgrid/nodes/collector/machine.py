"""The collector: tallies its homes, sends tallies through the cascade, relays the dispatch."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from hushgrid.nodes.collector.edition import CUT_OFF, Edition
from hushgrid.nodes.collector.edition1 import Edition1
from hushgrid.nodes.collector.edition2 import Edition2
from hushgrid.nodes.collector.guard import Forecast, NeighbourhoodGuard
from hushgrid.nodes.collector.ledger import Ledger
from hushgrid.nodes.collector.links import HomeLinks
from hushgrid.nodes.collector.reports import ReportDesk
from hushgrid.nodes.collector.requests import HomeRecord, RequestBook
from hushgrid.nodes.node import Subscription
from hushgrid.nodes.programme import Programme
from hushgrid.nodes.rosters import Rosters
from hushgrid.nodes.state import State, Stored
from hushgrid.nodes.timeline import BackboneNode
from hushgrid.protocol import noise
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.link import Link
from hushgrid.protocol.messages import (
    Batch,
    MeterReport,
    Ruling,
    Submission,
)
from hushgrid.protocol.metering import meter_packet_bytes
from hushgrid.protocol.onion import Tally
from hushgrid.protocol.schema import decode

if TYPE_CHECKING:
    from hushgrid.nodes.collector.verifier import Verifier

_PRUNES_PER_LIFETIME = 12


class Collector(BackboneNode):
    """Its homes come from the authority's enrolment list, on that list's topic.

    Args:
        forecast: Its homes' arrivals, for the guard. Without one it learns them.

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
        *,
        forecast: Forecast | None = None,
    ) -> None:
        super().__init__(name, identities, enrolled, state)
        self.ledger = Ledger(self.state)
        self.links = HomeLinks(self)
        self.requests = RequestBook(self, self.ledger, lambda: self.relayed_slot)
        self.guard: NeighbourhoodGuard | None = None
        if bids := self.programme.codebook.guard:
            self.guard = NeighbourhoodGuard(
                self, bids, self.requests, self.links, self.ledger, forecast
            )
        self.reports = ReportDesk(self, self.links, self.requests)
        self.verifier: Verifier | None = None
        self._rulings_due: dict[str, tuple[Link, Ruling]] = {}
        """Sent at the next wake, so that the time taken to judge does not show."""
        self._pruned_slot = 0
        self.tallies: Counter[str] = Counter()
        """How many tallies were `sent` and `counted` since the node started."""
        self.clock_error_ms = 0
        """How far the last two slots' dispatches came outside their rounds, at least."""
        self._last_lag = (0, 0)
        self.tally: tuple[int, Tally] | None = None
        """The latest slot's tally, which every attempt of that slot repeats."""
        self.rosters = Rosters(self)
        self.editions: dict[int, Edition] = {1: Edition1(self), 2: Edition2(self)}
        self._step = (0, CUT_OFF)
        if rules := self.programme.codebook.verification:
            # SciPy comes with it, which other programmes' collectors can do without.
            from hushgrid.nodes.collector import verifier

            self.verifier = verifier.Verifier(self, self.ledger, rules, self.guard)
        self._keys_changed()

    def subscriptions(self) -> list[Subscription]:
        topics = self.programme.topics
        backbone = (topics.roster, topics.enrolment(self.name), topics.dispatch, topics.receipts)
        local = (topics.up(self.name, "+"), topics.meter(self.name, "+"))
        return [Subscription(each) for each in (*backbone, topics.inbox(self.name), *local)]

    def connected(self, now_ms: int) -> None:
        self.follow_clock(now_ms)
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
        self.rosters.note()
        for edition in self.editions.values():
            edition.mix.abandon()
        # Another roster has other witnesses, so a retry under it could release a second total.
        self.tally = None

    def restored(self, now_ms: int) -> None:
        """Give up what may have been tallied, and as a mix say nothing of the rounds so far."""
        super().restored(now_ms)
        slot = self.programme.codebook.round_slot(now_ms)
        self._tallied_slot, self.tally = max(self._tallied_slot, slot), None
        self.ledger.restored(slot)
        for edition in self.editions.values():
            edition.mix.restored(slot)

    def _resume_after(self, slot: int, now_slot: int) -> None:
        self._tallied_slot, self.tally = slot, None
        self._step, self._pruned_slot = (0, CUT_OFF), 0
        self.relayed_slot = min(self.relayed_slot, slot)
        for edition in self.editions.values():
            edition.mix.resume_after(slot)
        # No event is taken for a slot further ahead than this.
        latest = max(slot, now_slot + 2)
        self.ledger.give_up_after(latest)
        self.requests.forget_after(latest)
        if self.verifier and (rules := self.programme.codebook.verification):
            self.verifier.rulings.remove(lambda _, each: each.period >= rules.period_of(now_slot))

    def _infer_past(self) -> tuple[int, Iterable[int]]:
        return self.relayed_slot, [*self.ledger.in_doubt, self._tallied_slot]

    @property
    def _edition(self) -> Edition:
        """The roster's edition. Raises ProtocolError if it is one that this release lacks."""
        number = self.programme.codebook.edition
        if number not in self.editions:
            raise ProtocolError(Reason.VERSION, f"backbone {number} is unknown")
        return self.editions[number]

    def _handle(self, now_ms: int, topic: str, payload: bytes) -> None:
        self.follow_clock(now_ms)
        topics, home = self.programme.topics, topic.rpartition("/")[2]
        if topic == topics.up(self.name, home):
            self.reports.take(now_ms, home, topic, payload)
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
        owners = {kind: each for each in self.editions.values() for kind in each.MESSAGES}
        signer, message = self.rosters.open(packet, Submission, Batch, *owners)
        if isinstance(message, Submission | Batch):
            self._edition.mix.take(now_ms, signer, message)
        else:
            owners[type(message)].receive(now_ms, signer, message)

    def _relay_broadcast(self, now_ms: int, packet: bytes) -> None:
        broadcast = self.programme.open_broadcast(packet)
        slot, codebook = broadcast.dispatch.slot, self.programme.codebook
        if slot <= self.relayed_slot:
            raise ProtocolError(Reason.REPLAYED, f"the dispatch for slot {slot} has been relayed")
        in_round_ms = min(max(now_ms, codebook.attempt_ms(slot, 0)), codebook.start_ms(slot))
        # One late dispatch proves nothing: after an outage the broker hands over an old one.
        (last_slot, last_ms), self._last_lag = self._last_lag, (slot, now_ms - in_round_ms)
        if slot == last_slot + 1 or now_ms == in_round_ms:
            self.clock_error_ms = min(last_ms, now_ms - in_round_ms, key=abs)
        broadcast.check_timely(now_ms)
        self.relayed_slot, self._relayed = slot, packet
        if self.verifier:
            self.verifier.broadcasts[slot] = broadcast
        self.publish(self.programme.topics.local_dispatch(self.name), packet, retain=True)
        if self.guard:
            self.guard.hear(now_ms, broadcast)

    # A round's steps are the cut-off, and then each attempt.

    def wake_at(self) -> int | None:
        closing_ms = filter(None, (each.mix.wake_at() for each in self.editions.values()))
        due_ms = min([self.programme.codebook.attempt_ms(*self._step), *closing_ms])
        return min(due_ms, self.guard.wake_at()) if self.guard else due_ms

    def wake(self, now_ms: int) -> None:
        self.follow_clock(now_ms)
        for home, (link, ruling) in self._rulings_due.items():
            self.links.reply(home, link, ruling)
        self._rulings_due.clear()
        for edition in self.editions.values():
            edition.mix.wake(now_ms)
        if self.guard:
            self.guard.wake(now_ms)
        codebook = self.programme.codebook
        if now_ms < codebook.attempt_ms(*self._step):
            return
        slot = codebook.open_slot(now_ms) - 1
        step = (now_ms - codebook.attempt_ms(slot, 0)) // codebook.phase_ms
        self._step = (slot, step + 1) if step + 1 < codebook.attempts else (slot + 1, CUT_OFF)
        if step >= codebook.attempts:
            return
        if step == CUT_OFF:
            self._prune(slot)
        if self.listed_identity is None:
            return
        tasks: list[Callable[[int, int], None]] = [
            partial(each.follow_up, now_ms) for each in self.editions.values()
        ]
        if step != CUT_OFF and slot > self._tallied_slot:
            tasks.append(self._send_tally)
        # An old doubt that cannot be followed up must not hold back new tallies.
        for task in tasks:
            try:
                task(slot, step)
            except ProtocolError as error:
                self.reject(error)

    def _send_tally(self, slot: int, attempt: int) -> None:
        edition = self._edition
        if self.guard:
            self.guard.count_starts(slot)
        tally, increments = self.ledger.tally(slot, self.programme.layout.size)
        self.requests.add_occupancy(slot, tally.cells)
        if self.guard:
            self.guard.complete_tally(slot, tally.cells)
        self._tallied_slot, self.tally = slot, (slot, tally)
        self.tallies["sent"] += 1
        edition.send(slot, attempt, tally, increments)

    def _prune(self, slot: int) -> None:
        codebook = self.programme.codebook
        self.ledger.give_up(slot - codebook.receipt_slots)
        self.rosters.prune(slot)
        # It reads every home's record, which is too much for each slot.
        if slot < self._pruned_slot + codebook.lifetime_slots // _PRUNES_PER_LIFETIME:
            return
        self._pruned_slot = slot
        # A request can run a lifetime, and its last events and verdict can be that late again.
        periods = 3 * codebook.verification.period_slots if codebook.verification else 0
        oldest_slot = slot - 2 * codebook.lifetime_slots - periods
        self.requests.prune(oldest_slot, self.links.homes)
        self.reports.prune()
        if self.guard:
            self.guard.prune(oldest_slot)
        if self.verifier:
            self.verifier.close_periods(slot, self.requests.homes)
            self.verifier.prune(oldest_slot, self.links.homes)
