"""A session through the adapter, in which the runner also sets the clock and plays the owner."""

import math
import secrets
from collections.abc import Mapping
from typing import Any

from hushgrid.adapter.bench import Bench
from hushgrid.adapter.line import Line
from hushgrid.adapter.process import ClientProcess, Hello
from hushgrid.conformance.case import Case, NonconformanceError, expect
from hushgrid.conformance.monitor import OWNER
from hushgrid.conformance.session import Session
from hushgrid.conformance.specimens import Specimen, specimens
from hushgrid.conformance.stage import COLLECTOR, HOME, Keys, Stage, Wire, codebook_wire
from hushgrid.protocol.codec import pack
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.link import DOWN_BYTES, coin, seal_packet
from hushgrid.protocol.messages import Event, Report

APPLIANCE = f"{OWNER}-appliance"
ENROLLED_VERSION = 10
TOLERANCE = 0.5
"""In watts or watt-hours, so that a client may round to whole numbers."""


class Household(Session):
    """Starts in the slot before the specimen's first. `slot` is the next to begin."""

    def __init__(
        self, bench: Bench, process: ClientProcess, hello: Hello, case: Case, specimen: Specimen
    ) -> None:
        grids = {name: each.grid for name, each in specimens().items()}
        grids[specimen.category] = {**specimen.grid, **case.grid}
        codebook = codebook_wire(specimen.slot_s, grids, case.codebook)
        programme = f"test-{secrets.token_hex(4)}"
        stage = Stage(programme, codebook, Identity(), Keys(), ENROLLED_VERSION)
        super().__init__(bench, stage, process.patience_s, exact_clock=True)
        self.hello, self.specimen, self._process = hello, specimen, process
        self._now_ms = stage.codebook.start_ms(specimen.first_slot - 1)
        self._line = Line(process, bench, programme, HOME)
        self.tap = self._line.tap
        self._connected, self._unhandled = True, False

    @property
    def now_ms(self) -> int:
        return self._now_ms

    @property
    def slot(self) -> int:
        return self.stage.codebook.round_slot(self._now_ms)

    def open(self) -> None:
        stage, roster = self.stage, self.stage.held_roster()
        self.bench.publish(self.roster_topic, roster, retain=True)
        try:
            stage.home_key = self._line.start(
                COLLECTOR, stage.authority.sign_key, roster, self._now_ms
            )
            stage.link()
        except ProtocolError:
            raise self._process.error("answered `start` with an unusable link_key") from None
        self.listen()

    def close(self) -> None:
        self.tap.close()
        self.bench.clear_retained()

    # The network.

    def send(
        self, topic: str, packet: bytes, what: str, shown: Any = None, *, retain: bool = False
    ) -> None:
        super().send(topic, packet, what, shown, retain=retain)
        self._unhandled = True

    def listen(self) -> None:
        if self._connected:
            self._line.echo()
        self._unhandled = False
        for sent in self._line.take():
            self.monitor.see(self._now_ms, sent)

    def disconnect(self) -> None:
        super().disconnect()
        self._connected = False

    def _await_connection(self, patience_s: float) -> bool:
        self._connected = self._line.await_connection(patience_s)
        self.listen()
        return self._connected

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

    def sealed(self, body: bytes, size: int = DOWN_BYTES) -> bytes:
        return seal_packet(self.stage.link().down_key, self.stage.down, body, size)

    def acknowledge(self, ack: Wire | None = None, body: bytes | None = None) -> None:
        ack = ack or self.ack_message()
        self.send(self.stage.down, self.sealed(body or pack(ack)), "an ack", ack)
        self.monitor.acknowledged = max(self.monitor.acknowledged, ack["through"])
        self.listen()

    def dispatch_message(self, *, go: bool, slot: int | None = None) -> Wire:
        commands = {self.specimen.category: self.specimen.command(go=go)}
        return self.stage.dispatch(slot or self.slot, commands)

    def dispatch(self, message: Wire) -> None:
        packet = self.stage.by_aggregator(pack(message))
        self.send(self.dispatch_topic, packet, "a dispatch", message, retain=True)

    def coin(self, nonce_slot: int) -> int:
        """The coin of the latest arrival."""
        arrival = [each for each in self.monitor.events.values() if each.kind == "arrival"][-1]
        value = coin(self.stage.link().coin_key, arrival.id, self.stage.nonces[nonce_slot])
        self.note(f"the coin from the nonce of slot {nonce_slot} is {value}")
        return value

    # The clock.

    def clock(self, now_ms: int) -> list[Report]:
        """Set the clock, and return the reports that this brings."""
        self._catch_up()
        known, self._now_ms = len(self.monitor.reports), now_ms
        self._process.demand("clock", now_ms=now_ms)
        self.listen()
        return self.monitor.reports[known:]

    def window_end_ms(self, slot: int) -> int:
        return self.stage.codebook.cutoff_ms(slot) + self.stage.codebook.phase_ms // 2

    def report(self, *, acknowledge: bool = True) -> list[Event]:
        """Go to the end of the next slot's window for reports, and return the new events."""
        known, answered = len(self.monitor.events), len(self.monitor.reports)
        self.clock(self.window_end_ms(self.slot))
        while acknowledge and len(self.monitor.reports) > answered:
            answered = len(self.monitor.reports)
            self.acknowledge()
        return list(self.monitor.events.values())[known:]

    def begin(self) -> None:
        self.clock(self.stage.codebook.start_ms(self.slot))

    def cover_report(self) -> Report:
        self._catch_up()
        codebook, known = self.stage.codebook, len(self.monitor.reports)
        slot = codebook.open_slot(self._now_ms)
        early = self.clock(codebook.cutoff_ms(slot) - 1)
        expect(not early, "no report outside the window", f"{len(early)} before the cut-off")
        self.clock(self.window_end_ms(slot))
        count = len(self.monitor.reports) - known
        expect(count == 1, f"one report in the window for slot {slot}", count)
        return self.monitor.reports[-1]

    # The owner.

    def ask(self, op: str, *, refused: bool | None = False, **fields: object) -> None:
        """Send a command, which the client must take, must refuse, or (None) may do either with."""
        self._catch_up()
        self.note(f"owner: {op}", fields)
        reply = self._process.ask(op, **fields)
        if reply["ok"] == refused:
            got = "it taken" if refused else f"a refusal: {reply.get('error')!s:.200}"
            raise NonconformanceError(f"`{op}` to be {'refused' if refused else 'taken'}", got)

    def plug_in(
        self,
        appliance: str = APPLIANCE,
        request: Mapping[str, Any] | None = None,
        *,
        refused: bool = False,
    ) -> None:
        self.ask(
            "plug_in",
            refused=refused,
            appliance=appliance,
            category=self.specimen.category,
            request=self.specimen.request if request is None else request,
        )

    def arrive(self, *, acknowledge: bool = True) -> Event:
        """Plug the specimen in, and go on until it has been reported."""
        self.plug_in()
        events = self.report(acknowledge=acknowledge)
        got = [f"{event.kind} for slot {event.slot}" for event in events]
        expect(
            got == [f"arrival for slot {self.slot}"], f"an arrival for {self.slot}", got, "EVT-1"
        )
        return events[0]

    def expect_status(self, field: str, wanted: float, appliance: str = APPLIANCE) -> None:
        self._catch_up()
        got = self._process.status(appliance)[field]
        self.note(f"home shows {field} {got:g}")
        holds = math.isclose(got, wanted, abs_tol=TOLERANCE)
        expect(holds, f"{field} {wanted:g} in slot {self.slot - 1}", f"{got:g}")

    def expect_running(self, running: bool, appliance: str = APPLIANCE) -> None:
        self.expect_status("power_w", self.specimen.power_w * running, appliance)

    def begin_and_expect(self, *, running: bool) -> None:
        self.begin()
        self.expect_running(running)

    def _catch_up(self) -> None:
        """Keep a command from overtaking packets that are still on their way."""
        if self._unhandled:
            self.listen()
