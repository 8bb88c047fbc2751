"""Synthetic laundry for the default automaton: a morning and an evening peak."""

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Request
from hushgrid.testbed.workloads import Workload

_MORNING_SHARE = 0.4
_DRYING_ONLY_SHARE = 0.15


def draw(
    rng: np.random.Generator, count: int, midnight_s: float, day_s: float, end_s: float
) -> tuple[Floats, list[Request]]:
    """Return plug-in times within the day, and requests that can be met by `end_s`."""
    morning = rng.random(count) < _MORNING_SHARE
    loaded_h = np.where(morning, rng.normal(8.5, 1.2, count), rng.normal(19.5, 1.5, count))
    plug_in_s = midnight_s + np.clip(loaded_h * 3600, 0, day_s - 1)
    deadline_s = np.minimum(plug_in_s + rng.uniform(6, 13, count) * 3600, end_s)
    start_mode = rng.random(count) < _DRYING_ONLY_SHARE
    return plug_in_s, [
        {"start_mode": int(mode), "deadline_s": int(deadline)}
        for mode, deadline in zip(start_mode, deadline_s, strict=True)
    ]


WORKLOAD = Workload(draw)
