"""When jobs of known pulses may start, when they had best, and what they then draw."""

import numpy as np

from hushgrid.model.arrays import Floats, Ints


def latest_start(earliest: Ints | int, slack: Ints, length: Ints, slots: int) -> Ints:
    """Return the last slot in which each job may start.

    A job does not wait if it would then end beyond the horizon, where its energy would look free.
    """
    return np.maximum(np.minimum(earliest + slack, slots - length), earliest)


def cheapest_start(
    pulse_kw: Floats, price: Floats, pulse: Ints, earliest: Ints, latest: Ints
) -> Ints:
    """Return the cheapest start of each job, and the earliest such."""
    starts, length = int(latest.max()) + 1, pulse_kw.shape[1]
    padded = np.concatenate([price, np.zeros(length)])
    cost = pulse_kw @ padded[np.arange(length)[:, None] + np.arange(starts)]
    order = cost.round(6).argsort(axis=1, kind="stable")
    # Level n has the best rank in each window of 2^n starts, and two such cover any job's.
    level = np.log2(latest - earliest + 1).astype(np.int64)
    best = np.zeros((level.max() + 1, *order.shape), np.int64)
    best[0] = order.argsort(axis=1)
    for below in range(len(best) - 1):
        half = 1 << below
        np.minimum(best[below, :, :-half], best[below, :, half:], out=best[below + 1, :, :-half])
    rank = np.minimum(best[level, pulse, earliest], best[level, pulse, latest + 1 - (1 << level)])
    return np.asarray(order[pulse, rank])


def total_kw(starts: Floats, pulse_kw: Floats) -> Floats:
    """Convolve starts (… × pulses × slots) with their pulses, and add the pulses up."""
    *outer, _, slots = starts.shape
    lags = min(pulse_kw.shape[1], slots)
    by_lag_kw = np.zeros((*outer, lags, slots + lags))
    by_lag_kw[..., :slots] = pulse_kw.T[:lags] @ starts
    # Read in rows that are one shorter, each row is delayed by its lag.
    delayed_kw = by_lag_kw.reshape(*outer, -1)[..., :-lags].reshape(*outer, lags, -1)
    return np.asarray(delayed_kw.sum(axis=-2)[..., :slots])
