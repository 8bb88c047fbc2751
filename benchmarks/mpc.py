"""The clustered MPC step in the paper's setting: against LPs over cars, and at growing size."""

import statistics
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import RUNS, cpu_s
from benchmarks.per_car import SOLVER_SETTINGS, TUNED, Choices, follow_bid, try_settings
from hushgrid.model.categories.deferrable import Deferrable, charger_grid
from hushgrid.model.category import Counts, Outlook
from hushgrid.model.controller import Controller
from hushgrid.model.linear import LinearProgram
from hushgrid.model.schedulers import MPC
from hushgrid.readers import ReadOptions
from hushgrid.studies.ev.day import rest_of
from hushgrid.studies.ev.inputs import Inputs, paper_setting, read_inputs, session_setting
from hushgrid.studies.ev.study import SWEEP_GRIDS, Trial, quantising_cost

CARS = 40_000
REPEATS = 31


def measure(sessions: Path | None = None) -> dict[str, object]:
    """Return `mpc_speedup`, `mpc_growth` and the quantising cost, with the figures behind them."""
    inputs = read_inputs(sessions, None, None, ReadOptions())
    runs = sorted((speedup(inputs) for _ in range(RUNS)), key=lambda run: run["mpc_speedup"])
    return {
        "mpc_cars": inputs.credit,
        "mpc_speedup_runs": [run["mpc_speedup"] for run in runs],
        **runs[0],
        **growth(inputs),
        **quantising(inputs),
    }


def speedup(inputs: Inputs, cars: int = CARS) -> dict[str, Any]:
    """Time the day's first and largest step, in which all sides plan every car of the day.

    The cars lie on the paper's grid, so the programs must reach the same optimum. All times
    include building the program; the clustered one also observing and commanding.
    """
    trial = Trial.draw(paper_setting(inputs), cars, seed=0)
    category = trial.setting.category
    counts = trial.cars.counts(category, trial.forecast.first_slot, trial.forecast.slots)
    outlook = replace(trial.forecast, arrivals={category.name: counts}, target_kw=trial.bid_kw())
    step_s = statistics.median(cpu_s(partial(_step, category, outlook))[1] for _ in range(REPEATS))

    def add_clusters(program: LinearProgram, load_rows: np.ndarray) -> None:
        category.population().constrain(program, load_rows, outlook)

    single = Choices.of(trial.cars.jobs, trial.cars.first_slots, outlook)
    # Merging is left out of the time, as counting the cars by cluster is.
    merged = single.merged()
    add_merged = partial(merged.add_to, slot_s=outlook.slot_s)
    by_car = try_settings(outlook, partial(single.add_to, slot_s=outlook.slot_s))
    by_kind = try_settings(outlook, add_merged)
    optimum = follow_bid(outlook, add_clusters, TUNED).cost
    for name, solved in (*by_car.items(), *by_kind.items()):
        if not np.isclose(solved.cost, optimum, rtol=1e-5):
            raise RuntimeError(f"{name}: cars cost {solved.cost}, but clusters {optimum}")
    per_car_s = min(solved.cpu_s for solved in by_car.values())
    merged_s = min(
        statistics.median(follow_bid(outlook, add_merged, setting).cpu_s for _ in range(REPEATS))
        for setting in SOLVER_SETTINGS
    )
    return {
        "mpc_speedup": per_car_s / step_s,
        "mpc_speedup_merged": merged_s / step_s,
        "mpc_distinct_cars": len(merged.count),
        "mpc_step_s": step_s,
        "per_car_lp_s": {name: solved.cpu_s for name, solved in by_car.items()},
        "merged_lp_s": merged_s,
    }


def growth(inputs: Inputs) -> dict[str, object]:
    """Time the mean step of a whole dispatched day; the best of three days at each size."""
    step_s = {}
    for cars in (10_000, 1_000_000):
        trial = Trial.draw(paper_setting(inputs), cars, seed=0)
        bid_kw = trial.bid_kw()
        step_s[cars] = min(float(trial.follow(bid_kw, MPC()).day.step_s.mean()) for _ in range(3))
    return {
        "mpc_growth": step_s[1_000_000] / step_s[10_000],
        "mpc_step_s_by_cars": {str(cars): seconds for cars, seconds in step_s.items()},
    }


def quantising(inputs: Inputs) -> dict[str, object]:
    """Cost dispatch by cluster against each true session's cheapest start, in 15-minute slots."""
    setting = session_setting(inputs)
    cars = setting.cars(np.random.default_rng(0), CARS)
    costs = {}
    for pulses, slacks, slack_h in SWEEP_GRIDS:
        slot_s = setting.category.slot_s
        category = Deferrable(charger_grid(slot_s, pulses, slacks, slack_h), slot_s)
        trial = Trial(replace(setting, category=category), cars, setting.outlook, seed=0)
        costs[pulses * slacks] = quantising_cost(trial)
    enough = [clusters for clusters, cost in costs.items() if cost is not None and cost <= 0.01]
    return {
        "quantising_cost_by_clusters": {str(clusters): cost for clusters, cost in costs.items()},
        "quantising_clusters_for_1_percent": min(enough, default=None),
    }


def _step(category: Deferrable, outlook: Outlook) -> None:
    controller = Controller([category], MPC())
    counts = Counts(outlook.arrivals[category.name][0], np.zeros(category.departure_cells))
    controller.observe(outlook.first_slot, {category.name: counts}, {})
    if reason := controller.dispatch(rest_of(outlook, 0)).fallback:
        raise RuntimeError(reason)
