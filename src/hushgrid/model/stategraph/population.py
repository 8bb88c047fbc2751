"""The aggregator's counts over a state graph: their filter, their options and the downlink."""

from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import COIN_RANGE, Counts, Options, Outlook, Population
from hushgrid.model.stategraph.category import GraphCategory

NEGLIGIBLE = 1e-6
_FORECAST_ERROR = 0.3
_LEAST_VARIANCE = 0.1
_UNPLUG_SHARE = 0.002


class Cohorts(NamedTuple):
    """Sets of identical appliances, the present ones first. Slots count from the present one."""

    size: Floats
    state: Ints
    first_slot: Ints
    due_slot: Ints
    present: int


class Choices(NamedTuple):
    """Each option is a step up to `move` from the allowed move below it, for a present cohort."""

    cohorts: Cohorts
    lowest: Ints
    """Each cohort's lowest allowed move."""
    cohort: Ints
    move: Ints
    move_below: Ints


class GraphPopulation(Population):
    """The paper's occupancy n_x^q(t), by occupancy cell.

    The estimate is linear in the counts and may be negative in places, so noise averages out.
    """

    STATE = ("estimate", "slot", "command")

    def __init__(self, category: GraphCategory) -> None:
        self.category, self.clock, self.graph = category, category.clock, category.graph
        self.estimate = np.zeros(category.occupancy_cells)
        self.slot = np.array(0, dtype=np.int64)
        self._silence = np.tile(self.graph.at_rest, self.clock.clusters)
        self.command = self._silence
        self._cluster, self._state = np.divmod(np.arange(len(self.estimate)), self.graph.size)
        self._open = ~self.graph.finished(self._state, self._cluster == 0)
        self._pool = category.arrival_cell(self._cluster, self._state)
        self._pool_share = self._open / np.bincount(self._pool, self._open).clip(1)[self._pool]

    def observe(self, slot: int, counts: Counts, expected_arrivals: Floats) -> None:
        self._advance(slot)
        arrivals = _blend(expected_arrivals, counts.arrivals, counts.event_variance)
        self.estimate += arrivals[self._pool] * self._pool_share
        held = self.occupancy()
        if (total := held.sum()) > 0:
            usual = np.array([_UNPLUG_SHARE * total])
            departed = _blend(usual, counts.departures, counts.event_variance)[0]
            self.estimate -= held * min(departed / total, 1.0)
        if counts.occupancy is not None and counts.coverage > 0:
            self.estimate = self._open * _blend(
                self.estimate, counts.occupancy, counts.occupancy_variance, counts.coverage
            )

    def present(self) -> float:
        return max(float(self.estimate.sum()), 0.0)

    def occupancy(self) -> Floats:
        """Return the counts nearest the estimate that have its total and are nowhere negative."""
        if self.estimate.min() >= 0:
            return self.estimate.copy()
        falling = -np.sort(-self.estimate)
        cut = (falling.cumsum() - self.present()) / np.arange(1, len(falling) + 1)
        return np.maximum(self.estimate - max(float(cut.max()), 0.0), 0.0)

    def options(self, outlook: Outlook) -> Options:
        cohorts, lowest, cohort, move, move_below = self._choices(outlook)
        graph, state = self.graph, cohorts.state[cohort]
        left_slots = cohorts.due_slot[cohort].astype(np.float64)
        # A priority rule should first stop all discharging, and serve complete jobs last.
        left_slots[graph.need_slots[state] == 0] += self.clock.clusters * self.clock.step_slots
        draws = graph.power_kw[state, move] > 0
        return Options(
            floor_kw=float(cohorts.size @ graph.power_kw[cohorts.state, lowest]),
            count=cohorts.size[cohort],
            power_kw=graph.power_kw[state, move] - graph.power_kw[state, move_below],
            deadline_slots=left_slots * draws,
            laxity_slots=(left_slots - graph.need_slots[state]) * draws,
        )

    def commit(self, taken: Floats, outlook: Outlook) -> Ints:
        cohorts, _, cohort, move, move_below = self._choices(outlook)
        state, size = cohorts.state[cohort], cohorts.size[cohort]
        cluster = self.clock.cluster(
            cohorts.due_slot[cohort] + outlook.first_slot, outlook.first_slot
        )
        threshold = cluster * len(self.graph.at_rest) + self.graph.threshold[state, move]
        # Whoever was picked, their power is called from the lowest ranks, which need it most.
        added_kw = self.graph.power_kw[state, move] - self.graph.power_kw[state, move_below]
        weight = np.where(added_kw > 0, added_kw, 1.0)
        waiting = np.zeros((len(self._silence), self.graph.rank.max() + 1))
        np.add.at(waiting, (threshold, self.graph.rank[state, move]), size * weight)
        wanted = np.bincount(threshold, np.clip(taken, 0, size) * weight, len(self._silence))
        self.command = _thresholds(waiting, wanted.astype(np.float64), self._silence)
        return self.command.copy()

    def _advance(self, slot: int) -> None:
        """Carry the estimate through the last command, as the coins would on average."""
        cell = np.flatnonzero(self.estimate)
        cluster, state, last = self._cluster[cell], self._state[cell], int(self.slot)
        due_slot = self.clock.due_slot(cluster, last)
        chances = self.graph.chances(cluster, state, due_slot - last, self.command)
        reached = self.clock.cluster(due_slot, slot)[:, None] * self.graph.size
        moved = np.zeros_like(self.estimate)
        np.add.at(moved, reached + self.graph.to[state], self.estimate[cell, None] * chances)
        self.estimate = moved * (self._open & (np.abs(moved) > NEGLIGIBLE))
        self.slot, self.command = np.array(slot, dtype=np.int64), self._silence

    def _choices(self, outlook: Outlook) -> Choices:
        held = self.occupancy()
        cell = np.flatnonzero(held > NEGLIGIBLE)
        now = np.zeros_like(cell)
        cohorts = self._cohorts(held[cell], cell, now, outlook, present=len(cell))
        allowed = self.graph.allowed(cohorts.state, cohorts.due_slot)
        cohort, move = np.nonzero(allowed)
        step_up = np.flatnonzero(cohort[1:] == cohort[:-1]) + 1
        lowest = allowed.argmax(axis=1)
        return Choices(cohorts, lowest, cohort[step_up], move[step_up], move[step_up - 1])

    def _with_forecast(self, present: Cohorts, outlook: Outlook) -> Cohorts:
        """Return the present cohorts followed by those expected to arrive."""
        forecast = outlook.arrivals.get(self.category.name)
        if forecast is None:
            return present
        expected = forecast[: outlook.slots, self._pool] * self._pool_share
        slot, cell = np.nonzero(expected > NEGLIGIBLE)
        coming = self._cohorts(expected[slot, cell], cell, slot, outlook, present=0)
        return Cohorts(
            np.r_[present.size, coming.size],
            np.r_[present.state, coming.state],
            np.r_[present.first_slot, coming.first_slot],
            np.r_[present.due_slot, coming.due_slot],
            present.present,
        )

    def _cohorts(
        self, size: Floats, cell: Ints, first_slot: Ints, outlook: Outlook, present: int
    ) -> Cohorts:
        due_slot = self.clock.due_slot(self._cluster[cell], outlook.first_slot + first_slot)
        due_slot = np.maximum(due_slot - outlook.first_slot, first_slot)
        return Cohorts(size, self._state[cell], first_slot, due_slot, present)

    def _flat_out_kw(self, size: Floats, state: Ints, first_slot: Ints, slots: int) -> Floats:
        """Return the total load of cohorts that have no time to spare."""
        states, which = np.unique(state, return_inverse=True)
        starting = np.zeros((slots, len(states)))
        np.add.at(starting, (first_slot, which), size)
        by_start_kw = starting @ self.graph.flat_out_kw(states, slots)
        slot = np.add.outer(np.arange(slots), np.arange(slots))
        return np.bincount(slot.ravel(), by_start_kw.ravel())[:slots].astype(np.float64)


