"""Drives one node over MQTT on the wall clock."""

import asyncio
import contextlib
import logging
import time
from collections import deque
from collections.abc import Callable
from functools import partial

from hushgrid.nodes.node import Node, Subscription
from hushgrid.protocol.errors import Reason
from hushgrid.runtime.clock import SteadyClock
from hushgrid.runtime.mqtt import Connection, Endpoint
from hushgrid.runtime.store import Store
from hushgrid.runtime.tasks import run_together

MESSAGES_PER_COMMIT = 256
MAX_QUEUED_BYTES = 64 * 1024 * 1024
LONGEST_SLEEP_S = 1.0
"""The wall clock can jump while the event loop's own does not."""

DEAF_AFTER_S = 10

log = logging.getLogger("hushgrid.runtime")


class FairInbox:
    """A bounded queue that serves its topics in turn, so one flooded topic delays no other."""

    def __init__(self, most_per_topic: int) -> None:
        self._most_per_topic = most_per_topic
        self._queues: dict[str, deque[bytes]] = {}
        self._bytes = 0

    def __bool__(self) -> bool:
        return bool(self._queues)

    def put(self, topic: str, payload: bytes) -> bool:
        """Queue a message. Returns False if there is no room for it."""
        cost = _cost(topic, payload)
        if (
            len(self._queues.get(topic, ())) >= self._most_per_topic
            or self._bytes + cost > MAX_QUEUED_BYTES
        ):
            return False
        self._queues.setdefault(topic, deque()).append(payload)
        self._bytes += cost
        return True

    def take(self) -> tuple[str, bytes]:
        topic = next(iter(self._queues))
        queue = self._queues.pop(topic)
        payload = queue.popleft()
        if queue:
            self._queues[topic] = queue
        self._bytes -= _cost(topic, payload)
        return topic, payload


def _cost(topic: str, payload: bytes) -> int:
    """Empty messages take memory too."""
    return len(topic) + len(payload) + 1024


