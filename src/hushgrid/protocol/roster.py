"""What the programme authority signs: the roster with its codebook, and enrolment lists."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Annotated

from hushgrid.protocol.codebook import Codebook
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.schema import Message, Name, Record, Uint, array, binary, integer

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
    total_key: Annotated[bytes | None, binary(*SEAL_KEY_BYTES.values())] = None
    """From edition 2 on, the aggregator's key for sealing, in place of `seal_key`."""

    def closed_to_edition_1(self) -> "Card":
        """Return the card with a `seal_key` of zeros, to which HPKE refuses to seal.

        A collector that knows only edition 1 then sends no tally, and homes notice nothing.
        """
        key = self.total_key or self.seal_key
        return replace(self, seal_key=bytes(len(key)), total_key=key)


@dataclass(frozen=True)
class Roster(Message):
    """Raises ValueError when the members cannot run the codebook."""

    TYPE = "roster"

    programme: Name
    version: Uint
    aggregator: Annotated[Card, Card.from_wire]
    collectors: Annotated[tuple[Card, ...], array(Card.from_wire, MAX_COLLECTORS)]
    codebook: Annotated[Codebook, Codebook.from_wire]
    max_homes: Annotated[int | None, integer()] = None
    """No more homes than this are enrolled."""

    def __post_init__(self) -> None:
        if self.aggregator.name != AGGREGATOR:
            raise ValueError(f"the aggregator must be named {AGGREGATOR}")
        if len(self.cards) != len(self.collectors) + 1 or AUTHORITY in self.cards:
            raise ValueError(f"collectors need distinct names, not {AGGREGATOR} or {AUTHORITY}")
        codebook = self.codebook
        fewest = 1 if codebook.privacy == "plain" else max(codebook.mixes, codebook.min_batch)
        if len(self.collectors) < fewest:
            raise ValueError(
                f"privacy {codebook.privacy} needs at least {fewest} collectors here, for "
                f"{codebook.mixes} mixes and a min_batch of {codebook.min_batch}"
            )
        if {len(c.seal_key) for c in self.cards.values()} != {SEAL_KEY_BYTES[codebook.suite]}:
            raise ValueError(f"every seal_key must belong to the suite {codebook.suite}")
        if codebook.edition == 2 and self.aggregator != self.aggregator.closed_to_edition_1():
            raise ValueError("on backbone 2 the aggregator has a total_key, and zeros as seal_key")

    @cached_property
    def cards(self) -> dict[str, Card]:
        return {card.name: card for card in (self.aggregator, *self.collectors)}

    @cached_property
    def sign_keys(self) -> dict[str, bytes]:
        return {name: card.sign_key for name, card in self.cards.items()}

    @cached_property
    def numbers(self) -> dict[str, int]:
        """Each collector's place in the roster."""
        return {card.name: number for number, card in enumerate(self.collectors)}

    def route(self, slot: int, attempt: int) -> list[Card]:
        """The mixes of an attempt, and then the aggregator."""
        # A stride of one cascade moves a retry off the mixes that just failed.
        mixes = self.codebook.mixes
        return [*self._ring(self.version + slot + mixes * attempt, mixes), self.aggregator]

    def witnesses(self, slot: int) -> list[str]:
        """In edition 1, the collectors of whom a majority must let an attempt's result out."""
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
        new, old = self.codebook, held.codebook
        if new.edition < old.edition or new.withstood < old.withstood:
            raise ProtocolError(Reason.DOWNGRADE, "backbone and dishonest can only rise")
        for fixed in ("slot_s", "lifetime_slots", "categories", "verification", "guard"):
            if getattr(new, fixed) != getattr(old, fixed):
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
