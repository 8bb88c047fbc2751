"""Counting the packets and bytes of each leg of a round."""

from collections import Counter, defaultdict
from typing import NamedTuple

from hushgrid.nodes.node import Publish
from hushgrid.protocol import signed
from hushgrid.protocol.codebook import Codebook
from hushgrid.protocol.codec import unpack
from hushgrid.testbed.network.driver import Observer


class Hop(NamedTuple):
    """One batch of a round."""

    sender: str
    packets: int
    packet_bytes: int


class Traffic(Observer):
    """Publishes by kind: `report`, `ack`, `meter`, `relay`, or a backbone message's type."""

    def __init__(self, codebook: Codebook) -> None:
        self._codebook = codebook
        self.packets: Counter[str] = Counter()
        self.payload_bytes: Counter[str] = Counter()
        self.reports: dict[int, Counter[str]] = defaultdict(Counter)
        """By slot, the reports sent to each collector."""
        self.hops: dict[int, dict[int, Hop]] = defaultdict(dict)
        """By slot and receiving hop, the last batch sent."""
        self.smallest_batch: int | None = None

    def published(self, now_ms: int, connection: str, publish: Publish) -> None:
        levels = publish.topic.split("/")[3:]
        if levels[0] == "n":
            kind = {"up": "report", "down": "ack", "meter": "meter"}.get(levels[2], "relay")
            if kind == "report":
                self.reports[self._codebook.round_slot(now_ms)][levels[1]] += 1
        else:
            message = unpack(signed.split(publish.payload).body)
            kind = message["type"]
            if message.get("packets"):
                hop = Hop(connection, len(message["packets"]), len(message["packets"][0]))
                self.hops[message["slot"]][message.get("hop", self._codebook.mixes)] = hop
                self.smallest_batch = min(hop.packets, self.smallest_batch or hop.packets)
        self.packets[kind] += 1
        self.payload_bytes[kind] += len(publish.payload)
