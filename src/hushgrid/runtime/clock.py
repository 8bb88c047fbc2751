"""The wall clock, without the readings that are wrong only for a moment."""

import time
from collections.abc import Callable

JUMP_MS = 2000
PROBATION_MS = 5000


def wall_clock_ms() -> int:
    return time.time_ns() // 1_000_000


def _monotonic_ms() -> int:
    return time.monotonic_ns() // 1_000_000


class SteadyClock:
    """Returns Unix milliseconds. It believes a jump only once the clock has kept to it a while.

    A node cannot undo all that it does on a time far ahead: a home takes its appliances' work to
    be done, and a collector forgets old requests.
    """

    def __init__(
        self, wall: Callable[[], int] = wall_clock_ms, monotonic: Callable[[], int] = _monotonic_ms
    ) -> None:
        self._wall, self._monotonic = wall, monotonic
        self._offset_ms = self._new_offset_ms = wall() - monotonic()
        self._new_since_ms = 0

    def __call__(self) -> int:
        now_ms = self._monotonic()
        offset_ms = self._wall() - now_ms
        if abs(offset_ms - self._new_offset_ms) > JUMP_MS:
            self._new_offset_ms, self._new_since_ms = offset_ms, now_ms
        has_held = now_ms - self._new_since_ms >= PROBATION_MS
        if has_held or abs(offset_ms - self._offset_ms) <= JUMP_MS:
            self._offset_ms = offset_ms
        return now_ms + self._offset_ms
