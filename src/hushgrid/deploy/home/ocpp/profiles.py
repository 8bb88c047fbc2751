"""Charging profiles: what a charger is to allow, in the forms that chargers take."""

import datetime as dt
import math
from typing import Any, NamedTuple

from hushgrid.deploy.home.ocpp.charger import Charger

PURPOSES = ("TxDefaultProfile", "TxProfile", "ChargePointMaxProfile")
"""In order of preference. The last could replace a limit that the installer has set."""
BACKDATED_S = 600
"""A schedule starts in the past, so that a clock that is a little behind finds it begun."""


class Order(NamedTuple):
    """A power now, and the one that follows by itself if the home says nothing more."""

    now_w: float
    later_w: float
    until_s: float = math.inf


class Form(NamedTuple):
    purpose: str
    unit: str


def stamp(time_s: float) -> str:
    return dt.datetime.fromtimestamp(time_s, dt.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def profile(
    charger: Charger, order: Order, form: Form, now_s: float, clock_ahead_s: float, periods: int
) -> dict[str, Any]:
    """Return the `csChargingProfiles` for an order, in the time of the charger's own clock."""

    def period(start_s: int, power_w: float) -> dict[str, Any]:
        per_unit_w = charger.config.voltage_v * charger.phases if form.unit == "A" else 1
        # Rounded down, so that the home's limit holds.
        limit = math.floor(10 * power_w / per_unit_w + 1e-6) / 10
        return {"startPeriod": start_s, "limit": limit, "numberPhases": charger.phases}

    start_s = math.floor(now_s + clock_ahead_s) - BACKDATED_S
    schedule: dict[str, Any] = {
        "startSchedule": stamp(start_s),
        "chargingRateUnit": form.unit,
        "chargingSchedulePeriod": [period(0, order.now_w)],
    }
    if order.until_s < math.inf:
        lasting_s = math.ceil(order.until_s + clock_ahead_s) - start_s
        if order.later_w < charger.config.power_w and periods > 1:
            schedule["chargingSchedulePeriod"].append(period(lasting_s, order.later_w))
        elif order.now_w < charger.least_w or order.later_w >= charger.config.power_w:
            schedule["duration"] = lasting_s
    found = {
        # One id and the lowest level, which all chargers take: each profile replaces the last.
        "chargingProfileId": 1,
        "stackLevel": 0,
        "chargingProfilePurpose": form.purpose,
        "chargingProfileKind": "Absolute",
        "chargingSchedule": schedule,
    }
    return found | {"transactionId": charger.transaction} if form.purpose == "TxProfile" else found
