"""The messages of a round. spec/messages.cddl states the same shapes for other languages."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from hushgrid.protocol.codebook import MAX_DISHONEST
from hushgrid.protocol.guard import check_prices
from hushgrid.protocol.roster import MAX_COLLECTORS
from hushgrid.protocol.schema import (
    Binary,
    Flag,
    Message,
    Name,
    Record,
    Uint,
    any_map,
    array,
    binary,
    flag,
    integer,
    mapping,
    one_of,
    text,
)

REQUEST_ID_BYTES = 8
NONCE_BYTES = 8
RECEIPT_BYTES = 16
MAX_RECALL_SLOTS = 64
MAX_REASON_BYTES = 120
VERDICTS = ("followed", "violated", "undecidable")

_uint32 = integer(0, 2**32 - 1)
Uint32 = Annotated[int, _uint32]


# Between a home and its collector, under their link keys.


@dataclass(frozen=True)
class Event(Record):
    """The paper's (category, cluster, state), as of the start of `slot`."""

    seq: Annotated[int, integer(1)]
    kind: Annotated[str, one_of(("arrival", "switch", "departure"))]
    id: Annotated[bytes, binary(REQUEST_ID_BYTES)]
    slot: Uint
    category: Name
    cluster: Uint32
    state: Uint32
    cause: Annotated[str | None, one_of(("done", "unplug", "override", "renewal"))] = None
    request: Annotated[Mapping[str, Any] | None, any_map] = None
    bookable: Annotated[bool | None, flag] = None


@dataclass(frozen=True)
class Report(Message):
    TYPE = "report"

    counter: Annotated[int, integer(1)]
    events: Annotated[tuple[Event, ...], array(Event.from_wire, 16)]


@dataclass(frozen=True)
class Ack(Message):
    TYPE = "ack"

    counter: Uint
    through: Uint
    time_ms: Uint
    last_counter: Annotated[int | None, integer()] = None
    last_seq: Annotated[int | None, integer()] = None
    """Where the home's numbers stand, if the report or its events were below them."""


@dataclass(frozen=True)
class MeterReport(Message):
    TYPE = "meter"

    period: Uint
    through: Uint
    household_w: Binary
    submeter_w: Binary
    unheard: Binary
    digest: Annotated[bytes | None, binary(16)] = None


@dataclass(frozen=True)
class Ruling(Message):
    TYPE = "verdict"

    period: Uint
    verdict: Annotated[str, one_of(VERDICTS)]
    reason: Annotated[str, text(MAX_REASON_BYTES)]
    credit_cents: Annotated[int, integer(-(2**53) + 1)]
    told_wh: Annotated[int | None, _uint32] = None
    """The energy that the home's requests were told to draw. None if it had no request."""
    paid_wh: Annotated[int | None, _uint32] = None


# On the backbone, signed by their sender.


@dataclass(frozen=True)
class SlotMessage(Message):
    programme: Name
    slot: Uint


@dataclass(frozen=True)
class AttemptMessage(SlotMessage):
    roster: Uint
    attempt: Annotated[int, integer(0, 7)]


@dataclass(frozen=True)
class Submission(AttemptMessage):
    """A collector's onion, for the first mix; at `plain`, its sealed tally for the aggregator."""

    TYPE = "submission"

    packet: Binary


@dataclass(frozen=True)
class Batch(AttemptMessage):
    """What one mix hands to hop `hop`. The hop after the last mix is the aggregator."""

    TYPE = "batch"

    hop: Annotated[int, integer(1, MAX_DISHONEST + 2)]
    packets: Annotated[tuple[bytes, ...], array(binary(), MAX_COLLECTORS)]
    masks: Annotated[bytes | None, binary()] = None


@dataclass(frozen=True)
class Claim(AttemptMessage):
    """The last mix asks to release this attempt's batch."""

    TYPE = "claim"


@dataclass(frozen=True)
class Vote(AttemptMessage):
    """A witness consents, and will consent to no other attempt of this slot."""

    TYPE = "vote"


@dataclass(frozen=True)
class Receipts(SlotMessage):
    """The final word on which tallies of a slot counted."""

    TYPE = "receipts"

    ids: Annotated[tuple[bytes, ...], array(binary(RECEIPT_BYTES), MAX_COLLECTORS)]
    forgotten: Flag


@dataclass(frozen=True)
class Recall(SlotMessage):
    """A collector asks, during the round for `slot`, for receipts that it missed."""

    TYPE = "recall"

    missed: Annotated[tuple[int, ...], array(integer(), MAX_RECALL_SLOTS)]


@dataclass(frozen=True)
class Dispatch(SlotMessage):
    """The broadcast: the same bytes for every home."""

    TYPE = "dispatch"

    expires_ms: Uint
    nonces: Binary
    """This slot's nonce, then those of the slots before it."""
    commands: Annotated[Mapping[str, tuple[int, ...]], mapping(array(_uint32, 65_536))]
    fallback: Flag
    prices: Annotated[tuple[int, ...] | None, check_prices] = None
    """Under a guard: the published prices from this slot on."""
    firm: Annotated[bool | None, flag] = None
    """Under a guard: load is held back for a limit, a demand charge or regulation."""

    def __post_init__(self) -> None:
        if not self.nonces or len(self.nonces) % NONCE_BYTES:
            raise ValueError(f"nonces must be one or more groups of {NONCE_BYTES} bytes")

    def nonce(self, slot: int) -> bytes | None:
        """Return the nonce of `slot`, if this broadcast carries it."""
        offset = (self.slot - slot) * NONCE_BYTES
        return self.nonces[offset : offset + NONCE_BYTES] or None if offset >= 0 else None
