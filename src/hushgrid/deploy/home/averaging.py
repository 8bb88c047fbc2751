"""From a meter's readings, whenever they come, to the mean of each slot."""

import math

HOLD_MS = 900_000
"""A reading stands until the next, but for no longer than this."""
LEAST_COVERAGE = 0.9


class SlotMeans:
    """Time-weighted means of one meter. A slot with too few readings has none, not a guess."""

    def __init__(self, slot_ms: int) -> None:
        self._slot_ms = slot_ms
        self._power_kw, self._held_until_ms, self._done_ms = math.nan, 0, 0
        self._sums: dict[int, tuple[float, int]] = {}

    def read(self, now_ms: int, power_kw: float) -> None:
        """NaN ends the last reading without giving another."""
        self._integrate(now_ms)
        self._power_kw = power_kw
        self._held_until_ms = now_ms if math.isnan(power_kw) else now_ms + HOLD_MS

    def take_ended(self, now_ms: int) -> dict[int, float]:
        """Return the means of the slots that have ended, once."""
        self._integrate(now_ms)
        ended = [slot for slot in self._sums if slot < now_ms // self._slot_ms]
        sums = {slot: self._sums.pop(slot) for slot in ended}
        least_ms = LEAST_COVERAGE * self._slot_ms
        return {slot: total / ms for slot, (total, ms) in sums.items() if ms >= least_ms}

    def _integrate(self, now_ms: int) -> None:
        while self._done_ms < (stop_ms := min(now_ms, self._held_until_ms)):
            slot = self._done_ms // self._slot_ms
            span_ms = min(stop_ms, (slot + 1) * self._slot_ms) - self._done_ms
            total, covered_ms = self._sums.get(slot, (0.0, 0))
            self._sums[slot] = total + self._power_kw * span_ms, covered_ms + span_ms
            self._done_ms += span_ms
        self._done_ms = max(self._done_ms, now_ms)
