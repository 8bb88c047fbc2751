"""Keeping a home's history current while its appliances are dispatched."""

import numpy as np
from numpy.typing import ArrayLike

from hushgrid.verification.profiles import Floats, as_power


def inflexible_load(
    history_kw: ArrayLike, metered_kw: ArrayLike, dispatched_kw: ArrayLike
) -> Floats:
    """Return the row that a day adds to the history. Add none that the ratio test accuses.

    It is the metered load less the dispatch, but never below what the home has shown before:
    a car that filled early would otherwise teach the model that the home can export.

    Raises:
        ValueError: the shapes disagree, or a power is out of range.
    """
    metered = as_power("metered_kw", metered_kw, None)
    dispatched = as_power("dispatched_kw", dispatched_kw, len(metered))
    history = as_power("history_kw", history_kw, None, len(metered))
    drawn_kw = history[history >= 0]
    standby_kw = drawn_kw.min() if drawn_kw.size else 0.0
    floor_kw = np.fmin.reduce(history, axis=0, initial=standby_kw)
    remainder_kw = metered - dispatched
    return np.where(dispatched != 0, np.maximum(remainder_kw, floor_kw), remainder_kw)
