"""The load plasticity of deferrable jobs, as variables and rows of a linear program."""

from collections.abc import Callable

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.clusters import Clusters
from hushgrid.model.categories.deferrable.policies import add_policies
from hushgrid.model.categories.deferrable.starts import latest_start, total_kw
from hushgrid.model.linear import LinearProgram, Name

EXACT_CELLS = 1500
"""Up to this many clusters × slots, arrivals to come get the paper's exact model."""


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
    started = add_queues(
        program, load_rows, clusters.pulse_kw, arrived, due, Name("waiting", owner=pulse[:, 0])
    )
    return lambda solution: started(solution)[:, 0]


def add_arrivals(
    program: LinearProgram, load_rows: Ints, clusters: Clusters, arrivals: Floats, price: Floats
) -> None:
    """Add the jobs still to come, given as slots × clusters."""
    slots = len(load_rows)
    used = np.flatnonzero((arrivals > 0).any(axis=0))
    if len(used) * slots > EXACT_CELLS:
        add_policies(program, load_rows, clusters, arrivals, price)
    elif len(used):
        pulse = clusters.pulse_of[used]
        arrived, due = np.zeros((2, len(used), slots))
        arrived[:, : len(arrivals)] = np.maximum(arrivals[:, used].T, 0)
        slack, length = clusters.slack_of[used, None], clusters.pulse_slots[pulse, None]
        latest = latest_start(np.arange(slots), slack, length, slots)
        np.add.at(due, (np.arange(len(used))[:, None], latest), arrived)
        add_queues(
            program, load_rows, clusters.pulse_kw[pulse], arrived, due, Name("coming", owner=used)
        )


def add_queues(
    program: LinearProgram,
    load_rows: Ints,
    pulse_kw: Floats,
    arrived: Floats,
    due: Floats,
    queues: Name,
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
    owner = np.asarray(queues.owner)
    early[free] = variables = program.add_variables(
        len(slot), upper=room[free], counts=whole[queue], name=Name(queues.kind, slot, owner[queue])
    )

    steps_kw = np.zeros((len(pulse_kw), pulse_kw.shape[1] + 1))
    steps_kw[:, :-1] = pulse_kw
    steps_kw[:, 1:] -= pulse_kw
    variable, lag = np.nonzero((steps_kw != 0)[queue])
    inside = slot[variable] + lag < slots
    variable, lag = variable[inside], lag[inside]
    program.add_terms(
        load_rows[slot[variable] + lag], variables[variable], steps_kw[queue[variable], lag]
    )
    program.add_constants(load_rows, total_kw(due, pulse_kw))

    queue, slot = np.nonzero(free[:, :-1] & free[:, 1:] & (room[:, :-1] > due[:, 1:]))
    rising = program.add_rows(
        len(slot),
        lower=-due[queue, slot + 1],
        upper=np.inf,
        name=Name(queues.kind, slot, owner[queue]),
    )
    program.add_terms(rising, early[queue, slot + 1])
    program.add_terms(rising, early[queue, slot], -1.0)
    return lambda solution: least + np.where(free, solution[early], 0.0)
