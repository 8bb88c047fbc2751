"""Who a collector's homes are, and the authenticated, rate-limited channel to each."""

import contextlib
from collections import Counter

from hushgrid.nodes.node import Node
from hushgrid.nodes.state import Stored
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.link import DOWN_BYTES, Link, open_packet, seal_packet
from hushgrid.protocol.roster import Enrolment
from hushgrid.protocol.schema import Message


class HomeLinks:
    """Methods that take a packet raise ProtocolError."""

    enrolment = Stored(b"")
    """The signed list of homes."""

    def __init__(self, node: Node) -> None:
        self._node, self.state = node, node.state
        self.homes: dict[str, tuple[bytes, ...]] = {}
        self._version = -1
        self._links: dict[str, list[Link]] = {}
        self.key_of: dict[Link, bytes] = {}
        """The home's public key behind each link."""
        self._packets: Counter[str] = Counter()
        self._packets_slot = 0
        if self.enrolment:
            self.adopt(self.enrolment)

    def adopt(self, packet: bytes) -> None:
        """Take the authority's list of this collector's homes."""
        node = self._node
        enrolment = node.programme.open_document(packet, Enrolment)
        if (enrolment.programme, enrolment.collector) != (
            node.programme.roster.programme,
            node.name,
        ):
            raise ProtocolError(Reason.MISADDRESSED, "another collector's enrolment list")
        if enrolment.version > self._version:
            self._version = enrolment.version
            self.homes = {home.name: home.link_keys for home in enrolment.homes}
            self.enrolment = packet
            self.forget_keys()
        elif packet != self.enrolment:
            raise ProtocolError(Reason.STALE, f"enrolment list {enrolment.version}")

    def forget_keys(self) -> None:
        self._links.clear()
        self.key_of.clear()

    def open(
        self, now_ms: int, home: str, topic: str, packet: bytes, size: int
    ) -> tuple[Link, bytes]:
        """Return the link on which a home's packet opens, and its message."""
        failure = ProtocolError(Reason.MISADDRESSED, "no such home is enrolled")
        for link in self._links_of(home):
            try:
                body = open_packet(link.up_key, topic, packet, size)
            except ProtocolError as error:
                failure = error
            else:
                # Charged only now, so that forgeries cannot use up an honest home's allowance.
                self._charge(now_ms, topic)
                self._links[home].sort(key=lambda each: each is not link)
                return link, body
        raise failure

    def refund(self, topic: str) -> None:
        """Take back the charge for a packet that anyone could have replayed."""
        self._packets[topic] -= 1

    def reply(self, home: str, link: Link, message: Message) -> None:
        topic = self._node.programme.topics.down(self._node.name, home)
        self._node.publish(topic, seal_packet(link.down_key, topic, message.encode(), DOWN_BYTES))

    def send(self, home: str, message: Message) -> None:
        """Send unasked, on the link that the home last used. A home with none gets nothing."""
        with contextlib.suppress(ProtocolError):
            for link in self._links_of(home)[:1]:
                self.reply(home, link, message)

    def _links_of(self, home: str) -> list[Link]:
        if home in self.homes and home not in self._links:
            node = self._node
            names = (node.programme.roster.programme, node.name, home)
            self._links[home] = [Link(node.identity, key, *names) for key in self.homes[home]]
            self.key_of.update(zip(self._links[home], self.homes[home], strict=True))
        return self._links.get(home, [])

    def _charge(self, now_ms: int, topic: str) -> None:
        codebook = self._node.programme.codebook
        if self._packets_slot != codebook.open_slot(now_ms):
            self._packets_slot = codebook.open_slot(now_ms)
            self._packets.clear()
        if self._packets[topic] >= codebook.packets_per_slot:
            raise ProtocolError(Reason.OVER_LIMIT, "too many packets in this slot")
        self._packets[topic] += 1
