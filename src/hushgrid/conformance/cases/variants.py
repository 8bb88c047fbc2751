"""Legal and illegal ways to write a message. Each is tried on a dispatch, an ack and a roster."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import msgpack

from hushgrid.conformance.packing import FORMATS, pack_as
from hushgrid.conformance.stage import Wire
from hushgrid.protocol.codec import pack


class Variant(NamedTuple):
    id: str
    requirement: str
    what: str
    encode: Callable[[Wire], bytes]


def changed(**fields: Any) -> Callable[[Wire], bytes]:
    return lambda message: pack(message | fields)


def without(field: str) -> Callable[[Wire], bytes]:
    return lambda message: pack({key: each for key, each in message.items() if key != field})


def recast(field: str, change: Callable[[Any], Any]) -> Callable[[Wire], bytes]:
    return lambda message: pack(message | {field: change(message[field])})


def padded(message: Wire, size: int) -> bytes:
    """Encode to `size` bytes, if it needs no more, with the help of an unknown field."""
    head = pack(message | {"padding": None})[:-1]
    return head + pack_as("bin32", bytes(max(size - len(head) - 5, 0)))


def nested(levels: int) -> Callable[[Wire], bytes]:
    """With so many levels of maps and arrays, the message's own included."""
    value: Any = []
    for level in range(levels - 2):
        value = {"a": value} if level % 2 else [value]
    return changed(deep=value)


def _with_pair(key: object) -> Callable[[Wire], bytes]:
    def encode(message: Wire) -> bytes:
        pairs = [*message.items(), (key, message["type"])]
        return bytes(msgpack.Packer().pack_map_pairs(pairs))

    return encode


def flipped(packet: bytes, place: int) -> bytes:
    changed_packet = bytearray(packet)
    changed_packet[place] ^= 1
    return bytes(changed_packet)


def _reversed(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _reversed(each) for key, each in reversed(value.items())}
    return [_reversed(each) for each in value] if isinstance(value, list) else value


_ODD_VALUES: list[Any] = [
    None,
    1.5,
    -1,
    2**64 - 1,
    True,
    b"\xff",
    {"a": []},
    msgpack.ExtType(7, b"x"),
]

LEGAL = [
    *(Variant(name, "ENC-2", f"in the format {name}", partial(pack_as, name)) for name in FORMATS),
    Variant("key-order", "ENC-2", "with its keys in reverse", lambda each: pack(_reversed(each))),
    Variant("unknown-field", "ENC-3", "with an unknown field", changed(colour="blå")),
    Variant("unknown-values", "ENC-3", "with unknown values of all types", changed(x=_ODD_VALUES)),
]

DUBIOUS = [
    Variant("too-deep", "ENC-5", "with 13 levels of maps and arrays", nested(13)),
    Variant("repeated-key", "ENC-5", "with a key twice", _with_pair("type")),
    Variant("number-as-key", "ENC-5", "with a number for a key", _with_pair(7)),
]
"""A receiver should drop these, but need not."""

MALFORMED = [
    Variant("empty", "ENC-4", "with an empty body", lambda _: b""),
    Variant("cut-short", "ENC-4", "that lacks its last byte", lambda each: pack(each)[:-1]),
    Variant("trailing-byte", "ENC-4", "with a byte after it", lambda each: pack(each) + b"\xc0"),
    Variant("in-array", "ENC-4", "wrapped in an array", lambda each: pack([each])),
    Variant("huge-length", "ENC-4", "that claims 4 billion keys", lambda _: b"\xdf" + b"\xff" * 8),
    Variant("no-type", "ENC-4", "without a type", without("type")),
    Variant("other-type", "ENC-6", "whose type is `receipts`", changed(type="receipts")),
]
