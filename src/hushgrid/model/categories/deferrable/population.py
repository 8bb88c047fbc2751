"""The aggregator's queues of deferrable jobs, and the first-in, first-out downlink."""

from collections.abc import Callable

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.clusters import Clusters
from hushgrid.model.categories.deferrable.schedules import add_arrivals, add_waiting
from hushgrid.model.category import COIN_RANGE, Counts, Options, Outlook, Population
from hushgrid.model.linear import LinearProgram

FORECAST_ERROR = 0.2
"""The relative error assumed of an arrival rate, when weighing it against a noisy count."""

LEAVING_PER_HOUR = 0.02
"""The share assumed to leave early, which sets how far a noisy count of departures is trusted."""

RATE_MEMORY_S = 3600
"""How long a cluster that the forecast named is still taken to be likely."""

SURPRISE_SIGMAS = 5.0

_NOBODY = 1e-9


class DeferrablePopulation(Population):
    """Jobs waiting by cluster and laxity, and running by pulse and slots since their start.

    Option (pulse, laxity) starts such a job now. The option of laxity 0 is always empty, since
    those jobs start unasked. Jobs of one pulse are always started in order of laxity.
    """

    STATE = ("waiting", "running", "threshold")

    def __init__(self, clusters: Clusters, name: str) -> None:
        self._clusters, self._name = clusters, name
        self.waiting = np.zeros((clusters.count, clusters.laxities))
        self.running = np.zeros(clusters.pulse_kw.shape)
        self.threshold = np.zeros(clusters.count, dtype=np.int64)
        self._in_pulse = np.arange(clusters.pulse_slots.max()) < clusters.pulse_slots[:, None]
        self._age, self._later = np.triu_indices(clusters.pulse_slots.max())
        self._option_pulse, self._option_laxity = np.divmod(
            np.arange(len(self.running) * clusters.laxities), clusters.laxities
        )
        # Not stored: after a restart it builds up again from the forecast.
        self._recent_rates = np.zeros(clusters.count)

    def observe(self, slot: int, counts: Counts, expected_arrivals: Floats) -> None:
        self.running[:, 0] += self._queued()[:, 0]
        self.running[:, 1:], self.running[:, 0] = self.running[:, :-1], 0
        self.running *= self._in_pulse
        self.waiting[:, :-1], self.waiting[:, -1] = self.waiting[:, 1:], 0
        self.threshold = np.maximum(self.threshold - COIN_RANGE, 0)
        prior = self._smoothed(expected_arrivals)
        spread = prior + (FORECAST_ERROR * prior) ** 2
        arrivals = _filtered(counts.arrivals, prior, spread, counts.event_variance)
        self.waiting[np.arange(len(arrivals)), self._clusters.slack_of] += np.maximum(arrivals, 0)
        self._depart(counts)

    def present(self) -> float:
        return float(self.waiting.sum() + self.running.sum())

    def options(self, outlook: Outlook) -> Options:
        clusters, count = self._clusters, self._queued()
        first_kw = clusters.pulse_kw[:, 0]
        floor_kw = (self.running * clusters.pulse_kw).sum() + count[:, 0] @ first_kw
        count[:, 0] = 0
        pulse, laxity = self._option_pulse, self._option_laxity
        return Options(
            floor_kw=float(floor_kw),
            count=count.ravel(),
            power_kw=first_kw[pulse],
            deadline_slots=(laxity + clusters.pulse_slots[pulse]).astype(np.float64),
            laxity_slots=laxity.astype(np.float64),
        )

    def constrain(
        self, program: LinearProgram, load_rows: Ints, outlook: Outlook
    ) -> Callable[[Floats], Floats]:
        pulse_kw, queued = self._clusters.pulse_kw, self._queued()
        by_age_kw = (self.running.T @ pulse_kw)[self._age, self._later]
        running_kw = np.bincount(self._later - self._age, by_age_kw, outlook.slots)
        program.add_constants(load_rows, running_kw[: outlook.slots])
        started = add_waiting(program, load_rows, self._clusters, queued)
        if (arrivals := outlook.arrivals.get(self._name)) is not None:
            self._add_arrivals(program, load_rows, arrivals[: outlook.slots], outlook.price_per_mwh)

        def taken(solution: Floats) -> Floats:
            takers = _first(queued, started(solution))
            takers[:, 0] = 0
            return takers.ravel()

        return taken

    def commit(self, taken: Floats, outlook: Outlook) -> Ints:
        pulses, laxities = len(self.running), self._clusters.laxities
        starts = taken.reshape(pulses, laxities)[:, 1:].sum(axis=1) + self._queued()[:, 0]
        # Serving whole cohorts in turn leaves at most one for each pulse to the tickets.
        cohorts = self.waiting.reshape(pulses, -1, laxities).transpose(0, 2, 1).reshape(pulses, -1)
        served = _first(cohorts, starts)
        self.running[:, 0] += served.sum(axis=1)
        # A cohort that seems empty is called in its turn too: noise or a lost tally may hide jobs.
        passed = cohorts.cumsum(axis=1) < starts[:, None] - _NOBODY
        passed |= ((starts > _NOBODY) & (starts > cohorts.sum(axis=1) - _NOBODY))[:, None]
        share = np.divide(served, cohorts, out=passed * 1.0, where=served > _NOBODY)
        share = share.reshape(pulses, laxities, -1).transpose(0, 2, 1).reshape(self.waiting.shape)
        share *= np.arange(laxities) <= self._clusters.slack_of[:, None]
        self.waiting *= 1 - share

        # Tickets below an earlier threshold are gone, so a share is a share of those above it.
        lowest = np.arange(laxities) * COIN_RANGE
        gone = (self.threshold[:, None] - lowest).clip(0, COIN_RANGE)
        reached = np.rint(lowest + gone + share * (COIN_RANGE - gone)).astype(np.int64)
        self.threshold = np.maximum(self.threshold, (reached * (share > 0)).max(axis=1))
        return self.threshold.copy()

    def _add_arrivals(
        self, program: LinearProgram, load_rows: Ints, arrivals: Floats, price: Floats
    ) -> None:
        add_arrivals(program, load_rows, self._clusters, arrivals, price)

    def _smoothed(self, rates: Floats) -> Floats:
        """The same total, half of it shared out among clusters as in recent slots.

        Fitted rates are often zero by chance, and a noisy count in such a cell would be ignored.
        """
        fading = np.exp(-self._clusters.slot_s / RATE_MEMORY_S)
        recent = self._recent_rates = fading * self._recent_rates + rates
        return np.asarray((rates + recent * rates.sum() / max(recent.sum(), _NOBODY)) / 2)

    def _queued(self) -> Floats:
        """Waiting jobs by pulse and laxity."""
        by_pulse = self.waiting.reshape(len(self.running), -1, self._clusters.laxities)
        return np.asarray(by_pulse.sum(axis=1))

    def _depart(self, counts: Counts) -> None:
        if not (counts.event_variance or counts.departures.any()):
            return
        queued = self._queued()
        held = np.concatenate([queued.ravel(), self.running[self._in_pulse]])
        spread = held * LEAVING_PER_HOUR * self._clusters.slot_s / 3600
        leaving = _filtered(counts.departures, np.zeros_like(held), spread, counts.event_variance)
        staying = np.maximum(held - leaving, 0)
        share = np.divide(staying, held, out=np.zeros_like(held), where=held > 0)
        self.waiting *= share[: queued.size].reshape(queued.shape)[self._clusters.pulse_of]
        self.running[self._in_pulse] *= share[queued.size :]


def _first(queues: Floats, wanted: Floats) -> Floats:
    """The first `wanted` of each row's entries, from the left."""
    ahead: Floats = queues.cumsum(axis=1) - queues
    return np.asarray(np.minimum(np.maximum(wanted[:, None] - ahead, 0), queues))


def _filtered(count: Floats, prior: Floats, prior_variance: Floats, noise: float) -> Floats:
    """The linear least-squares estimate, which trusts a count more if noise cannot explain it."""
    if noise == 0:
        return count
    surprise = count - prior
    variance = prior_variance + np.maximum(surprise**2 - SURPRISE_SIGMAS**2 * noise, 0)
    return prior + surprise * variance / (variance + noise)
