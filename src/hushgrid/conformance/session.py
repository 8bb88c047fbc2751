"""What a case can do to any home, with or without the adapter."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from hushgrid.adapter.bench import Bench
from hushgrid.adapter.tap import Tap
from hushgrid.conformance.case import NotApplicableError, expect
from hushgrid.conformance.monitor import Monitor
from hushgrid.conformance.stage import Keys, Stage, Wire
from hushgrid.conformance.transcript import Transcript
from hushgrid.protocol.codec import pack
from hushgrid.protocol.link import DOWN_BYTES, seal_packet
from hushgrid.protocol.messages import Report

RECONNECT_PATIENCE = 3
"""How many times the usual wait a home gets for finding its broker again."""


class Session(ABC):
    """Methods raise NonconformanceError, or ClientError if the client is of no further use."""

    tap: Tap
    limits: Mapping[str, int] = {}

    def __init__(self, bench: Bench, stage: Stage, patience_s: float, *, exact_clock: bool) -> None:
        self.bench, self.patience_s, self._exact_clock = bench, patience_s, exact_clock
        self.transcript = Transcript(stage.codebook.slot_ms)
        self._set_stage(stage)

    def _set_stage(self, stage: Stage) -> None:
        self.stage = stage
        self.monitor = Monitor(stage, self.transcript, exact_clock=self._exact_clock)
        self.roster_topic = stage.topics.local_roster(stage.collector)
        self.dispatch_topic = stage.topics.local_dispatch(stage.collector)

    @property
    @abstractmethod
    def now_ms(self) -> int:
        """The home's time."""

    @abstractmethod
    def open(self) -> None:
        """Bring the home to the start of a case."""

    @abstractmethod
    def close(self) -> None:
        """Release what the session took."""

    @abstractmethod
    def listen(self) -> None:
        """Show the monitor what the home has sent."""

    @abstractmethod
    def cover_report(self) -> Report:
        """Go on to the next slot's report, which under cover must be the only one."""

    @abstractmethod
    def _await_connection(self, patience_s: float) -> bool:
        """Return whether the home has connected and subscribed in time."""

    def note(self, text: str, value: Any = None) -> None:
        self.transcript.add(self.now_ms, text, value)

    def advise(self, holds: object, expected: str, got: object, requirement: str) -> None:
        """Like `expect`, for a SHOULD: the case goes on, and ends with a warning."""
        self.transcript.advise(holds, expected, got, requirement)

    def require_room(self, kind: str, packet: bytes) -> None:
        """Raises NotApplicableError if the home has said that it takes no such packet."""
        if len(packet) > self.limits.get(kind, len(packet)):
            raise NotApplicableError(f"the case needs a larger {kind} than the client takes")

    def send(
        self, topic: str, packet: bytes, what: str, shown: Any = None, *, retain: bool = False
    ) -> None:
        self.note(f"runner sends {what}", packet if shown is None else shown)
        self.bench.publish(topic, packet, retain=retain)

    def new_roster(
        self, packet: bytes | None = None, keys: Keys | None = None, /, **changes: Any
    ) -> None:
        """Send the next version of the roster, with new keys, and expect the home to use it."""
        stage, keys = self.stage, keys or Keys()
        version = stage.version + 1
        packet = packet or stage.by_authority(pack(stage.roster(keys, version, **changes)))
        self.require_room("roster", packet)
        what = f"roster {version}, valid, with new keys"
        self.send(self.roster_topic, packet, what, changes, retain=True)
        stage.move_to(keys, version, **changes)

    def sealed(self, body: bytes, size: int = DOWN_BYTES) -> bytes:
        return seal_packet(self.stage.link().down_key, self.stage.down, body, size)

    def ack_message(self, through: int | None = None) -> Wire:
        """The answer to the last report."""
        report = self.monitor.reports[-1]
        if through is None:
            through = max((each.seq for each in report.events), default=self.monitor.acknowledged)
        return {
            "type": "ack",
            "counter": report.counter,
            "through": through,
            "time_ms": self.now_ms,
        }

    def acknowledge(self, ack: Wire | None = None, body: bytes | None = None) -> None:
        ack = ack or self.ack_message()
        self.send(self.stage.down, self.sealed(body or pack(ack)), "an ack", ack)
        self.monitor.acknowledged = max(self.monitor.acknowledged, ack["through"])
        self.listen()

    def dispatch(self, message: Wire) -> None:
        packet = self.stage.by_aggregator(pack(message))
        self.require_room("dispatch", packet)
        self.send(self.dispatch_topic, packet, "a dispatch", message, retain=True)

    def disconnect(self) -> None:
        self.listen()
        self.note("runner cuts the connection")
        self.tap.cut()

    def reconnect(self) -> None:
        self.bench.flush()
        self.note("runner lets the home connect again")
        self.tap.restore()
        patience_s = RECONNECT_PATIENCE * self.patience_s
        connected = self._await_connection(patience_s)
        expect(connected, f"new subscriptions within {patience_s:g} s", "none", "MQTT-4")
