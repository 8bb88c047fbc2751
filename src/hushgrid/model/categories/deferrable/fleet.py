"""What deferrable appliances do in the home."""

from functools import cached_property

import numpy as np

from hushgrid.model.arrays import Bools, Ints
from hushgrid.model.categories.deferrable.clusters import Clusters
from hushgrid.model.categories.deferrable.jobs import JOULES_PER_KWH, Jobs
from hushgrid.model.category import COIN_RANGE, Fleet

NEVER = 1 << 41
FINISHED = 1
"""A state is 2 × the laxity while waiting, and then 1 + 2 × the cluster's slots still to run."""


class DeferrableFleet(Fleet):
    """Each job waits until the threshold passes its ticket or its cluster's slack runs out."""

    STATE = ("start_slot", "called_slot", "next_slot", "power_kw", "done")

    def __init__(self, clusters: Clusters, jobs: Jobs, first_slots: Ints) -> None:
        self.first_slot = np.asarray(first_slots, dtype=np.int64)
        if self.first_slot.shape != (len(jobs),):
            raise ValueError("there must be one first slot for each request")
        self._clusters, self._jobs = clusters, jobs
        self._ends_s = jobs.duration_s.cumsum(axis=1)
        self._begins_s = self._ends_s - jobs.duration_s
        self.cluster = clusters.quantise(jobs, self.first_slot)
        self._latest_slot = self.first_slot + clusters.slack_of[self.cluster]
        self.start_slot = np.full(len(jobs), NEVER)
        # When dispatch started the job, or would have but for an override: what the model expects.
        self.called_slot = self.start_slot.copy()
        self.next_slot = np.array(0)
        self.power_kw = np.zeros(len(jobs))
        self.done = np.zeros(len(jobs), dtype=np.bool_)
        allowed_s = jobs.deadline_s - self.first_slot * clusters.slot_s
        lacking_j = jobs.energy_j - jobs.drawn_j(allowed_s[:, None])[:, 0]
        self.shortfall_kwh = lacking_j / JOULES_PER_KWH

    def report(self, slot: int) -> tuple[Ints, Ints]:
        laxity = np.maximum(self._latest_slot - np.maximum(self.first_slot, slot), 0)
        length = self._clusters.pulse_slots[self._clusters.pulse_of[self.cluster]]
        left = np.maximum(self.called_slot + length - slot, 0)
        left[self.done & (self.called_slot == self.start_slot)] = 0
        return self.cluster, np.where(self.called_slot < slot, FINISHED + 2 * left, 2 * laxity)

    def coin_slot(self, slot: int) -> Ints:
        # A fresh coin at every repeat of a threshold would start too many.
        return self.first_slot

    def step(self, slot: int, command: Ints | None, coins: Ints) -> None:
        self.next_slot = np.array(slot + 1)
        uncalled = self.called_slot == NEVER
        if np.count_nonzero(uncalled):
            laxity = self._latest_slot - slot
            called = laxity <= 0
            if command is not None:
                called |= laxity * COIN_RANGE + coins < command[self.cluster]
            if np.count_nonzero(called):
                self.called_slot[called & uncalled & (self.first_slot <= slot)] = slot
                self.start_slot = np.minimum(self.start_slot, self.called_slot)
        if np.count_nonzero(self.start_slot <= slot):
            self._draw(slot)

    def idle_slots(self, slot: int, command: Ints | None) -> int:
        cluster, latest_slot, level_runs = self._alone
        if self.called_slot.item() != NEVER:
            age = slot - self.start_slot.item()
            return next((run.stop - age for run in level_runs if age in run), 0)
        laxity = latest_slot - slot
        may_be_called = command is not None and laxity * COIN_RANGE < command[cluster]
        is_overridden = self.start_slot.item() != NEVER
        return 0 if may_be_called or is_overridden else max(laxity, 0)

    def rest(self, slot: int) -> None:
        self.next_slot = np.array(slot + 1)

    @cached_property
    def _alone(self) -> tuple[int, int, list[range]]:
        """The one job's cluster and latest start, and its slots that draw as the one before."""
        slot_s = self._clusters.slot_s
        edges_s = zip(self._begins_s[0].tolist(), self._ends_s[0].tolist(), strict=True)
        runs = [range(-(-begin // slot_s) + 1, (end - 1) // slot_s) for begin, end in edges_s]
        return self.cluster.item(), self._latest_slot.item(), runs

    def _draw(self, slot: int) -> None:
        slot_s, jobs = self._clusters.slot_s, self._jobs
        from_s = ((slot - self.start_slot) * slot_s)[:, None]
        to_s = from_s + slot_s
        within_s = np.minimum(self._ends_s, to_s) - np.maximum(self._begins_s, from_s)
        self.power_kw = np.vecdot(np.maximum(within_s, 0), jobs.power_w) / (1000 * slot_s)
        self.done = self._ends_s[:, -1] <= to_s[:, 0]

    def override(self, which: Bools) -> None:
        # Power comes on at once, and the pulse is timed from the next boundary, so none is cut.
        waiting = which & (self.start_slot == NEVER)
        self.start_slot[waiting] = np.maximum(self.first_slot[waiting], self.next_slot)
        present = waiting & (self.first_slot < self.next_slot)
        self.power_kw = np.where(present, self._jobs.power_w[:, 0] / 1000, self.power_kw)
