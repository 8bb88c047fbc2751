"""What carries the simulated nodes' messages, and the version that needs no broker."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from typing import Generic, Protocol, TypeVar

from hushgrid.nodes.node import Publish, Subscription

T = TypeVar("T")

Deliver = Callable[[str, str, bytes], None]
"""Takes the name of a connection, a topic and a payload."""


class Router(Generic[T]):
    """Who subscribes to what. The protocol's only wildcard is a "+" in the last level."""

    def __init__(self) -> None:
        self._exact: dict[str, list[T]] = defaultdict(list)
        self._by_parent: dict[str, list[T]] = defaultdict(list)

    def add(self, subscriber: T, subscriptions: Iterable[Subscription]) -> None:
        for subscription in subscriptions:
            if subscription.filter.endswith("/+"):
                self._by_parent[subscription.filter.removesuffix("/+")].append(subscriber)
            else:
                self._exact[subscription.filter].append(subscriber)

    def match(self, topic: str) -> Sequence[T]:
        exact = self._exact.get(topic, ())
        if not self._by_parent:
            return exact
        return [*exact, *self._by_parent.get(topic.rpartition("/")[0], ())]


class Transport(Protocol):
    def connect(self, connections: dict[str, Sequence[Subscription]], deliver: Deliver) -> None:
        """Open the named connections and subscribe them."""

    def send(self, connection: str, publish: Publish) -> None:
        """Queue a message."""

    def settle(self) -> None:
        """Deliver all that is queued, and all that this causes to be sent."""

    def close(self) -> None:
        """Release whatever `connect` took."""


class MemoryTransport:
    def __init__(self) -> None:
        self._router: Router[str] = Router()
        self._queue: deque[Publish] = deque()

    def connect(self, connections: dict[str, Sequence[Subscription]], deliver: Deliver) -> None:
        self._deliver = deliver
        for name, subscriptions in connections.items():
            self._router.add(name, subscriptions)

    def send(self, connection: str, publish: Publish) -> None:
        self._queue.append(publish)

    def settle(self) -> None:
        while self._queue:
            topic, payload, _ = self._queue.popleft()
            for connection in self._router.match(topic):
                self._deliver(connection, topic, payload)

    def close(self) -> None:
        self._queue.clear()
