"""Booking deferrable jobs: a start is all that there is to choose."""

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.clusters import Clusters
from hushgrid.model.categories.deferrable.population import DeferrablePopulation
from hushgrid.model.category import COIN_RANGE, NO_CELL, Counts, Outlook, Population
from hushgrid.model.guard.booking import Booking, Cost, Place, Schedule


class DeferrableBooking(Booking):
    """A job waits at level 0, starts at any level above, and then runs whatever it is told."""

    def __init__(self, clusters: Clusters, name: str) -> None:
        self._clusters, self._name = clusters, name
        self.reach_slots = clusters.laxities + int(clusters.pulse_slots.max())
        self.start_cells = len(clusters.pulses) * clusters.laxities
        self._pulse_kw = [
            clusters.pulse_kw[pulse, : clusters.pulse_slots[pulse]] for pulse in clusters.pulse_of
        ]
        self._wait = np.zeros(clusters.count, np.int64)
        self._start = (clusters.slack_of + 1) * COIN_RANGE

    def laxity(self, slot: int, place: Place) -> int:
        return 0 if self.started(place) else place.state >> 1

    def command(self, place: Place, level: int | None) -> Ints:
        return self._start if level is None or level > 0 else self._wait

    def called(self, slot: int, place: Place, command: Ints, coin: int) -> int:
        laxity = self.laxity(slot, place)
        return int(laxity == 0 or laxity * COIN_RANGE + coin < command[place.cluster])

    def taken(self, slot: int, place: Place, level: int | None) -> int:
        return int(level is None or level > 0 or not self.laxity(slot, place))

    def overridden(self, place: Place) -> Place:
        return place if self.started(place) else Place(place.cluster, 0)

    def after(self, slot: int, place: Place, level: int | None) -> Place:
        if not self.taken(slot, place, level):
            return Place(place.cluster, place.state - 2)
        return Place(place.cluster, 1 + 2 * max(len(self._left_kw(place)) - 1, 0))

    def cheapest(self, slot: int, place: Place, cost: Cost, first: int | None = None) -> Schedule:
        left_kw, laxity = self._left_kw(place), self.laxity(slot, place)
        if first or not laxity:
            return Schedule([], left_kw)
        waits = np.arange(first is not None, laxity + 1)
        costs = cost(waits[:, None] + np.arange(len(left_kw)), left_kw).sum(axis=1)
        wait = int(waits[costs.argmin()])
        return Schedule([0] * wait, np.concatenate([np.zeros(wait), left_kw]))

    def arriving(self, cell: int, rng: "np.random.Generator") -> Place:
        return Place(cell, 2 * int(self._clusters.slack_of[cell]))

    def population(self) -> Population:
        return ReportedStarts(self._clusters, self._name)

    def coin_slot(self, first_slot: int, slot: int) -> int:
        return first_slot

    def started(self, place: Place) -> bool:
        return bool(place.state & 1)

    def start_cell(self, arrival: Place, waited_slots: int) -> int:
        laxity = self.laxity(0, arrival) - waited_slots
        pulse = int(self._clusters.pulse_of[arrival.cluster])
        return pulse * self._clusters.laxities + laxity if laxity > 0 else NO_CELL

    def _left_kw(self, place: Place) -> Floats:
        pulse_kw = self._pulse_kw[place.cluster]
        return pulse_kw[len(pulse_kw) - (place.state >> 1) :] if self.started(place) else pulse_kw


class ReportedStarts(DeferrablePopulation):
    """Jobs leave their queue when a tally says that they started, and not when they are called."""

    def observe(self, slot: int, counts: Counts, expected_arrivals: Floats) -> None:
        if counts.starts is not None:
            self._start(np.maximum(counts.starts, 0).reshape(len(self.running), -1))
        super().observe(slot, counts, expected_arrivals)

    def commit(self, taken: Floats, outlook: Outlook) -> Ints:
        before = self.waiting.copy(), self.running.copy(), self.threshold
        command = super().commit(taken, outlook)
        self.waiting, self.running, self.threshold = before
        return command

    def _start(self, starts: Floats) -> None:
        """A start that is counted late names a laxity that has since fallen, so it looks below."""
        queued = self._queued()
        started, owed = np.zeros_like(queued), np.zeros(len(queued))
        for laxity in range(queued.shape[1] - 1, 0, -1):
            owed += starts[:, laxity]
            started[:, laxity] = np.minimum(owed, queued[:, laxity])
            owed -= started[:, laxity]
        share = np.divide(started, queued, out=np.zeros_like(queued), where=queued > 0)
        self.waiting *= 1 - share[self._clusters.pulse_of]
        self.running[:, 0] += started.sum(axis=1)
