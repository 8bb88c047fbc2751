"""What a packet is, who made it, and what it says."""

import contextlib
import math
import re
from typing import Any

import numpy as np

from hushgrid.conformance.decoding.keyring import Keyring
from hushgrid.nodes.programme import Programme
from hushgrid.protocol import masks, messages, signed
from hushgrid.protocol.codec import unpack
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.guard import Bookings
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.link import DOWN_BYTES, UP_BYTES, Link, open_packet
from hushgrid.protocol.messages import Batch, Submission
from hushgrid.protocol.onion import Cascade
from hushgrid.protocol.outcomes import Inquiry, Opened, Outcome, Release, is_member
from hushgrid.protocol.roster import Enrolment, Roster
from hushgrid.protocol.schema import NAME_PATTERN, Message, decode

Explanation = dict[str, Any]

SIGNED_TYPES: tuple[type[Message], ...] = (
    *(Roster, Enrolment, messages.Dispatch, Submission, Batch),
    *(messages.Claim, messages.Vote, messages.Receipts, messages.Recall),
    *(Outcome, Release, Inquiry, Opened),
)
LINK_TYPES: dict[str, tuple[type[Message], ...]] = {
    "up": (messages.Report,),
    "meter": (messages.MeterReport,),
    "down": (messages.Ack, messages.Ruling, Bookings),
}
_LINK_TOPIC = re.compile(r"hushgrid/1/([^/]+)/n/([^/]+)/(up|down|meter)/([^/]+)")


def explain(packet: bytes, topic: str | None, keys: Keyring) -> Explanation:
    """Return plain data. `problem` says why a receiver would drop the packet, or is None."""
    found: Explanation = {"format": 1, "bytes": len(packet)}
    if topic is None:
        topic = keys.recorded_topic(packet)
    found["topic"] = topic
    try:
        if parts := _LINK_TOPIC.fullmatch(topic or ""):
            _explain_link(found, packet, parts, keys)
        elif topic or _looks_signed(packet):
            _explain_signed(found, packet, keys)
        else:
            raise ProtocolError(
                Reason.MALFORMED, "not a signed packet; a link packet needs --topic"
            )
    except ProtocolError as error:
        return found | {"problem": error.detail}
    return found | {"problem": None}


def _looks_signed(packet: bytes) -> bool:
    name = packet[2 : 2 + packet[1]] if len(packet) > 2 else b""
    return bool(NAME_PATTERN.fullmatch(name.decode("latin-1")))


def _explain_link(found: Explanation, packet: bytes, parts: re.Match[str], keys: Keyring) -> None:
    programme, collector, channel, home = parts.groups()
    found |= {"kind": "link", "collector": collector, "home": home}
    size = {"up": UP_BYTES, "down": DOWN_BYTES}.get(channel, len(packet))
    if len(packet) != size:
        raise ProtocolError(Reason.MALFORMED, f"{len(packet)} bytes, not {size}")
    for peer_key in keys.link_keys(collector, home):
        for identity in keys.identities:
            try:
                link = Link(identity, peer_key, programme, collector, home)
            except ProtocolError:
                break
            key = link.down_key if channel == "down" else link.up_key
            try:
                body = open_packet(key, parts.string, packet, size)
            except ProtocolError as error:
                if error.reason is not Reason.FORGED:
                    raise
            else:
                found["message"] = _plain(unpack(body))
                decode(body, *LINK_TYPES[channel])
                return
    raise ProtocolError(
        Reason.FORGED,
        "no key given opens it on this topic; that takes one end's seed and the other's link key",
    )


def _explain_signed(found: Explanation, packet: bytes, keys: Keyring) -> None:
    signer, _, body = signed.split(packet)
    listed = keys.listed_sign_key(signer)
    found |= {"kind": "signed", "signer": signer}
    found["signature"] = "invalid" if listed else "not checked: no key given is the signer's"
    for key in [listed] if listed else keys.loose_sign_keys():
        with contextlib.suppress(ProtocolError):
            signed.verify(packet, {signer: key}, len(packet))
            found["signature"] = "valid"
    if len(body) > signed.MAX_DOCUMENT_BYTES:
        raise ProtocolError(Reason.OVERSIZED, f"over {signed.MAX_DOCUMENT_BYTES} bytes")
    found["message"] = _plain(unpack(body))
    message = decode(body, *SIGNED_TYPES)
    if found["signature"] == "invalid":
        raise ProtocolError(Reason.FORGED, f"the signature is not that of {signer}")
    if keys.programme and isinstance(message, Outcome | Release | Opened):
        found["members"] = _names(message, keys.programme.roster)
    if keys.programme and isinstance(message, Submission | Batch | Release):
        found["onions"] = _peel_all(message, keys.programme, keys.identities)


def _names(message: Outcome | Release | Opened, roster: Roster) -> list[str] | None:
    if message.roster != roster.version:
        return None
    return [name for name, at in roster.numbers.items() if is_member(message.members, at)]


def _peel_all(
    message: Submission | Batch | Release, programme: Programme, held: list[Identity]
) -> list[Explanation]:
    if message.roster != programme.roster.version:
        return [{"stops": f"it needs roster {message.roster}"}]
    cascade = programme.cascade(message.slot, message.attempt)
    identities = {each.sign_key: each for each in held}
    hops = [identities.get(card.sign_key) for card in cascade.route]
    if isinstance(message, Submission):
        return [_peel(cascade, hops, cascade.first_hop, message.packet)]
    hop = message.hop if isinstance(message, Batch) else cascade.hops
    return [_peel(cascade, hops, hop, packet) for packet in message.packets]


def _peel(cascade: Cascade, hops: list[Identity | None], first: int, packet: bytes) -> Explanation:
    """Open layer after layer, for as long as there are keys."""
    found: Explanation = {"opened_as": []}
    mask = np.zeros(cascade.cells, np.uint32)
    for hop, identity in list(enumerate(hops))[first:]:
        name = cascade.route[hop].name
        if identity is None:
            return found | {"stops": f"hop {hop} needs the key of {name}"}
        found["opened_as"].append(name)
        if hop < cascade.hops:
            seed, packet, voucher = cascade.peel(identity, hop, packet)
            if voucher is not None:
                found.setdefault("vouched_by", []).append(cascade.roster.collectors[voucher].name)
            mask += masks.expand(seed, cascade.cells) if seed else 0
            continue
        tally = cascade.open_tally(identity, packet)
        found["receipt"] = tally.receipt.hex()
        if cascade.codebook.masked and first > 0:
            return found | {"stops": "the masks of earlier hops hide its counts"}
        cells = tally.cells - mask
        found["cells"] = {str(cell): int(cells[cell]) for cell in np.flatnonzero(cells)}
    return found


def _plain(value: Any) -> Any:
    """Make a decoded value fit for JSON."""
    if type(value) is dict:
        return {key: _plain(each) for key, each in value.items()}
    if type(value) is list:
        return [_plain(each) for each in value]
    if isinstance(value, bytes):
        return value.hex()
    finite = isinstance(value, float) and math.isfinite(value)
    return value if finite or isinstance(value, int | str | None) else repr(value)
