"""Synthetic interruptible loads: pool pumps by day, and cars with one charging level by night."""

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Request
from hushgrid.testbed.workloads import Workload

_PUMP_SHARE = 0.35


def draw(
    rng: np.random.Generator, count: int, midnight_s: float, day_s: float, end_s: float
) -> tuple[Floats, list[Request]]:
    """Return plug-in times within the day, and requests that can be met by `end_s`."""
    pump = rng.random(count) < _PUMP_SHARE
    plug_in_h = np.where(pump, rng.normal(8, 1, count), rng.normal(18.5, 2, count))
    plug_in_s = midnight_s + np.clip(plug_in_h * 3600, 0, day_s - 1)
    due_h = np.where(pump, plug_in_h + rng.uniform(10, 14, count), rng.normal(31.5, 0.75, count))
    deadline_s = np.minimum(midnight_s + due_h * 3600, end_s)
    power_w = np.where(pump, 1100, rng.choice([3300, 7200], count, p=[0.6, 0.4]))
    run_h = np.where(pump, rng.uniform(3, 6, count), rng.lognormal(9.0, 0.5, count) / power_w)
    energy_wh = power_w * np.minimum(run_h, 0.6 * (deadline_s - plug_in_s) / 3600)
    return plug_in_s, [
        {"power_w": int(power), "energy_wh": int(energy), "deadline_s": int(deadline)}
        for power, energy, deadline in zip(power_w, energy_wh, deadline_s, strict=True)
    ]


WORKLOAD = Workload(draw, lambda request: request["energy_wh"] / 1000)
