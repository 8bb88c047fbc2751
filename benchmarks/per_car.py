"""The baselines of the MPC benchmarks: linear programs with a variable for each car's start."""

import contextlib
import time
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.jobs import Jobs
from hushgrid.model.category import Outlook
from hushgrid.model.linear import LinearProgram, Name, SolveError
from hushgrid.model.market import add_load_rows, add_settlement, row_starts, settlement_cost
from hushgrid.model.warm import WarmStart

Setting = Mapping[str, str | int]
AddLoad = Callable[[LinearProgram, Ints], Ints | None]
"""Adds to the load rows. If it does so by rows for the load's changes, it returns those."""

TUNED = "tuned as the MPC is"
"""This setting also sets out from the prices."""
SOLVER_SETTINGS: dict[str, Setting] = {
    TUNED: {"presolve": "off", "simplex_dual_edge_weight_strategy": 1},
    "dual simplex, presolved": {"solver": "simplex", "presolve": "on"},
    "dual simplex": {"solver": "simplex", "presolve": "off"},
    "interior point, presolved": {"solver": "ipm", "presolve": "on", "run_crossover": "off"},
    "interior point": {"solver": "ipm", "presolve": "off", "run_crossover": "off"},
    "primal simplex": {"solver": "simplex", "presolve": "off", "simplex_strategy": 4},
    "primal simplex, presolved": {"solver": "simplex", "presolve": "on", "simplex_strategy": 4},
}


class Choices(NamedTuple):
    """Rows of `count` equal cars, which may start up to `slack` slots after `earliest`."""

    jobs: Jobs
    earliest: Ints
    slack: Ints
    count: Ints

    @classmethod
    def of(cls, jobs: Jobs, first_slots: Ints, outlook: Outlook) -> "Choices":
        """One row a car. Slots count from the outlook's first."""
        first_slots = np.maximum(first_slots, outlook.first_slot)
        slack = jobs.slack_slots(first_slots, outlook.slot_s)
        return cls(jobs, first_slots - outlook.first_slot, slack, np.ones(len(jobs), np.int64))

    def merged(self) -> "Choices":
        traits = np.c_[self.jobs.power_w, self.jobs.duration_s, self.earliest, self.slack]
        _, first, count = np.unique(traits, axis=0, return_index=True, return_counts=True)
        return Choices(self.jobs[first], self.earliest[first], self.slack[first], count)

    def add_to(self, program: LinearProgram, load_rows: Ints, slot_s: int) -> Ints | None:
        """Add one relaxed variable for each start that a row may take."""
        row, delay = np.nonzero(np.arange(self.slack.max(initial=0) + 1) <= self.slack[:, None])
        owner = self._owners(program.first_slot)
        starts = program.add_variables(
            len(row), name=Name("car", self.earliest[row] + delay, owner[row])
        )
        totals = program.add_rows(
            len(self.count), lower=self.count, upper=self.count, name=Name("car", owner=owner)
        )
        program.add_terms(totals[row], starts)
        edges_s = np.arange(0, self.jobs.length_s.max(initial=0) + slot_s, slot_s)
        pulse_kw = np.diff(self.jobs.drawn_j(edges_s[None, :])) / (1000 * slot_s)
        # A long flat pulse has fewer changes of power than slots, which makes a sparser program.
        changes_kw = np.diff(pulse_kw, prepend=0, append=0)
        if by_changes := np.count_nonzero(changes_kw) < np.count_nonzero(pulse_kw):
            pulse_kw, load_rows = changes_kw, _add_changes(program, load_rows)
        start, lag = np.nonzero(pulse_kw[row])
        slot = (self.earliest[row] + delay)[start] + lag
        program.add_terms(load_rows[slot], starts[start], pulse_kw[row[start], lag])
        return load_rows if by_changes else None

    def _owners(self, first_slot: int) -> Ints:
        """A number for each row that stays the same while its cars wait."""
        traits = np.c_[
            self.jobs.power_w, self.jobs.duration_s, first_slot + self.earliest + self.slack
        ]
        return traits @ np.random.default_rng(0).integers(1 << 40, size=traits.shape[1])


def _add_changes(program: LinearProgram, load_rows: Ints) -> Ints:
    """Return rows for the change of load at each boundary, the horizon's end included."""
    slots = np.arange(len(load_rows) + 1)
    load = program.add_variables(len(load_rows), lower=-np.inf, name=Name("cars", slots[:-1]))
    changes = program.add_rows(len(slots), name=Name("cars", slots))
    program.add_terms(load_rows, load)
    program.add_terms(changes[:-1], load, -1.0)
    program.add_terms(changes[1:], load)
    return changes


class Solved(NamedTuple):
    cost: float
    cpu_s: float


def follow_bid(
    outlook: Outlook,
    add_load: AddLoad,
    setting: str,
    time_limit_s: float = 120.0,
    warm: WarmStart | None = None,
) -> Solved:
    """Build and solve for the least cost of following the outlook's bid. Raises SolveError."""
    began_s = time.process_time()
    bid_kw: Floats = np.asarray(outlook.target_kw)
    program = LinearProgram(outlook.first_slot)
    load_rows = add_load_rows(program, outlook)
    shortfall, surplus = add_settlement(program, load_rows, outlook)
    change_rows = add_load(program, load_rows)
    if setting == TUNED:
        program.guess_costs(load_rows, outlook.cost_per_kw)
        if change_rows is not None:
            program.guess_costs(change_rows, np.r_[outlook.cost_per_kw[::-1].cumsum()[::-1], 0])
    solution = program.solve(time_limit_s=time_limit_s, options=SOLVER_SETTINGS[setting], warm=warm)
    load_kw = bid_kw.copy()
    load_kw[row_starts(load_rows)] += solution[shortfall] - solution[surplus]
    cost = settlement_cost(outlook.price_per_mwh, bid_kw, load_kw, outlook.slot_s)
    return Solved(cost, time.process_time() - began_s)


def try_settings(outlook: Outlook, add_load: AddLoad) -> dict[str, Solved]:
    """Solve under each setting. One that falls well behind is given up."""
    solved: dict[str, Solved] = {}
    for name in SOLVER_SETTINGS:
        best_s = min((each.cpu_s for each in solved.values()), default=120.0)
        with contextlib.suppress(SolveError):
            solved[name] = follow_bid(outlook, add_load, name, 1.25 * best_s + 0.1)
    if not solved:
        raise RuntimeError("no setting of HiGHS solved the baseline in time")
    return solved
