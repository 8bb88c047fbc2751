"""The paper's non-interruptible deferrable service."""

import math
from collections.abc import Sequence

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.booking import DeferrableBooking
from hushgrid.model.categories.deferrable.clusters import Clusters, charger_grid
from hushgrid.model.categories.deferrable.fleet import DeferrableFleet
from hushgrid.model.categories.deferrable.jobs import MAX_SEGMENT_S, Jobs
from hushgrid.model.categories.deferrable.population import DeferrablePopulation
from hushgrid.model.category import COIN_RANGE, NO_CELL, Category, Grid, Outlook, Request
from hushgrid.model.work import Work


class Deferrable(Category):
    """Clusters are pulses × slacks. Arrivals count by cluster, early departures by pulse."""

    name = "deferrable"
    request_fields = ("power_w", "duration_s", "deadline_s")
    feedback_fields = ("delivered_wh", "on", "full")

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

    def work(self, request: Request) -> Work:
        powers_w, durations_s = request["power_w"], request["duration_s"]
        energy_ws = sum(w * s for w, s in zip(powers_w, durations_s, strict=True))
        closing_w = next((w for w in reversed(powers_w) if w), 0)
        return Work(energy_ws, energy_ws / sum(durations_s), max(powers_w), closing_w, energy_ws)

    def remainder(self, request: Request, delivered_ws: float, speed: float) -> Request:
        powers_w, durations_s = [], []
        for power_w, duration_s in zip(request["power_w"], request["duration_s"], strict=True):
            left_ws = power_w * duration_s - max(delivered_ws, 0)
            if left_ws > 0:
                powers_w.append(math.ceil(power_w * speed))
                durations_s.append(min(math.ceil(left_ws / powers_w[-1]), MAX_SEGMENT_S))
            elif delivered_ws <= 0:  # A pause in the pulse that still lies ahead.
                powers_w.append(0)
                durations_s.append(duration_s)
            delivered_ws -= power_w * duration_s
        return {**request, "power_w": powers_w or [0], "duration_s": durations_s or [1]}

    def population(self) -> DeferrablePopulation:
        return DeferrablePopulation(self.clusters, self.name)

    def booking(self) -> DeferrableBooking:
        return DeferrableBooking(self.clusters, self.name)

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
