"""The car study as a programme would meet it, beside what homes could do without one."""

from dataclasses import dataclass, replace

import numpy as np

from hushgrid.model.categories.deferrable import Deferrable
from hushgrid.model.categories.deferrable.fitting import fitted_grid
from hushgrid.model.market import settlement_cost
from hushgrid.model.schedulers import MPC
from hushgrid.studies.ev.alone import Homes, forecast_kw
from hushgrid.studies.ev.day import Cars
from hushgrid.studies.ev.inputs import Inputs, Setting
from hushgrid.studies.ev.study import Progress, Purchase, Trial, split_days

GRID_SESSIONS = 4000
BUSY_SHARE = 1.1
"""So many cars come on the busy day, for each one that was forecast."""

HABITS = {"cheapest_hours": Homes.cheapest_kw, "unmanaged": Homes.unmanaged_kw}


@dataclass(frozen=True, eq=False)
class Realistic:
    """Two days under the same bids. Each has `cluster_mpc`, and one case for each of `HABITS`."""

    setting: Setting
    other_days: bool
    """Whether the plan was made from other days. If not, it knew the true rates."""
    usual: dict[str, Purchase]
    busy: dict[str, Purchase]


def run_realistic(
    inputs: Inputs, setting: Setting, count: int, seed: int, progress: Progress
) -> Realistic:
    """Dispatch the sessions of `setting` as they are, with grid and bids made from other days."""
    progress(f"Dispatching {count:,} sessions as they are")
    halves = split_days(inputs, setting, seed)
    replay, past = halves or (setting, setting)
    rng, slot_s = np.random.default_rng([seed, 5]), setting.category.slot_s
    if halves:
        grid = fitted_grid(past.sessions(rng, GRID_SESSIONS)[1].requests(), slot_s)
        replay, past = (replace(each, category=Deferrable(grid, slot_s)) for each in halves)
    forecast = past.forecast(rng, count)
    bids_kw = {name: forecast_kw(past, habit, count, rng) for name, habit in HABITS.items()}
    days = []
    for cars in (count, round(BUSY_SHARE * count)):
        plug_in_s, jobs = replay.sessions(rng, cars)
        trial = Trial(replay, Cars.plugged_in(plug_in_s, jobs, slot_s), forecast, seed)
        if "cluster_mpc" not in bids_kw:
            bids_kw["cluster_mpc"] = trial.bid_kw()
        loads_kw = {name: habit(Homes(plug_in_s, jobs, forecast)) for name, habit in HABITS.items()}
        least = float(forecast.cost_per_kw @ loads_kw["cheapest_hours"])
        dispatched = trial.follow(bids_kw["cluster_mpc"], MPC())
        day: dict[str, Purchase] = {"cluster_mpc": replace(dispatched, cost_clairvoyant=least)}
        for name, load_kw in loads_kw.items():
            cost = settlement_cost(forecast.price_per_mwh, bids_kw[name], load_kw, slot_s)
            day[name] = Purchase(bids_kw[name], load_kw, cost, least)
        days.append(day)
    return Realistic(replay, halves is not None, *days)
