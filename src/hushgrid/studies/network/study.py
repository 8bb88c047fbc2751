"""Days of home charging, each run through the real nodes with the guard and without it."""

import datetime as dt
import logging
import multiprocessing
import signal
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.jobs import Jobs
from hushgrid.model.market import settlement_cost
from hushgrid.studies.network.bound import clairvoyant_kw
from hushgrid.testbed.run.loads import overload
from hushgrid.testbed.run.outcome import Outcome
from hushgrid.testbed.run.scenario import Scenario
from hushgrid.testbed.run.simulation import Simulation
from hushgrid.testbed.run.world import World

SCHEMES = ("unmanaged", "selfish", "unguarded", "guarded")
BOUND = "clairvoyant"


class Result(NamedTuple):
    """One scheme on one day."""

    overload_kwh: float
    worst_overload_share: float
    cost: float
    deadline_misses: int
    fallback_slots: int = 0
    """Slots that the scheduler did not decide, as when a busy machine makes the solver time out."""


class Study(NamedTuple):
    scenario: Scenario
    dates: list[dt.date]
    days: list[dict[str, Result]]
    """By scheme, and for the bound."""
    price_unit: str
    notes: list[str]


def run_study(
    scenario: Scenario, days: int, every: int, jobs: int, tell: Callable[[str], None]
) -> Study:
    """Play `days` separate days, `every` days apart, each with its own seed. Raises InputError."""
    first = World(scenario)
    dates = [first.date + dt.timedelta(days=every * index) for index in range(days)]
    scenarios = [
        scenario.model_copy(update={"date": date, "seed": scenario.seed + index})
        for index, date in enumerate(dates)
    ]
    # A price file that ends too soon should be found now, and not after the other days.
    World(scenarios[-1])
    played = []
    # Spawned, because the solver's threads do not survive a fork.
    with multiprocessing.get_context("spawn").Pool(min(jobs, days), _prepare_worker) as pool:
        for date, day in zip(dates, pool.imap(play_day, scenarios), strict=True):
            played.append(day)
            tell(f"Day {len(played)} of {days}: {date}")
    fallbacks = sum(each.fallback_slots for day in played for each in day.values())
    caveat = f"The scheduler fell back in {fallbacks} slots, so the figures understate dispatch."
    return Study(scenario, dates, played, first.day.unit, first.notes + [caveat] * bool(fallbacks))


def _prepare_worker() -> None:
    """The parent answers Ctrl-C. Overload is in the results, and need not be warned of."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.getLogger("hushgrid.guard").setLevel(logging.ERROR)


def play_day(scenario: Scenario) -> dict[str, Result]:
    """Return every scheme's result on the scenario's day, and the bound's."""
    results = {}
    for scheme, guard in (("unguarded", False), ("guarded", True)):
        simulation = Simulation(scenario.model_copy(update={"guard": guard}))
        simulation.run()
        summary = Outcome(simulation).summary
        summary["fallback_slots"] = sum(summary["fallbacks"].values())
        results[scheme] = Result(*(summary[field] for field in Result._fields))
    return _without_nodes(simulation.world) | results


def _without_nodes(world: World) -> dict[str, Result]:
    """These buy exactly what they draw, so they pay for no imbalance."""
    (demand,), known, slot_s = world.demands, world.transformers, world.codebook.slot_s
    assert known is not None
    jobs, price = Jobs.from_requests(demand.requests), world.price_per_mwh
    ready, slack = (
        demand.first_slot - world.slots.start,
        jobs.slack_slots(demand.first_slot, slot_s),
    )
    places = world.collector_of[demand.home]
    members = [np.flatnonzero(places == place) for place in range(len(known.limit_kw))]

    def result(load_kw: Sequence[Floats], misses: int) -> Result:
        found, total_kw = overload(known, np.array(load_kw), slot_s), np.sum(load_kw, axis=0)
        worst_share = max(float(found.peak_share.max()) - 1, 0.0)
        cost = settlement_cost(price, total_kw, total_kw, slot_s)
        return Result(float(found.energy_kwh.sum()), worst_share, cost, misses)

    def starting(starts: Ints) -> Result:
        load_kw = [jobs[each].load_kw(starts[each], len(price), slot_s) for each in members]
        return result(load_kw, int(np.count_nonzero(starts - ready > slack)))

    least_kw = [
        clairvoyant_kw(jobs[each], ready[each], slack[each], price, room_kw, slot_s)
        for each, room_kw in zip(members, known.limit_kw - known.base_kw, strict=True)
    ]
    return {
        "unmanaged": starting(ready),
        "selfish": starting(jobs.cheapest_starts(ready, slack, price, slot_s)),
        BOUND: result(least_kw, 0),
    }
