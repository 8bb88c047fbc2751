"""What the three roles share. A node does no I/O and never reads a clock.

A driver calls `connected`, `receive` and `wake` with the time. After any call it stores
`state.take_changes()`, then sends `take_output()`, and calls `wake` again at `wake_at()`.
"""

import logging
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from hushgrid.nodes.programme import Programme, load_programme
from hushgrid.nodes.state import State, Stored
from hushgrid.protocol import signed
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.schema import Message

log = logging.getLogger("hushgrid.node")


class Publish(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


class Subscription(NamedTuple):
    filter: str
    qos: int = 1


class Node(ABC):
    """A member of a programme.

    Args:
        name: Its name in the roster or enrolment list.
        identities: Its private keys, oldest first; more than one while it changes keys.
        enrolled: The programme as it stood at enrolment, which pins the authority's key and
            the least privacy that the node accepts.
        state: What an earlier run stored, if anything.
    """

    _roster = Stored(b"")

    def __init__(
        self,
        name: str,
        identities: Sequence[Identity],
        enrolled: Programme,
        state: State | None = None,
    ) -> None:
        self.name = name
        self.identities = list(identities)
        self.state = state or State()
        self.rejects: Counter[str] = Counter()
        self.programme = self._enrolled = enrolled
        self._output: list[Publish] = []
        if self._roster:
            stored = load_programme(enrolled.authority_key, self._roster)
            self.programme = max(enrolled, stored, key=lambda each: each.roster.version)

    @abstractmethod
    def subscriptions(self) -> list[Subscription]:
        """Return the topic filters to subscribe to on every connection. They never change."""

    @abstractmethod
    def wake_at(self) -> int | None:
        """Return when `wake` is next due, in Unix milliseconds."""

    @abstractmethod
    def wake(self, now_ms: int) -> None:
        """Do whatever has fallen due. It may be called early, or very late."""

    @abstractmethod
    def connected(self, now_ms: int) -> None:
        """Note that a connection to a broker is up, for the first time or again."""

    def receive(self, now_ms: int, topic: str, payload: bytes) -> bool | None:
        """Take a packet. A bad one is dropped and counted in `rejects`.

        Returns True if it was only filed, which leaves the output and `wake_at` as they were.
        """
        try:
            return self._handle(now_ms, topic, payload)
        except ProtocolError as error:
            self.reject(error)
            return None

    def take_output(self) -> list[Publish]:
        """Return what is to be sent, once."""
        output, self._output = self._output, []
        return output

    def set_identities(self, identities: Sequence[Identity]) -> None:
        """Take new private keys without a restart."""
        self.identities = list(identities)
        self._keys_changed()

    @abstractmethod
    def follow_clock(self, now_ms: int) -> None:
        """Recover if the clock has come back. A driver calls it whenever that may be so."""

    @abstractmethod
    def clock_warning(self, now_ms: int) -> str | None:
        """Return what to tell an operator while a jump of the clock still holds the node up."""

    @abstractmethod
    def restored(self, now_ms: int) -> None:
        """Note that the state is an old copy, or lost, and that the keys have been used since.

        Call it before anything else, with a true clock.
        """

    # For the roles and their parts.

    @abstractmethod
    def _handle(self, now_ms: int, topic: str, payload: bytes) -> bool | None:
        """Act on a packet and answer as `receive` does, or raise ProtocolError."""

    @abstractmethod
    def _keys_changed(self) -> None:
        """Follow a new roster or new private keys."""

    def reject(self, error: ProtocolError) -> None:
        self.rejects[error.reason.value] += 1
        log.debug("%s dropped a packet: %s", self.name, error)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        self._output.append(Publish(topic, payload, retain))

    @property
    def listed_identity(self) -> Identity | None:
        """The keys that the roster lists for this collector or aggregator, if it has them."""
        listed = self.programme.roster.sign_keys.get(self.name)
        return next((each for each in self.identities if each.sign_key == listed), None)

    @property
    def identity(self) -> Identity:
        """The listed keys. Raises ProtocolError for a node that the roster has shut out."""
        identity = self.listed_identity
        if identity is None:
            raise ProtocolError(Reason.MISADDRESSED, "the roster lists no key of this node")
        return identity

    def signed(self, message: Message) -> bytes:
        return signed.sign(self.identity, self.name, message.encode())

    def _adopt_roster(self, packet: bytes) -> None:
        if packet == self.programme.packet:
            return
        successor = load_programme(self.programme.authority_key, packet)
        successor.roster.check_successor(self.programme.roster, self._enrolled.roster)
        self.programme = successor
        self._roster = packet
        self._keys_changed()
        log.info("%s holds roster version %d", self.name, successor.roster.version)
