"""MessagePack in formats of the caller's choice. Libraries write only the shortest."""

from typing import Any

from hushgrid.protocol.codec import pack

FORMATS = {
    "uint8": (int, 0xCC, 1),
    "uint16": (int, 0xCD, 2),
    "uint32": (int, 0xCE, 4),
    "uint64": (int, 0xCF, 8),
    "int8": (int, 0xD0, 1),
    "int16": (int, 0xD1, 2),
    "int32": (int, 0xD2, 4),
    "int64": (int, 0xD3, 8),
    "str8": (str, 0xD9, 1),
    "str16": (str, 0xDA, 2),
    "str32": (str, 0xDB, 4),
    "bin16": (bytes, 0xC5, 2),
    "bin32": (bytes, 0xC6, 4),
    "array16": (list, 0xDC, 2),
    "array32": (list, 0xDD, 4),
    "map16": (dict, 0xDE, 2),
    "map32": (dict, 0xDF, 4),
}
"""Each format that is not always the shortest: what it holds, its first byte, and its width."""


def pack_as(name: str, value: Any) -> bytes:
    """Encode `value`, using the format `name` wherever it can hold a part of it."""
    kind, first, width = FORMATS[name]
    if type(value) in (dict, list):
        items = [part for pair in value.items() for part in pair] if type(value) is dict else value
        content = b"".join(pack_as(name, each) for each in items)
        blank = dict.fromkeys(range(len(value))) if type(value) is dict else [None] * len(value)
        header = pack(blank)[: 1 if len(value) < 16 else 3 if len(value) < 65_536 else 5]
        size, shortest = len(value), header + content
    elif type(value) in (str, bytes):
        content = value.encode() if type(value) is str else value
        size, shortest = len(content), pack(value)
    else:
        size, content, shortest = value, b"", pack(value)
    if type(value) is not kind:
        return shortest
    try:
        return bytes([first]) + size.to_bytes(width, signed=name.startswith("int")) + content
    except OverflowError:
        return shortest
