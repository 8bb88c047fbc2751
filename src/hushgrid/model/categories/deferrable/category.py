"""The paper's non-interruptible deferrable service."""

from collections.abc import Sequence

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.clusters import Clusters, charger_grid
from hushgrid.model.categories.deferrable.fleet import DeferrableFleet
from hushgrid.model.categories.deferrable.jobs import Jobs
from hushgrid.model.categories.deferrable.population import DeferrablePopulation
from hushgrid.model.category import COIN_RANGE, NO_CELL, Category, Grid, Outlook, Request


class Deferrable(Category):
    """Clusters are pulses × slacks. Arrivals count by cluster, early departures by pulse."""

    name = "deferrable"
    request_fields = ("power_w", "duration_s", "deadline_s")

    def __init__(self, grid: Grid, slot_s: int) -> None:
        super().__init__(grid, slot_s)
        self.clusters = clusters = Clusters(grid, slot_s)
        # Departure cells: pulse × laxity for waiting jobs, then each pulse's slots for the running.
        self._running_ends = (
            len(clusters.pulses) * clusters.laxities + clusters.pulse_slots.cumsum()
        )
        self.arrival_cells = clusters.count
        self.departure_cells = int(self._running_ends[-1])
        self.coin_memory_slots = clusters.laxities

    @classmethod
    def default_grid(cls, slot_s: int) -> Grid:
        return charger_grid(slot_s)

    def fleet(self, requests: Sequence[Request] | Jobs, first_slots: Ints) -> DeferrableFleet:
        """Quantise requests, which a large study may give as `Jobs`."""
        return DeferrableFleet(self.clusters, _as_jobs(requests), first_slots)

    def population(self) -> DeferrablePopulation:
        return DeferrablePopulation(self.clusters, self.name)

    def arrival_cell(self, cluster: Ints, state: Ints) -> Ints:
        _, started, _ = self._decoded(cluster, state)
        # A job that is announced again while it runs has no slack.
        return cluster - started * (cluster % len(self.clusters.slacks))

    def departure_cell(self, cluster: Ints, state: Ints) -> Ints:
        pulse, started, slots = self._decoded(cluster, state)
        running = np.where(slots > 0, self._running_ends[pulse] - slots, NO_CELL)
        return np.where(started, running, pulse * self.clusters.laxities + slots)

    def check_command(self, command: Ints) -> None:
        if command.shape != (self.clusters.count,):
            raise ValueError(f"a deferrable command has {self.clusters.count} thresholds")
        if ((command < 0) | (command > (self.clusters.slack_of + 1) * COIN_RANGE)).any():
            raise ValueError("a deferrable threshold lies beyond its cluster's slack")

    def cheapest_kw(
        self, requests: Sequence[Request] | Jobs, first_slots: Ints, outlook: Outlook
    ) -> Floats:
        jobs = _as_jobs(requests)
        slack = jobs.slack_slots(first_slots, self.slot_s)
        earliest = first_slots - outlook.first_slot
        starts = jobs.cheapest_starts(earliest, slack, outlook.price_per_mwh, self.slot_s)
        return jobs.load_kw(starts, outlook.slots, self.slot_s)

    def _decoded(self, cluster: Ints, state: Ints) -> tuple[Ints, Ints, Ints]:
        """The pulse, whether the job has started, and its slots left to run or to wait."""
        if ((cluster < 0) | (cluster >= self.clusters.count) | (state < 0)).any():
            raise ValueError("no such deferrable cluster or state")
        pulse, started, slots = self.clusters.pulse_of[cluster], state & 1, state >> 1
        most = np.where(
            started, self.clusters.pulse_slots[pulse] - 1, self.clusters.slack_of[cluster]
        )
        if (slots > most).any():
            raise ValueError("no such state in this deferrable cluster")
        return pulse, started, slots


def _as_jobs(requests: Sequence[Request] | Jobs) -> Jobs:
    return requests if isinstance(requests, Jobs) else Jobs.from_requests(requests)
