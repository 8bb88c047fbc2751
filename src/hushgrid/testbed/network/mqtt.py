"""The testbed's transport over a real broker.

Nodes' messages travel through the broker alone. The transport only counts them, to know when a
round is over and the simulated clock can move on.
"""

import asyncio
import contextlib
import secrets
from collections import Counter, deque
from collections.abc import Sequence
from functools import partial

from hushgrid.errors import InputError
from hushgrid.nodes.node import Publish, Subscription
from hushgrid.runtime.mqtt import Connection, Endpoint, new_event_loop
from hushgrid.runtime.servers import allow_open_files
from hushgrid.testbed.network.transport import Deliver, Router

WINDOW = 400
"""Deliveries under way at once. A stock Mosquitto silently drops what passes 1,000 a client."""

CONNECTS_AT_ONCE = 50
OTHER_OPEN_FILES = 128
PATIENCE_S = 20.0


class MqttTransport:
    """Methods raise InputError when the broker refuses, disconnects or stops delivering."""

    def __init__(self, endpoint: Endpoint) -> None:
        self.endpoint = endpoint
        self._loop = new_event_loop()
        self._router: Router[None] = Router()
        self._connections: dict[str, Connection] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._unsent: deque[tuple[str, Publish]] = deque()
        self._arrived: deque[tuple[str, str, bytes]] = deque()
        self._awaited: Counter[tuple[str, str, bytes]] = Counter()
        self._retained: dict[str, str] = {}
        self._news = asyncio.Event()
        self._failure: str | None = None

    def connect(self, connections: dict[str, Sequence[Subscription]], deliver: Deliver) -> None:
        self._deliver = deliver
        if (allowed := allow_open_files()) < len(connections) + OTHER_OPEN_FILES:
            raise InputError(
                f"{len(connections)} connections need more open files than this system allows "
                f"({allowed}); raise `ulimit -n`, or set --homes-per-connection"
            )
        # Client ids are unique to the run, or two runs on one broker would evict each other.
        run = secrets.token_hex(3)
        for name, subscriptions in connections.items():
            self._router.add(name, subscriptions)
            self._connections[name] = Connection(
                self.endpoint,
                f"{run}-{name}",
                subscriptions,
                partial(self._arrive, name),
                self._news.set,
            )
        self._loop.run_until_complete(self._connect_all())

    def send(self, connection: str, publish: Publish) -> None:
        self._unsent.append((connection, publish))

    def settle(self) -> None:
        if self._unsent or self._arrived:
            self._loop.run_until_complete(self._settle())

    def close(self) -> None:
        try:
            self._loop.run_until_complete(self._disconnect_all())
            self._loop.run_until_complete(self._loop.shutdown_default_executor())
        finally:
            self._loop.close()

    async def _connect_all(self) -> None:
        waiting = list(self._connections.values())
        # One alone at first, so that a wrong address is tried once.
        batch, waiting = waiting[:1], waiting[1:]
        while batch:
            for connection in batch:
                self._tasks.append(asyncio.create_task(connection.run_once()))
                self._tasks[-1].add_done_callback(self._lost)
            while not all(connection.is_up for connection in batch):
                await self._wait("did not answer")
            batch, waiting = waiting[:CONNECTS_AT_ONCE], waiting[CONNECTS_AT_ONCE:]

    def _lost(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()) and not self._failure:
            held = sum(connection.is_up for connection in self._connections.values())
            self._failure = f"{error}" + (f" (with {held} connections open)" if held else "")
            self._news.set()

    def _arrive(self, connection: str, topic: str, payload: bytes) -> None:
        delivery = connection, topic, payload
        self._arrived.append(delivery)
        # None is awaited of a stranger's message, which its node gets like any other.
        if (more := self._awaited.pop(delivery, 0) - 1) > 0:
            self._awaited[delivery] = more
        # Waking for each message would also send the next ones singly, at far more system calls.
        if not self._awaited or len(self._arrived) >= WINDOW:
            self._news.set()

    async def _settle(self) -> None:
        while True:
            while self._arrived:
                self._deliver(*self._arrived.popleft())
            while self._unsent and len(self._awaited) < WINDOW:
                self._publish(*self._unsent.popleft())
            if not self._awaited:
                return
            await self._wait("stopped delivering; do its ACLs or limits drop messages?")

    def _publish(self, sender: str, publish: Publish) -> None:
        for receiver in self._router.match(publish.topic):
            self._awaited[receiver, publish.topic, publish.payload] += 1
        if publish.retain:
            self._retained[publish.topic] = sender
        self._connections[sender].send(publish)

    async def _wait(self, symptom: str) -> None:
        self._news.clear()
        if not self._failure:
            try:
                async with asyncio.timeout(PATIENCE_S):
                    await self._news.wait()
            except TimeoutError:
                self._failure = f"it {symptom}"
        if self._failure:
            raise InputError(f"cannot use the broker at {self.endpoint}: {self._failure}")

    async def _disconnect_all(self) -> None:
        # The broker may be the user's own: leave nothing retained on it.
        for topic, sender in self._retained.items():
            self._connections[sender].send(Publish(topic, b"", retain=True))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(2):
                for connection in self._connections.values():
                    await connection.drained()
        for task in self._tasks:
            task.cancel()
        if self._tasks:
            await asyncio.wait(self._tasks, timeout=5)
        leftovers = asyncio.all_tasks() - {asyncio.current_task()}
        for leftover in leftovers:
            leftover.cancel()
        await asyncio.gather(*leftovers, return_exceptions=True)
