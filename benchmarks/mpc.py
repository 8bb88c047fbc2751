"""The clustered MPC step: against one LP over single cars, at growing size, and its cost.

Run `python benchmarks/mpc.py [SESSIONS]`. All times are CPU times on one thread.
"""

import json
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.categories.deferrable import Deferrable, charger_grid
from hushgrid.model.category import Counts, Outlook
from hushgrid.model.controller import Controller
from hushgrid.model.linear import LinearProgram, SolveError
from hushgrid.model.market import add_settlement, settlement_cost
from hushgrid.model.schedulers import MPC
from hushgrid.readers import ReadOptions
from hushgrid.studies.ev.day import Cars, rest_of
from hushgrid.studies.ev.inputs import Inputs, paper_setting, read_inputs, session_setting
from hushgrid.studies.ev.study import SWEEP_GRIDS, Trial, quantising_cost

CARS = 40_000
SOLVER_SETTINGS: dict[str, dict[str, str | int]] = {
    "dual simplex, presolved": {"solver": "simplex", "presolve": "on"},
    "dual simplex": {"solver": "simplex", "presolve": "off"},
    "interior point, presolved": {"solver": "ipm", "presolve": "on", "run_crossover": "off"},
    "interior point": {"solver": "ipm", "presolve": "off", "run_crossover": "off"},
    "primal simplex": {"solver": "simplex", "presolve": "off", "simplex_strategy": 4},
    "primal simplex, presolved": {"solver": "simplex", "presolve": "on", "simplex_strategy": 4},
}


def measure(sessions: Path | None = None) -> dict[str, object]:
    """Return `mpc_speedup`, `mpc_growth` and the quantising cost, with the figures behind them."""
    inputs = read_inputs(sessions, None, None, ReadOptions())
    return {"mpc_cars": inputs.credit, **speedup(inputs), **growth(inputs), **quantising(inputs)}


def speedup(inputs: Inputs, cars: int = CARS) -> dict[str, object]:
    """Time the day's first and largest step, in which both sides plan every car of the day.

    The cars lie on the paper's grid, so the two programs must reach the same optimum. Both
    times include building the program; the clustered one also observing and commanding. A
    per-car scheduler that took future cars as a clustered forecast would solve a smaller program.
    """
    trial = Trial.draw(paper_setting(inputs), cars, seed=0)
    category = trial.setting.category
    counts = trial.cars.counts(category, trial.forecast.first_slot, trial.forecast.slots)
    outlook = replace(trial.forecast, arrivals={category.name: counts}, target_kw=trial.bid_kw())
    step_s = statistics.median(_cpu_s(partial(_step, category, outlook)) for _ in range(31))

    optimum = _optimum(outlook, partial(_add_clusters, category), {}, 60.0)
    per_car_s: dict[str, float | None] = {}
    best_s = 120.0
    for name, options in SOLVER_SETTINGS.items():
        began_s = time.process_time()
        try:
            # A setting that takes four times the best so far is given up, and shows as None.
            cost = _optimum(outlook, partial(_add_cars, trial.cars), options, 4 * best_s)
        except SolveError:
            per_car_s[name] = None
            continue
        per_car_s[name] = taken_s = time.process_time() - began_s
        best_s = min(best_s, taken_s)
        if not np.isclose(cost, optimum, rtol=1e-5):
            raise RuntimeError(f"{name}: single cars cost {cost}, but clusters {optimum}")
    return {
        "mpc_speedup": min(s for s in per_car_s.values() if s is not None) / step_s,
        "mpc_step_s": step_s,
        "per_car_lp_s": per_car_s,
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


def _cpu_s(work: Callable[[], object]) -> float:
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


def _step(category: Deferrable, outlook: Outlook) -> None:
    controller = Controller([category], MPC())
    counts = Counts(outlook.arrivals[category.name][0], np.zeros(category.departure_cells))
    controller.observe(outlook.first_slot, {category.name: counts}, {})
    if reason := controller.dispatch(rest_of(outlook, 0)).fallback:
        raise RuntimeError(reason)


def _optimum(
    outlook: Outlook,
    add_load: Callable[[LinearProgram, np.ndarray, Outlook], object],
    options: Mapping[str, str | int],
    time_limit_s: float,
) -> float:
    """The least cost of following the outlook's bid."""
    bid_kw: Floats = np.asarray(outlook.target_kw)
    program = LinearProgram()
    load_rows = program.add_rows(outlook.slots, lower=bid_kw, upper=bid_kw)
    shortfall, surplus = add_settlement(program, load_rows, outlook)
    add_load(program, load_rows, outlook)
    solution = program.solve(time_limit_s=time_limit_s, options=options)
    load_kw = bid_kw + solution[shortfall] - solution[surplus]
    return settlement_cost(outlook.price_per_mwh, bid_kw, load_kw, outlook.slot_s)


def _add_clusters(
    category: Deferrable, program: LinearProgram, load_rows: np.ndarray, outlook: Outlook
) -> None:
    category.population().constrain(program, load_rows, outlook)


def _add_cars(cars: Cars, program: LinearProgram, load_rows: np.ndarray, outlook: Outlook) -> None:
    """One relaxed variable for each start that a car may take, and one row for each car."""
    jobs, slot_s = cars.jobs, outlook.slot_s
    slack = jobs.slack_slots(cars.first_slots, slot_s)
    car, delay = np.nonzero(np.arange(slack.max() + 1) <= slack[:, None])
    starts = program.add_variables(len(car))
    program.add_terms(program.add_rows(len(jobs), lower=1.0, upper=1.0)[car], starts)
    edges_s = np.arange(0, jobs.length_s.max() + slot_s, slot_s)
    pulse_kw = np.diff(jobs.drawn_j(edges_s[None, :])) / (1000 * slot_s)
    start, lag = np.nonzero(pulse_kw[car])
    slot = (cars.first_slots[car] - outlook.first_slot + delay)[start] + lag
    program.add_terms(load_rows[slot], starts[start], pulse_kw[car[start], lag])


if __name__ == "__main__":
    print(json.dumps(measure(*map(Path, sys.argv[1:2])), indent=2))
