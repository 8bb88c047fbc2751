"""What deferrable appliances do in the home."""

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
        self._length_s = jobs.length_s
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
        laxity = self._latest_slot - slot
        called = laxity <= 0
        if command is not None:
            called |= laxity * COIN_RANGE + coins < command[self.cluster]
        # A home mostly waits, and each array operation costs it as much as it costs a thousand.
        if np.count_nonzero(called):
            self.called_slot[called & (self.first_slot <= slot) & (self.called_slot == NEVER)] = (
                slot
            )
            self.start_slot = np.minimum(self.start_slot, self.called_slot)
        self.next_slot = np.array(slot + 1)
        self.power_kw = np.zeros(len(called))
        running = ((self.start_slot <= slot) & ~self.done).nonzero()[0]
        if len(running):
            slot_s = self._clusters.slot_s
            edges_s = (np.array([slot, slot + 1]) - self.start_slot[running, None]) * slot_s
            drawn_j = self._jobs[running].drawn_j(edges_s)
            self.power_kw[running] = (drawn_j[:, 1] - drawn_j[:, 0]) / (1000 * slot_s)
            self.done[running] = edges_s[:, 1] >= self._length_s[running]

    def override(self, which: Bools) -> None:
        # Power comes on at once, and the pulse is timed from the next boundary, so none is cut.
        waiting = which & (self.start_slot == NEVER)
        self.start_slot[waiting] = np.maximum(self.first_slot[waiting], self.next_slot)
        present = waiting & (self.first_slot < self.next_slot)
        self.power_kw = np.where(present, self._jobs.power_w[:, 0] / 1000, self.power_kw)
