"""An external client as one of a testbed run's homes.

The client sits on a broker of its own, and its packets are carried to and from the run's network
unchanged. It thus keeps the simulated clock, and meets the same faults as any other home.
"""

import contextlib
import math
from collections.abc import Collection, Iterator, Mapping

from hushgrid.adapter.bench import Bench
from hushgrid.adapter.line import Line
from hushgrid.adapter.process import ClientError, ClientProcess, Hello
from hushgrid.adapter.tap import Published
from hushgrid.errors import InputError
from hushgrid.model.category import Request
from hushgrid.nodes.hems import ApplianceStatus, Hems
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.link import DOWN_BYTES, Link, open_packet
from hushgrid.protocol.messages import Ruling
from hushgrid.protocol.schema import decode
from hushgrid.testbed.network.assembly import Assembly, tick_ms


class ExternalHome(Hems):
    """Takes a HEMS's place, and passes every call on. Methods raise ClientError."""

    def __init__(
        self, line: Line, bench: Bench, nodes: Assembly, name: str, collector: str, now_ms: int
    ) -> None:
        programme = nodes.programme
        # The client keeps its private key. The collector's gives the same link, to read verdicts.
        identity = nodes.identities[collector]
        super().__init__(name, [identity], programme, collector=collector)
        self._line, self._bench, self._now_ms = line, bench, now_ms
        self._rulings: dict[int, Ruling] = {}
        self.packets_sent = 0
        self.hello: Hello = line.process.hello()
        self.link_key = line.start(collector, programme.authority_key, programme.packet, now_ms)
        self._link = Link(identity, self.link_key, programme.roster.programme, collector, name)

    def plug_in(self, now_ms: int, appliance: str, category: str, request: Request) -> None:
        self._command(now_ms, "plug_in", appliance=appliance, category=category, request=request)

    def unplug(self, now_ms: int, appliance: str) -> None:
        self._command(now_ms, "unplug", appliance=appliance)

    def override(self, now_ms: int, appliance: str) -> None:
        self._command(now_ms, "override", appliance=appliance)

    def sense(self, now_ms: int, appliance: str, readings: Mapping[str, int]) -> None:
        self._command(now_ms, "sense", appliance=appliance, readings=readings)

    def record_meter(
        self, slot: int, household_kw: float = math.nan, submeter_kw: float = math.nan
    ) -> None:
        if "meter" in self.hello.features:
            household_w, submeter_w = (
                None if math.isnan(kw) else round(kw * 1000) for kw in (household_kw, submeter_kw)
            )
            self._line.process.demand(
                "meter", slot=slot, household_w=household_w, submeter_w=submeter_w
            )

    def status(self, appliance: str) -> ApplianceStatus:
        reply = self._line.process.status(appliance)
        return ApplianceStatus(
            reply["power_w"] / 1000, reply["active"], shortfall_kwh=reply["shortfall_wh"] / 1000
        )

    @property
    def verdicts(self) -> list[Ruling]:
        return [self._rulings[period] for period in sorted(self._rulings)]

    def wake_at(self) -> int:
        # The driver puts a wake-up off by up to a tick.
        return self._next_milestone_ms() - tick_ms(self.programme.codebook) + 1

    def wake(self, now_ms: int) -> None:
        while self.wake_at() <= now_ms:
            self._set_clock(self._next_milestone_ms())

    def _next_milestone_ms(self) -> int:
        """The end of the window for reports, a chance to resend, or the start of a slot."""
        codebook = self.programme.codebook
        slot = codebook.round_slot(self._now_ms)
        reported_ms = codebook.cutoff_ms(slot) + codebook.phase_ms // 2
        times = (reported_ms, reported_ms + tick_ms(codebook), codebook.start_ms(slot))
        return min(each for each in times if each > self._now_ms)

    def _handle(self, now_ms: int, topic: str, payload: bytes) -> None:
        self._set_clock(now_ms)
        self._bench.publish(topic, payload)
        self._collect()
        with contextlib.suppress(ProtocolError):
            ruling = decode(open_packet(self._link.down_key, topic, payload, DOWN_BYTES), Ruling)
            self._rulings[ruling.period] = ruling

    def _command(self, now_ms: int, op: str, **fields: object) -> None:
        self._set_clock(now_ms)
        self._line.process.demand(op, **fields)

    def _set_clock(self, now_ms: int) -> None:
        if now_ms > self._now_ms:
            self._now_ms = now_ms
            self._line.process.demand("clock", now_ms=now_ms)
            self._collect()

    def _collect(self) -> None:
        self._line.echo()
        topics = self.programme.topics
        own = (topics.up(self.collector, self.name), topics.meter(self.collector, self.name))
        for sent in self._line.take():
            if isinstance(sent, Published):
                if sent.topic not in own:
                    raise self._line.process.error(f"published on {sent.topic!r:.120} (MQTT-2)")
                self.publish(sent.topic, sent.payload)
                self.packets_sent += 1


@contextlib.contextmanager
def external_home(
    command: str,
    nodes: Assembly,
    name: str,
    collector: str,
    categories: Collection[str],
    now_ms: int,
) -> Iterator[ExternalHome]:
    """Run `command` as the home `name`, which has appliances of `categories`. Raises InputError."""
    try:
        with Bench("auto") as bench, contextlib.closing(ClientProcess(command)) as process:
            line = Line(process, bench, nodes.programme.roster.programme, name)
            with contextlib.closing(line.tap):
                home = ExternalHome(line, bench, nodes, name, collector, now_ms)
                if lacking := set(categories) - set(home.hello.categories):
                    raise process.error(f"does not implement {', '.join(sorted(lacking))}")
                yield home
    except (ClientError, ProtocolError) as error:
        raise InputError(f"external_client: {error}") from None
