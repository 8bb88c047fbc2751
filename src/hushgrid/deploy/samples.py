"""Made-up prices and cars, so that a new programme has something to show.

With slots under a minute, a programme is a trial: each slot stands for a quarter of an hour.
"""

import math
import random
from typing import Any

from hushgrid.model.category import Grid, Request
from hushgrid.protocol.codebook import DAY_S

CAR_CATEGORY = "deferrable"
TRIAL_RULES: dict[str, Any] = {"lifetime_slots": 192, "requests_per_day": 4096}
TRIAL_HORIZON_SLOTS = 32
CHARGER_W = 7200
_QUARTER_S = 900
_CHARGE_QUARTERS = (1, 2, 4, 8)


def is_trial(slot_s: int) -> bool:
    return slot_s < 60


def quarter_s(slot_s: int) -> int:
    """Return how long a quarter of an hour lasts in the made-up world."""
    return slot_s if is_trial(slot_s) else _QUARTER_S


def trial_grid(slot_s: int) -> Grid:
    pulses = [{"power_w": [CHARGER_W], "duration_s": [n * slot_s]} for n in _CHARGE_QUARTERS]
    return {"pulses": pulses, "slack_slots": [0, 1, 2, 4, 8, 16]}


def price_per_mwh(slot: int, slot_s: int) -> float:
    """A day with a cheap night, a morning peak and a higher evening peak."""
    hour = slot * slot_s * _QUARTER_S / quarter_s(slot_s) % DAY_S / 3600
    return round(
        25 + 20 * math.exp(-((hour - 8) ** 2) / 8) + 30 * math.exp(-((hour - 19) ** 2) / 8), 2
    )


def car_request(now_s: float, slot_s: int) -> Request:
    """A charge of up to two hours, with up to four to spare."""
    duration_s = random.choice(_CHARGE_QUARTERS) * quarter_s(slot_s)
    spare_s = random.randint(1, 16) * quarter_s(slot_s) + 2 * slot_s
    return {
        "power_w": [CHARGER_W],
        "duration_s": [duration_s],
        "deadline_s": int(now_s) + duration_s + spare_s,
    }
