"""What a collector asks of an edition of the backbone."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

from hushgrid.nodes.collector.ledger import Increments
from hushgrid.nodes.collector.mix import Mix
from hushgrid.protocol.messages import SlotMessage, Submission
from hushgrid.protocol.onion import Cascade, Tally

if TYPE_CHECKING:
    from hushgrid.nodes.collector.machine import Collector

CUT_OFF = -1
"""The step of a round before attempt 0."""


class Edition(ABC):
    """Gets tallies counted. New ones go to the roster's edition, but each settles its own doubts.

    Its methods may raise ProtocolError.
    """

    MESSAGES: ClassVar[tuple[type[SlotMessage], ...]]
    """Those of this edition alone. Submissions and batches go to the `mix`."""

    mix: Mix

    def __init__(self, node: "Collector") -> None:
        self._node, self._ledger = node, node.ledger

    @abstractmethod
    def send(self, slot: int, attempt: int, tally: Tally, increments: Increments) -> None:
        """Put a new tally in doubt, and submit it."""

    @abstractmethod
    def follow_up(self, now_ms: int, slot: int, step: int) -> None:
        """At the cut-off and at each attempt's time: ask about doubts, and retry where allowed."""

    @abstractmethod
    def receive(self, now_ms: int, signer: str, message: SlotMessage) -> None:
        """Take one of `MESSAGES`."""

    def _tally_of(self, slot: int) -> Tally | None:
        """The slot's tally, unless a later one, a restart or a new roster has done away with it."""
        latest = self._node.tally
        return latest[1] if latest and latest[0] == slot else None

    def _submit(self, cascade: Cascade, packet: bytes) -> None:
        topics, first = self._node.programme.topics, cascade.route[cascade.first_hop].name
        topic = topics.aggregator if cascade.first_hop == cascade.hops else topics.inbox(first)
        self._node.publish(topic, self._node.signed(Submission(*cascade.header, packet)))
