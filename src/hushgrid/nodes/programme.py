"""A verified roster, joined to the appliance categories that its codebook names."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from hushgrid.model.arrays import Ints
from hushgrid.model.categories import CATEGORIES, make_category
from hushgrid.model.category import Category
from hushgrid.nodes.layout import TallyLayout, bookings_of
from hushgrid.protocol import signed
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.messages import AttemptMessage, Dispatch, SlotMessage
from hushgrid.protocol.onion import Cascade
from hushgrid.protocol.roster import AGGREGATOR, AUTHORITY, Roster
from hushgrid.protocol.schema import M, decode
from hushgrid.protocol.topics import Topics
from hushgrid.protocol.vouching import VouchedCascade

_CASCADES = {1: Cascade, 2: VouchedCascade}
"""By edition of the backbone."""


@dataclass(frozen=True)
class Broadcast:
    """A verified dispatch, with the commands that its categories can act on."""

    packet: bytes
    dispatch: Dispatch
    commands: Mapping[str, Ints]
    from_ms: int
    until_ms: int

    def check_timely(self, now_ms: int) -> None:
        """Raises ProtocolError if it has expired, or its slot is not about to start."""
        if not self.from_ms <= now_ms < self.until_ms:
            raise ProtocolError(Reason.STALE, f"not the time for slot {self.dispatch.slot}")


class Programme:
    """Immutable. Methods that take a packet raise ProtocolError."""

    def __init__(self, authority_key: bytes, packet: bytes) -> None:
        self.authority_key = authority_key
        self.packet = packet
        self.roster = self.open_document(packet, Roster)
        self.codebook = self.roster.codebook
        self.topics = Topics(self.roster.programme)
        try:
            # A home can do without the categories that it does not know.
            self.categories: dict[str, Category] = {
                entry.name: make_category(entry.name, self.codebook.slot_s, entry.grid)
                for entry in self.codebook.categories
                if entry.name in CATEGORIES
            }
        except ValueError as error:
            raise ProtocolError(Reason.MALFORMED, f"codebook: {error}") from None
        self.bookings = bookings_of(self.codebook, self.categories)
        # Homes simulated in one process then check each broadcast's signature once, not once each.
        self.open_broadcast = lru_cache(maxsize=2)(self._open_broadcast)

    @cached_property
    def layout(self) -> TallyLayout:
        if len(self.categories) < len(self.codebook.categories):
            raise ProtocolError(Reason.VERSION, "the codebook names an unknown category")
        return TallyLayout(self.codebook, self.categories)

    @property
    def weakness(self) -> str | None:
        """What an operator must be told about the programme's edition of the backbone."""
        if self.codebook.edition not in _CASCADES:
            return f"Backbone {self.codebook.edition} needs a later Hushgrid. Nothing is counted."
        if self.codebook.edition > 1 or not self.codebook.masked:
            return None
        return (
            "This programme runs edition 1 of the backbone, where an aggregator that lies, or one "
            "collector that helps it, can read a neighbourhood's tally. Once all collectors and "
            "the aggregator are upgraded, run `hushgrid amend DIR --backbone 2`."
        )

    def cascade(self, slot: int, attempt: int) -> Cascade:
        if self.codebook.edition not in _CASCADES:
            raise ProtocolError(Reason.VERSION, f"backbone {self.codebook.edition} is unknown")
        return _CASCADES[self.codebook.edition](self.roster, slot, attempt, self.layout.size)

    def open_document(self, packet: bytes, kind: type[M]) -> M:
        """Open something that the authority signed."""
        keys = {AUTHORITY: self.authority_key}
        return decode(signed.verify(packet, keys, signed.MAX_DOCUMENT_BYTES).body, kind)

    @cached_property
    def max_backbone_bytes(self) -> int:
        largest = self.cascade(0, 0)
        largest_packet = largest.packet_bytes(largest.first_hop) + 8
        return 1024 + (len(self.roster.collectors) + 1) * largest_packet

    def current_cascade(self, now_ms: int, message: AttemptMessage) -> Cascade:
        """Return the cascade of a message, which must belong to the round under way."""
        if (message.slot, message.roster) != (
            self.codebook.round_slot(now_ms),
            self.roster.version,
        ):
            raise ProtocolError(Reason.STALE, f"slot {message.slot}, roster {message.roster}")
        if message.attempt >= self.codebook.attempts:
            raise ProtocolError(Reason.OVER_LIMIT, f"attempt {message.attempt}")
        return self.cascade(message.slot, message.attempt)

    def _open_broadcast(self, packet: bytes) -> Broadcast:
        keys = {AGGREGATOR: self.roster.aggregator.sign_key}
        dispatch = decode(signed.verify(packet, keys, signed.MAX_DISPATCH_BYTES).body, Dispatch)
        self.check_programme(dispatch)
        return self._broadcast(packet, dispatch)

    def reopen_broadcast(self, packet: bytes) -> Broadcast:
        """Open a stored broadcast. It was verified on receipt, perhaps under an older key."""
        dispatch = decode(signed.split(packet).body, Dispatch)
        return self._broadcast(packet, dispatch)

    def _broadcast(self, packet: bytes, dispatch: Dispatch) -> Broadcast:
        commands = {}
        for name in self.categories.keys() & dispatch.commands.keys():
            command = commands[name] = np.array(dispatch.commands[name], dtype=np.int64)
            command.setflags(write=False)
            try:
                self.categories[name].check_command(command)
            except ValueError as error:
                raise ProtocolError(Reason.MALFORMED, f"command for {name}: {error}") from None
        # A slot early is allowed, for a receiver whose clock is behind.
        from_ms, start_ms = (self.codebook.start_ms(dispatch.slot - early) for early in (2, 0))
        return Broadcast(packet, dispatch, commands, from_ms, min(start_ms, dispatch.expires_ms))

    def check_programme(self, message: SlotMessage) -> None:
        if message.programme != self.roster.programme:
            raise ProtocolError(Reason.MISADDRESSED, f"programme {message.programme}")


@lru_cache(maxsize=4)
def load_programme(authority_key: bytes, roster_packet: bytes) -> Programme:
    """Verify a signed roster against the pinned key. Raises ProtocolError."""
    return Programme(authority_key, roster_packet)
