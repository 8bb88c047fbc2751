"""The decoded exchange of one case, for a person to read."""

from itertools import groupby
from typing import Any

from hushgrid.adapter.process import printable
from hushgrid.conformance.case import Advice

_LONGEST_VALUE, _LONGEST_LINE = 48, 900


def brief(value: Any, depth: int = 0) -> str:
    """Show a decoded value on one line, with bytes in hex and repeats counted."""
    if depth > 8:
        return "…"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k}: {brief(v, depth + 1)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        runs = ((brief(each, depth + 1), len(list(same))) for each, same in groupby(value))
        return "[" + ", ".join(text + f" ×{n}" * (n > 1) for text, n in runs) + "]"
    if isinstance(value, bytes):
        return value.hex() if len(value) <= 16 else f"{value[:8].hex()}…({len(value)} bytes)"
    return _cut(repr(value), _LONGEST_VALUE)


def _cut(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


class Transcript:
    def __init__(self, slot_ms: int) -> None:
        self._slot_ms = slot_ms
        self._entries: list[tuple[int, str, Any]] = []
        self.advice: dict[str, Advice] = {}
        """The first lapse from each SHOULD."""

    def advise(self, holds: object, expected: str, got: object, requirement: str) -> None:
        if not holds:
            self.advice.setdefault(requirement, Advice(requirement, expected, printable(str(got))))

    def add(self, now_ms: int, text: str, value: Any = None) -> None:
        self._entries.append((now_ms, text, value))

    def lines(self) -> list[str]:
        """Each line starts with the home's time, as a slot and seconds into it."""
        lines = []
        for now_ms, text, value in self._entries:
            slot, into_ms = divmod(now_ms, self._slot_ms)
            line = f"{slot}+{into_ms / 1000:07.3f}s {text} {'' if value is None else brief(value)}"
            lines.append(printable(_cut(line.rstrip(), _LONGEST_LINE)))
        return lines
