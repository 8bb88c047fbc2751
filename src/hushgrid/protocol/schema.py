"""Records: dataclasses whose annotations say how each field is checked on the wire."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cache
from typing import Annotated, Any, ClassVar, Self, TypeVar, get_type_hints

from hushgrid.protocol.codec import pack, unpack
from hushgrid.protocol.errors import ProtocolError, Reason

MAX_INTEGER = 2**53 - 1
"""Every language can hold this exactly, JavaScript included."""

NAME_PATTERN = re.compile(r"[a-z0-9][a-z0-9_-]{0,31}")

_ATOMS = frozenset({int, str, bytes, bool})

Check = Callable[[Any], Any]
"""Returns the field's value, or raises ValueError saying what was expected."""


def _check(holds: Callable[[Any], object], expected: str) -> Check:
    def check(value: Any) -> Any:
        if not holds(value):
            raise ValueError(f"must be {expected}")
        return value

    return check


def integer(low: int = 0, high: int = MAX_INTEGER) -> Check:
    return _check(lambda v: type(v) is int and low <= v <= high, f"an integer, {low} to {high}")


def binary(*sizes: int) -> Check:
    expected = f"binary of {' or '.join(map(str, sizes))} bytes" if sizes else "binary"
    return _check(lambda v: type(v) is bytes and (not sizes or len(v) in sizes), expected)


def text(most: int) -> Check:
    return _check(lambda v: type(v) is str and len(v.encode()) <= most, f"text, to {most} bytes")


def one_of(choices: Iterable[str]) -> Check:
    allowed = tuple(choices)
    return _check(lambda v: type(v) is str and v in allowed, f"one of {', '.join(allowed)}")


def array(item: Check, most: int) -> Check:
    shape = _check(lambda v: type(v) is list and len(v) <= most, f"an array of up to {most}")
    return lambda value: tuple(item(each) for each in shape(value))


def mapping(item: Check) -> Check:
    return lambda value: {key: item(each) for key, each in any_map(value).items()}


flag = _check(lambda v: type(v) is bool, "true or false")
any_map = _check(lambda v: type(v) is dict, "a map")
check_name = _check(
    lambda v: type(v) is str and NAME_PATTERN.fullmatch(v),
    "1 to 32 of a-z, 0-9, '-' and '_', starting with a letter or digit",
)

Uint = Annotated[int, integer()]
Flag = Annotated[bool, flag]
Name = Annotated[str, check_name]
Binary = Annotated[bytes, binary()]


@dataclass(frozen=True)
class Record:
    """A map on the wire. A field that defaults to None may be absent; unknown keys are ignored."""

    def to_wire(self) -> dict[str, Any]:
        """Return the record as plain data."""
        return {
            name: value if type(value) in _ATOMS else _plain(value)
            for name, _, _ in _layout(type(self))
            if (value := getattr(self, name)) is not None
        }

    @classmethod
    def from_wire(cls, wire: Any) -> Self:
        """Check plain data. Raises ValueError, naming the field at fault."""
        any_map(wire)
        values = {}
        for name, check, optional in _layout(cls):
            if name in wire:
                try:
                    values[name] = check(wire[name])
                except ValueError as error:
                    raise ValueError(f"{name} {error}") from None
            elif not optional:
                raise ValueError(f"{name} is missing")
        return cls(**values)


@dataclass(frozen=True)
class Message(Record):
    """A record that travels by itself, with a `type` field."""

    TYPE: ClassVar[str]

    def encode(self) -> bytes:
        return pack({"type": self.TYPE, **self.to_wire()})


M = TypeVar("M", bound=Message)


def decode(data: bytes, *expected: type[M]) -> M:
    """Decode a message of one of the `expected` types.

    Raises:
        ProtocolError: it is malformed, or of another type.
    """
    wire = unpack(data)
    for kind in expected:
        if wire.get("type") == kind.TYPE:
            try:
                return kind.from_wire(wire)
            except ValueError as error:
                raise ProtocolError(Reason.MALFORMED, f"{kind.TYPE}: {error}") from None
    raise ProtocolError(Reason.MISADDRESSED, f"unexpected type {wire.get('type')!r:.40}")


def _read_layout(kind: type) -> list[tuple[str, Check, bool]]:
    """Each field's name, its check, and whether it is optional."""
    hints = get_type_hints(kind, include_extras=True)
    return [(f.name, hints[f.name].__metadata__[0], f.default is None) for f in fields(kind)]


_layout: Callable[[type], list[tuple[str, Check, bool]]] = cache(_read_layout)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [each if type(each) in _ATOMS else _plain(each) for each in value]
    if isinstance(value, Record):
        return value.to_wire()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return value
