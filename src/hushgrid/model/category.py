"""What every appliance category provides, so that no node needs to tell them apart.

A `Category` holds the cluster grid. It makes a `Fleet`, the individual appliances with their
local rules, and a `Population`, the aggregator's picture of them, which is built from counts.
Slots are UTC indexes: slot n starts at Unix time n × slot_s.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hushgrid.model.arrays import ArrayState, Bools, Floats, Ints
from hushgrid.model.linear import LinearProgram
from hushgrid.model.work import Work

if TYPE_CHECKING:
    from hushgrid.model.guard.booking import Booking

COIN_RANGE = 1 << 16
"""A coin is uniform in [0, COIN_RANGE). It says "go" when it is below the threshold sent."""

NO_CELL = -1

Grid = Mapping[str, Any]
"""A category's codebook entry: whole numbers, and lists and maps of them."""

Request = Mapping[str, Any]
"""What an owner asks of one appliance: whole numbers and flat lists of them, units in the keys."""


@dataclass(frozen=True)
class Counts:
    """One slot's totals for one category: all that the aggregator learns of it.

    Late events arrive in a later slot's counts. With noise, counts may be negative.
    """

    arrivals: Floats
    departures: Floats
    occupancy: Floats | None = None
    """None in a slot without an occupancy report."""
    coverage: float = 1.0
    """The share of collectors counted. Occupancy lacks the others; their events come later."""
    event_variance: float = 0.0
    occupancy_variance: float = 0.0
    starts: Floats | None = None
    """Under a guard, the starts that really happened, in the cells of the category's booking."""


@dataclass(frozen=True)
class DemandCharge:
    """A price for each kW by which the highest load in these steps exceeds `paid_kw`."""

    price_per_kw: float
    paid_kw: float = 0.0
    steps: slice = field(default_factory=lambda: slice(None))


@dataclass(frozen=True)
class Outlook:
    """What the aggregator expects of the slots from `first_slot` on. Arrays run over slots."""

    first_slot: int
    price_per_mwh: Floats
    arrivals: Mapping[str, Floats] = field(default_factory=dict)
    """By category, slots × arrival cells: the mean arrivals that are not yet counted."""
    target_kw: Floats | None = None
    """The flexible load to follow: the bid plus any regulation. None before there is a bid."""
    ambient_c: Floats | None = None
    slot_s: int = 3600
    """The controller and the planner set this from their categories."""
    limit_kw: Floats | None = None
    """The most that the whole fleet should draw; infinite in a slot without a limit."""
    demand_charges: Sequence[DemandCharge] = ()

    @property
    def slots(self) -> int:
        return len(self.price_per_mwh)

    @property
    def holds_peak_down(self) -> bool:
        return self.limit_kw is not None or bool(self.demand_charges)

    @property
    def cost_per_kw(self) -> Floats:
        """What a kW costs for the length of each slot. Programs minimise cost in this currency."""
        return self.price_per_mwh * (self.slot_s / 3_600_000)


@dataclass(frozen=True)
class Options:
    """What a population can do in the present slot.

    It draws `floor_kw` at least. Option i adds `power_kw[i]` for each appliance that takes it,
    up to `count[i]` of them.
    """

    floor_kw: float
    count: Floats
    power_kw: Floats
    deadline_slots: Floats
    """Slots until the job is due."""
    laxity_slots: Floats
    """Slots for which the job can still wait."""


class Fleet(ArrayState, ABC):
    """Appliances of one category under their own rules. One home is a fleet of one."""

    first_slot: Ints
    power_kw: Floats
    """What each appliance is to draw now: the mean over the slot, or until the next `sense`."""
    done: Bools
    """Whether the appliance needs no slot after the last one stepped."""
    shortfall_kwh: Floats
    """What it will lack at its deadline even flat out; known from the start."""

    @abstractmethod
    def report(self, slot: int) -> tuple[Ints, Ints]:
        """Return each appliance's (cluster, state) at the start of `slot`, the next to step."""

    def coin_slot(self, slot: int) -> Ints:
        """Return the slot whose nonce makes each appliance's coin for `slot`."""
        return np.full(len(self.first_slot), slot, dtype=np.int64)

    def earliest_begin_s(self, slot: int) -> float:
        """Return the time before which a home must not begin `slot`; at most the slot's start."""
        return 0.0

    def set_clock(self, now_s: float) -> None:
        """Take the home's time before a `step`, which after an outage is past the slot's start."""

    @abstractmethod
    def step(self, slot: int, command: Ints | None, coins: Ints) -> None:
        """Begin `slot`. Called for every slot in turn; `command` is None if none was heard.

        Appliances whose first slot lies ahead do nothing. Deadlines, comfort and lock-out hold
        whatever the command says.
        """

    def idle_slots(self, slot: int, command: Ints | None) -> int:
        """For a fleet of one, return how many slots from `slot` on are sure to change nothing.

        That is under `command` in the first of them, whatever the coin, and none in the others.
        The home then calls `rest` in place of `step`. An answer of 0 is always right.
        """
        return 0

    def rest(self, slot: int) -> None:
        """Begin every slot up to and including `slot`, all of which are idle."""

    @abstractmethod
    def override(self, which: Bools) -> None:
        """Let these appliances ignore dispatch and run as if unmanaged, starting now."""

    def sense(self, now_s: float, readings: Mapping[str, Ints]) -> None:
        """Take sensor readings, at any time in a slot. They may change `power_kw` at once.

        Raises:
            ValueError: a reading is unknown or out of range.
        """
        raise ValueError(f"this appliance takes no readings, but got {sorted(readings)}")

    def resume(self, now_s: float, on: Bools, switched_s: Floats) -> None:
        """Take over units that were seen to switch to `on` at `switched_s`, before the request."""

    def block(self, now_s: float, which: Bools) -> None:
        """Keep just these units off, for the home's limit. Only for categories without `work`."""


