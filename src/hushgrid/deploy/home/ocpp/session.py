"""One connection of a charger: the answers to its calls, and what they tell the home."""

import datetime as dt
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ocpp.exceptions import PropertyConstraintViolationError
from ocpp.routing import on
from ocpp.v16 import call_result
from websockets.asyncio.server import ServerConnection

from hushgrid.deploy.home.ocpp.charger import Charger
from hushgrid.deploy.home.ocpp.frames import Peer
from hushgrid.deploy.home.ocpp.profiles import stamp

CONNECTOR = 1
HEARTBEAT_S = 60
MAX_METER_WH = 10**12
REGISTER = "Energy.Active.Import.Register"
WITH_A_CAR = ("Charging", "SuspendedEV", "SuspendedEVSE")
INTERRUPTIONS = ("PowerLoss", "Reboot", "HardReset", "SoftReset")
"""Reasons for which a transaction ends although the car's owner has not ended the visit."""

_WELCOME = {"status": "Accepted"}


class Session(Peer):
    """Handlers check all of a call before they act on any of it."""

    def __init__(self, charger: Charger, socket: ServerConnection) -> None:
        super().__init__(charger.name, socket, patience_s=min(max(charger.slot_s, 5), 30))
        self.charger = charger
        self.status, self.status_s = "", time.time()
        self.clock_ahead_s = 0.0
        """By its latest message. One that it had queued makes a pause end too soon, not late."""
        self.boots = 0
        self.readings: list[tuple[float, int]] = []
        """The last two of its meter, with the times at which they came."""
        self.stopping = False
        """Whether the home has asked for the transaction to end."""
        self.ended_by_owner = False

    @on("BootNotification")  # type: ignore[untyped-decorator]
    def _boot(self, **_: object) -> object:
        self.boots += 1
        return call_result.BootNotification(stamp(time.time()), HEARTBEAT_S, "Accepted")

    @on("Heartbeat")  # type: ignore[untyped-decorator]
    def _heartbeat(self) -> object:
        return call_result.Heartbeat(stamp(time.time()))

    @on("Authorize")  # type: ignore[untyped-decorator]
    def _authorize(self, **_: object) -> object:
        return call_result.Authorize(_WELCOME)

    @on("DataTransfer")  # type: ignore[untyped-decorator]
    def _data_transfer(self, **_: object) -> object:
        return call_result.DataTransfer("UnknownVendorId")

    @on("FirmwareStatusNotification")  # type: ignore[untyped-decorator]
    def _firmware_status(self, **_: object) -> object:
        return call_result.FirmwareStatusNotification()

    @on("DiagnosticsStatusNotification")  # type: ignore[untyped-decorator]
    def _diagnostics_status(self, **_: object) -> object:
        return call_result.DiagnosticsStatusNotification()

    @on("StatusNotification")  # type: ignore[untyped-decorator]
    def _status(
        self, connector_id: int, status: str, timestamp: str | None = None, **_: object
    ) -> object:
        # Asked again, some chargers give the time of the last change, so this is no clock.
        if timestamp is not None:
            _seconds(timestamp)
        if connector_id == CONNECTOR:
            if status != self.status:
                self.status, self.status_s = status, time.time()
            if status == "Available":
                self.ended_by_owner = False
                self.charger.leave()
            elif status in WITH_A_CAR and not self.ended_by_owner:
                self.charger.arrive()
        return call_result.StatusNotification()

    @on("StartTransaction")  # type: ignore[untyped-decorator]
    def _start(self, connector_id: int, meter_start: int, timestamp: str, **_: object) -> object:
        meter_wh, time_s = _register_wh(meter_start), _seconds(timestamp)
        if connector_id != CONNECTOR:
            return call_result.StartTransaction(0, _WELCOME)
        self.clock_ahead_s = time_s - time.time()
        self.stopping = self.ended_by_owner = False
        return call_result.StartTransaction(self.charger.begin_transaction(meter_wh), _WELCOME)

    @on("StopTransaction")  # type: ignore[untyped-decorator]
    def _stop(
        self, transaction_id: int, meter_stop: int, timestamp: str, reason: str = "", **_: object
    ) -> object:
        meter_wh = _register_wh(meter_stop)
        _seconds(timestamp)
        # A charger that got no answer to its start calls the transaction -1.
        if transaction_id in (self.charger.transaction, -1):
            self.charger.end_transaction(meter_wh)
            if not (self.stopping or reason in INTERRUPTIONS):
                self.ended_by_owner = reason != "EVDisconnected"
                self.charger.leave()
        return call_result.StopTransaction()

    @on("MeterValues")  # type: ignore[untyped-decorator]
    def _meter_values(
        self, connector_id: int, meter_value: Sequence[Any], transaction_id: int | None = None
    ) -> object:
        times_s = [_seconds(each["timestamp"]) for each in meter_value]
        readings_wh = [wh for each in meter_value for wh in _registers_wh(each["sampled_value"])]
        if connector_id == CONNECTOR and times_s:
            self.clock_ahead_s = max(times_s) - time.time()
            if transaction_id is not None and self.charger.plugged_in:
                self.charger.adopt_transaction(_transaction(transaction_id))
            # Some chargers send 0 for a meter that they could not read.
            if readings_wh and (readings_wh[-1] or not self.charger.controls.meter_wh):
                self.charger.read_meter(readings_wh[-1])
                if not self.readings:
                    self.charger.resume()
                self.readings = [*self.readings[-1:], (time.time(), readings_wh[-1])]
        return call_result.MeterValues()


def _seconds(timestamp: str) -> float:
    """A time without a zone is taken as UTC; if it is not, the clock merely seems to be off."""
    try:
        when = dt.datetime.fromisoformat(timestamp)
    except ValueError:
        when = dt.datetime.min
    if not 1970 <= when.year < 9000:
        raise PropertyConstraintViolationError("A timestamp must be a time in ISO 8601")
    return when.replace(tzinfo=when.tzinfo or dt.UTC).timestamp()


def _transaction(number: int) -> int:
    if abs(number) >= 2**31:
        raise PropertyConstraintViolationError("A transaction's id must fit in 32 bits")
    return number


def _register_wh(value: float) -> int:
    if not 0 <= value <= MAX_METER_WH:
        raise PropertyConstraintViolationError(f"A meter must read 0 to {MAX_METER_WH} Wh")
    return math.floor(value + 1e-6)


def _registers_wh(samples: Sequence[Mapping[str, str]]) -> Iterator[int]:
    """Yield the register among these samples, if it is there: as a whole, or else by phase."""
    by_phase: dict[str | None, float] = {}
    for each in samples:
        if each.get("measurand", REGISTER) == REGISTER and each.get("format", "Raw") == "Raw":
            try:
                value = float(each["value"])
            except ValueError:
                value = math.nan
            by_phase[each.get("phase")] = value * (1000 if each.get("unit") == "kWh" else 1)
    if by_phase:
        yield _register_wh(by_phase.get(None, sum(by_phase.values())))
