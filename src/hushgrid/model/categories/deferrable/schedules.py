"""The load plasticity of deferrable jobs, as variables and rows of a linear program.

A job does not wait if it would then end beyond the horizon, where its energy would look free.
"""

from collections.abc import Callable

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.clusters import Clusters
from hushgrid.model.linear import LinearProgram

EXACT_CELLS = 1500
"""Up to this many clusters × slots, arrivals to come get the paper's exact model."""

ARRIVAL_BLOCKS = 12
AIMS = 12


def add_waiting(
    program: LinearProgram, load_rows: Ints, clusters: Clusters, queued: Floats
) -> Callable[[Floats], Floats]:
    """Add the jobs that wait now, by pulse and laxity. The result reads each pulse's starts now.

    They have all arrived, so one queue for each pulse is exact, whatever their clusters.
    """
    slots = len(load_rows)
    pulse, laxity = np.arange(len(queued))[:, None], np.arange(clusters.laxities)
    due = np.zeros((len(queued), slots))
    np.add.at(due, (pulse, latest_start(0, laxity, clusters.pulse_slots[pulse], slots)), queued)
    arrived = np.zeros_like(due)
    arrived[:, 0] = queued.sum(axis=1)
    started = add_queues(program, load_rows, clusters.pulse_kw, arrived, due)
    return lambda solution: started(solution)[:, 0]


def add_arrivals(
    program: LinearProgram, load_rows: Ints, clusters: Clusters, arrivals: Floats, price: Floats
) -> None:
    """Add the jobs still to come, given as slots × clusters."""
    slots = len(load_rows)
    slot, cluster = np.nonzero(arrivals > 0)
    if not len(slot):
        return
    count, pulse = arrivals[slot, cluster], clusters.pulse_of[cluster]
    latest = latest_start(slot, clusters.slack_of[cluster], clusters.pulse_slots[pulse], slots)
    used, queue = np.unique(cluster, return_inverse=True)
    if len(used) * slots > EXACT_CELLS:
        _add_policies(program, load_rows, clusters, price, count, pulse, slot, latest)
        return
    arrived, due = np.zeros((2, len(used), slots))
    arrived[queue, slot] = count
    np.add.at(due, (queue, latest), count)
    add_queues(program, load_rows, clusters.pulse_kw[clusters.pulse_of[used]], arrived, due)


def latest_start(earliest: Ints | int, slack: Ints, length: Ints, slots: int) -> Ints:
    """Return the last slot in which each job may start."""
    return np.maximum(np.minimum(earliest + slack, slots - length), earliest)


def add_queues(
    program: LinearProgram, load_rows: Ints, pulse_kw: Floats, arrived: Floats, due: Floats
) -> Callable[[Floats], Floats]:
    """Add the paper's a(t − χ) ≤ d(t) ≤ a(t), with d(t) rising and the load ℓ ⋆ ∂d = ∂ℓ ⋆ d.

    The variables are d(t) − a(t − χ), and exist only where there is a choice. In terms of the
    running total d, a flat pulse of any length takes two coefficients.
    """
    slots = len(load_rows)
    least = due.cumsum(axis=1)
    room = arrived.cumsum(axis=1) - least
    free = room > 1e-7
    queue, slot = np.nonzero(free)
    whole = np.abs(due - np.rint(due)).max(axis=1) < 1e-9
    early = np.zeros(free.shape, dtype=np.int64)
    early[free] = program.add_variables(len(slot), upper=room[free], counts=whole[queue])

    may_fall = free[:, :-1] & free[:, 1:] & (room[:, :-1] > due[:, 1:])
    rising = program.add_rows(int(may_fall.sum()), lower=-due[:, 1:][may_fall], upper=np.inf)
    program.add_terms(rising, early[:, 1:][may_fall])
    program.add_terms(rising, early[:, :-1][may_fall], -1.0)

    steps_kw = np.diff(pulse_kw, axis=1, prepend=0, append=0)
    variable, lag = np.nonzero(steps_kw[queue])
    inside = slot[variable] + lag < slots
    variable, lag = variable[inside], lag[inside]
    program.add_terms(
        load_rows[slot[variable] + lag], early[free][variable], steps_kw[queue[variable], lag]
    )
    program.add_constants(load_rows, _load_kw(due, pulse_kw))
    return lambda solution: least + np.where(free, solution[early], 0.0)


def _add_policies(
    program: LinearProgram,
    load_rows: Ints,
    clusters: Clusters,
    price: Floats,
    count: Floats,
    pulse: Ints,
    earliest: Ints,
    latest: Ints,
) -> None:
    """A small inner approximation: each block of arrivals is shared out among a few policies.

    One policy starts every job when it is cheapest, so the least cost is exact. Each other one
    centres every job as near as it can to a common time. Any mixture of them can be carried out.
    """
    slots, pulses = len(load_rows), len(clusters.pulse_kw)
    span = -(-slots // ARRIVAL_BLOCKS)
    blocks, block = np.unique(earliest // span, return_inverse=True)
    half = clusters.pulse_slots // 2
    reach = np.rint(np.linspace(0, span + clusters.laxities + half.max(), AIMS)).astype(np.int64)
    aimed = np.clip(blocks[block] * span + reach[:, None] - half[pulse], earliest, latest)
    starts = np.vstack([aimed, cheapest_start(clusters.pulse_kw, price, pulse, earliest, latest)])

    shape = len(starts), len(blocks), pulses, slots
    total = np.bincount(block, count)
    at = ((np.arange(len(starts))[:, None] * len(blocks) + block) * pulses + pulse) * slots + starts
    shares = np.bincount(at.ravel(), np.tile(count / total[block], len(starts)), np.prod(shape))
    each_kw = _load_kw(shares.reshape(shape).astype(float, copy=False), clusters.pulse_kw)
    followers = program.add_variables(shape[:2])
    program.add_terms(program.add_rows(len(blocks), lower=total, upper=total), followers)
    policy, group, slot = np.nonzero(each_kw)
    program.add_terms(load_rows[slot], followers[policy, group], each_kw[policy, group, slot])


def cheapest_start(
    pulse_kw: Floats, price: Floats, pulse: Ints, earliest: Ints, latest: Ints
) -> Ints:
    """Return the cheapest start of each job, from a table of every window's best."""
    windows = np.lib.stride_tricks.sliding_window_view
    length, waits = pulse_kw.shape[1], int((latest - earliest).max()) + 1
    cost = pulse_kw @ windows(np.pad(price, (0, length + waits - 2)), length).T
    by_wait = windows(cost.round(6), waits, axis=1)
    record = np.diff(np.minimum.accumulate(by_wait, axis=2), axis=2, prepend=np.inf) < 0
    best_wait = np.maximum.accumulate(record * np.arange(waits), axis=2)
    return np.asarray(earliest + best_wait[pulse, earliest, latest - earliest])


def _load_kw(starts: Floats, pulse_kw: Floats) -> Floats:
    """Convolve starts (… × pulses × slots) with their pulses, and add the pulses up."""
    slots = starts.shape[-1]
    by_lag_kw = pulse_kw.T[:slots] @ starts
    load_kw = by_lag_kw[..., 0, :].copy()
    for lag in range(1, by_lag_kw.shape[-2]):
        load_kw[..., lag:] += by_lag_kw[..., lag, :-lag]
    return load_kw
