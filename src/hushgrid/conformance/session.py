"""What a case can do to any home, with or without the adapter."""

from abc import ABC, abstractmethod
from typing import Any

from hushgrid.adapter.bench import Bench
from hushgrid.adapter.tap import Tap
from hushgrid.conformance.case import expect
from hushgrid.conformance.monitor import Monitor
from hushgrid.conformance.stage import COLLECTOR, Keys, Stage
from hushgrid.conformance.transcript import Transcript
from hushgrid.protocol.codec import pack
from hushgrid.protocol.messages import Report

RECONNECT_PATIENCE = 3
"""How many times the usual wait a home gets for finding its broker again."""


class Session(ABC):
    """Methods raise NonconformanceError, or ClientError if the client is of no further use."""

    tap: Tap

    def __init__(self, bench: Bench, stage: Stage, patience_s: float, *, exact_clock: bool) -> None:
        self.bench, self.stage, self.patience_s = bench, stage, patience_s
        self.transcript = Transcript(stage.codebook.slot_ms)
        self.monitor = Monitor(stage, self.transcript, exact_clock=exact_clock)
        self.roster_topic = stage.topics.local_roster(COLLECTOR)
        self.dispatch_topic = stage.topics.local_dispatch(COLLECTOR)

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

    def send(
        self, topic: str, packet: bytes, what: str, shown: Any = None, *, retain: bool = False
    ) -> None:
        self.note(f"runner sends {what}", packet if shown is None else shown)
        self.bench.publish(topic, packet, retain=retain)

    def new_roster(
        self, packet: bytes | None = None, keys: Keys | None = None, **changes: Any
    ) -> None:
        """Send the next version of the roster, with new keys, and expect the home to use it."""
        stage, keys = self.stage, keys or Keys()
        version = stage.version + 1
        packet = packet or stage.by_authority(pack(stage.roster(keys, version, **changes)))
        what = f"roster {version}, valid, with new keys"
        self.send(self.roster_topic, packet, what, changes, retain=True)
        stage.move_to(keys, version, **changes)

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
