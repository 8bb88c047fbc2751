"""Synthetic batteries: cars that stay overnight, some of which may feed the grid."""

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Request
from hushgrid.testbed.workloads import Workload

_TWO_WAY_SHARE = 0.25


def draw(
    rng: np.random.Generator, count: int, midnight_s: float, day_s: float, end_s: float
) -> tuple[Floats, list[Request]]:
    """Return plug-in times within the day, and requests that can be met by `end_s`."""
    plug_in_s = midnight_s + np.clip(rng.normal(18, 2, count) * 3600, 0, day_s - 1)
    deadline_s = np.minimum(midnight_s + day_s + rng.normal(7.5, 0.75, count) * 3600, end_s)
    requests: list[Request] = []
    for plug_in, deadline in zip(plug_in_s, deadline_s, strict=True):
        two_way = rng.random() < _TWO_WAY_SHARE
        charge_w = 7400 if two_way else int(rng.choice([3700, 7400, 11_000]))
        capacity_wh = int(rng.choice([60_000, 77_000] if two_way else [40_000, 60_000, 77_000]))
        target_percent = int(rng.choice([80, 90, 100]))
        target_wh = capacity_wh * target_percent // 100
        reachable_wh = 0.6 * charge_w * (deadline - plug_in) / 3600
        driven_wh = min(rng.lognormal(9.2, 0.5), reachable_wh, 0.7 * target_wh)
        requests.append(
            {
                "capacity_wh": capacity_wh,
                "stored_wh": target_wh - int(driven_wh),
                "target_percent": target_percent,
                "reserve_percent": 20,
                "charge_w": charge_w,
                "discharge_w": charge_w if two_way else 0,
                "deadline_s": int(deadline),
            }
        )
    return plug_in_s, requests


def _owed_kwh(request: Request) -> float:
    target_wh = request["capacity_wh"] * request["target_percent"] // 100
    return float(target_wh - request["stored_wh"]) / 1000


WORKLOAD = Workload(draw, _owed_kwh)