class Runtime:
    """Connects a node to its store and its brokers.

    A collector has two connections even to one broker, so that a flood from its homes cannot
    hold up the backbone. `local` is the broker of the neighbourhood, if it has its own.

    Args:
        clock: Returns Unix milliseconds; by default the wall clock's.
        after_step: Called whenever the node may have changed, once its state is stored.
    """

    def __init__(
        self,
        node: Node,
        store: Store | None,
        broker: Endpoint,
        local: Endpoint | None = None,
        *,
        clock: Callable[[], int] | None = None,
        after_step: Callable[[], None] = lambda: None,
    ) -> None:
        self.node, self.clock = node, clock or SteadyClock()
        self.on_local_packet: Callable[[str, int], None] = lambda topic, size: None
        """Told of every packet from the neighbourhood, even one for which there is no room."""
        self._store, self._after_step = store, after_step
        self._local_prefix = node.programme.topics.neighbourhood(node.name)
        self._work = asyncio.Event()
        # These three are keyed by whether they face the neighbourhood.
        # The first mix takes a packet from every collector at once.
        self._inboxes = {False: FairInbox(8192), True: FairInbox(8)}
        self._subscriptions: dict[bool, list[Subscription]] = {}
        self._connections: dict[bool, Connection] = {}
        self._replaced = {False: asyncio.Event(), True: asyncio.Event()}
        self._heard_s = 0.0
        self._post_topic: str | None = None
        self.post: bytes | None = None
        """The latest packet on the topic given to `receive_post`, for whoever will take it."""
        for each in node.subscriptions():
            self._subscriptions.setdefault(self._is_local(each.filter), []).append(each)
        self.reconnect(broker, local)

    @property
    def connections(self) -> list[Connection]:
        return list(self._connections.values())

    @property
    def is_deaf(self) -> bool:
        """Whether the broker has withheld even the roster, as Mosquitto does under a wrong ACL."""
        main = self._connections[False]
        waited_s = time.monotonic() - main.began_s
        return main.is_up and self._heard_s < main.began_s and waited_s > DEAF_AFTER_S

    @property
    def stored_bytes(self) -> int:
        return self._store.size_bytes() if self._store else 0

    def reconnect(self, broker: Endpoint, local: Endpoint | None = None) -> None:
        """Connect anew, as after a change of credentials."""
        for is_local in self._subscriptions:
            self._replace_connection(is_local, (local or broker) if is_local else broker)

    def listen_locally(self, subscriptions: list[Subscription]) -> None:
        """Hear only these topics of the neighbourhood. A change drops the broker's backlog."""
        if subscriptions != self._subscriptions[True]:
            self._subscriptions[True] = subscriptions
            self._replace_connection(True, self._connections[True].endpoint)

    def receive_post(self, topic: str) -> None:
        """Also listen on a topic that is not the node's, if the broker allows it."""
        if topic != self._post_topic:
            self._post_topic = topic
            self._replace_connection(False, self._connections[False].endpoint)

    async def run(self) -> None:
        """Serve until cancelled. Raises InputError if the state cannot be stored."""
        await run_together(self._serve(), *map(self._stay_connected, self._connections))

    async def drained(self) -> None:
        """Wait until the brokers have taken what the node has sent."""
        for each in self.connections:
            await each.drained()

    def poke(self) -> None:
        """Have `step` called soon."""
        self._work.set()

    def step(self) -> None:
        """Do what is due, store, and then send. Call it after calling the node directly."""
        now_ms = self.clock()
        self.node.follow_clock(now_ms)
        if (due_ms := self.node.wake_at()) is not None and due_ms <= now_ms:
            self.node.wake(now_ms)
        if self._store:
            self._store.save(self.node.state.take_changes())
        for publish in self.node.take_output():
            self._connections[self._is_local(publish.topic)].send(publish)
        self._after_step()
        self._work.set()

    def _is_local(self, topic: str) -> bool:
        return topic.startswith(self._local_prefix)

    def _replace_connection(self, is_local: bool, endpoint: Endpoint) -> None:
        node = self.node
        self._connections[is_local] = Connection(
            endpoint,
            f"{node.programme.roster.programme}.{node.name}{'.local' * is_local}",
            self._subscriptions[is_local],
            partial(self._enqueue, is_local),
            partial(self._connected, is_local),
            optional=[Subscription(self._post_topic)] if self._post_topic and not is_local else [],
        )
        self._replaced[is_local].set()

    async def _stay_connected(self, is_local: bool) -> None:
        replaced = self._replaced[is_local]
        while True:
            replaced.clear()
            await run_together(self._connections[is_local].run(), replaced.wait(), race=True)

    def _enqueue(self, is_local: bool, topic: str, payload: bytes) -> None:
        if topic == self._post_topic:
            self.post = payload
            return
        if is_local:
            self.on_local_packet(topic, len(payload))
        else:
            self._heard_s = time.monotonic()
        if self._inboxes[is_local].put(topic, payload):
            self._work.set()
        else:
            self.node.rejects[Reason.OVER_LIMIT.value] += 1

    def _connected(self, is_local: bool) -> None:
        purpose = ", for its homes" if is_local else ""
        log.info("connected to %s%s", self._connections[is_local].endpoint, purpose)
        self.node.connected(self.clock())
        self._work.set()

    async def _serve(self) -> None:
        while True:
            for inbox in self._inboxes.values():
                for _ in range(MESSAGES_PER_COMMIT):
                    if inbox:
                        self.node.receive(self.clock(), *inbox.take())
            self.step()
            self._work.clear()
            due_ms = self.node.wake_at()
            wait_s = LONGEST_SLEEP_S if due_ms is None else (due_ms - self.clock()) / 1000
            if any(self._inboxes.values()) or wait_s <= 0:
                # Long enough for what was just queued to reach the socket before, say, a solve.
                await asyncio.sleep(0.002)
                continue
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(wait_s, LONGEST_SLEEP_S)):
                    await self._work.wait()
