"""What every adversary has: the broker's powers, some members' keys, and a record of its aims."""

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import ClassVar, Literal, NamedTuple, Self

from pydantic import ValidationError

from hushgrid.errors import InputError
from hushgrid.nodes.node import Publish
from hushgrid.protocol import signed
from hushgrid.protocol.roster import AGGREGATOR
from hushgrid.protocol.schema import Message
from hushgrid.settings import Settings
from hushgrid.testbed.network.assembly import Assembly
from hushgrid.testbed.network.driver import Driver

PLOT_FILE = "adversary.json"


class Target(NamedTuple):
    """A home or collector whose counts of `slot` are sought in the totals up to `last_slot`."""

    victim: str
    slot: int
    last_slot: int


class Plot(Settings):
    """What the adversary knows of itself. It stands beside the views, and holds no truth."""

    format: Literal[1] = 1
    name: str
    collectors: list[str]
    """Those whose keys it holds."""
    targets: list[Target]

    @classmethod
    def read(cls, views: Path) -> Self | None:
        """Raises InputError."""
        path = views / PLOT_FILE
        try:
            return cls.model_validate_json(path.read_bytes()) if path.exists() else None
        except (OSError, ValidationError):
            raise InputError(f"{path}: damaged, or written by a later Hushgrid") from None

    def write(self, views: Path) -> None:
        (views / PLOT_FILE).write_text(json.dumps(self.model_dump()) + "\n")


class Adversary(ABC):
    """It sees every delivery first. Raises ValueError if the run gives it nothing to try."""

    name: ClassVar[str]
    story: ClassVar[str]
    with_aggregator: ClassVar[bool] = True
    """Whether it also holds the aggregator's keys."""
    needs: ClassVar[Mapping[str, object]] = {}
    """Keys of the scenario that it implies."""

    def __init__(self, nodes: Assembly, driver: Driver, slots: range) -> None:
        self.driver, self.slots = driver, slots
        self.programme, self.codebook = nodes.programme, nodes.programme.codebook
        self.collector_of = {each.node.name: each.node.collector for each in nodes.homes}
        self.plot = Plot(name=self.name, collectors=[], targets=[])
        self._nodes = nodes
        self.prepare()
        driver.censor = self.passes

    @abstractmethod
    def prepare(self) -> None:
        """Choose allies and victims."""

    @abstractmethod
    def passes(self, receiver: str, topic: str, payload: bytes) -> bool:
        """Whether the broker hands this packet to this node."""

    def aim(self, victim: str, slot: int, last_slot: int) -> None:
        self.plot.targets.append(Target(victim, slot, last_slot))

    def deliver(self, receiver: str, topic: str, payload: bytes) -> None:
        """Hand over a packet that was held back."""
        self.driver.deliver(self.driver.members[receiver], topic, payload)

    def send_as(self, ally: str, receiver: str, message: Message) -> None:
        """Sign a message with an ally's key, and publish it to a collector or the aggregator."""
        packet = signed.sign(self._nodes.identities[ally], ally, message.encode())
        topics = self.programme.topics
        topic = topics.aggregator if receiver == AGGREGATOR else topics.inbox(receiver)
        self.driver.send(Publish(topic, packet), ally)
