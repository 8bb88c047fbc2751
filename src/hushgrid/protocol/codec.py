"""Strict MessagePack: every legal width is accepted, and nothing ambiguous or unbounded is."""

from typing import Any

import msgpack

from hushgrid.protocol.errors import ProtocolError, Reason

MAX_DEPTH = 12
_TEXT = frozenset({str})
_CONTAINERS = frozenset({dict, list})


def pack(value: object) -> bytes:
    """Encode plain data."""
    return bytes(msgpack.packb(value))


def unpack(data: bytes) -> dict[str, Any]:
    """Decode exactly one map. The caller has already capped the size of `data`.

    Raises:
        ProtocolError: the bytes are not one map with distinct text keys, or nest too deeply.
    """
    try:
        # A dry run first: the decoder allocates whatever length a header claims.
        probe = msgpack.Unpacker(read_size=len(data) + 1, max_buffer_size=len(data) + 1)
        probe.feed(data)
        probe.skip()
        value = msgpack.unpackb(data, object_pairs_hook=_distinct_text_keys)
    except (ValueError, OverflowError, msgpack.UnpackException) as error:
        raise ProtocolError(Reason.MALFORMED, f"bad MessagePack: {error!r:.80}") from None
    if not isinstance(value, dict):
        raise ProtocolError(Reason.MALFORMED, "a message must be a map")
    _check_depth(value)
    return value


def _distinct_text_keys(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) != len(pairs) or not _TEXT.issuperset(map(type, fields)):
        raise ValueError("map keys must be distinct text")
    return fields


def _check_depth(value: dict[str, Any]) -> None:
    level: list[Any] = [value]
    for _ in range(MAX_DEPTH):
        level = [
            child
            for container in level
            for child in (container.values() if type(container) is dict else container)
            if type(child) in _CONTAINERS
        ]
        if not level:
            return
    raise ProtocolError(Reason.MALFORMED, f"nested deeper than {MAX_DEPTH} levels")
