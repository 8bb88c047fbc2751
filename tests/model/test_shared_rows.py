"""Later slots of one hour and one price are planned as a whole."""

from dataclasses import replace

import numpy as np
import pytest

from hushgrid.model.categories import make_category
from hushgrid.model.category import DemandCharge, Outlook
from hushgrid.model.linear import LinearProgram
from hushgrid.model.market import add_load_rows, row_starts
from hushgrid.model.rates import arrival_rates
from hushgrid.testbed.workloads import workload_of

SLOT_S = 900
HOURLY = Outlook(2, np.repeat([50.0, 50, 30, 20], 4)[2:], slot_s=SLOT_S)


def rows_begin(outlook):
    return row_starts(add_load_rows(LinearProgram(), outlook)).tolist()


def test_only_later_slots_of_one_hour_and_price_share_a_row():
    assert rows_begin(HOURLY) == [0, 1, 2, 3, 4, 6, 10]
    spike = HOURLY.price_per_mwh + (np.arange(14) == 11)
    assert rows_begin(replace(HOURLY, price_per_mwh=spike)) == [0, 1, 2, 3, 4, 6, 10, 11, 12]


@pytest.mark.parametrize(
    "terms", [{"limit_kw": np.ones(14)}, {"demand_charges": [DemandCharge(1)]}]
)
def test_a_peak_is_planned_slot_by_slot(terms):
    assert rows_begin(replace(HOURLY, **terms)) == list(range(14))


@pytest.mark.parametrize("name", ["deferrable", "interruptible", "battery", "automaton"])
def test_shared_rows_leave_the_least_cost_of_energy_as_it_is(name):
    rng, category = np.random.default_rng(3), make_category(name, SLOT_S)
    times_s, requests = workload_of(name).draw(rng, 40, 0, 86_400, 129_600)
    rates = arrival_rates(category, requests, (times_s // SLOT_S).astype(int), 0, 144, 1.0)
    price = np.repeat(rng.uniform(-10, 200, 36), 4)
    outlook = Outlook(0, price, {name: rates}, slot_s=SLOT_S)

    def least_cost(rows_of):
        program = LinearProgram()
        rows = rows_of(program)
        first = row_starts(rows)
        load = program.add_variables(len(first), lower=-np.inf, cost=outlook.cost_per_kw[first])
        program.add_terms(rows[first], load, -1)
        category.population().constrain(program, rows, outlook)
        return outlook.cost_per_kw[first] @ program.solve()[load]

    by_slot = least_cost(lambda program: program.add_rows(144))
    assert by_slot != 0
    assert least_cost(lambda program: add_load_rows(program, outlook)) == pytest.approx(by_slot)
