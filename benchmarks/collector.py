"""A deployed collector of 10,000 homes under cover, against bare aiomqtt, after an outage."""

import asyncio
import contextlib
import gc
import logging
import socket
import ssl
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import aiomqtt
import psutil

from benchmarks.common import HUSHGRID
from hushgrid.deploy import mosquitto
from hushgrid.deploy.broker import Mosquitto
from hushgrid.deploy.config import CONFIG_FILE, read_config
from hushgrid.deploy.enrolment import applicant, certificates
from hushgrid.deploy.enrolment.access import BACKBONE, Credentials, Member
from hushgrid.deploy.enrolment.documents import MAIN, Request
from hushgrid.deploy.enrolment.register import open_register
from hushgrid.deploy.founding import Plan, found
from hushgrid.nodes.hems import Hems
from hushgrid.nodes.node import Publish
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.link import DOWN_BYTES
from hushgrid.runtime import servers
from hushgrid.runtime.mqtt import IN_FLIGHT, Connection, Endpoint, new_event_loop

HOMES = 10_000
COLLECTOR = "c00"
PORT = 29_883
"""Below the ports that the system hands out, or a home that retries could connect to itself."""
ARRIVING_SHARE = 0.075
"""The share of homes that plug a car in during a day's busiest slot."""
SLOTS = 3
"""The first is given apart: in it the collector derives every home's link keys."""
OUTAGE_S, PATIENCE_S = 5, 300


