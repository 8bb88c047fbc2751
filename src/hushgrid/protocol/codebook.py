"""The codebook: a programme's rules, and the timetable of a round that follows from them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any

from hushgrid.protocol.guard import Guard
from hushgrid.protocol.schema import Flag, Name, Record, Uint, any_map, array, integer, one_of

PRIVACY_LEVELS = ("plain", "onion", "sum", "dp")
"""From weakest to strongest."""

SUITES = ("x25519", "mlkem768-x25519")
HOPS = 3
"""The mixes of a cascade in edition 1 of the backbone."""

MAX_DISHONEST = 8
DAY_S = 86_400


@dataclass(frozen=True)
class CategoryEntry(Record):
    name: Name
    grid: Annotated[Mapping[str, Any], any_map]


@dataclass(frozen=True)
class Verification(Record):
    """How often homes are checked against their meters, and what a verdict is worth."""

    origin_slot: Uint
    period_slots: Annotated[int, integer(1, 1440)]
    credit_cents: Uint
    penalty_cents: Uint
    credit_cents_per_mwh: Annotated[int | None, integer(0, 10**9)] = None
    full_slack_slots: Annotated[int | None, integer(1, 8192)] = None
    """A request with less slack than this earns in proportion. One slot, unless given."""

    def credit(self, paid_wh: int) -> int:
        """Return the cents that a period's flexible energy earns."""
        by_energy = (paid_wh * (self.credit_cents_per_mwh or 0) + 500_000) // 1_000_000
        return min(self.credit_cents + by_energy, 2**53 - 1) if paid_wh else 0

    def period_of(self, slot: int) -> int:
        return (slot - self.origin_slot) // self.period_slots

    def slots_of(self, period: int) -> range:
        first = self.origin_slot + period * self.period_slots
        return range(first, first + self.period_slots)


@dataclass(frozen=True)
class Codebook(Record):
    """Raises ValueError when the fields contradict each other."""

    slot_s: Annotated[int, integer(1, DAY_S)]
    phase_ms: Annotated[int, integer(8)]
    stagger_ms: Uint
    attempts: Annotated[int, integer(1, 8)]
    privacy: Annotated[str, one_of(PRIVACY_LEVELS)]
    cover: Flag
    suite: Annotated[str, one_of(SUITES)]
    min_batch: Annotated[int, integer(2, 4096)]
    packets_per_slot: Annotated[int, integer(1, 1024)]
    requests_per_day: Annotated[int, integer(1, 4096)]
    lifetime_slots: Annotated[int, integer(1, 8192)]
    occupancy_period_slots: Annotated[int, integer(1, 8192)]
    categories: Annotated[tuple[CategoryEntry, ...], array(CategoryEntry.from_wire, 16)]
    epsilon_milli: Annotated[int | None, integer(1, 1_000_000)] = None
    releases: Annotated[int | None, integer(1, 16)] = None
    verification: Annotated[Verification | None, Verification.from_wire] = None
    backbone: Annotated[int | None, integer(1)] = None
    dishonest: Annotated[int | None, integer(1, MAX_DISHONEST)] = None
    guard: Annotated[Guard | None, Guard.from_wire] = None

    def __post_init__(self) -> None:
        if self.lead_ms > self.slot_ms:
            raise ValueError("(attempts + 2) × phase_ms + stagger_ms must fit in one slot")
        if self.privacy == "dp" and (self.epsilon_milli is None or self.releases is None):
            raise ValueError("privacy dp needs epsilon_milli and releases")
        if not 0 < len({entry.name for entry in self.categories}) == len(self.categories):
            raise ValueError("there must be one or more categories, with distinct names")
        if self.edition == 2 and not self.masked:
            raise ValueError(f"backbone 2 needs privacy sum or dp, not {self.privacy}")
        if self.edition == 1 and self.dishonest:
            raise ValueError("dishonest needs backbone 2")
        if self.min_batch <= self.withstood:
            raise ValueError(f"min_batch must be more than dishonest, {self.withstood}")

    @cached_property
    def edition(self) -> int:
        """The edition of the backbone."""
        return self.backbone or 1

    @cached_property
    def withstood(self) -> int:
        """How many dishonest collectors the backbone withstands: f in the specification."""
        return 0 if self.edition == 1 else self.dishonest or 1

    @cached_property
    def mixes(self) -> int:
        return HOPS if self.edition == 1 else self.withstood + 2

    @property
    def masked(self) -> bool:
        """Whether the aggregator can read only the total."""
        return self.privacy in ("sum", "dp")

    def weakens(self, enrolled: "Codebook") -> bool:
        """Whether this codebook protects a home less than `enrolled` does."""
        return (
            PRIVACY_LEVELS.index(self.privacy) < PRIVACY_LEVELS.index(enrolled.privacy)
            or SUITES.index(self.suite) < SUITES.index(enrolled.suite)
            or (enrolled.cover and not self.cover)
            or (enrolled.privacy == "dp" and self.epsilon > enrolled.epsilon)
        )

    @property
    def epsilon(self) -> float:
        """The privacy budget of one request for one lifetime; infinite below `dp`."""
        return (self.epsilon_milli or 0) / 1000 if self.privacy == "dp" else float("inf")

    @property
    def receipt_slots(self) -> int:
        """For how long receipts are kept and asked for: a week, within bounds."""
        return min(max(7 * DAY_S // self.slot_s, 64), 4096)

    def reports_occupancy(self, slot: int) -> bool:
        return slot % self.occupancy_period_slots == 0

    # The round for a slot runs just before that slot:
    #
    #   cut-off | homes report | attempt 0 | ... | last call | solve | homes begin | slot starts
    #           |   1 phase    |  1 phase  |     |           | 1 ph. |   stagger   |

    @cached_property
    def slot_ms(self) -> int:
        return self.slot_s * 1000

    @cached_property
    def lead_ms(self) -> int:
        return (self.attempts + 2) * self.phase_ms + self.stagger_ms

    def start_ms(self, slot: int) -> int:
        return slot * self.slot_ms

    def cutoff_ms(self, slot: int) -> int:
        return slot * self.slot_ms - self.lead_ms

    def attempt_ms(self, slot: int, attempt: int) -> int:
        return self.cutoff_ms(slot) + (1 + attempt) * self.phase_ms

    def close_ms(self, slot: int, attempt: int) -> int:
        """When the first mix stops waiting for stragglers."""
        return self.attempt_ms(slot, attempt) + self.phase_ms // 2

    def last_call_ms(self, slot: int) -> int:
        """When the aggregator stops waiting for counts."""
        return self.attempt_ms(slot, self.attempts)

    def round_slot(self, now_ms: int) -> int:
        """The next slot to start, whose round is the only one that can be under way."""
        return now_ms // self.slot_ms + 1

    def open_slot(self, now_ms: int) -> int:
        """The first slot whose cut-off is still ahead."""
        return (now_ms + self.lead_ms) // self.slot_ms + 1
