"""The paper's study of 40,000 cars: clustered against tank bids, and MPC against EDF."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hushgrid.errors import InputError
from hushgrid.model.arrays import Floats
from hushgrid.model.categories.deferrable import Deferrable, charger_grid
from hushgrid.model.category import Outlook
from hushgrid.model.market import settlement_cost
from hushgrid.model.planning import plan_bid
from hushgrid.model.schedulers import EDF, LLF, MPC, Scheduler
from hushgrid.model.tank import Tank
from hushgrid.studies.ev.day import Cars, Day, Distort, run_day
from hushgrid.studies.ev.inputs import Inputs, Setting
from hushgrid.testbed.workloads.sessions import split_sessions

SWEEP_GRIDS = ((2, 2, 6), (3, 5, 12), (6, 7, 12), (10, 13, 12), (12, 17, 16), (16, 33, 16))
"""Pulses, slacks and the longest slack in hours. The fourth is the default grid."""

Progress = Callable[[str], None]


@dataclass(frozen=True, eq=False)
class Purchase:
    """A bid and the load that came, beside the least that the same cars could have cost."""

    bid_kw: Floats
    load_kw: Floats
    cost: float
    cost_clairvoyant: float

    @property
    def deviation(self) -> float:
        return float(np.abs(self.load_kw - self.bid_kw).sum() / max(self.bid_kw.sum(), 1e-9))

    @property
    def cost_ratio(self) -> float | None:
        return cost_ratio(self.cost, self.cost_clairvoyant)


@dataclass(frozen=True, eq=False)
class Case(Purchase):
    """A purchase whose load was dispatched."""

    day: Day


def cost_ratio(cost: float, least: float) -> float | None:
    """Return cost ÷ least, extended so that dearer is larger when `least` is negative."""
    return 1 + (cost - least) / abs(least) if least else None


class Trial:
    """One day's cars, and a forecast that never saw them. Each case gets the same tickets."""

    def __init__(self, setting: Setting, cars: Cars, forecast: Outlook, seed: int) -> None:
        self.setting, self.cars, self.forecast, self._seed = setting, cars, forecast, seed
        self.unmanaged_kw = cars.unmanaged_kw(forecast)
        cheapest_kw = setting.category.cheapest_kw(cars.jobs, cars.first_slots, forecast)
        self.cost_unmanaged = float(forecast.cost_per_kw @ self.unmanaged_kw)
        self.cost_clairvoyant = float(forecast.cost_per_kw @ cheapest_kw)

    @classmethod
    def draw(
        cls, setting: Setting, count: int, seed: int, planned_from: Setting | None = None
    ) -> "Trial":
        cars = setting.cars(np.random.default_rng([seed, 0]), count)
        forecast = (planned_from or setting).forecast(np.random.default_rng([seed, 1]), count)
        return cls(setting, cars, forecast, seed)

    def bid_kw(self, model: Deferrable | None = None) -> Floats:
        """Return the day-ahead bid under the clustered model, or under another."""
        rng = np.random.default_rng([self._seed, 2])
        return plan_bid([model or self.setting.category], self.forecast, rng=rng).energy_kw

    def follow(self, bid_kw: Floats, scheduler: Scheduler, distort: Distort | None = None) -> Case:
        """Dispatch the cars towards a bid, and settle."""
        outlook = replace(self.forecast, target_kw=bid_kw)
        rng = np.random.default_rng([self._seed, 3])
        day = run_day(self.setting.category, self.cars, outlook, scheduler, rng, distort=distort)
        cost = settlement_cost(outlook.price_per_mwh, bid_kw, day.load_kw, outlook.slot_s)
        return Case(bid_kw, day.load_kw, cost, self.cost_clairvoyant, day)


def compare(trial: Trial, progress: Progress) -> dict[str, Case]:
    """Return the paper's three cases, and least laxity first, which it names too."""
    category = trial.setting.category
    bids = {"cluster": trial.bid_kw(), "tank": trial.bid_kw(Tank(category.grid, category.slot_s))}
    cases = {}
    for bid, scheduler in (
        ("cluster", MPC()),
        ("cluster", EDF()),
        ("cluster", LLF()),
        ("tank", MPC()),
    ):
        name = f"{bid}_{type(scheduler).__name__.lower()}"
        progress(f"Dispatching {len(trial.cars.jobs):,} cars: {name}")
        cases[name] = trial.follow(bids[bid], scheduler)
    return cases


def split_days(inputs: Inputs, setting: Setting, seed: int) -> tuple[Setting, Setting] | None:
    """Return the days to replay and those to plan from, if there is a file with several."""
    if inputs.sessions is None:
        return None
    try:
        replay, past = split_sessions(inputs.sessions, np.random.default_rng([seed, 4]))
    except InputError:
        return None
    return replace(setting, source=replay), replace(setting, source=past)


def other_days(inputs: Inputs, setting: Setting, count: int, seed: int) -> Case | None:
    """Return clustered MPC with rates from other days than those replayed, if there are any."""
    halves = split_days(inputs, setting, seed)
    if halves is None:
        return None
    trial = Trial.draw(halves[0], count, seed, planned_from=halves[1])
    return trial.follow(trial.bid_kw(), MPC())


@dataclass(frozen=True, eq=False)
class GridResult:
    """One grid of the sweep: its size, the cost of quantising alone, and a whole day on it."""

    pulses: int
    slacks: int
    tally_cells: int
    quantising_cost: float | None
    case: Case

    @property
    def clusters(self) -> int:
        return self.pulses * self.slacks


def sweep(setting: Setting, count: int, seed: int, progress: Progress) -> list[GridResult]:
    """Dispatch the same unquantised sessions on each of `SWEEP_GRIDS`."""
    results = []
    for pulses, slacks, slack_h in SWEEP_GRIDS:
        progress(f"Sweeping: {pulses * slacks} clusters")
        slot_s = setting.category.slot_s
        category = Deferrable(charger_grid(slot_s, pulses, slacks, slack_h), slot_s)
        trial = Trial.draw(replace(setting, category=category), count, seed)
        cells = category.arrival_cells + category.departure_cells
        case = trial.follow(trial.bid_kw(), MPC())
        results.append(GridResult(pulses, slacks, cells, quantising_cost(trial), case))
    return results


def quantising_cost(trial: Trial) -> float | None:
    """Return the share by which dispatch by cluster costs more than scheduling each car.

    With no bid to follow, cars do not interact, so no forecast is needed and none can be wrong.
    """
    setting, rng = trial.setting, np.random.default_rng(0)
    day = run_day(setting.category, trial.cars, setting.outlook, MPC(), rng)
    ratio = cost_ratio(float(setting.outlook.cost_per_kw @ day.load_kw), trial.cost_clairvoyant)
    return None if ratio is None else ratio - 1