class Home:
    """A real HEMS on its own TLS connection. Its reports are sealed before the clock starts."""

    def __init__(self, node: Hems, endpoint: Endpoint) -> None:
        self.node, self.answer = node, b""
        self.down = node.programme.topics.down(COLLECTOR, node.name)
        self.connection = Connection(endpoint, node.name, node.subscriptions(), self._hear)

    def _hear(self, topic: str, payload: bytes) -> None:
        if topic == self.down:
            self.answer = payload

    def report(self, now_ms: int, *, plugs_in: bool) -> Publish:
        if plugs_in:
            car = {"power_w": [7200], "duration_s": [7200], "deadline_s": now_ms // 1000 + 40_000}
            self.node.plug_in(now_ms, "car", "deferrable", car)
        codebook = self.node.programme.codebook
        self.node.wake(codebook.attempt_ms(codebook.open_slot(now_ms), 0))
        (report,) = self.node.take_output()
        return report


def measure(homes: int = HOMES) -> dict[str, Any]:
    if servers.allow_open_files() < homes + 100:
        raise RuntimeError(f"raise `ulimit -n` above {homes + 100}")
    # Searching ten thousand homes for garbage would hold all of them up, as no real home is.
    gc.set_threshold(100_000, 50)
    logging.getLogger("hushgrid.mqtt").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as name, asyncio.Runner(loop_factory=new_event_loop) as loop:
        folder = Path(name, "programme")
        return loop.run(_measure(folder, _enrol(folder, homes)))


def _enrol(folder: Path, count: int) -> list[Home]:
    """Found a programme, and give one collector all its homes."""
    found(folder, Plan(homes=0, port=servers.free_port(PORT), samples=False, rules={"cover": True}))
    own, login = folder / "nodes" / COLLECTOR, folder / "home.pem"
    homes = []
    with open_register(folder) as register:
        programme, address = register.roster(), register.members[BACKBONE].address
        for index in range(count):
            name, identity = f"home{index:04}", Identity()
            request = Request(
                "hems", name, identity.link_key, certificates.public_tls_key(identity)
            )
            certificate = register.office.issuer().issue(name, request.tls_key)
            # `admit` compares each request with every member, which would take minutes here.
            credentials = Credentials(request, {MAIN: certificate})
            register.members[name] = Member("hems", COLLECTOR, credentials=[credentials])
            login.write_text(certificates.with_private_key(identity, certificate))
            tls = ssl.create_default_context(cafile=own / "ca.pem")
            tls.load_cert_chain(login)
            node = Hems(name, [identity], programme, collector=COLLECTOR)
            homes.append(Home(node, Endpoint(address.host, address.port, tls)))
        applicant.join(own, register.grant(COLLECTOR))
    return homes


async def _measure(folder: Path, homes: Sequence[Home]) -> dict[str, Any]:
    config = folder / "nodes" / COLLECTOR / CONFIG_FILE
    broker = Mosquitto(folder / "brokers" / BACKBONE / mosquitto.CONFIG_FILE, folder / "broker.log")
    tasks = [asyncio.create_task(home.connection.run()) for home in homes]
    await asyncio.sleep(OUTAGE_S)
    with _stopping(broker.start()) as server:
        started = time.perf_counter()
        await _until(lambda: all(home.connection.is_up for home in homes))
        figures = {
            "reconnect_s": time.perf_counter() - started,
            "reconnect_broker_cpu_s": _cpu_s(server),
        }
        command = [*HUSHGRID, "node", "collector", "--config", str(config)]
        with _stopping(servers.spawn(command, folder / "ours.log")) as collector:
            await _logged(folder / "ours.log", "for its homes")
            ours, slots = [], []
            for slot in range(SLOTS):
                slots.append(_reports(homes, slot))
                ours.append(await _exchange(homes, slots[-1], collector))
                _check_answers(homes)
            figures["collector_mb"] = collector.memory_info().rss / 1e6
        bare = {}
        for style in ("plain", "lean"):
            command = [sys.executable, "-m", __name__, str(config), homes[0].down, style]
            with _stopping(servers.spawn(command, folder / f"{style}.log")) as peer:
                await _logged(folder / f"{style}.log", "ready")
                bare[style] = [await _exchange(homes, reports, peer) for reports in slots[1:]]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    (ours_cpu_s, ours_s), (bare_cpu_s, bare_s), (lean_cpu_s, _) = (
        map(statistics.mean, zip(*side, strict=True)) for side in (ours[1:], *bare.values())
    )
    return {
        "collector_overhead": ours_cpu_s / bare_cpu_s,
        "collector_overhead_lean": ours_cpu_s / lean_cpu_s,
        "collector_cpu_s": ours_cpu_s,
        "collector_bare_cpu_s": bare_cpu_s,
        "collector_first_slot_cpu_s": ours[0][0],
        "collector_last_answer_s": ours_s,
        "collector_bare_last_answer_s": bare_s,
        **figures,
    }


def _reports(homes: Sequence[Home], slot: int) -> list[Publish]:
    """Homes run ahead by a slot each time, from far enough back to be within what is accepted."""
    now_ms = int(time.time() * 1000) + (slot - SLOTS) * homes[0].node.programme.codebook.slot_ms
    apart = round(1 / ARRIVING_SHARE)
    return [home.report(now_ms, plugs_in=at % apart == slot) for at, home in enumerate(homes)]


async def _exchange(
    homes: Sequence[Home], reports: Sequence[Publish], receiver: psutil.Process
) -> tuple[float, float]:
    """Return the receiver's CPU time, and the time until every home has its answer."""
    window_s = homes[0].node.programme.codebook.phase_ms / 4000
    started, before_s = time.perf_counter(), _cpu_s(receiver)
    for index, (home, report) in enumerate(zip(homes, reports, strict=True)):
        if index % 50 == 0:
            await asyncio.sleep(started + window_s * index / len(homes) - time.perf_counter())
        home.answer = b""
        home.connection.send(report)
    await _until(lambda: all(home.answer for home in homes))
    return _cpu_s(receiver) - before_s, time.perf_counter() - started


def _check_answers(homes: Sequence[Home]) -> None:
    for home in homes:
        home.node.receive(int(time.time() * 1000), home.down, home.answer)
        if home.node.rejects or home.node.unacknowledged:
            raise RuntimeError(f"{home.node.name} was not acknowledged")


async def _logged(log: Path, text: str) -> None:
    await _until(lambda: text in log.read_text())


async def _until(condition: Callable[[], bool]) -> None:
    async with asyncio.timeout(PATIENCE_S):
        while not condition():
            await asyncio.sleep(0.05)


@contextlib.contextmanager
def _stopping(process: servers.Process) -> Iterator[psutil.Process]:
    try:
        yield psutil.Process(process.pid)
    finally:
        servers.stop([process])


def _cpu_s(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


async def _answer_bare(config: Path, a_down_topic: str, *, lean: bool) -> None:
    """Under the collector's own login, answer each report with as many bytes, and do no more.

    If `lean`, it goes round aiomqtt's task for each publish, as `Connection` does.
    """
    endpoint = read_config(config, "collector").neighbourhood.endpoint()
    down = a_down_topic.rpartition("/")[0]
    client = aiomqtt.Client(
        endpoint.host,
        endpoint.port,
        tls_context=endpoint.tls,
        max_inflight_messages=IN_FLIGHT,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )
    client.pending_calls_threshold = HOMES
    async with client, asyncio.TaskGroup() as answers:
        await client.subscribe(f"{down.removesuffix('down')}up/+", 1)
        print("ready", flush=True)
        async for message in client.messages:
            answer = f"{down}/{message.topic.value.rpartition('/')[2]}", bytes(DOWN_BYTES), 1
            if lean:
                client._client.publish(*answer)
            else:
                answers.create_task(client.publish(*answer))


if __name__ == "__main__":
    asyncio.run(_answer_bare(Path(sys.argv[1]), sys.argv[2], lean=sys.argv[3] == "lean"))