class Population(ArrayState, ABC):
    """The aggregator's model of one category: the paper's load plasticity."""

    @abstractmethod
    def observe(self, slot: int, counts: Counts, expected_arrivals: Floats) -> None:
        """Move on to `slot` and take in its counts. Called once for every slot in turn.

        `expected_arrivals` is the forecast for each arrival cell, the prior for noisy counts.
        """

    @abstractmethod
    def present(self) -> float:
        """Return how many appliances the model holds now."""

    @abstractmethod
    def options(self, outlook: Outlook) -> Options:
        """Return what can be done in the slot last observed."""

    @abstractmethod
    def constrain(
        self, program: LinearProgram, load_rows: Ints, outlook: Outlook
    ) -> Callable[[Floats], Floats]:
        """Add the feasible schedules to `program`, and each slot's load (kW) to `load_rows`.

        Slots after the first may share a row, where their loads add up. The result maps a
        solution to the number taking each of `options` in the first slot.
        A day-ahead bid calls this on a new population, with all arrivals in the outlook.
        """

    @abstractmethod
    def commit(self, taken: Floats, outlook: Outlook) -> Ints:
        """Book how many take each of `options`, and return the command that brings it about."""

    def regulation_kw(self, outlook: Outlook) -> Floats:
        """Return the most regulation capacity, up and down alike, to offer in each slot."""
        return np.zeros(outlook.slots)


class Category(ABC):
    """One kind of appliance on one cluster grid.

    Methods that take (cluster, state) raise ValueError for a pair that is not on the grid.
    """

    name: ClassVar[str]
    request_fields: ClassVar[tuple[str, ...]]
    """Every field that `fleet` reads, optional ones too. A home keeps and sends no other."""
    reading_fields: ClassVar[tuple[str, ...]] = ()
    """What `Fleet.sense` takes. A request gives the first readings under the same names."""
    feedback_fields: ClassVar[tuple[str, ...]] = ()
    """The readings by which a home follows the `work` of a request."""
    pausable: ClassVar[bool] = False
    """Whether an appliance that has started may be paused at no harm."""
    dimmable: ClassVar[bool] = False
    """Whether it can draw any power below the one planned."""
    needs_weather: ClassVar[bool] = False
    """Whether its population plans by `Outlook.ambient_c`."""
    replayable: ClassVar[bool] = True
    """Whether request, commands and coins decide the load, so that a collector can verify it."""

    arrival_cells: int
    departure_cells: int
    occupancy_cells: int = 0
    coin_memory_slots: int = 1
    """How many slots' nonces a broadcast must carry, its own included."""

    def __init__(self, grid: Grid, slot_s: int) -> None:
        """Raises ValueError, naming the field, for a grid that is malformed or too large."""
        self.grid = grid
        self.slot_s = slot_s

    @classmethod
    @abstractmethod
    def default_grid(cls, slot_s: int) -> Grid:
        """Return a grid that suits households at this slot length."""

    @abstractmethod
    def fleet(self, requests: Sequence[Request], first_slots: Ints) -> Fleet:
        """Quantise requests. One that cannot be met is taken, with a shortfall.

        Raises:
            ValueError: a request is malformed; the message names the field.
        """

    def work(self, request: Request) -> Work | None:
        """Return what a valid request comes to; None if the appliance senses its own need."""
        return None

    def remainder(self, request: Request, delivered_ws: float, speed: float) -> Request | None:
        """Return a request for the rest of the work, at `speed` times the power.

        None if the category cannot express that.
        """
        return None

    @abstractmethod
    def population(self) -> Population:
        """Return a model with no appliance in it."""

    @abstractmethod
    def arrival_cell(self, cluster: Ints, state: Ints) -> Ints:
        """Return the cell in which each arrival counts."""

    @abstractmethod
    def departure_cell(self, cluster: Ints, state: Ints) -> Ints:
        """Return the cell in which each departure counts; NO_CELL where the model expects it."""

    def occupancy_cell(self, cluster: Ints, state: Ints) -> Ints:
        """Return the cell in which each present appliance counts."""
        return np.full(len(cluster), NO_CELL, dtype=np.int64)

    def aged(self, cluster: Ints, state: Ints, slot: Ints, later_slot: int) -> tuple[Ints, Ints]:
        """Return what a report for `slot` implies for `later_slot`, absent news.

        Where there are occupancy cells, a home sends a switch event when its report differs.
        """
        return cluster, state

    @abstractmethod
    def check_command(self, command: Ints) -> None:
        """Raises ValueError unless `Fleet.step` can act on `command`."""

    def booking(self) -> "Booking | None":
        """Return how a collector books these appliances, or None if they count as base load."""
        return None

    def cheapest_kw(
        self, requests: Sequence[Request], first_slots: Ints, outlook: Outlook
    ) -> Floats | None:
        """Return the total load if each appliance alone minimised its bill, unquantised.

        This is the price response, and the clairvoyant bound. None if there is no closed answer.
        """
        return None
