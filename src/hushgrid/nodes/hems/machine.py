"""The home energy manager: reports its appliances, follows the dispatch, and has the last word."""

import logging
import math
import sys
from collections.abc import Mapping, Sequence

from hushgrid.nodes.hems.guard import begin_by_plan, take_bookings
from hushgrid.nodes.hems.household import Household
from hushgrid.nodes.hems.job import Job
from hushgrid.nodes.hems.meter import MeterLog
from hushgrid.nodes.hems.outbox import Outbox
from hushgrid.nodes.node import Subscription
from hushgrid.nodes.programme import Broadcast, Programme
from hushgrid.nodes.reaction import begin_slot
from hushgrid.nodes.state import State, Stored, Table
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.guard import Bookings
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.link import DOWN_BYTES, UP_BYTES, Link, open_packet, seal_packet
from hushgrid.protocol.messages import Ack, Ruling
from hushgrid.protocol.metering import meter_packet_bytes
from hushgrid.protocol.schema import decode

HELD_BROADCASTS = 3
WAITED_SLOTS = 2
"""A clock that goes back by no more than this is waited for."""

log = logging.getLogger("hushgrid.hems")


class Hems(Household):
    """A home. Its methods for appliances take the time too, and are driven like any other call.

    Args:
        collector: The collector that it is enrolled with.
        spread: Its place, from 0 to 1, in the windows over which homes spread their reports and
            their switching. Drawn at random unless given.

    Raises:
        ValueError: the roster does not list the collector.
    """

    # What every dispatch reads. Among thirty other attributes, each would be a dictionary's row.
    __slots__ = ("_broadcasts", "_dispatch_topic", "_has_jobs_ahead")

    _beat = Stored(0)
    """The last slot for which the once-a-slot packets have gone."""
    _heard_slot = Stored(0)
    """The latest dispatch that was dropped because the clock went back."""
    _skipped = Stored([0, 0])
    """The dispatches on either side of the last long silence, which may have been a jump."""

    def __init__(
        self,
        name: str,
        identities: Sequence[Identity],
        enrolled: Programme,
        state: State | None = None,
        *,
        collector: str,
        spread: float | None = None,
    ) -> None:
        super().__init__(name, identities, enrolled, state, spread)
        self.collector = collector
        self.clock_error_ms = 0
        """How far this home's clock was ahead of its collector's at the last acknowledgement."""
        programme, topics = self.programme, self.programme.topics
        self._dispatch_topic = sys.intern(topics.local_dispatch(collector))
        self._broadcasts: Table[int, Broadcast] = self.state.table(
            "broadcasts", programme.reopen_broadcast, lambda broadcast: broadcast.packet
        )
        self._outbox = Outbox(self.state)
        rules = programme.codebook.verification
        self._meter = MeterLog(self.state, programme.codebook, rules) if rules else None
        self._resend_at: int | None = 0 if self._outbox.events else None
        self._resends = 0
        self._sent = self._sent_before_slot = 0
        self._last_counter = 0
        self._has_jobs_ahead = False
        self.overtaken_ms: int | None = None
        """When the collector last knew of reports or events that this home had not made."""
        self._card = programme.roster.cards.get(collector) or enrolled.roster.cards.get(collector)
        self._keys_changed()

    # The meter's side.

    def record_meter(
        self, slot: int, household_kw: float = math.nan, submeter_kw: float = math.nan
    ) -> None:
        """Note a slot's mean power. The submeter covers the appliances other than thermostats."""
        if self._meter:
            self._meter.record(slot, household_kw, submeter_kw)

    @property
    def verdicts(self) -> list[Ruling]:
        """The latest verdicts, oldest first."""
        rulings: Mapping[int, Ruling] = self._meter.rulings if self._meter else {}
        return [rulings[period] for period in sorted(rulings)]

    @property
    def unacknowledged(self) -> int:
        return len(self._outbox.events)

    def is_unanswered(self, now_ms: int) -> bool:
        """Whether an event has waited for its acknowledgement for several slots."""
        overdue = self.programme.codebook.round_slot(now_ms) - WAITED_SLOTS
        return any(event.slot < overdue for event in self._outbox.events.values())

    # The network's side.

    def subscriptions(self) -> list[Subscription]:
        topics = self.programme.topics
        return [
            Subscription(topics.local_roster(self.collector)),
            # It is retained and the session is clean, so QoS 1 would add only traffic.
            Subscription(self._dispatch_topic, qos=0),
            Subscription(topics.down(self.collector, self.name)),
        ]

    def connected(self, now_ms: int) -> None:
        self.follow_clock(now_ms)
        if self._outbox.events:
            self._resend_at, self._resends = now_ms, 0

    def _keys_changed(self) -> None:
        roster, codebook = self.programme.roster, self.programme.codebook
        # If the collector has been struck off, the old link still gives coins.
        self._card = roster.cards.get(self.collector, self._card)
        if self._card is None:
            raise ValueError(f"the roster lists no collector {self.collector!r}")
        names = (roster.programme, self.collector, self.name)
        self._link = Link(self.identities[-1], self._card.link_key, *names)
        self._cover = codebook.cover
        self._follow_timetable()

    def _handle(self, now_ms: int, topic: str, payload: bytes) -> bool | None:
        if topic == self._dispatch_topic:
            broadcast = self._take_broadcast(now_ms, payload)
            roused = self._jobs and self._rouse(now_ms, broadcast)
            if not (self._has_jobs_ahead and self._confirms_clock(broadcast.dispatch.slot)):
                return not roused
            self._remake_jobs_ahead(now_ms)
        elif topic == self.programme.topics.down(self.collector, self.name):
            body = open_packet(self._link.down_key, topic, payload, DOWN_BYTES)
            message = decode(body, Ack, Ruling, Bookings)
            if isinstance(message, Ack):
                self._take_ack(now_ms, message)
            elif isinstance(message, Bookings):
                if take_bookings(self._jobs, message) and self._meter:
                    self._meter.note_booked(message.slot)
                return True
            elif self._meter and isinstance(message, Ruling):
                self._meter.accept(message)
        elif topic == self.programme.topics.local_roster(self.collector):
            self._adopt_roster(payload)
        else:
            raise ProtocolError(Reason.MISADDRESSED, "not a topic of this home")
        return None

    def _take_broadcast(self, now_ms: int, packet: bytes) -> Broadcast:
        broadcast = self.programme.open_broadcast(packet)
        slot, held = broadcast.dispatch.slot, self._broadcasts
        broadcast.check_timely(now_ms)
        if slot in held:
            raise ProtocolError(Reason.REPLAYED, f"a dispatch for slot {slot} is already held")
        if slot - 1 not in held and not self._has_jobs_ahead:
            before = max(held, default=slot)
            if slot - before > WAITED_SLOTS:
                self._skipped = [before, slot]
        held[slot] = broadcast
        if len(held) > HELD_BROADCASTS:
            del held[min(held)]
        return broadcast

    def _rouse(self, now_ms: int, broadcast: Broadcast) -> bool:
        """End the sleep of each job that the dispatch may call. Returns whether there was any."""
        roused = False
        for key, job in self._jobs.items():
            if job.idle_slots and _may_call(broadcast, job):
                # A slot whose time has come has been begun without it.
                job.sleep(now_ms - 1)
                self._jobs.touch(key)
                self._plan(job)
                roused = True
        return roused

    def _take_ack(self, now_ms: int, ack: Ack) -> None:
        if ack.counter == self._last_counter:
            self._last_counter = 0
            self.clock_error_ms = now_ms - ack.time_ms
            if abs(self.clock_error_ms) > self.programme.codebook.phase_ms // 2:
                log.info("%s: clock is %+d ms from its collector's", self.name, self.clock_error_ms)
        if self._outbox.overtake(ack.last_counter or 0, ack.last_seq or 0):
            self.overtaken_ms = now_ms
            self._resend_at, self._resends = now_ms if self._outbox.events else None, 0
        elif self._outbox.acknowledge(ack.through):
            self._resend_at, self._resends = now_ms if self._outbox.events else None, 0

    # A wrong clock, and an old copy.

    def follow_clock(self, now_ms: int) -> None:
        slot = self.programme.codebook.open_slot(now_ms)
        latest = slot + WAITED_SLOTS
        if self._beat >= latest:
            self._beat = slot - 1
        if self._resend_at and self._resend_at > self._report_ms(latest):
            self._resend_at = now_ms
        if self._broadcasts and max(self._broadcasts) > latest:
            self._heard_slot = max(self._heard_slot, *self._broadcasts)
            self._broadcasts.remove(lambda each, _: each > latest)
        self._has_jobs_ahead = any(job.next_slot > latest for job in self._jobs.values())

    def clock_warning(self, now_ms: int) -> str | None:
        if not self._has_jobs_ahead:
            return None
        return "The clock has gone back. Open requests wait until a dispatch confirms the new time."

    def _confirms_clock(self, slot: int) -> bool:
        """A timely dispatch does, unless it could be the replay of one that was heard."""
        return slot > self._heard_slot or self._skipped[0] < slot < self._skipped[1]

    def _remake_jobs_ahead(self, now_ms: int) -> None:
        self._heard_slot = 0
        slot, self._has_jobs_ahead = self.programme.codebook.open_slot(now_ms), False
        for job in self._jobs.remove(lambda _, job: job.next_slot > slot + WAITED_SLOTS):
            if job.last_report and not job.closed:
                place = dict(zip(("cluster", "state"), job.last_report, strict=False))
                event = {"kind": "departure", "id": job.id, "slot": slot, "cause": "unplug"}
                self._outbox.add(now_ms, event | place | {"category": job.category.name})
                self._resend_at, self._resends = now_ms, 0
            if not job.unplugged:
                self.plug_in(now_ms, job.appliance, job.category.name, job.request)
                if job.cause == "override":
                    self.override(now_ms, job.appliance)

    def restored(self, now_ms: int) -> None:
        """Its requests run on as if overridden, for it cannot know what it has said of them."""
        self._advance(now_ms, due_by_ms=now_ms)
        self._outbox.events.remove(lambda *_: True)
        self._resend_at = None
        for job in self._open_jobs:
            self.override(now_ms, job.appliance)

    # Time.

    def wake_at(self) -> int | None:
        due_ms = None if self._cover else self._resend_at
        if self._cover or (self._meter and self._meter.has_readings):
            beat_ms = self._report_ms(self._beat + 1)
            due_ms = beat_ms if due_ms is None else min(due_ms, beat_ms)
        for job in self._jobs.values():
            wake_ms = job.due_ms + job.idle_slots * 1000 * job.category.slot_s
            if due_ms is None or wake_ms < due_ms:
                due_ms = wake_ms
        if self._stop_ms is not None and (due_ms is None or self._stop_ms < due_ms):
            return self._stop_ms
        return due_ms

    def wake(self, now_ms: int) -> None:
        self._advance(now_ms, due_by_ms=now_ms)
        if self._cover or (self._meter and self._meter.has_readings):
            slot_ms = self.programme.codebook.slot_ms
            self._keep_beat(now_ms, (now_ms + self._report_lead_ms) // slot_ms)
        if self._resend_at is not None and self._resend_at <= now_ms and not self._cover:
            self._send_or_wait(now_ms)

    def _send_or_wait(self, now_ms: int) -> None:
        """Send the outbox, unless the collector would take no more before the next cut-off."""
        codebook = self.programme.codebook
        slot = codebook.open_slot(now_ms)
        sent = self._sent if slot == self._sent_before_slot else 0
        if sent >= codebook.packets_per_slot:
            self._resend_at = self._report_ms(slot)
            return
        self._sent, self._sent_before_slot = sent + 1, slot
        self._send_report(now_ms)
        delay_ms = min(codebook.phase_ms // 4 << self._resends, codebook.slot_ms)
        self._resend_at, self._resends = now_ms + delay_ms, min(self._resends + 1, 32)

    def _keep_beat(self, now_ms: int, slot: int) -> None:
        """Send what goes out once a slot, at a time that says nothing about the appliances."""
        if slot <= self._beat:
            return
        self._beat = slot
        codebook = self.programme.codebook
        if self._cover:
            self._send_report(now_ms)
        period = self._meter.due_period(slot, self._cover) if self._meter else None
        if self._meter and codebook.verification and period is not None:
            end = codebook.verification.slots_of(period).stop
            body = self._meter.report(period, self._outbox.last_seq_up_to(end + 1)).encode()
            topic = self.programme.topics.meter(self.collector, self.name)
            size = meter_packet_bytes(codebook, codebook.verification)
            self.publish(topic, seal_packet(self._link.up_key, topic, body, size))

    def _send_report(self, now_ms: int) -> None:
        report = self._outbox.report(now_ms)
        self._last_counter = report.counter
        topic = self.programme.topics.up(self.collector, self.name)
        self.publish(topic, seal_packet(self._link.up_key, topic, report.encode(), UP_BYTES))

    def _report_ms(self, slot: int) -> int:
        return slot * self.programme.codebook.slot_ms - self._report_lead_ms

    def _idle_slots(self, job: Job) -> int:
        # What a verified home heard is noted slot by slot.
        slots = 0 if self._meter else job.slots_to_sleep(self.programme.codebook.lifetime_slots)
        for slot, broadcast in self._broadcasts.items() if slots else ():
            if 0 <= slot - job.next_slot < slots and _may_call(broadcast, job):
                slots = slot - job.next_slot
        return slots

    def _report(self, now_ms: int, job: Job) -> bool:
        for event in job.report(self.programme.codebook.lifetime_slots, self._meter is not None):
            self._outbox.add(now_ms, event)
            if self._meter and job.category.replayable and event["kind"] != "switch":
                self._meter.note_event(event["slot"], event["id"], self._link.coin_key)
                if event.get("cause") == "override" and job.progress and job.progress.understated:
                    self._meter.note_adrift(event["slot"])
            self._resend_at, self._resends = now_ms, 0
        return not (job.closed and job.unplugged)

    def _begin(self, now_ms: int, job: Job) -> bool:
        if job.closed and job.done:
            return False
        slot = job.next_slot
        broadcast = self._broadcasts.get(slot)
        if self._meter:
            replayed = job.category.replayable and not job.closed
            self._meter.note_begun(now_ms, slot, broadcast, replayed=replayed)
            if job.adrift:
                self._meter.note_adrift(slot)
        job.fleet.set_clock(now_ms / 1000)
        coin_key = self._link.coin_key
        if job.booking:
            begin_by_plan(job, job.booking, coin_key)
        else:
            begin_slot(job.fleet, slot, job.category.name, broadcast, coin_key, job.id)
        job.next_slot += 1
        return True


def _may_call(broadcast: Broadcast, job: Job) -> bool:
    return not job.fleet.idle_slots(
        broadcast.dispatch.slot, broadcast.commands.get(job.category.name)
    )
