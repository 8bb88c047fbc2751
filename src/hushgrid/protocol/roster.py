"""What the programme authority signs: the roster with its codebook, and enrolment lists."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

from hushgrid.protocol.codebook import HOPS, Codebook
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.schema import Message, Name, Record, Uint, array, binary

AUTHORITY = "authority"
AGGREGATOR = "aggregator"
MAX_COLLECTORS = 4096
MAX_HOMES = 20_000
WITNESSES = 5
SEAL_KEY_BYTES = {"x25519": 32, "mlkem768-x25519": 1216}


@dataclass(frozen=True)
class Card(Record):
    """A collector's or the aggregator's public keys."""

    name: Name
    sign_key: Annotated[bytes, binary(32)]
    seal_key: Annotated[bytes, binary(*SEAL_KEY_BYTES.values())]
    link_key: Annotated[bytes, binary(32)]


@dataclass(frozen=True)
class Roster(Message):
    """Raises ValueError when the members cannot run the codebook."""

    TYPE = "roster"

    programme: Name
    version: Uint
    aggregator: Annotated[Card, Card.from_wire]
    collectors: Annotated[tuple[Card, ...], array(Card.from_wire, MAX_COLLECTORS)]
    codebook: Annotated[Codebook, Codebook.from_wire]

    def __post_init__(self) -> None:
        if self.aggregator.name != AGGREGATOR:
            raise ValueError(f"the aggregator must be named {AGGREGATOR}")
        if len(self.cards) != len(self.collectors) + 1 or AUTHORITY in self.cards:
            raise ValueError(f"collectors need distinct names, not {AGGREGATOR} or {AUTHORITY}")
        fewest = 1 if self.codebook.privacy == "plain" else max(HOPS, self.codebook.min_batch)
        if len(self.collectors) < fewest:
            raise ValueError(f"privacy {self.codebook.privacy} needs at least {fewest} collectors")
        if {len(c.seal_key) for c in self.cards.values()} != {SEAL_KEY_BYTES[self.codebook.suite]}:
            raise ValueError(f"every seal_key must belong to the suite {self.codebook.suite}")

    @cached_property
    def cards(self) -> dict[str, Card]:
        return {card.name: card for card in (self.aggregator, *self.collectors)}

    @cached_property
    def sign_keys(self) -> dict[str, bytes]:
        return {name: card.sign_key for name, card in self.cards.items()}

    def route(self, slot: int, attempt: int) -> list[Card]:
        """The three mixes of an attempt, and then the aggregator."""
        # A stride of three moves a retry off the mixes that just failed.
        return [*self._ring(self.version + slot + HOPS * attempt, HOPS), self.aggregator]

    def witnesses(self, slot: int) -> list[str]:
        """The collectors of whom a majority must let an attempt's result out."""
        count = min(WITNESSES, len(self.collectors))
        return [card.name for card in self._ring(self.version + slot, count)]

    def _ring(self, first: int, count: int) -> list[Card]:
        return [self.collectors[(first + step) % len(self.collectors)] for step in range(count)]

    def check_successor(self, held: "Roster", enrolled: "Roster") -> None:
        """Raises ProtocolError unless a node that holds `held` may move on to this roster."""
        if self.programme != held.programme:
            raise ProtocolError(Reason.MISADDRESSED, "roster of another programme")
        if self.version <= held.version:
            raise ProtocolError(Reason.STALE, f"roster {self.version}, but {held.version} is held")
        if self.codebook.weakens(enrolled.codebook):
            raise ProtocolError(Reason.DOWNGRADE, "less privacy than at enrolment")
        for fixed in ("slot_s", "lifetime_slots", "categories", "verification"):
            if getattr(self.codebook, fixed) != getattr(held.codebook, fixed):
                raise ProtocolError(Reason.MALFORMED, f"{fixed} is fixed for a programme's life")


@dataclass(frozen=True)
class EnrolledHome(Record):
    name: Name
    link_keys: Annotated[tuple[bytes, ...], array(binary(32), 2)]
    """Two while the home changes its key."""


@dataclass(frozen=True)
class Enrolment(Message):
    """One collector's homes. It is apart from the roster so that the aggregator never sees it."""

    TYPE = "enrolment"

    programme: Name
    version: Uint
    collector: Name
    homes: Annotated[tuple[EnrolledHome, ...], array(EnrolledHome.from_wire, MAX_HOMES)]
