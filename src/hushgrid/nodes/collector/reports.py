"""Answering homes' reports, also those of a home whose numbers have fallen behind."""

from typing import NamedTuple

from hushgrid.nodes.collector.links import HomeLinks
from hushgrid.nodes.collector.requests import HomeRecord, RequestBook
from hushgrid.nodes.node import Node
from hushgrid.nodes.state import Table
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.link import UP_BYTES, Link
from hushgrid.protocol.messages import Ack, Report
from hushgrid.protocol.schema import decode

BEHIND = "its counter has been passed: it lost its database, or a copy of it is running"


class Refusal(NamedTuple):
    slot: int
    cause: str


class _Keys(NamedTuple):
    newest: bytes
    """The newest of a home's link keys under which it has reported."""
    retired: bytes = b""
    """A key whose reports could be replayed, since the numbers have started again."""


class ReportDesk:
    """A home's numbers follow its clock, so one that ran ahead and lost its state is below them.

    The collector never lowers them for the same keys, which would let old reports in again. It
    tells the home where they stand, and starts afresh only for keys that it has not yet heard.
    """

    def __init__(self, node: Node, links: HomeLinks, book: RequestBook) -> None:
        self._node, self._links, self._book = node, links, book
        self._keys: Table[str, _Keys] = node.state.table("link_keys", _Keys._make, list)
        self.refusals: Table[str, Refusal] = node.state.table("refusals", Refusal._make, list)
        """The last report of each home that was refused whole."""
        self._told_slot: dict[str, int] = {}

    def take(self, now_ms: int, home: str, topic: str, packet: bytes) -> None:
        """Raises ProtocolError."""
        try:
            link, body = self._links.open(now_ms, home, topic, packet, UP_BYTES)
            report = decode(body, Report)
        except ProtocolError as error:
            self._note(now_ms, home, error.detail)
            raise
        record = self._book.homes.get(home) or HomeRecord()
        try:
            self._follow_keys(home, link, report, record)
            through = self._book.take(now_ms, home, report, link.coin_key)
        except ProtocolError:
            self._links.refund(topic)
            if report.counter < record.counter:
                self._tell_numbers(now_ms, home, link, report, record)
            raise
        passed_over = report.events and report.events[-1].seq < through
        ack = Ack(report.counter, through, now_ms, last_seq=through if passed_over else None)
        self._links.reply(home, link, ack)

    def prune(self) -> None:
        """Call it after the book's own pruning."""
        self._keys.remove(lambda home, _: home not in self._book.homes)
        self.refusals.remove(lambda home, _: home not in self._links.homes)
        self._told_slot.clear()

    def _follow_keys(self, home: str, link: Link, report: Report, record: HomeRecord) -> None:
        key, listed = self._links.key_of[link], self._links.homes[home]
        if home not in self._keys:
            self._keys[home] = _Keys(listed[0])
        known = self._keys[home]
        if key == known.retired:
            raise ProtocolError(Reason.REPLAYED, "a report under keys that the home has left")
        if key == listed[-1] != known.newest:
            # A home that kept its state through the change is above its old numbers.
            afresh = report.counter <= record.counter
            self._keys[home] = _Keys(key, known.newest if afresh else known.retired)
            if afresh:
                record.counter = record.seq = 0

    def _tell_numbers(
        self, now_ms: int, home: str, link: Link, report: Report, record: HomeRecord
    ) -> None:
        """Once a slot, since anyone can replay a report. The answer is the same for all of them."""
        slot = self._node.programme.codebook.open_slot(now_ms)
        if self._told_slot.get(home) != slot:
            self._told_slot[home] = slot
            self._note(now_ms, home, BEHIND)
            ack = Ack(report.counter, 0, now_ms, record.counter, record.seq)
            self._links.reply(home, link, ack)

    def _note(self, now_ms: int, home: str, cause: str) -> None:
        """Once a slot, or a flood would become writes to the disk."""
        slot, last = self._node.programme.codebook.round_slot(now_ms), self.refusals.get(home)
        if home in self._links.homes and (last is None or last.slot != slot):
            self.refusals[home] = Refusal(slot, cause)
