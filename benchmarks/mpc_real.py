"""The clustered MPC step on real sessions, against a careful LP over the cars that are waiting."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.per_car import TUNED, Choices, follow_bid, try_settings
from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.schedules import add_arrivals
from hushgrid.model.category import COIN_RANGE, Outlook
from hushgrid.model.linear import LinearProgram
from hushgrid.model.market import settlement_cost
from hushgrid.model.schedulers import MPC
from hushgrid.model.warm import WarmStart
from hushgrid.readers import ReadOptions
from hushgrid.studies.ev.day import decide_day, rest_of
from hushgrid.studies.ev.inputs import read_inputs, session_setting
from hushgrid.studies.ev.study import Trial, cost_ratio, split_days
from hushgrid.testbed.workloads.sessions import SessionPool

CARS = 40_000
SESSIONS = Path(__file__).parents[2] / "shared/data/ev/norway_residential.csv"
STAND_INS = 3400
"""Without a file, so many built-in sessions are resampled: as many as that file replays."""
SAMPLED_SLOTS = 7
"""The baseline is solved afresh in one slot of so many, which keeps out of step with the hours."""
DAYS = 5
"""The clustered day takes under a second, so each step's time is a median of so many."""
WARM_SETTINGS = (TUNED, "dual simplex")


class Step(NamedTuple):
    """One slot of the dispatched day: what was known, and the CPU time of the clustered step."""

    outlook: Outlook
    waiting: Ints
    running_kw: Floats
    clustered_s: float


def measure(sessions: Path | None = None, cars: int = CARS) -> dict[str, Any]:
    sessions = sessions or (SESSIONS if SESSIONS.exists() else None)
    inputs = read_inputs(sessions, None, None, ReadOptions())
    setting = session_setting(inputs)
    stand_ins = SessionPool(inputs.source.sample(np.random.default_rng(0), STAND_INS), frozenset())
    halves = split_days(inputs, setting, seed=0)
    replayed, past = halves or (replace(setting, source=stand_ins), setting)
    trial = Trial.draw(replayed, cars, seed=0, planned_from=past)
    steps, cost = _dispatch(trial)

    busiest, sampled = max(steps, key=lambda step: len(step.waiting)), steps[::SAMPLED_SLOTS]
    # No one setting is the fastest all day, so the baseline gets the best in each slot.
    tried = [try_settings(step.outlook, partial(_add_cars, trial, step)) for step in sampled]
    per_car_s = [min(solved.cpu_s for solved in each.values()) for each in tried]
    warmed_s = [_warm_day_s(trial, steps, setting)[::SAMPLED_SLOTS] for setting in WARM_SETTINGS]
    warm_s = np.min([per_car_s, *warmed_s], axis=0)
    clustered_s = np.array([step.clustered_s for step in steps])
    return {
        "mpc_speedup_real": np.mean(per_car_s) / clustered_s.mean(),
        "mpc_speedup_real_both_warm": warm_s.mean() / clustered_s.mean(),
        # No scheduler can pay less than each car's own cheapest hours, so this is an upper bound.
        "mpc_real_cost_gap": cost_ratio(cost, trial.cost_clairvoyant) - 1,
        "mpc_real_cars": inputs.credit,
        "mpc_real_step_s": clustered_s.mean(),
        "mpc_real_per_car_s": float(np.mean(per_car_s)),
        "mpc_real_per_car_warm_s": warm_s.mean(),
        "mpc_real_slowest_step_s": clustered_s.max(),
        "mpc_real_slowest_per_car_s": max(per_car_s),
        "mpc_real_most_waiting": len(busiest.waiting),
        "mpc_real_most_waiting_distinct": len(_choices(trial, busiest).count),
    }


def _dispatch(trial: Trial) -> tuple[list[Step], float]:
    """Dispatch the day by cluster towards its bid. Return the steps, and the cost."""
    category, cars = trial.setting.category, trial.cars
    day = replace(trial.forecast, target_kw=trial.bid_kw())
    arrivals = cars.counts(category, day.first_slot, day.slots)
    days = [decide_day(category, arrivals, day, MPC()) for _ in range(DAYS)]
    decisions, step_s = days[0][0], np.median([seconds for _, seconds in days], axis=0)
    fleet, steps = category.fleet(cars.jobs, cars.first_slots), []
    tickets = np.random.default_rng(0).integers(COIN_RANGE, size=len(cars.jobs))
    for index, decision in enumerate(decisions):
        if decision.fallback:
            raise RuntimeError(decision.fallback)
        outlook = rest_of(day, index)
        begun = fleet.start_slot < outlook.first_slot
        waiting = np.flatnonzero(~begun & (cars.first_slots <= outlook.first_slot))
        starts = fleet.start_slot[begun] - day.first_slot
        running_kw = cars.jobs[begun].load_kw(starts, day.slots, day.slot_s)[index:]
        steps.append(Step(outlook, waiting, running_kw, step_s[index]))
        fleet.step(outlook.first_slot, decision.commands[category.name], tickets)
    load_kw = cars.jobs.load_kw(fleet.start_slot - day.first_slot, day.slots, day.slot_s)
    return steps, settlement_cost(day.price_per_mwh, day.target_kw, load_kw, day.slot_s)


def _warm_day_s(trial: Trial, steps: list[Step], setting: str) -> list[float]:
    """Time the baseline in every slot, setting out from the slot before as the step does."""
    warm = WarmStart()
    return [
        follow_bid(step.outlook, partial(_add_cars, trial, step), setting, warm=warm).cpu_s
        for step in steps
    ]


def _choices(trial: Trial, step: Step) -> Choices:
    cars = trial.cars
    return Choices.of(
        cars.jobs[step.waiting], cars.first_slots[step.waiting], step.outlook
    ).merged()


def _add_cars(trial: Trial, step: Step, program: LinearProgram, load_rows: Ints) -> Ints | None:
    """Cars that run are a constant, and those to come are the clustered step's own forecast."""
    category, outlook = trial.setting.category, step.outlook
    program.add_constants(load_rows, step.running_kw)
    rates = outlook.arrivals[category.name]
    add_arrivals(program, load_rows, category.clusters, rates, outlook.price_per_mwh)
    return _choices(trial, step).add_to(program, load_rows, outlook.slot_s)
