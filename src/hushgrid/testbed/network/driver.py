"""Runs nodes under a simulated clock, which moves on whenever the network has fallen silent."""

import heapq
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Generic, TypeVar

from hushgrid.nodes.node import Node, Publish, Subscription
from hushgrid.nodes.state import State
from hushgrid.protocol.roster import AUTHORITY
from hushgrid.runtime.store import Store
from hushgrid.testbed.network.transport import Router, Transport

N = TypeVar("N", bound=Node, covariant=True)


@dataclass(eq=False, slots=True)
class Member(Generic[N]):
    """A node's place in the network, which outlives its crashes."""

    node: N
    connection: str
    build: Callable[[State | None], N]
    store: Store | None
    running: bool = True
    online: bool = True
    skew_ms: int = 0
    wake_ms: int | None = None
    followed_skew_ms: int = 0


class Observer:
    """Sees the traffic, and does nothing with it unless a subclass does."""

    def published(self, now_ms: int, connection: str, publish: Publish) -> None:
        """The broker got a message."""

    def delivered(self, now_ms: int, receiver: str, topic: str, payload: bytes) -> None:
        """A node got a message."""


Weather = Callable[[Member[Node], str], Sequence[int]]
"""Given a receiver and a topic, the delay in ms of each copy that arrives: none is a loss."""


