"""A grid whose pulses are the means of a sample of jobs."""

from collections.abc import Sequence

import numpy as np

from hushgrid.model.arrays import Ints
from hushgrid.model.categories.deferrable.clusters import (
    MAX_SPAN_S,
    MAX_SPAN_SLOTS,
    Clusters,
    charger_grid,
)
from hushgrid.model.categories.deferrable.jobs import MAX_SEGMENTS, Jobs
from hushgrid.model.category import Grid, Request
from hushgrid.model.fields import MAX_POWER_W

_ROUNDS = 6
_BANDS = (4, 12, 4)
"""The most pulses for jobs that are slower than usual, usual, and faster."""
_LAST_QUANTILE = 0.97
"""A pulse ends when this share of its jobs have, so that one long job does not stretch it."""


def fitted_grid(requests: Sequence[Request], slot_s: int) -> Grid:
    """Return a grid with the default slacks, by Lloyd's method with the homes' own quantising.

    The aggregator takes every job for its pulse, so pulses that are not their jobs' mean make it
    misjudge the whole load. Raises ValueError for a malformed request.
    """
    jobs, grid = Jobs.from_requests(requests), charger_grid(slot_s)
    longest_s = min(MAX_SPAN_SLOTS, MAX_SPAN_S // slot_s) * slot_s
    pulse_of = _first_guess(jobs)
    for _ in range(_ROUNDS):
        members = (jobs[np.flatnonzero(pulse_of == each)] for each in np.unique(pulse_of))
        grid = {**grid, "pulses": [_mean_pulse(each, longest_s) for each in members]}
        clusters = Clusters(grid, slot_s)
        pulse_of = clusters.pulse_of[clusters.quantise(jobs, np.zeros(len(jobs), np.int64))]
    return grid


def _first_guess(jobs: Jobs) -> Ints:
    """Bands even in the root of energy: narrow for the many short jobs, but not all for them."""
    power_w, roots = jobs.power_w.max(axis=1), np.sqrt(jobs.energy_j)
    speed = np.digitize(power_w / np.median(power_w), (0.8, 1.25))
    pulse_of = np.zeros(len(jobs), np.int64)
    for each in np.unique(speed):
        alike = speed == each
        edges = np.linspace(0, np.quantile(roots[alike], 0.99), _BANDS[each] + 1)
        pulse_of[alike] = sum(_BANDS[:each]) + edges[1:-1].searchsorted(roots[alike])
    return pulse_of


def _mean_pulse(jobs: Jobs, longest_s: int) -> dict[str, list[int]]:
    """Step down as the jobs finish. What they draw after the last step is added to it."""
    lengths_s = np.quantile(jobs.length_s, np.linspace(0.05, _LAST_QUANTILE, MAX_SEGMENTS))
    ends_s = np.unique(lengths_s.clip(1, longest_s).astype(np.int64))
    drawn_j = np.append(jobs.drawn_j(ends_s[None, :-1]).mean(axis=0), jobs.energy_j.mean())
    duration_s = np.diff(ends_s, prepend=0)
    power_w = np.rint(np.diff(drawn_j, prepend=0) / duration_s).clip(1, MAX_POWER_W)
    return {"power_w": power_w.astype(np.int64).tolist(), "duration_s": duration_s.tolist()}
