"""Every message, field, size and timing that a party saw."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

_EXAMPLE_CHARACTERS = 48


@dataclass
class Span:
    least: float = float("inf")
    most: float = float("-inf")

    def add(self, value: float) -> None:
        if value < self.least:
            self.least = value
        if value > self.most:
            self.most = value

    def __str__(self) -> str:
        least, most = (f"{each:,.10g}" for each in (self.least, self.most))
        return least if least == most else f"{least} to {most}"


@dataclass
class Entry:
    """One kind of message."""

    count: int = 0
    size_bytes: Span = field(default_factory=Span)
    before_slot_s: Span = field(default_factory=Span)
    fields: dict[str, str] = field(default_factory=dict)
    """The name of each field that the party can read, and the first value that it had."""


class Inventory:
    def __init__(self, slot_ms: int) -> None:
        self._slot_ms = slot_ms
        self.entries: dict[str, Entry] = {}

    def note(self, kind: str, time_ms: int, size: int, fields: Mapping[str, Any]) -> None:
        entry = self.entries.get(kind) or self.entries.setdefault(kind, Entry())
        entry.count += 1
        entry.size_bytes.add(size)
        entry.before_slot_s.add((self._slot_ms - time_ms % self._slot_ms) / 1000)
        for name, value in _leaves("", fields):
            if name not in entry.fields:
                entry.fields[name] = _describe(value)

    def copy(self, without: frozenset[str] = frozenset()) -> "Inventory":
        """Another party's start: these entries, but for some kinds."""
        other = Inventory(self._slot_ms)
        other.entries = {k: v for k, v in self.entries.items() if k not in without}
        return other

    def summary(self) -> dict[str, Any]:
        return {kind: asdict(entry) for kind, entry in self.entries.items()}


def _leaves(prefix: str, fields: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in fields.items():
        if type(value) is dict:
            yield from _leaves(f"{prefix}{name}.", value)
        elif type(value) is list and value and type(value[0]) is dict:
            for item in value:
                yield from _leaves(f"{prefix}{name}[].", item if type(item) is dict else {"": item})
        elif value != []:
            yield prefix + name, value


def _describe(value: object) -> str:
    if isinstance(value, bytes):
        return f"{len(value):,} bytes"
    if isinstance(value, list):
        return f"a list of {len(value):,}, starting with {_describe(value[0])}" if value else "none"
    return str(value)[:_EXAMPLE_CHARACTERS]