class Driver:
    """Add the nodes, `start`, and then `run_until`.

    Wake-ups are put off to the next multiple of `tick_ms`, so that many share one wait for
    the broker.
    """

    def __init__(
        self, transport: Transport, now_ms: int, tick_ms: int, observers: Sequence[Observer] = ()
    ) -> None:
        self.transport, self.now_ms = transport, now_ms
        self.members: dict[str, Member[Node]] = {}
        self.weather: Weather | None = None
        self.censor: Callable[[str, str, bytes], bool] | None = None
        """Given a receiver, a topic and a payload, whether a dishonest broker hands it over."""
        self.tick_ms, self._observers = tick_ms, observers
        # Deliveries outnumber publishes by far, so only observers that want them are called.
        self._watchers = [each for each in observers if type(each).delivered != Observer.delivered]
        self._router: Router[Member[Node]] = Router()
        self._backups: list[Store] = []
        self._retained: dict[str, bytes] = {}
        self._agenda: dict[int, list[Member[Node] | Callable[[], object]]] = {}
        self._instants: list[int] = []
        """The agenda's keys, as a heap."""

    def add(
        self, build: Callable[[State | None], N], connection: str | None = None, *, durable: bool
    ) -> Member[N]:
        """Make a node. Only a `durable` one has a database, and can restart."""
        store = Store(None, "simulated") if durable else None
        node = build(store.load() if store else None)
        member = Member(node, connection or node.name, build, store)
        self.members[node.name] = member
        self._router.add(member.connection, node.subscriptions(), member)
        return member

    def subscriptions(self) -> dict[str, Sequence[Subscription]]:
        """What each connection subscribes to."""
        wanted: dict[str, dict[Subscription, None]] = defaultdict(dict, {AUTHORITY: {}})
        for member in self.members.values():
            wanted[member.connection].update(dict.fromkeys(member.node.subscriptions()))
        return {name: list(each) for name, each in wanted.items()}

    def start(self) -> None:
        self.transport.connect(self.subscriptions(), self._arrive)
        for member in self.members.values():
            member.node.connected(self.clock(member))
            self.collect(member)

    def clock(self, member: Member[Node]) -> int:
        """The time as this member believes it."""
        return self.now_ms + member.skew_ms

    def send(self, publish: Publish, connection: str = AUTHORITY) -> None:
        if publish.retain:
            self._retained[publish.topic] = publish.payload
        for observer in self._observers:
            observer.published(self.now_ms, connection, publish)
        self.transport.send(connection, publish)

    def at(self, time_ms: int, action: Callable[[], object]) -> None:
        self._schedule(max(time_ms, self.now_ms), action)

    def _schedule(self, time_ms: int, due: Member[Node] | Callable[[], object]) -> None:
        if time_ms in self._agenda:
            self._agenda[time_ms].append(due)
        else:
            self._agenda[time_ms] = [due]
            heapq.heappush(self._instants, time_ms)

    def run_until(self, end_ms: int) -> None:
        """Do everything that is due up to and including `end_ms`."""
        self.transport.settle()
        while self._instants and self._instants[0] <= end_ms:
            self.now_ms = heapq.heappop(self._instants)
            # What falls due at once is added to this list, and so done before anything is sent.
            for due in self._agenda[self.now_ms]:
                if not isinstance(due, Member):
                    due()
                elif due.running and due.wake_ms == self.now_ms:
                    due.wake_ms = None
                    due.node.wake(self.now_ms + due.skew_ms)
                    self.collect(due)
            del self._agenda[self.now_ms]
            self.transport.settle()
        self.now_ms = max(self.now_ms, end_ms)

    def collect(self, member: Member[Node]) -> None:
        """Store, send and reschedule. Call it after calling a node directly."""
        node = member.node
        if member.skew_ms != member.followed_skew_ms and member.running:
            member.followed_skew_ms = member.skew_ms
            node.follow_clock(self.clock(member))
        if member.store:
            member.store.save(node.state.take_changes())
        for publish in node.take_output():
            if member.online:
                self.send(publish, member.connection)
        wake_ms = node.wake_at()
        if wake_ms is not None:
            wake_ms -= member.skew_ms
            wake_ms = self.now_ms if wake_ms <= self.now_ms else wake_ms + -wake_ms % self.tick_ms
            if wake_ms != member.wake_ms:
                self._schedule(wake_ms, member)
        member.wake_ms = wake_ms

    def back_up(self, member: Member[Node]) -> Store:
        """Return a copy of a durable node's database."""
        copy = Store(None, "simulated")
        self._backups.append(copy)
        if member.store:
            member.store.copy_to(copy)
        return copy

    def restart(self, member: Member[Node], backup: Store | None = None) -> None:
        """Build the node again from nothing but its database, or from a backup of that."""
        if member.store is None:
            raise ValueError(f"{member.node.name} is not durable")
        if backup:
            backup.copy_to(member.store)
        rejects = member.node.rejects
        member.node, member.running, member.wake_ms = member.build(member.store.load()), True, None
        member.node.rejects.update(rejects)
        if backup:
            member.node.restored(self.clock(member))
        self.reconnect(member)

    def reconnect(self, member: Member[Node]) -> None:
        """Do as a broker does when a client subscribes anew: hand it what is retained."""
        if not member.running:
            return
        member.node.connected(self.clock(member))
        self.collect(member)
        for subscription in member.node.subscriptions():
            if subscription.filter in self._retained:
                self.deliver(member, subscription.filter, self._retained[subscription.filter])

    def close(self) -> None:
        self.transport.close()
        for store in (*(member.store for member in self.members.values()), *self._backups):
            if store:
                store.close()

    def _arrive(self, connection: str, topic: str, payload: bytes) -> None:
        for member in self._router.match(topic).get(connection, ()):
            if self.censor and not self.censor(member.node.name, topic, payload):
                continue
            if self.weather is None:
                self.deliver(member, topic, payload)
                continue
            for delay_ms in self.weather(member, topic):
                self.at(self.now_ms + delay_ms, partial(self.deliver, member, topic, payload))

    def deliver(self, member: Member[Node], topic: str, payload: bytes) -> None:
        if member.running and member.online:
            for observer in self._watchers:
                observer.delivered(self.now_ms, member.node.name, topic, payload)
            only_filed = member.node.receive(self.now_ms + member.skew_ms, topic, payload)
            if member.store or not only_filed:
                self.collect(member)
