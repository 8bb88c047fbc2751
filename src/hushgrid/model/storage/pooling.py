"""Pooling of similar cohorts, finest where most of the power is."""

import numpy as np

from hushgrid.model.arrays import Floats, Ints

_SPREAD_TOLERANCE = 1e-9
_WORTH_OF_BEST = 0.25


def split(family: Ints, traits: Floats, weight: Floats, cost: Ints, budget: int) -> Ints:
    """Return a pool for each member, numbered from 0. Pools never mix families.

    Pools are halved across their widest trait, the most rewarding first, until each is uniform or
    the budget is spent. `traits` is traits × members. A pool costs as much as its dearest member.
    """
    pool: Ints = np.unique(family, return_inverse=True)[1]
    while True:
        total = np.bincount(pool, weight)
        offset = np.array([row - (np.bincount(pool, weight * row) / total)[pool] for row in traits])
        spread = np.array([np.bincount(pool, weight * row**2) for row in offset])
        above = offset[spread.argmax(axis=0)[pool], np.arange(len(pool))] > _SPREAD_TOLERANCE
        pool_cost = np.zeros(len(total), dtype=np.int64)
        np.maximum.at(pool_cost, pool, cost)
        reward = spread.max(axis=0) / pool_cost * (np.bincount(pool, above) > 0)

        chosen = np.argsort(-reward)[: np.count_nonzero(reward > _WORTH_OF_BEST * reward.max())]
        chosen = chosen[pool_cost.sum() + pool_cost[chosen].cumsum() <= budget]
        if not len(chosen):
            return pool
        new_pool = np.arange(len(total))
        new_pool[chosen] = len(total) + np.arange(len(chosen))
        pool = np.where(above, new_pool[pool], pool)
