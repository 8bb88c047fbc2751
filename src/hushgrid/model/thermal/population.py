"""What the aggregator does alike for both thermostat categories: counting and commanding."""

from typing import ClassVar

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import COIN_RANGE, Counts, Outlook, Population
from hushgrid.model.thermal.capacity import quick_capacity_kw
from hushgrid.model.thermal.clusters import ThermalCategory
from hushgrid.model.thermal.rooms import Rooms

ASSUMED_AMBIENT_MC = 10_000.0
"""The outdoor temperature until an outlook gives one."""

LEAVING_SPREAD = 0.02
"""Under noise, nobody is expected to leave, give or take this share of a cluster in a slot."""

HEADCOUNT_ERROR = 0.05
"""Under noise, the standard deviation of the number of units, as a share of it."""

PREDICTION_ERROR = 0.5
"""The standard deviation of a predicted occupancy, as a share of it."""

NEGLIGIBLE = 1e-6
"""A count below this is none."""


class ThermalPopulation(Population):
    """Units by cluster, from events, and a guess of their states, which occupancy corrects."""

    STATE: ClassVar[tuple[str, ...]] = ("slot", "ambient_mc", "enrolled", "occupancy", "predicted")

    def __init__(self, category: ThermalCategory, rooms: Rooms, shape: tuple[int, ...]) -> None:
        self._name, self._slot_s = category.name, category.slot_s
        self._rooms = rooms
        self.slot = np.array(0)
        self.ambient_mc = np.array(ASSUMED_AMBIENT_MC)
        # Signed, so that noise and a departure counted before its arrival cancel in the end.
        self.enrolled = np.zeros(category.cluster_count)
        self.occupancy = np.zeros(shape)
        self.predicted = np.zeros(shape)

    def present(self) -> float:
        return max(float(self.enrolled.sum()), 0.0)

    def regulation_kw(self, outlook: Outlook) -> Floats:
        return quick_capacity_kw(self._rooms, self._expected_units(outlook), self._weather(outlook))

    def _count_events(self, slot: int, counts: Counts, expected_arrivals: Floats) -> Floats:
        """Bring `enrolled` up to date, and return the arrivals by cell."""
        units, noise = self._units(), counts.event_variance
        arrivals = _weigh(expected_arrivals, expected_arrivals, counts.arrivals, noise)
        departures = _weigh(0 * units, (LEAVING_SPREAD * units) ** 2, counts.departures, noise)
        self.enrolled = self.enrolled + arrivals.reshape(len(units), -1).sum(axis=1) - departures
        if counts.occupancy is not None and counts.occupancy_variance and self.present():
            # Noisy events add up their errors; in a large population occupancy undoes that.
            total = np.array(self.present())
            seen = counts.occupancy.sum() + (1 - counts.coverage) * total
            noise = counts.occupancy_variance * counts.occupancy.size
            self.enrolled *= _weigh(total, (HEADCOUNT_ERROR * total) ** 2, seen, noise) / total
        self.slot = np.array(slot)
        return arrivals

    def _corrected(self, prior: Floats, counts: Counts) -> Floats:
        """Weigh an occupancy report against `prior`. Callers scale the result to `enrolled`."""
        if counts.occupancy is None:
            return prior
        seen = counts.occupancy.reshape(prior.shape) + (1 - counts.coverage) * prior
        variance = prior + (PREDICTION_ERROR * prior) ** 2
        return np.maximum(_weigh(prior, variance, seen, counts.occupancy_variance), 0)

    def _units(self) -> Floats:
        """Units by cluster, none negative, in the right total."""
        return scaled(np.maximum(self.enrolled, 0), np.array(self.present()))

    def _arrivals(self, outlook: Outlook) -> Floats:
        """Expected arrivals as slots × clusters × arrival cells of a cluster."""
        clusters = len(self.enrolled)
        if self._name not in outlook.arrivals:
            return np.zeros((outlook.slots, clusters, 1))
        return np.maximum(outlook.arrivals[self._name], 0).reshape(outlook.slots, clusters, -1)

    def _expected_units(self, outlook: Outlook) -> Floats:
        """Slots × clusters. No report tells when a unit will leave, so all are taken to stay."""
        return np.asarray(self._units() + self._arrivals(outlook).sum(axis=2).cumsum(axis=0))

    def _weather(self, outlook: Outlook) -> Floats:
        if outlook.ambient_c is None:
            return np.full(outlook.slots, float(self.ambient_mc))
        return outlook.ambient_c * 1000


def scaled(counts: Floats, totals: Floats) -> Floats:
    """Scale the last axis to add up to `totals`. Where there is nothing, nothing stays."""
    sums = counts.sum(axis=-1, keepdims=True)
    return counts / np.where(sums > 0, sums, 1) * totals[..., None]


def switching(free: Floats, running: Floats) -> Floats:
    """Return how many of `free` (… × on × bin) must switch so that `running` of them run."""
    running = np.clip(running.reshape(free.shape), 0, free)
    return np.stack([running[..., 0, :], (free - running)[..., 1, :]], axis=-2)


def thresholds(switched: Floats, free: Floats) -> Ints:
    """Return the paper's ratios κ as coin thresholds."""
    share = np.divide(switched, free, out=np.zeros_like(free), where=free > NEGLIGIBLE)
    return np.asarray(np.rint(share.ravel() * COIN_RANGE), dtype=np.int64)


def _weigh(prior: Floats, prior_variance: Floats, seen: Floats, noise_variance: float) -> Floats:
    """The best linear estimate. Being linear, it turns no noise into appliances."""
    if noise_variance == 0:
        return seen
    return prior + (seen - prior) * prior_variance / (prior_variance + noise_variance)
