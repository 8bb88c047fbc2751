"""What carries the simulated nodes' messages, and the version that needs no broker."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Generic, Protocol, TypeVar

from hushgrid.nodes.node import Publish, Subscription

T = TypeVar("T")

Deliver = Callable[[str, str, bytes], None]
"""Takes the name of a connection, a topic and a payload."""


class Router(Generic[T]):
    """Who subscribes to what, over which connection. The only wildcard is a last level of "+"."""

    def __init__(self) -> None:
        self._by_filter: dict[str, dict[str, list[T]]] = defaultdict(dict)
        self._last: tuple[str, dict[str, list[T]]] | None = None

    def add(self, connection: str, subscriptions: Iterable[Subscription], *behind: T) -> None:
        self._last = None
        for subscription in subscriptions:
            self._by_filter[subscription.filter].setdefault(connection, []).extend(behind)

    def match(self, topic: str) -> Mapping[str, list[T]]:
        """Return the connections that get a message, each with the subscribers behind it."""
        # A broadcast arrives on one connection after another.
        if self._last is None or self._last[0] != topic:
            found = self._by_filter.get(topic, {})
            if wild := self._by_filter.get(topic.rpartition("/")[0] + "/+"):
                found = {name: found.get(name, []) + wild.get(name, []) for name in found | wild}
            self._last = topic, found
        return self._last[1]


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
        self._router: Router[None] = Router()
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
