"""One configured charger as the home knows it, whether or not it is connected."""

import datetime as dt
import json
import logging
import math
import time
from collections.abc import Iterator
from typing import NamedTuple

from hushgrid.deploy.config import ApplianceConfig, ChargerConfig
from hushgrid.deploy.home.controls import Controls
from hushgrid.deploy.home.interface import Home
from hushgrid.deploy.monitor.logs import facts
from hushgrid.model.category import Request
from hushgrid.nodes.hems import Hems
from hushgrid.runtime.realtime import Runtime

LEAST_A = 6
"""IEC 61851 lets a charger offer no less on a phase."""
MOST_ON_ONE_PHASE_W = 7400
CATEGORIES = ("interruptible", "deferrable", "battery")
"""In order of preference."""
SLOWEST_PACE = 0.75
"""A pause must end in time for a car that draws only this share of its power."""

log = logging.getLogger("hushgrid.ocpp")


class _Visit(NamedTuple):
    """What a restart must not lose. It is stored with the node's state."""

    plugged_in: bool = False
    transaction: int | None = None
    last_transaction: int = 0
    read_s: float = 0.0


class Charger:
    """Raises ValueError, naming the key, for a configuration that cannot work."""

    def __init__(
        self,
        name: str,
        config: ChargerConfig,
        zone: dt.tzinfo | None,
        home: Home,
        node: Hems,
        runtime: Runtime,
    ) -> None:
        self.name, self.config, self.slot_s = name, config, home.slot_s
        self.phases = config.phases or (3 if config.power_w > MOST_ON_ONE_PHASE_W else 1)
        self.least_w = LEAST_A * config.voltage_v * self.phases
        _check(config, self.least_w)
        category = next((each for each in CATEGORIES if each in node.programme.categories), None)
        if category is None:
            raise ValueError(f"power_w: the programme must have one of {', '.join(CATEGORIES)}")
        self._category = category
        self.appliance = home.appliance(name.lower())
        request = dict(self._request(round(1000 * config.energy_kwh)))
        asks = ApplianceConfig(category, request, config.deadline, self.least_w / 1000)
        self.controls = Controls(self.appliance, asks, node, zone)
        self._rows, self._key, self._runtime = node.state.fields, f"charger/{name}", runtime
        self.connected = False
        self.pausable = True
        self._power_kw, self._power_until_s, self._last_read_s = 0.0, 0.0, math.nan

    @property
    def _visit(self) -> _Visit:
        return _Visit(**self._rows.get(self._key, {}))

    def _note(self, **changes: object) -> None:
        self._rows[self._key] = self._visit._asdict() | changes

    @property
    def plugged_in(self) -> bool:
        return self._visit.plugged_in

    @property
    def transaction(self) -> int | None:
        return self._visit.transaction

    def troubles(self) -> Iterator[str]:
        if not self.connected:
            yield f"The charger {self.name} is not connected."
        elif not self.pausable:
            yield f"The charger {self.name} cannot be paused, so it charges at once."
        if self.appliance.status.shortfall_kwh:
            yield f"The car at {self.name} will not have its energy by the deadline."

    @property
    def measured_kw(self) -> float:
        """What its meter last moved by, spread over as long as that took. NaN if it is away."""
        if not self.connected:
            return math.nan
        return self._power_kw if time.time() < self._power_until_s else 0.0

    def latest_start_s(self, power_w: float) -> float:
        """When charging at this power must begin if nothing more is heard from the home."""
        needed_s = 3600 * self.controls.lacking_wh / (SLOWEST_PACE * max(power_w, self.least_w))
        return (self.controls.due_s or 0) - needed_s - self.slot_s

    # What the charger reports. Each change is stored before the charger gets its answer.

    def begin_transaction(self, meter_wh: int) -> int:
        """Return the transaction's id. After a power cut, it goes on with the same request."""
        # By the clock, so that a home that has lost its database repeats no id.
        number = max(self._visit.last_transaction + 1, int(time.time()) % 2**30)
        self._note(transaction=number, last_transaction=number, read_s=time.time())
        self.controls.sense({"meter_wh": meter_wh}, counts=False)
        self.arrive()
        return number

    def adopt_transaction(self, number: int) -> None:
        """Learn of a transaction that began while the charger had another server."""
        if self.transaction is None:
            self._note(transaction=number)
            self._runtime.step()

    def end_transaction(self, meter_wh: int) -> None:
        self._note(transaction=None)
        self.read_meter(meter_wh)

    def arrive(self) -> None:
        if not self.plugged_in:
            self._note(plugged_in=True)
            self.appliance.cancel()
            self.controls.set_request("ON")
            self.controls.sense({"delivered_wh": 0})
            log.info("car plugged in", extra=facts(charger=self.name, **self._outlook()))

    def leave(self) -> None:
        if self.plugged_in:
            log.info("car gone", extra=facts(charger=self.name, **self._outlook()))
            self._note(plugged_in=False, transaction=None)
            self.controls.set_request("OFF")

    def read_meter(self, meter_wh: int) -> None:
        now_s, before_wh = time.time(), self.controls.meter_wh
        moved_wh = 0 if before_wh is None else meter_wh - before_wh
        # Some chargers count from zero in one message, and from their making in the next.
        credible = moved_wh <= 1000 + 4 * self.config.power_w * (now_s - self._visit.read_s) / 3600
        self._note(read_s=now_s)
        self.controls.sense({"meter_wh": meter_wh}, counts=credible)
        span_s, self._last_read_s = now_s - self._last_read_s, now_s
        if span_s > 0 and credible:
            self._power_kw = min(3.6 * max(moved_wh, 0) / span_s, self.config.power_w / 250)
            self._power_until_s = now_s + 1.1 * span_s

    def fill(self) -> None:
        if self.appliance.status.active:
            log.info("car full", extra=facts(charger=self.name, **self._outlook()))
            self.controls.sense({"full": 1})

    def resume(self) -> None:
        """Ask for the rest, if the request ended by estimate while the charger was unheard."""
        left_wh = self.controls.lacking_wh
        ended = self.plugged_in and not (self.appliance.status.active or self.controls.dismissed)
        if ended and left_wh > 0:
            due_s = max(self.controls.due_s or 0, int(time.time()) + 2)
            self.controls.set_request(json.dumps({**self._request(left_wh), "deadline_s": due_s}))

    def miss(self) -> None:
        """While it is away nothing shows that it charges, and its owner is to be warned."""
        self._last_read_s = math.nan
        if self.appliance.status.active:
            self.controls.sense({"delivered_wh": self.controls.delivered_wh})

    def _outlook(self) -> dict[str, object]:
        state = self.controls.state()
        return {key: state[key] for key in ("due", "delivered_kwh", "shortfall_kwh")}

    def _request(self, energy_wh: int) -> Request:
        power_w = self.config.power_w
        if self._category == "interruptible":
            return {"power_w": power_w, "energy_wh": energy_wh}
        if self._category == "deferrable":
            return {"power_w": [power_w], "duration_s": [math.ceil(3600 * energy_wh / power_w)]}
        return {
            "capacity_wh": energy_wh,
            "stored_wh": 0,
            "target_percent": 100,
            "charge_w": power_w,
        }


def _check(config: ChargerConfig, least_w: int) -> None:
    if config.phases not in (None, 1, 2, 3):
        raise ValueError("phases must be 1, 2 or 3")
    if not 100 <= config.voltage_v <= 1000:
        raise ValueError("voltage_v must be from 100 to 1000")
    if not least_w <= config.power_w <= 1_000_000:
        raise ValueError(
            f"power_w must be from {least_w}, which is {LEAST_A} A a phase, to 1000000"
        )
    most_kwh = min(config.power_w * 7 * 24 // 1000, 10_000)
    if not 0.001 <= config.energy_kwh <= most_kwh:
        raise ValueError(f"energy_kwh must be from 0.001 to {most_kwh}")
