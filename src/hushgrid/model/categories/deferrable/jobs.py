"""Deferrable requests as columns: each one's true pulse and deadline."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import Request
from hushgrid.model.fields import MAX_POWER_W, MAX_TIME_S, whole, wholes

MAX_SEGMENTS = 8
MAX_SEGMENT_S = 7 * 86_400
JOULES_PER_KWH = 3_600_000


@dataclass(frozen=True, eq=False)
class Jobs:
    """Pulses of constant-power segments. `power_w` and `duration_s` are jobs × segments."""

    power_w: Ints
    duration_s: Ints
    deadline_s: Ints

    @classmethod
    def from_requests(cls, requests: Sequence[Request]) -> Self:
        """Raises ValueError, naming the field, for a malformed request."""
        pulses = [_segments(request) for request in requests]
        width = max((len(power_w) for power_w, _ in pulses), default=1)
        table = np.zeros((2, len(pulses), width), dtype=np.int64)
        for row, pulse in enumerate(pulses):
            table[:, row, : len(pulse[0])] = pulse
        deadlines_s = [whole(request, "deadline_s", 0, MAX_TIME_S) for request in requests]
        return cls(table[0], table[1], np.array(deadlines_s, dtype=np.int64))

    def requests(self) -> list[Request]:
        """Return the jobs as a home would state them."""
        columns = self.power_w.tolist(), self.duration_s.tolist(), self.deadline_s.tolist()
        return [
            {
                "power_w": [w for w, s in zip(power_w, duration_s, strict=True) if s],
                "duration_s": [s for s in duration_s if s],
                "deadline_s": deadline_s,
            }
            for power_w, duration_s, deadline_s in zip(*columns, strict=True)
        ]

    def __len__(self) -> int:
        return len(self.deadline_s)

    def __getitem__(self, which: slice | Ints) -> "Jobs":
        return Jobs(self.power_w[which], self.duration_s[which], self.deadline_s[which])

    @property
    def length_s(self) -> Ints:
        return np.asarray(self.duration_s.sum(axis=1))

    @property
    def energy_j(self) -> Ints:
        return np.asarray((self.power_w * self.duration_s).sum(axis=1))

    def slack_slots(self, first_slots: Ints, slot_s: int) -> Ints:
        """Return how many slots each job may wait (χ); none if it is late already."""
        last_slots: Ints = (self.deadline_s - self.length_s) // slot_s
        return (last_slots - first_slots).clip(min=0)

    def drawn_j(self, elapsed_s: Ints) -> Ints:
        """Return the energy drawn by given times since the start, jobs (or one row) × times."""
        begins_s = self.duration_s.cumsum(axis=1) - self.duration_s
        within_s = np.maximum(elapsed_s[:, None, :] - begins_s[:, :, None], 0)
        within_s = np.minimum(within_s, self.duration_s[:, :, None])
        return np.asarray((within_s * self.power_w[:, :, None]).sum(axis=1))

    def load_kw(self, starts: Ints, slots: int, slot_s: int) -> Floats:
        """Return the total load in slots 0 to `slots` − 1 if the jobs begin in slots `starts`."""
        edges_s, steps_w = self._power_steps()
        slot, into_s = np.divmod(starts[:, None] * slot_s + edges_s, slot_s)
        late_w = steps_w * (into_s / slot_s)
        change_w = np.zeros(slots + 1)
        for at, step_w in ((slot, steps_w - late_w), (slot + 1, late_w)):
            change_w += np.bincount(at.clip(0, slots).ravel(), step_w.ravel(), slots + 1)
        return np.maximum(change_w[:slots].cumsum() / 1000, 0.0)

    def cheapest_starts(self, earliest: Ints, slack: Ints, price: Floats, slot_s: int) -> Ints:
        """Return the start at which each job pays least, and the earliest such.

        Slots index `price`. A job does not wait if it would then end after the last price.
        """
        edges_s, steps_w = self._power_steps()
        slot, into_s = np.divmod(earliest[:, None] * slot_s + edges_s, slot_s)
        slack = np.minimum(slack, len(price) - slot[:, -1] - (into_s[:, -1] > 0))
        rate = np.append(price, 0.0)
        integral = (rate.cumsum() - rate) * slot_s
        starts, least = earliest.copy(), np.full(len(self), np.inf)
        for delay in range(int(slack.max(initial=0)) + 1):
            able = np.flatnonzero(slack >= delay)
            at = (slot[able] + delay).clip(0, len(price))
            cost = -(steps_w[able] * (integral[at] + rate[at] * into_s[able])).sum(axis=1)
            # Rounding must not break a tie between equal prices.
            better = cost + 1e-9 * np.abs(cost) < least[able]
            least[able[better]] = cost[better]
            starts[able[better]] = earliest[able[better]] + delay
        return starts

    def _power_steps(self) -> tuple[Ints, Ints]:
        edges_s = np.pad(self.duration_s.cumsum(axis=1), ((0, 0), (1, 0)))
        return edges_s, np.diff(self.power_w, axis=1, prepend=0, append=0)


def _segments(fields: Mapping[str, Any]) -> tuple[list[int], list[int]]:
    power_w = wholes(fields, "power_w", 0, MAX_POWER_W, MAX_SEGMENTS)
    duration_s = wholes(fields, "duration_s", 1, MAX_SEGMENT_S, MAX_SEGMENTS)
    if len(power_w) != len(duration_s):
        raise ValueError("power_w and duration_s must be equally long")
    return power_w, duration_s
