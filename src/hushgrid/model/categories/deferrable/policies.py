"""Many clusters of jobs to come, as a small inner approximation of what they can do.

Each block of arrivals is shared out among a few policies. One starts every job when it is
cheapest, so the least cost is exact. Each other one centres every job as near as it can to a
common time. Any mixture of them can be carried out.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.clusters import Clusters
from hushgrid.model.categories.deferrable.starts import cheapest_start, latest_start, total_kw
from hushgrid.model.linear import LinearProgram, Name

ARRIVAL_BLOCKS = 12
AIMS = 12


class _Block(NamedTuple):
    """A block's jobs, and as a sparse table the mean load of one under each policy."""

    jobs: float
    policy: Ints
    slot: Ints
    load_kw: Floats


def add_policies(
    program: LinearProgram, load_rows: Ints, clusters: Clusters, arrivals: Floats, price: Floats
) -> None:
    """Add the jobs still to come, given as slots × clusters. There must be some."""
    slots = len(load_rows)
    # Even, so that it changes half as often while the horizon shrinks.
    span = max(math.ceil(slots / ARRIVAL_BLOCKS) // 2 * 2, 1)
    reach = span + clusters.laxities + clusters.pulse_kw.shape[1]
    arrivals, price = np.asarray(arrivals, np.float64), np.asarray(price[:slots], np.float64)
    blocks = {}
    # Blocks keep their place in time, so most are the same as in the last slot's program.
    for start in range(-(program.first_slot % span), len(arrivals), span):
        first = max(start, 0)
        known = arrivals[first : start + span].tobytes(), price[first : start + reach].tobytes()
        if block := _block(clusters, span, first - start, *known):
            blocks[start] = block
    starts, policies = np.array(list(blocks)), np.arange(AIMS + 1)
    jobs, policy, slot, load_kw = zip(*blocks.values(), strict=True)
    followers = program.add_variables(
        (len(starts), len(policies)), name=Name("policy", starts[:, None], policies)
    )
    shared = program.add_rows(len(starts), lower=jobs, upper=jobs, name=Name("policy", starts))
    program.add_terms(shared[:, None], followers)
    group = np.repeat(np.arange(len(starts)), [len(each) for each in slot])
    program.add_terms(
        load_rows[starts[group] + np.concatenate(slot)],
        followers[group, np.concatenate(policy)],
        np.concatenate(load_kw),
    )


@lru_cache(maxsize=4 * ARRIVAL_BLOCKS)
def _block(
    clusters: Clusters, span: int, past: int, arrival_bytes: bytes, price_bytes: bytes
) -> _Block | None:
    """The arrays begin `past` slots into the block. The prices end where its load must."""
    arrivals = np.frombuffer(arrival_bytes).reshape(-1, clusters.count)
    earliest, cluster = np.nonzero(arrivals > 0)
    if not len(earliest):
        return None
    price = np.frombuffer(price_bytes)
    count, pulse = arrivals[earliest, cluster], clusters.pulse_of[cluster]
    length = clusters.pulse_slots[pulse]
    latest = latest_start(earliest, clusters.slack_of[cluster], length, len(price))
    furthest = span + clusters.laxities + clusters.pulse_kw.shape[1] // 2
    aims = np.rint(np.arange(AIMS) * furthest / (AIMS - 1)).astype(np.int64) - past
    aimed = np.minimum(np.maximum(aims[:, None] - length // 2, earliest), latest)
    starts = np.vstack([aimed, cheapest_start(clusters.pulse_kw, price, pulse, earliest, latest)])

    shape = len(starts), len(clusters.pulse_kw), len(price)
    at = (np.arange(len(starts))[:, None] * shape[1] + pulse) * shape[2] + starts
    shares = np.bincount(at.ravel(), np.tile(count / count.sum(), len(starts)), np.prod(shape))
    each_kw = total_kw(shares.reshape(shape).astype(float, copy=False), clusters.pulse_kw)
    policy, slot = np.nonzero(each_kw)
    return _Block(count.sum(), policy, slot + past, each_kw[policy, slot])
