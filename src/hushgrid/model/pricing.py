"""Dynamic pricing: how deferrable loads answer a posted price, and what the answer reveals."""

import math

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.categories.deferrable import Deferrable
from hushgrid.model.categories.deferrable.starts import cheapest_start, latest_start

SMOOTHING = 0.1
"""The weight of a change in a rate from one slot to the next, against one car's load misfit."""


def price_response_kw(category: Deferrable, rates: Floats, price_per_mwh: Floats) -> Floats:
    """Return the paper's f(t; p), the mean load if every job starts when it is cheapest.

    `rates` is slots × clusters, and may end before the prices do.
    """
    return _response_matrix(category, len(rates), price_per_mwh) @ rates.ravel()


def estimate_rates(
    category: Deferrable, prices_per_mwh: Floats, loads_kw: Floats, arrival_slots: int
) -> Floats:
    """Return the arrival rates that best explain the loads seen under the prices posted.

    Prices and loads are days × slots. The response is linear in the rates, so this is
    non-negative least squares. Of the rates that the days cannot tell apart, it takes the
    smoothest in time and slack. Arrivals are taken not to depend on the price.

    Raises:
        ValueError: there is no day, or prices and loads differ in shape.
    """
    from scipy.optimize import nnls

    if prices_per_mwh.ndim != 2 or prices_per_mwh.shape != loads_kw.shape or not loads_kw.size:
        raise ValueError("prices and loads must both be days × slots, with at least one day")
    clusters = category.clusters
    shape = arrival_slots, len(clusters.pulses), len(clusters.slacks)
    unknowns = np.eye(math.prod(shape)).reshape(*shape, -1)
    roughness = np.vstack([np.diff(unknowns, axis=a).reshape(-1, math.prod(shape)) for a in (0, 2)])
    responses = [_response_matrix(category, arrival_slots, price) for price in prices_per_mwh]
    design = np.vstack([*responses, SMOOTHING * clusters.pulse_kw.max() * roughness])
    rates, _ = nnls(design, np.append(loads_kw, np.zeros(len(roughness))))
    return np.asarray(rates, dtype=np.float64).reshape(arrival_slots, clusters.count)


def _response_matrix(category: Deferrable, arrival_slots: int, price: Floats) -> Floats:
    """The load in each slot (rows) of one job from each arrival slot and cluster (columns)."""
    clusters, slots = category.clusters, len(price)
    if not 1 <= arrival_slots <= slots:
        raise ValueError("the slots of arrival must lie within those that have a price")
    slot, cluster = np.indices((arrival_slots, clusters.count)).reshape(2, -1)
    pulse = clusters.pulse_of[cluster]
    latest = latest_start(slot, clusters.slack_of[cluster], clusters.pulse_slots[pulse], slots)
    start = cheapest_start(clusters.pulse_kw, price, pulse, slot, latest)
    lags = np.arange(clusters.pulse_kw.shape[1])
    load_kw = np.zeros((slots + len(lags), len(slot)))
    load_kw[start[:, None] + lags, np.arange(len(slot))[:, None]] = clusters.pulse_kw[pulse]
    return load_kw[:slots]
