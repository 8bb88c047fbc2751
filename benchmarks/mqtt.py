"""40,000 homes over Mosquitto, against bare aiomqtt moving the same messages."""

import asyncio
import itertools
import socket
import statistics
import time
from collections.abc import Mapping, Sequence
from contextlib import AsyncExitStack
from typing import Any, NamedTuple

import aiomqtt

from benchmarks.common import peak_mb, timed_day
from hushgrid.nodes.node import Publish, Subscription
from hushgrid.runtime.brokers import open_broker
from hushgrid.runtime.mqtt import IN_FLIGHT, Endpoint
from hushgrid.testbed.network.driver import Observer
from hushgrid.testbed.network.mqtt import WINDOW
from hushgrid.testbed.network.transport import Router

HOMES, COLLECTORS, HOMES_PER_CONNECTION = 40_000, 40, 1000


class Sent(NamedTuple):
    time_ms: int
    connection: str
    topic: str
    size: int
    retain: bool


class Log(Observer):
    def __init__(self) -> None:
        self.sent: list[Sent] = []

    def published(self, now_ms: int, connection: str, publish: Publish) -> None:
        self.sent.append(
            Sent(now_ms, connection, publish.topic, len(publish.payload), publish.retain)
        )


def measure(homes: int = HOMES, collectors: int = COLLECTORS) -> dict[str, Any]:
    log = Log()
    ours_s, simulation = timed_day(
        [log],
        broker="mosquitto",
        homes=homes,
        collectors=collectors,
        homes_per_connection=HOMES_PER_CONNECTION,
    )
    memory_mb, subscriptions = peak_mb(), simulation.driver.subscriptions()
    del simulation
    with open_broker("mosquitto") as (_, endpoint):
        bare_s, deliveries = asyncio.run(_replay(endpoint, subscriptions, log.sent))
    memory_s, _ = timed_day(
        homes=homes, collectors=collectors, homes_per_connection=HOMES_PER_CONNECTION
    )
    dispatches = [each.size for each in log.sent if each.topic.endswith("/dispatch")]
    return {
        "mqtt_overhead": ours_s / bare_s,
        "mqtt_hushgrid_s": ours_s,
        "mqtt_bare_s": bare_s,
        "mqtt_without_broker_s": memory_s,
        "mqtt_publishes": len(log.sent),
        "mqtt_deliveries": deliveries,
        "mqtt_dispatch_bytes": statistics.mean(dispatches),
        "mqtt_reports_per_home": sum("/up/" in each.topic for each in log.sent) / homes,
        "mqtt_peak_mb": memory_mb,
        "mqtt_homes_sharing_a_connection": HOMES_PER_CONNECTION,
    }


async def _replay(
    endpoint: Endpoint, subscriptions: Mapping[str, Sequence[Subscription]], sent: Sequence[Sent]
) -> tuple[float, int]:
    """The same connections, topics, sizes and QoS, with as many in flight, and no other work."""
    router: Router[None] = Router()
    received, expected, progress = 0, 0, asyncio.Event()

    async def read(client: aiomqtt.Client) -> None:
        nonlocal received
        async for _ in client.messages:
            received += 1
            progress.set()

    started = time.perf_counter()
    async with AsyncExitStack() as stack:
        clients = {}
        for name, wanted in subscriptions.items():
            client = clients[name] = aiomqtt.Client(
                endpoint.host,
                endpoint.port,
                max_inflight_messages=IN_FLIGHT,
                socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            )
            client.pending_calls_threshold = WINDOW
            await stack.enter_async_context(client)
            router.add(name, wanted)
            if wanted:
                await client.subscribe([tuple(each) for each in wanted])
                stack.callback(asyncio.create_task(read(client)).cancel)
        for _, instant in itertools.groupby(sent, lambda each: each.time_ms):
            while batch := list(itertools.islice(instant, WINDOW)):
                expected += sum(len(router.match(each.topic)) for each in batch)
                await asyncio.gather(
                    *(
                        clients[e.connection].publish(e.topic, bytes(e.size), 1, e.retain)
                        for e in batch
                    )
                )
                while received < expected:
                    progress.clear()
                    await progress.wait()
        return time.perf_counter() - started, received
