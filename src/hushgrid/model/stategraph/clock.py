"""Deadlines, rounded down to a coarse step so that a few clusters cover a night."""

from dataclasses import dataclass

import numpy as np

from hushgrid.model.arrays import Ints
from hushgrid.model.category import Grid
from hushgrid.model.fields import whole

NEVER = 1 << 50
"""The due slot of an appliance without a deadline."""


@dataclass(frozen=True)
class Clock:
    """Cluster c is due at the c-th step boundary from now; cluster 0 is overdue.

    A clock without steps has no deadlines: its cluster 1 is never due.
    """

    step_slots: int
    steps: int

    @classmethod
    def read(cls, grid: Grid, *, deadline_optional: bool = False) -> "Clock":
        """Raises ValueError for a malformed grid."""
        step_slots = whole(grid, "deadline_step_slots", 1, 86_400)
        return cls(step_slots, whole(grid, "deadline_steps", 0 if deadline_optional else 1, 255))

    @property
    def clusters(self) -> int:
        return max(self.steps, 1) + 1

    def quantise(self, deadline_slot: int, first_slot: int) -> int:
        """Return the due slot: the last step boundary within reach that is not too late."""
        if not self.steps:
            return NEVER
        reach = first_slot // self.step_slots + self.steps
        return min(deadline_slot // self.step_slots, reach) * self.step_slots

    def cluster(self, due_slot: Ints, slot: int) -> Ints:
        steps_left = due_slot // self.step_slots - slot // self.step_slots
        return np.minimum(np.maximum(steps_left, 0), self.clusters - 1)

    def due_slot(self, cluster: Ints, slot: Ints | int) -> Ints:
        if not self.steps:
            return np.where(cluster > 0, NEVER, slot)
        return (slot // self.step_slots + cluster) * self.step_slots
