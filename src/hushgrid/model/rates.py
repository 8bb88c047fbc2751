"""Arrival rates of the non-homogeneous Poisson process, from a sample of requests."""

from collections.abc import Sequence

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import NO_CELL, Category, Request


def arrival_rates(
    category: Category,
    requests: Sequence[Request],
    first_slots: Ints,
    first_slot: int,
    slots: int,
    weight: float,
) -> Floats:
    """Return the maximum-likelihood rates λ, as `slots` × arrival cells from `first_slot` on.

    Each request counts `weight`: the size of the fleet over the size of the sample.

    Raises:
        ValueError: a request is malformed.
    """
    rates = np.zeros((slots, category.arrival_cells))
    first_slots = np.asarray(first_slots, dtype=np.int64)
    for row in np.intersect1d(first_slots - first_slot, np.arange(slots)).tolist():
        arriving = np.flatnonzero(first_slots == first_slot + row)
        fleet = category.fleet(
            [requests[index] for index in arriving.tolist()], first_slots[arriving]
        )
        cells = category.arrival_cell(*fleet.report(first_slot + row))
        rates[row] = weight * np.bincount(cells[cells != NO_CELL], minlength=rates.shape[1])
    return rates
