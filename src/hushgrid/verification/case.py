"""What a test on the household meter is given."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hushgrid.verification.profiles import Floats
from hushgrid.verification.tolerances import Tolerances

# A test that would miss most ignored dispatches cannot vouch for a home by finding nothing.
MIN_DETECTION = 0.5


@dataclass(frozen=True)
class Case:
    """One home on one day, checked and in date order.

    `metered_kw` has a row for each variant of the day. A step that is missing in one row is
    missing in all of them and in the history. The dispatch has no gaps.
    """

    history_kw: Floats
    history_days: NDArray[np.int64]
    day: int
    metered_kw: Floats
    dispatched_kw: Floats
    unmanaged_kw: Floats
    # What the test must be able to see: the unmanaged load, or none if the dispatch moved nothing.
    disobedient_kw: Floats
    step_s: float
    false_alarm: float
    tolerances: Tolerances
    running_s: float


def too_small(detection: float) -> str:
    """The reason to give when `detection` is below `MIN_DETECTION`."""
    return (
        "the dispatch is too small to see in this home's readings: "
        f"disobeying it would show on {detection:.0%} of past days"
    )
