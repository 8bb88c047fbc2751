"""The neighbourhood guard on the wire: its codebook entry, and the collector's bookings."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Annotated

from hushgrid.protocol.schema import Binary, Message, Record, Uint, array, binary, integer

MAX_BID_SLOTS = 1440
MAX_PLANS = 16
MAX_RUNS = 24
MAX_RUN_SLOTS = 255

MAX_PRICE = 2**31 - 1
PRICE_STEPS = 10
"""A dispatch gives prices in tenths of the currency per MWh."""

BOOKED_STEP_KW = 0.1
"""The unit of booked load in a tally."""

WAIT_NONCE = b"no plan."
"""Makes the coin of a request's own wait, for which no broadcast is needed."""

_DAY_S = 86_400

check_prices = array(integer(-MAX_PRICE, MAX_PRICE), 2 * MAX_BID_SLOTS)


@dataclass(frozen=True)
class Guard(Record):
    """When collectors tally the load that they expect, and for which slots."""

    origin_slot: Uint
    period_slots: Annotated[int, integer(1, MAX_BID_SLOTS)]
    lead_slots: Annotated[int, integer(0, MAX_BID_SLOTS)]

    @property
    def horizon_slots(self) -> int:
        return self.lead_slots + self.period_slots

    def bid_slots(self, slot: int) -> range:
        """The slots whose load the tally for `slot` forecasts; for most tallies, none.

        No slot is in two of these ranges, so no two totals can be subtracted.
        """
        if slot < self.origin_slot or (slot - self.origin_slot) % self.period_slots:
            return range(slot, slot)
        return range(slot + self.lead_slots * (slot > self.origin_slot), slot + self.horizon_slots)


def draft_guard(slot_s: int, origin_slot: int) -> Guard:
    """Return a guard that bids daily from `origin_slot` on, for a day about 12 h ahead."""
    period_slots = min(max(_DAY_S // slot_s, 1), MAX_BID_SLOTS)
    return Guard(origin_slot, period_slots, max(period_slots // 2 - 1, 0))


@dataclass(frozen=True)
class Plan(Record):
    """One request's levels, as runs of two bytes: a signed level, and for how many slots."""

    id: Annotated[bytes, binary(8)]
    steps: Binary

    def __post_init__(self) -> None:
        if len(self.steps) % 2 or len(self.steps) > 2 * MAX_RUNS:
            raise ValueError(f"steps must be up to {MAX_RUNS} pairs of bytes")


@dataclass(frozen=True)
class Bookings(Message):
    """From a collector to one home: what its requests are to do from `slot` on."""

    TYPE = "booking"

    slot: Uint
    plans: Annotated[tuple[Plan, ...], array(Plan.from_wire, MAX_PLANS)]


def pack_steps(levels: Sequence[int]) -> bytes:
    """Encode a level for each slot. What does not fit is left to later bookings."""
    steps = bytearray()
    for level, run in groupby(levels):
        slots = len(list(run))
        for first in range(0, slots, MAX_RUN_SLOTS):
            steps += bytes([level % 256, min(slots - first, MAX_RUN_SLOTS)])
    return bytes(steps[: 2 * MAX_RUNS])


def level_at(steps: bytes, offset: int) -> int | None:
    """Return the level `offset` slots into a plan, or None after its end."""
    for level, slots in zip(steps[::2], steps[1::2], strict=True):
        if offset < slots:
            return level - 256 * (level > 127)
        offset -= slots
    return None
