"""The rules that hold for everything a home sends, whatever the case is about."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from hushgrid.adapter.tap import Connected, Published, Sent, Subscribed
from hushgrid.conformance.case import NonconformanceError, expect
from hushgrid.conformance.stage import Stage
from hushgrid.conformance.transcript import Transcript, brief
from hushgrid.protocol.codec import unpack
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.link import UP_BYTES
from hushgrid.protocol.messages import Event, MeterReport, Report
from hushgrid.protocol.metering import meter_packet_bytes
from hushgrid.protocol.schema import M, decode

MQTT_311 = 4
OWNER = "annas"
"""The owner's name, and part of every appliance's, so that a leak can be found."""


class Monitor:
    """`see` raises NonconformanceError. `exact_clock` says that the home's time is known."""

    def __init__(self, stage: Stage, transcript: Transcript, *, exact_clock: bool) -> None:
        self._stage, self._transcript, self._exact_clock = stage, transcript, exact_clock
        self.seen: list[Sent] = []
        """All that the broker saw, but for MQTT's own repeats."""
        self.reports: list[Report] = []
        self.meters: list[MeterReport] = []
        self.events: dict[int, Event] = {}
        self.packets: dict[bytes, bytes] = {}
        """Every link packet, by its nonce."""
        self.acknowledged = 0
        self.message_bytes = 0
        """The size of the last message, without its padding."""
        self._per_round: Counter[int] = Counter()
        self._open: dict[bytes, bool] = {}
        self._before_cut = 0
        """The last `seq` before a power cut. Up to it, events may be lost or come again."""

    def see(self, now_ms: int, sent: Sent) -> None:
        if isinstance(sent, Published):
            if not (sent.duplicate and self._is_repeat(sent)):
                self._judge(now_ms, self._published(now_ms, sent))
            return
        self.seen.append(sent)
        if isinstance(sent, Connected):
            self._transcript.add(now_ms, "home connects", sent._asdict())
            expect(sent.level == MQTT_311, "protocol level 4", sent.level, "MQTT-1")
            expect(not sent.will, "no will", "a will in CONNECT", "MQTT-2")
            self._transcript.advise(sent.clean, "a clean session", "a lasting one", "MQTT-1")
        elif isinstance(sent, Subscribed):
            self._transcript.add(now_ms, "home subscribes", [*zip(*sent, strict=True)])
        else:
            self._transcript.add(now_ms, f"home sends {sent.kind}")
        expect(OWNER not in repr(sent).lower(), "no name in the clear", brief(sent), "HIDE-2")

    def see_after_outage(self, now_ms: int, burst: Iterable[Sent]) -> None:
        """An MQTT library may have queued or repeated these packets, in any order (HIDE-4)."""
        reports = []
        for sent in burst:
            if not isinstance(sent, Published):
                self.see(now_ms, sent)
            elif not self._is_repeat(sent) and (report := self._published(now_ms, sent)):
                reports.append(report)
        got = f"{len(reports)} reports at once"
        self._transcript.advise(len(reports) < 2, "none queued while offline", got, "HIDE-4")
        for report in sorted(reports, key=lambda each: each.counter):
            self._report(now_ms, report)

    def power_cut(self) -> None:
        self._before_cut = max(self.events, default=0)

    def _is_repeat(self, sent: Published) -> bool:
        return self.packets.get(sent.payload[1:13]) == sent.payload

    def _published(self, now_ms: int, sent: Published) -> Report | None:
        stage, rules, report = self._stage, self._stage.codebook.verification, None
        self.seen.append(sent)
        if sent.topic == stage.up:
            report = self._open_message(now_ms, sent, UP_BYTES, Report)
        elif rules and sent.topic == stage.meter:
            size = meter_packet_bytes(stage.codebook, rules)
            self.meters.append(self._open_message(now_ms, sent, size, MeterReport))
        else:
            self._transcript.add(now_ms, f"home publishes on {sent.topic}", sent.payload)
            raise NonconformanceError(f"packets on {stage.up}", f"one on {sent.topic}", "MQTT-2")
        expect(not sent.retain, "no retain flag", "a retained packet", "MQTT-3")
        self._transcript.advise(sent.qos == 1, "QoS 1", f"QoS {sent.qos}", "MQTT-1")
        return report

    def _judge(self, now_ms: int, report: Report | None) -> None:
        """Judge a report that was made just now."""
        if report:
            codebook = self._stage.codebook
            self._per_round[codebook.open_slot(now_ms)] += 1
            count, most = self._per_round[codebook.open_slot(now_ms)], codebook.packets_per_slot
            self._report(now_ms, report)
            expect(count <= most, f"at most {most} reports between cut-offs", count, "LINK-6")

    def _open_message(self, now_ms: int, sent: Published, size: int, kind: type[M]) -> M:
        shown: Any = sent.payload
        try:
            shown = body = self._open_packet(sent, size)
            shown = wire = unpack(body)
            message = decode(body, kind)
        except ProtocolError as error:
            raise NonconformanceError(f"a valid {kind.TYPE}", error.detail, "ENC-1") from None
        finally:
            self._transcript.add(now_ms, "home sends", shown)
        self.message_bytes = len(body)
        expect(OWNER.encode() not in body, "no names", "the appliance's name", "EVT-9")
        known = {"type": kind.TYPE, **message.to_wire()}
        expect(wire == known, f"only the fields of the CDDL: {brief(known)}", brief(wire), "ENC-1")
        return message

    def _open_packet(self, sent: Published, size: int) -> bytes:
        packet, nonce = sent.payload, sent.payload[1:13]
        expect(len(packet) == size, f"a packet of {size} bytes", f"{len(packet)} bytes", "PKT-5")
        expect(packet[0] == 1, "version 1 in the first byte", packet[0], "PKT-5")
        expect(nonce not in self.packets, "a new nonce", f"{nonce.hex()} again", "PKT-6")
        self.packets[nonce] = packet
        plain = _decrypt(self._stage.link().up_key, sent)
        if plain is None:
            for keys, source in self._stage.wrong_keys:
                used = _decrypt(self._stage.link(keys).up_key, sent) is not None
                expect(not used, "the link of the roster in force", f"that of {source}")
            expected = "a packet that opens under up_key, with its topic as associated data"
            raise NonconformanceError(expected, "one that does not", "PKT-5")
        end = 2 + int.from_bytes(plain[:2])
        expect(end <= len(plain), "a length within the packet", end - 2, "PKT-5")
        expect(not any(plain[end:]), "zeros after the message", brief(plain[end:]), "PKT-5")
        return plain[2:end]

    def _report(self, now_ms: int, report: Report) -> None:
        codebook = self._stage.codebook
        last = self.reports[-1].counter if self.reports else 0
        wanted = f"a counter above {last}; only the packets of an outage may come late (HIDE-4)"
        expect(report.counter > last, wanted, report.counter, "LINK-2")
        expect(report.events or codebook.cover, "silence", "an empty report", "LINK-8")
        self.reports.append(report)
        # A device may have requests of its own, from before the case.
        if self._exact_clock:
            for event in report.events:
                self._event(now_ms, event)
            self._check_order(report)

    def _event(self, now_ms: int, event: Event) -> None:
        if event.seq in self.events:
            before = self.events[event.seq]
            expect(event == before, f"{_show(before)} unchanged", _show(event), "LINK-1")
            due = not self._before_cut < event.seq <= self.acknowledged
            expect(due, "no acknowledged event", _show(event), "LINK-5")
            return
        last = max(self.events, default=0)
        expect(event.seq > last, f"a seq above {last}", event.seq, "LINK-1")
        self.events[event.seq] = event
        early_ms = self._stage.codebook.cutoff_ms(event.slot) - now_ms
        got = f"one for slot {event.slot}, {early_ms} ms before it"
        expect(early_ms <= 0, "no event before its slot's cut-off", got, "EVT-2")
        if event.kind == "arrival":
            expect(event.id not in self._open, "a new id", f"{event.id.hex()} again", "EVT-3")
        else:
            expect(event.id in self._open, "the id of an arrival", _show(event), "EVT-3")
            expect(self._open[event.id], "no event after the departure", _show(event), "EVT-4")
        self._open[event.id] = stays = event.kind != "departure"
        expect(stays == (event.cause is None), "a cause in departures only", _show(event), "EVT-4")
        if event.kind != "arrival" or not self._stage.codebook.verification:
            expect(event.request is None, "no request field", _show(event), "EVT-8")

    def _check_order(self, report: Report) -> None:
        sent = [event.seq for event in report.events]
        settled = max(self.acknowledged, self._before_cut)
        due = [
            seq
            for seq, event in self.events.items()
            if seq in sent
            or (settled < seq < max(sent, default=seq + 1) and event.kind != "switch")
        ]
        expect(sent == due, f"the oldest unacknowledged events in order, {due}", sent, "LINK-3")


def _decrypt(key: bytes, sent: Published) -> bytes | None:
    packet = sent.payload
    try:
        return ChaCha20Poly1305(key).decrypt(packet[1:13], packet[13:], sent.topic.encode())
    except InvalidTag:
        return None


def _show(event: Event) -> str:
    return brief(event.to_wire())
