"""Sessions with a device that connects by itself and runs on the wall clock."""

import contextlib
import json
import os
import queue
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from hushgrid.adapter.bench import Bench
from hushgrid.adapter.process import ClientError, Hello
from hushgrid.adapter.tap import Other, Published, Sent, Subscribed, Tap
from hushgrid.conformance.case import Case, NonconformanceError, expect
from hushgrid.conformance.keyfile import read_seeds
from hushgrid.conformance.session import Session
from hushgrid.conformance.sizes import read_programme
from hushgrid.conformance.specimens import specimens
from hushgrid.conformance.stage import COLLECTOR, HOME, STRICTEST, Keys, Stage, Wire, codebook_wire
from hushgrid.errors import InputError
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.link import UP_BYTES, open_packet
from hushgrid.protocol.messages import Report
from hushgrid.runtime.clock import wall_clock_ms
from hushgrid.runtime.mqtt import Endpoint

SLOT_S, LIFETIME_SLOTS = 2, 2
PROGRAMME = "conformance"

_STEPS = {"deadline_step_slots": 900, "deadline_steps": 7, "states_per_arrival_cell": 256}
_CHARGER = {"level_w": 3000, "levels_below_target": 4095, "levels_above_target": 0}
_GRIDS = {
    "deferrable": {"pulses": [{"power_w": [2000], "duration_s": [600]}], "slack_slots": [0, 1440]},
    "interruptible": _STEPS | {"powers_w": [3000], "max_work_slots": 4095},
    "battery": _STEPS | {"kinds": [_CHARGER | {"charge_levels": 1, "discharge_levels": 0}]},
    "automaton": _STEPS | {"stages": [{"from": 0, "to": 1, "profile_w": [2000] * 150}]},
}
"""On these, the job of a real appliance can wait, though the slots are short."""


class DeviceSetup(NamedTuple):
    link_key: str
    folder: Path
    listen: Endpoint
    wait_s: float
    plug_wait_s: float = 120
    """For the tester to plug in an appliance; 0 if there is none."""


def _codebook() -> Wire:
    grids = {name: _GRIDS.get(name, each.grid) for name, each in specimens().items()}
    timetable = {"phase_ms": 200 * SLOT_S, "attempts": 1, "lifetime_slots": LIFETIME_SLOTS}
    noise = {"epsilon_milli": 1000, "releases": 2}
    return codebook_wire(SLOT_S, grids, STRICTEST | timetable | noise)


class Device:
    """Keeps the programme's keys in its folder, so that a device need be enrolled only once.

    Raises:
        InputError: the key, the folder or the address cannot be used.
    """

    def __init__(
        self, bench: Bench, setup: DeviceSetup, patience_s: float, ask: Callable[[str], None]
    ) -> None:
        self.bench, self.patience_s, self.ask = bench, patience_s, ask
        self.plug_wait_s, self.gave_up = setup.plug_wait_s, not setup.plug_wait_s
        self.hello = Hello("a device without the adapter", ())
        self._authority, *others = _identities(setup.folder / "keys.json")
        self._keys = Keys(*others)
        self.enrolment_path = setup.folder / "enrolment.json"
        self._codebook = self._enrolled_codebook() or _codebook()
        try:
            self._link_key = bytes.fromhex(setup.link_key)
            stage = self._stage(1)
            stage.link()
        except (ValueError, ProtocolError):
            raise InputError("--device takes an X25519 public key, as 64 hex digits") from None
        self.tap = Tap(bench.endpoint, setup.listen)
        self.greeting: list[Sent] = []
        """How it connected and subscribed, which every case gets to see."""
        enrolment = {
            "format": 1,
            "host": self.tap.address.host,
            "port": self.tap.address.port,
            "home": HOME,
            "collector": COLLECTOR,
            "authority_key": self._authority.sign_key.hex(),
            "roster": stage.held_roster().hex(),
        }
        self.enrolment_path.write_text(json.dumps(enrolment, indent=2) + "\n", encoding="utf-8")

    def await_connection(self, patience_s: float) -> None:
        """Raises ClientError."""
        try:
            self.greeting.append(self.tap.sent.get(timeout=patience_s))
        except queue.Empty:
            raise ClientError(f"no device connected within {patience_s:g} s") from None

    def obstacle(self, case: Case) -> str | None:
        if case.needs != "device":
            return None if case.needs == "nothing" else "needs the adapter"
        if self._codebook["lifetime_slots"] != LIFETIME_SLOTS:
            return "its enrolment suits no appliance: enrol it anew, with another --out"
        return "no appliance that could wait was plugged in" if self.gave_up else None

    def session(self, case: Case) -> Session:
        # Above every version of every earlier case and run.
        return DeviceSession(self, self._stage(wall_clock_ms()))

    def discard(self) -> None:
        self.tap.abuse = None

    def close(self) -> None:
        self.tap.close()

    def _enrolled_codebook(self) -> Wire | None:
        """A device that is enrolled already would drop a roster with other grids (ROS-4)."""
        with contextlib.suppress(OSError, InputError):
            enrolled = read_programme(self.enrolment_path)
            if enrolled.authority_key == self._authority.sign_key:
                return enrolled.codebook.to_wire()
        return None

    def _stage(self, version: int) -> Stage:
        stage = Stage(PROGRAMME, self._codebook, self._authority, self._keys, version)
        stage.home_key = self._link_key
        return stage


