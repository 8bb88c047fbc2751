"""A session through the adapter, in which the runner also sets the clock and plays the owner."""

import contextlib
import math
import random
import tempfile
import time
from collections.abc import Mapping
from typing import Any

from hushgrid.adapter.bench import Bench
from hushgrid.adapter.line import Line
from hushgrid.adapter.process import Launcher
from hushgrid.conformance.case import Case, NonconformanceError, expect
from hushgrid.conformance.monitor import OWNER
from hushgrid.conformance.session import Session
from hushgrid.conformance.setting import draw_codebook, draw_stage
from hushgrid.conformance.specimens import Specimen
from hushgrid.conformance.stage import Stage, Wire
from hushgrid.nodes.programme import Programme
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.link import coin
from hushgrid.protocol.messages import Event, Report

APPLIANCE = f"{OWNER}-appliance"
TOLERANCE = 0.5
"""In watts or watt-hours, so that a client may round to whole numbers."""


class Household(Session):
    """Starts in the slot before the specimen's first. `slot` is the next to begin."""

    def __init__(
        self,
        bench: Bench,
        client: Launcher,
        case: Case,
        specimen: Specimen,
        draw: random.Random,
        programme: Programme | None,
    ) -> None:
        self.programme = programme
        """The real one that the client is meant for, if the tester has named it."""
        self.client, self.hello, self.draw = client, client.hello, draw
        self.limits = client.hello.limits
        self.specimen = case.specimen(specimen, draw)
        self._codebook = draw_codebook(draw, self.specimen, case.codebook)
        self._names_seed = draw.random()
        super().__init__(bench, self._new_stage(), client.patience_s, exact_clock=True)
        self._now_ms = self.stage.codebook.start_ms(self.specimen.first_slot - 1)
        self.clock_set_s = 0.0
        """When, by `time.perf_counter`, the clock was last set."""
        self._stores = case.feature == "state"
        self._storage: Wire = {}
        self._cleanup = contextlib.ExitStack()
        self._connected, self._unhandled = True, False

    @property
    def now_ms(self) -> int:
        return self._now_ms

    @property
    def slot(self) -> int:
        return self.stage.codebook.round_slot(self._now_ms)

    def open(self) -> None:
        stage, roster = self.stage, self.stage.held_roster()
        self.require_room("roster", roster)
        self.note("runner enrols a home, under the codebook", self._codebook | {"categories": "…"})
        self.bench.publish(self.roster_topic, roster, retain=True)
        if self._stores:
            folder = tempfile.TemporaryDirectory(prefix="hushgrid-", ignore_cleanup_errors=True)
            self._storage = {"state_dir": self._cleanup.enter_context(folder)}
        self._new_line()
        try:
            enrolment = (stage.collector, stage.authority.sign_key, roster, self._now_ms)
            stage.home_key = self._line.start(*enrolment, owner=OWNER, **self._storage)
            stage.link()
        except ProtocolError:
            raise self._line.process.error("answered `start` with an unusable link_key") from None
        self.listen()

    def close(self) -> None:
        self._cleanup.close()
        self.bench.clear_retained()

    def start_anew(self, *, twin: bool = True, reboot: bool = False, **codebook: Any) -> None:
        """Enrol another home at the same starting time. A twin also has the same names."""
        if reboot:
            self.note("runner kills the client, and starts it again")
            self.client.close(grace_s=0)
        self.close()
        self._codebook |= codebook
        programme = self.stage.programme if twin else None
        self._names_seed = self._names_seed if twin else self.draw.random()
        self._set_stage(self._new_stage(programme))
        self._now_ms = self.stage.codebook.start_ms(self.specimen.first_slot - 1)
        self.open()

    def cut_power(self) -> None:
        self._catch_up()
        self.note("runner cuts the power")
        self.client.close(grace_s=0)
        self.tap.close()
        self.monitor.power_cut()

    def resume(self, now_ms: int) -> None:
        """Bring the power back."""
        self._now_ms = now_ms
        self.note("the power is back")
        self.bench.flush()
        self._new_line()
        key, enrolled = self._line.boot("resume", now_ms, **self._storage), self.stage.home_key
        expect(key == enrolled, f"the link key {enrolled.hex()}", key.hex(), "BOOT-1")
        self._await_connection(self.patience_s)

    def _new_stage(self, programme: str | None = None) -> Stage:
        return draw_stage(random.Random(self._names_seed), self._codebook, programme)

    def _new_line(self) -> None:
        self._line = Line(self.client.running(), self.bench, self.stage.programme, self.stage.home)
        self.tap = self._line.tap
        self._cleanup.callback(self.tap.close)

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
        self.monitor.see_after_outage(self._now_ms, self._line.take())
        return self._connected

    def dispatch_message(self, *, go: bool, slot: int | None = None) -> Wire:
        commands = {self.specimen.category: self.specimen.command(go=go)}
        return self.stage.dispatch(slot or self.slot, commands)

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
        self.clock_set_s = time.perf_counter()
        self._line.process.demand("clock", now_ms=now_ms)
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
        reply = self._line.process.ask(op, **fields)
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

    def status(self, appliance: str = APPLIANCE) -> Wire:
        self._catch_up()
        return self._line.process.status(appliance)

    def expect_statuses(
        self, wanted: Mapping[str, float], appliance: str, requirement: str | None = None
    ) -> None:
        got = self.status(appliance)
        self.note(f"home shows for {appliance}", {field: got[field] for field in wanted})
        for field, value in wanted.items():
            holds = math.isclose(got[field], value, rel_tol=1e-6, abs_tol=TOLERANCE)
            expect(
                holds, f"{field} {value:g} in slot {self.slot - 1}", f"{got[field]:g}", requirement
            )

    def expect_status(self, field: str, wanted: float, appliance: str = APPLIANCE) -> None:
        self.expect_statuses({field: wanted}, appliance)

    def expect_running(self, running: bool, appliance: str = APPLIANCE) -> None:
        self.expect_status("power_w", self.specimen.power_w * running, appliance)

    def begin_and_expect(self, *, running: bool) -> None:
        self.begin()
        self.expect_running(running)

    def _catch_up(self) -> None:
        """Keep a command from overtaking packets that are still on their way."""
        if self._unhandled:
            self.listen()
