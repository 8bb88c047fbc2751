"""Homes, a collector's counting and an aggregator for the categories with a state graph."""

import importlib

import numpy as np

from hushgrid.model.categories import make_category
from hushgrid.model.categories.battery import ideal_grid
from hushgrid.model.category import COIN_RANGE, NO_CELL, Counts, Outlook
from hushgrid.model.linear import LinearProgram

NAMES = ["interruptible", "battery", "automaton"]
MIDNIGHT_S = 20_000 * 86_400
HOUR_S = 3600
EXACT_CLOCK = {"deadline_step_slots": 1, "deadline_steps": 8, "states_per_arrival_cell": 1}


def kind(level_w, below, above=0, charge=1, discharge=0):
    return {
        "level_w": level_w,
        "levels_below_target": below,
        "levels_above_target": above,
        "charge_levels": charge,
        "discharge_levels": discharge,
    }


def stage(source, target, *profile_w):
    return {"from": source, "to": target, "profile_w": list(profile_w)}


# Hourly grids on which requests in whole kW and kWh lose nothing to quantising.
SMALL = {
    "interruptible": make_category(
        "interruptible", HOUR_S, {"powers_w": [1000, 3000], "max_work_slots": 3, **EXACT_CLOCK}
    ),
    "battery": make_category(
        "battery",
        HOUR_S,
        {"kinds": [kind(1000, 3, 1, 2, 1), kind(1000, 3, 1, 2), kind(1000, 3)], **EXACT_CLOCK},
    ),
    "ideal": make_category("battery", HOUR_S, ideal_grid(1000, [1, 2])),
    "automaton": make_category(
        "automaton",
        HOUR_S,
        {
            "stages": [
                stage(0, 1, 2000),
                stage(1, 2, 1000, 0, 1000),
                stage(1, 2, 3000),
                stage(0, 2, 2000, 4000),
            ],
            **EXACT_CLOCK,
        },
    ),
}


def household_day(name, count, seed=0, slot_s=900):
    """Return the default category, a day's requests and their first slots."""
    draw = importlib.import_module(f"hushgrid.testbed.workloads.{name}").WORKLOAD.draw
    plug_in_s, requests = draw(
        np.random.default_rng(seed), count, MIDNIGHT_S, 86_400, MIDNIGHT_S + 36 * HOUR_S
    )
    return make_category(name, slot_s), requests, np.ceil(plug_in_s / slot_s).astype(np.int64)


def tally(cells, size):
    return np.bincount(cells[cells != NO_CELL], minlength=size).astype(float)


def arrivals_by_slot(category, requests, first_slots, start, slots):
    fleet = category.fleet(requests, first_slots)
    return np.array(
        [
            tally(
                category.arrival_cell(*fleet.report(slot))[first_slots == slot],
                category.arrival_cells,
            )
            for slot in range(start, start + slots)
        ]
    )


def optimise(population, outlook, target_kw=None, integer=False):
    """Return the load and first options that minimise cost, or the distance from a target."""
    program = LinearProgram()
    price = outlook.cost_per_kw
    load = program.add_variables(outlook.slots, lower=-np.inf, cost=price * (target_kw is None))
    rows = program.add_rows(outlook.slots)
    program.add_terms(rows, load, -1)
    if target_kw is not None:
        miss = program.add_variables(outlook.slots, cost=1.0)
        for sign in (1, -1):
            bound = program.add_rows(outlook.slots, lower=sign * target_kw, upper=np.inf)
            program.add_terms(bound, miss)
            program.add_terms(bound, load, sign)
    first_options = population.constrain(program, rows, outlook)
    solution = program.solve(integer=integer)
    return solution[load], first_options(solution)


class Loop:
    """A fleet and the population that is built from its counts alone."""

    def __init__(self, category, requests, first_slots, seed=0):
        self.category, self.rng = category, np.random.default_rng(seed)
        self.fleet = category.fleet(requests, np.asarray(first_slots))
        self.population = category.population()
        self.gone = np.zeros(len(requests), dtype=bool)
        self.here = self.gone.copy()

    def count(self, slot, leaving=False):
        category, first_slot = self.category, self.fleet.first_slot
        report = self.fleet.report(slot)
        departs = (first_slot <= slot) & ~self.gone & (self.fleet.done | leaving)
        self.gone |= departs
        self.here = (first_slot <= slot) & ~self.gone
        return Counts(
            tally(category.arrival_cell(*report)[first_slot == slot], category.arrival_cells),
            tally(category.departure_cell(*report)[departs], category.departure_cells),
            tally(category.occupancy_cell(*report)[self.here], category.occupancy_cells),
        )

    def observe(self, slot, counts):
        self.population.observe(slot, counts, np.zeros(self.category.arrival_cells))

    def dispatch(self, outlook, taken):
        """Return the load that the options promised, and the load that the homes drew."""
        options = self.population.options(outlook)
        command = self.population.commit(taken, outlook)
        self.category.check_command(command)
        coins = self.rng.integers(COIN_RANGE, size=len(self.gone))
        self.fleet.step(outlook.first_slot, command, coins)
        return options.floor_kw + taken @ options.power_kw, self.fleet.power_kw @ self.here

    def dispatch_share(self, slot, share):
        outlook = Outlook(slot, np.ones(1))
        return self.dispatch(outlook, self.population.options(outlook).count * share)
