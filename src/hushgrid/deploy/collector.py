"""A collector as a service."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from hushgrid.deploy.enrolment.documents import Grant
from hushgrid.deploy.guard import LimitWatch
from hushgrid.deploy.monitor.logs import facts
from hushgrid.deploy.monitor.readings import Reading, Snapshot
from hushgrid.deploy.service import WATCH_S, Chore, Service
from hushgrid.nodes.collector import Collector
from hushgrid.nodes.node import Subscription
from hushgrid.nodes.programme import Programme
from hushgrid.nodes.state import State
from hushgrid.protocol.keys import Identity

FLOOD_FACTOR = 16
"""A home floods when it sends this many times its allowance of packets in a slot."""
FLOOD_PACKET_BYTES = 16_384
"""A larger packet counts as several."""
MUTED_SLOTS = 8

log = logging.getLogger("hushgrid.collector")


class CollectorService(Service[Collector]):
    """It stops listening to a home that floods.

    Dropping a flood's packets is not enough: they would still fill the broker's queue for this
    collector, ahead of the neighbours' reports. So for a while it subscribes to the other homes
    by name, on a new connection, which also makes the broker discard the backlog.
    """

    role = "collector"

    def __init__(self, config_file: Path) -> None:
        super().__init__(config_file)
        self.runtime.on_local_packet = self._count_packet
        self._packets: Counter[str] = Counter()
        self._packets_slot = 0
        self._muted_until: dict[str, int] = {}
        self._floods = 0
        self._listed_homes: int | None = None

    def _build(
        self, identities: Sequence[Identity], enrolled: Programme, state: State
    ) -> Collector:
        node = Collector(self.grant.name, identities, enrolled, state)
        self._limits = LimitWatch(node, self.config.guard, self.config_file, time.time())
        return node

    def _take_grant(self, grant: Grant) -> None:
        super()._take_grant(grant)
        if grant.enrolment and not self.node.links.enrolment:
            topic = self.node.programme.topics.enrolment(grant.name)
            self.node.receive(self.runtime.clock(), topic, grant.enrolment)

    def _chores(self) -> list[Chore]:
        return [self._review_muted(), self._follow_limits()]

    async def _follow_limits(self) -> None:
        while True:
            await asyncio.sleep(WATCH_S)
            if self._limits.refresh(self.runtime.clock() / 1000):
                self.runtime.poke()

    def _after_step(self) -> None:
        if self._listed_homes != len(self.node.links.homes):
            self._listed_homes = len(self.node.links.homes)
            log.info("enrolment list", extra=facts(homes=self._listed_homes))

    def _clock_error_ms(self) -> int:
        return self.node.clock_error_ms

    def _troubles(self) -> list[str]:
        unlisted = (
            None if self.node.listed_identity else "The roster lists no key of this collector."
        )
        own = filter(None, [unlisted, self.node.programme.weakness])
        return [*super()._troubles(), *own, *self._limits.troubles()]

    def snapshot(self) -> Snapshot:
        snapshot, node = super().snapshot(), self.node
        snapshot.readings += [
            Reading("homes", "Homes enrolled", len(node.links.homes)),
            Reading("homes_muted", "Homes muted for flooding", len(self._muted_until)),
            Reading("floods_total", "Floods met", self._floods),
            Reading("tallies_sent_total", "Tallies sent", node.tallies["sent"]),
            Reading("tallies_counted_total", "Tallies counted", node.tallies["counted"]),
            Reading("increments_outstanding", "Events not yet counted", node.ledger.outstanding),
            Reading("increments_abandoned_total", "Events given up", node.ledger.abandoned),
            Reading("relayed_slot", "Slot of the last dispatch", node.relayed_slot or None),
            *self._limits.readings(),
        ]
        return snapshot

    def _count_packet(self, topic: str, size: int) -> None:
        codebook = self.node.programme.codebook
        slot = codebook.round_slot(self.runtime.clock())
        if slot != self._packets_slot:
            self._packets_slot = slot
            self._packets.clear()
        # Without ACLs anyone can invent names. They share one count, which bounds the memory.
        sender = topic.rpartition("/")[2]
        sender = sender if sender in self.node.links.homes else ""
        self._packets[sender] += 1 + size // FLOOD_PACKET_BYTES
        flooding = self._packets[sender] > FLOOD_FACTOR * codebook.packets_per_slot
        if flooding and sender not in self._muted_until:
            self._muted_until[sender] = slot + MUTED_SLOTS
            self._floods += 1
            log.warning("muting a flood", extra=facts(home=sender or None, slots=MUTED_SLOTS))
            self._listen()

    async def _review_muted(self) -> None:
        while True:
            await asyncio.sleep(WATCH_S)
            if self._muted_until:
                # It rises as a slot starts, which is the furthest from the homes' next reports.
                slot = self.node.programme.codebook.round_slot(self.runtime.clock())
                self._muted_until = {k: end for k, end in self._muted_until.items() if end > slot}
                self._listen()

    def _listen(self) -> None:
        topics, name = self.node.programme.topics, self.node.name
        heard = sorted(self.node.links.homes.keys() - self._muted_until.keys())
        self.runtime.listen_locally(
            [
                Subscription(topic(name, home))
                for home in (heard if self._muted_until else ["+"])
                for topic in (topics.up, topics.meter)
            ]
        )
