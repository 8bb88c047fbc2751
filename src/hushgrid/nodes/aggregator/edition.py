"""What the aggregator asks of an edition of the backbone."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, ClassVar

from hushgrid.nodes.aggregator.counting import Total
from hushgrid.protocol.messages import SlotMessage

if TYPE_CHECKING:
    from hushgrid.nodes.aggregator.machine import Aggregator


class Edition(ABC):
    """Turns messages into totals. Both editions listen, so that each can finish what it began."""

    MESSAGES: ClassVar[tuple[type[SlotMessage], ...]]

    def __init__(self, node: "Aggregator") -> None:
        self._node, self.state = node, node.state

    @abstractmethod
    def receive(self, now_ms: int, signer: str, message: SlotMessage) -> tuple[int, Total] | None:
        """Take one of `MESSAGES`. Returns a slot and a total, if it completes one.

        Raises:
            ProtocolError: the message is to be dropped.
        """

    @abstractmethod
    def closed(self, slot: int) -> None:
        """Note that the aggregator has closed a slot, with or without a total."""