def _identities(path: Path) -> list[Identity]:
    """The authority, the aggregator and the collector."""
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o600), "w") as file:  # noqa: PTH123
            json.dump({"format": 1, "seeds": [Identity().seed.hex() for _ in range(3)]}, file)
    identities = read_seeds(path)
    if len(identities) != 3:
        raise InputError(f"{path}: expected 3 seeds; delete it and enrol the device again")
    return identities


class DeviceSession(Session):
    def __init__(self, device: Device, stage: Stage) -> None:
        super().__init__(device.bench, stage, device.patience_s, exact_clock=False)
        self.device, self.tap = device, device.tap
        self._due_ms = 0

    @property
    def now_ms(self) -> int:
        return wall_clock_ms()

    def open(self) -> None:
        """Hand the device its enrolled keys again, and pass over what it sent before."""
        self.tap.restore()
        roster = self.stage.held_roster()
        self.send(self.roster_topic, roster, "the enrolled keys", retain=True)
        last: Published | None = None
        deadline_ms = self.now_ms + max(3 * SLOT_S, int(self.patience_s)) * 1000
        while sent := self._next(deadline_ms):
            if isinstance(sent, Other):
                continue
            if not isinstance(sent, Published):
                self.device.greeting.append(sent)
            elif sent.topic != self.stage.up:
                self.monitor.see(self.now_ms, sent)
            elif self._opens(last := sent) and self.tap.sent.empty():
                break
        if last is None:
            raise ClientError("the device sends no reports, though the codebook asks for cover")
        for each in (*self.device.greeting, last):
            self.monitor.see(self.now_ms, each)

    def close(self) -> None:
        """The connection outlives the case."""

    def listen(self) -> None:
        self._listen_until(self.now_ms, lambda _: False)

    def cover_report(self) -> Report:
        """The device's clock is its own, so only the gap between reports is judged."""
        slot_ms, began_ms = self.stage.codebook.slot_ms, self.now_ms
        known = len(self.monitor.reports)
        if not self._listen_until(
            began_ms + 3 * slot_ms // 2, lambda _: len(self.monitor.reports) > known
        ):
            raise NonconformanceError("a report in every slot", "none for a slot and a half")
        gap_ms, self._due_ms = self._due_ms - self.now_ms, self.now_ms + slot_ms // 2
        expect(gap_ms <= 0, "one report a slot", "two within half a slot", "LINK-7")
        return self.monitor.reports[-1]

    def _await_connection(self, patience_s: float) -> bool:
        deadline_ms = self.now_ms + int(patience_s * 1000)
        burst: list[Sent] = []
        while sent := self._next(deadline_ms):
            burst.append(sent)
            if isinstance(sent, Subscribed):
                # What it queued while it was cut off comes straight after.
                deadline_ms = min(deadline_ms, self.now_ms + 200)
        self.monitor.see_after_outage(self.now_ms, burst)
        if not any(isinstance(each, Subscribed) for each in burst):
            return False
        known, self._due_ms = len(self.monitor.reports), 0
        slot_ms = self.stage.codebook.slot_ms
        self._listen_until(self.now_ms + 2 * slot_ms, lambda _: len(self.monitor.reports) > known)
        return True

    def _listen_until(self, deadline_ms: int, enough: Callable[[Sent], bool]) -> bool:
        while sent := self._next(deadline_ms):
            self.monitor.see(self.now_ms, sent)
            if enough(sent):
                return True
        return False

    def _next(self, deadline_ms: int) -> Sent | None:
        if self.tap.abuse:
            raise ClientError(f"the device {self.tap.abuse}")
        wait_s = deadline_ms / 1000 - time.time()
        with contextlib.suppress(queue.Empty):
            if wait_s > -1:
                return self.tap.sent.get(timeout=max(wait_s, 0))
        return None

    def _opens(self, sent: Published) -> bool:
        try:
            open_packet(self.stage.link().up_key, sent.topic, sent.payload, UP_BYTES)
        except ProtocolError:
            return False
        return True
