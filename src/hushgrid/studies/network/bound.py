"""The least cost at which a neighbourhood's cars can charge within its transformer's limit."""

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.jobs import Jobs
from hushgrid.model.linear import LinearProgram

_OVERLOAD_PRICES = 1000.0
"""Overload costs so many times the highest price, so it remains only where nothing avoids it."""


def clairvoyant_kw(
    jobs: Jobs, earliest: Ints, slack: Ints, price_per_mwh: Floats, room_kw: Floats, slot_s: int
) -> Floats:
    """Return the cheapest load, knowing every job and the true base load.

    Each job keeps its own pulse and may start up to `slack` slots after `earliest`. It may be
    split among its starts, so no real schedule with as little overload is cheaper.
    """
    slots, program = len(price_per_mwh), LinearProgram()
    length_slots = -(-jobs.length_s // slot_s)
    edges_s = np.arange(length_slots.max(initial=0) + 1)[None, :] * slot_s
    pulse_kw = np.diff(jobs.drawn_j(edges_s), axis=1) / (1000 * slot_s)
    waits = np.minimum(slack, slots - earliest - length_slots).clip(0)
    job, wait = np.nonzero(np.arange(waits.max(initial=0) + 1) <= waits[:, None])
    shares = program.add_variables(len(job))
    program.add_terms(program.add_rows(len(jobs), lower=1, upper=1)[job], shares)

    load = program.add_variables(slots, cost=price_per_mwh)
    load_rows = program.add_rows(slots)
    program.add_terms(load_rows, load, -1)
    start, lag = np.nonzero(pulse_kw[job])
    slot = (earliest[job] + wait)[start] + lag
    start, lag, slot = (each[slot < slots] for each in (start, lag, slot))
    program.add_terms(load_rows[slot], shares[start], pulse_kw[job[start], lag])

    over = program.add_variables(slots, cost=_OVERLOAD_PRICES * (np.abs(price_per_mwh).max() + 1))
    limit_rows = program.add_rows(slots, lower=-np.inf, upper=room_kw)
    program.add_terms(limit_rows, load)
    program.add_terms(limit_rows, over, -1)
    return program.solve(time_limit_s=600)[load]
