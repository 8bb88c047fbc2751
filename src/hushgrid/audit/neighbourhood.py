"""A collector's view, with its homes' packets opened."""

from typing import Any, NamedTuple

from hushgrid.audit.sight import LINK_KINDS, Notices, Sight
from hushgrid.model.category import NO_CELL
from hushgrid.protocol.codec import unpack
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.link import Link, open_packet
from hushgrid.protocol.messages import Event
from hushgrid.testbed.views import Seen, View


class Reported(NamedTuple):
    home: str
    event: Event
    cell: int
    heard_slot: int
    """The round in which it first reached the collector."""


class CollectorSight(Sight):
    """`link_keys` are the public keys of its homes."""

    def __init__(
        self, view: View, notices: Notices, identity: Identity, link_keys: dict[str, bytes]
    ) -> None:
        super().__init__(view, notices)
        programme = view.programme.roster.programme
        self._up_keys = {
            home: Link(identity, key, programme, view.party, home).up_key
            for home, key in link_keys.items()
        }
        self.reported: dict[tuple[str, int], Reported] = {}
        """By home and sequence number, so that an event sent again stands once."""
        self.metered: set[tuple[str, str]] = set()
        self.unopened = 0

    def _take_link_packet(self, seen: Seen, collector: str, leg: str, home: str) -> None:
        try:
            body = open_packet(self._up_keys[home], seen.topic, seen.payload, len(seen.payload))
            fields = unpack(body)
        except (KeyError, ProtocolError):
            self.unopened += 1
            super()._take_link_packet(seen, collector, leg, home)
            return
        self._note(LINK_KINDS[leg], seen, {"home in topic": home, **fields})
        if leg == "meter":
            self.metered.add((home, str(fields.get("period"))))
        elif type(fields.get("events")) is list:
            for wire in fields["events"]:
                self._take_event(home, wire, self._codebook.round_slot(seen.time_ms))

    def _take_event(self, home: str, wire: Any, heard_slot: int) -> None:
        try:
            event = Event.from_wire(wire)
            cell = self.view.programme.layout.event_cell(
                event.kind, event.category, event.cluster, event.state
            )
        except (ValueError, ProtocolError):
            # The collector refuses it too, so it explains no count.
            return
        self.reported.setdefault((home, event.seq), Reported(home, event, cell, heard_slot))

    @property
    def arrivals(self) -> list[Reported]:
        return [
            each
            for each in self.reported.values()
            if each.event.kind == "arrival" and each.cell != NO_CELL
        ]