def _blend(prior: Floats, seen: Floats, noise_variance: float, coverage: float = 1.0) -> Floats:
    """Return the Kalman update of Poisson-like counts, of which a share was seen through noise."""
    variance = np.abs(prior) + (_FORECAST_ERROR * prior) ** 2 + _LEAST_VARIANCE
    gain = coverage * variance / (coverage * variance + noise_variance)
    return (1 - gain * coverage) * prior + gain * seen


def _thresholds(waiting: Floats, wanted: Floats, at_rest: Ints) -> Ints:
    """Return the thresholds that call `wanted` of those `waiting` at each rank, lowest first.

    Where empty ranks leave a choice it falls nearest rest, for the sake of uncounted appliances.
    """
    unserved = wanted[:, None] - (waiting.cumsum(axis=1) - waiting)
    below_rest = np.arange(waiting.shape[1]) * COIN_RANGE < at_rest[:, None]
    skipped = unserved > np.where(below_rest, -NEGLIGIBLE, NEGLIGIBLE)
    served = np.clip(unserved / np.maximum(waiting, NEGLIGIBLE), 0, 1)
    ranks = np.where(waiting > 0, served, skipped).sum(axis=1)
    return np.asarray(np.rint(ranks * COIN_RANGE), dtype=np.int64)
