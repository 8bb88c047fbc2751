"""Reading one view. Nothing is taken to be as specified, since a leak is just what is not."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from hushgrid.audit.inventory import Inventory
from hushgrid.errors import InputError
from hushgrid.nodes.programme import Programme
from hushgrid.protocol import signed
from hushgrid.protocol.codec import unpack
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.roster import AUTHORITY
from hushgrid.testbed.views import Seen, View

LINK_KINDS = {"up": "report", "meter": "meter", "down": "ack or verdict"}
_NONCE = slice(1, 13)


class Notice(NamedTuple):
    """A signed message, with whatever fields it has."""

    signer: str
    kind: str
    fields: dict[str, Any]


class Handover(NamedTuple):
    """The packets that one hop was given, in their order."""

    time_ms: int
    packets: list[bytes]
    masks: bytes


@dataclass
class Attempt:
    """What a view shows of one attempt at the cascade."""

    slot: int
    number: int
    submissions: dict[bytes, str] = field(default_factory=dict)
    """Each packet and its signer, in order of arrival."""
    submitted_ms: int = 0
    batches: dict[int, Handover] = field(default_factory=dict)
    shares: dict[str, bytes] = field(default_factory=dict)
    """In edition 2, the sealed sum of masks that each mix released."""


class Notices:
    """Verifies and decodes each signed packet once, however many views hold it."""

    def __init__(self, programme: Programme) -> None:
        self._keys = {**programme.roster.sign_keys, AUTHORITY: programme.authority_key}
        self._opened: dict[int, Notice] = {}

    def open(self, packet: bytes) -> Notice:
        """Raises ProtocolError."""
        if hash(packet) not in self._opened:
            signer, _, body = signed.verify(packet, self._keys, len(packet))
            fields = unpack(body)
            self._opened[hash(packet)] = Notice(signer, str(fields.get("type")), fields)
        return self._opened[hash(packet)]


class Sight:
    """What a view shows without any key. Call `read` once; it raises InputError."""

    def __init__(self, view: View, notices: Notices) -> None:
        self.view, self._notices = view, notices
        self._codebook = view.programme.codebook
        self.inventory = Inventory(self._codebook.slot_ms)
        self.attempts: dict[tuple[int, int], Attempt] = {}
        self.notices: list[tuple[str, Notice]] = []
        """Each with its topic, less the programme's prefix."""
        self.fingerprints: set[int] = set()
        self.count = 0

    def read(self) -> None:
        prefix, earlier_ms = self.view.programme.topics.root + "/", 0
        for seen in self.view:
            self.count += 1
            levels = seen.topic.removeprefix(prefix).split("/")
            if seen.time_ms < earlier_ms or not seen.topic.startswith(prefix):
                raise InputError(f"{self.view.path}: record {self.count} is damaged")
            earlier_ms = seen.time_ms
            self.fingerprints.add(hash((seen.topic, seen.payload)))
            if len(levels) == 4 and levels[0] == "n" and levels[2] in LINK_KINDS:
                self._take_link_packet(seen, *levels[1:])
            else:
                self._take_signed(seen, "/".join(levels))

    def _take_link_packet(self, seen: Seen, collector: str, leg: str, home: str) -> None:
        fields = {"collector in topic": collector, "home in topic": home, "sealed": seen.payload}
        self._note(LINK_KINDS[leg], seen, fields)

    def _take_signed(self, seen: Seen, topic: str) -> None:
        try:
            notice = self._notices.open(seen.payload)
        except ProtocolError as error:
            raise InputError(
                f"{self.view.path}: record {self.count} is damaged: {error.detail}"
            ) from None
        self.notices.append((topic, notice))
        self._note(notice.kind, seen, {"topic": topic, "signer": notice.signer, **notice.fields})
        fields = notice.fields
        slot, number, hop = (fields.get(name) for name in ("slot", "attempt", "hop"))
        if type(slot) is not int or type(number) is not int:
            return
        attempt = self.attempts.setdefault((slot, number), Attempt(slot, number))
        listed = fields["packets"] if type(fields.get("packets")) is list else []
        packets = [each for each in listed if type(each) is bytes]
        masks = fields["masks"] if type(fields.get("masks")) is bytes else b""
        if notice.kind == "submission" and type(fields.get("packet")) is bytes:
            attempt.submissions[fields["packet"]] = notice.signer
            attempt.submitted_ms = seen.time_ms
        elif notice.kind == "batch" and type(hop) is int:
            attempt.batches.setdefault(hop, Handover(seen.time_ms, packets, masks))
        elif notice.kind == "release":
            attempt.shares.setdefault(notice.signer, masks)
            if packets:
                last = Handover(seen.time_ms, packets, b"")
                attempt.batches.setdefault(self._codebook.mixes, last)

    def _note(self, kind: str, seen: Seen, fields: dict[str, Any]) -> None:
        if seen.client is not None:
            fields["connection"] = seen.client
        self.inventory.note(kind, seen.time_ms, len(seen.payload), fields)

    def slots_of(self, kind: str, topic: str | None = None) -> set[int]:
        """The slots that messages of this kind were for."""
        found = (
            notice.fields.get("slot")
            for where, notice in self.notices
            if notice.kind == kind and topic in (None, where)
        )
        return {slot for slot in found if type(slot) is int}


class WireSight(Sight):
    """The broker's view, which has every home's packets."""

    def __init__(self, view: View, notices: Notices) -> None:
        super().__init__(view, notices)
        self.sent_bytes: dict[str, Counter[int]] = defaultdict(Counter)
        """By home and round, the bytes of its reports."""
        self.reports: Counter[tuple[int, str]] = Counter()
        """By round and collector."""
        self.answers: dict[str, Counter[int]] = defaultdict(Counter)
        """By home and round, the packets that its collector sent it."""
        self.nonces: list[bytes] = []

    def _take_link_packet(self, seen: Seen, collector: str, leg: str, home: str) -> None:
        super()._take_link_packet(seen, collector, leg, home)
        self.nonces.append(seen.payload[_NONCE])
        slot = self._codebook.round_slot(seen.time_ms)
        if leg == "down":
            self.answers[home][slot] += 1
        elif leg == "up":
            self.sent_bytes[home][slot] += len(seen.payload)
            self.reports[slot, collector] += 1
