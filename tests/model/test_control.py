"""The controller, the schedulers, the bid and the price response."""

from dataclasses import replace

import msgpack
import numpy as np
import pytest

from hushgrid.model.categories import CATEGORIES, make_category
from hushgrid.model.categories.deferrable import Deferrable
from hushgrid.model.categories.deferrable.fitting import fitted_grid
from hushgrid.model.categories.deferrable.jobs import Jobs
from hushgrid.model.category import Counts, DemandCharge, Outlook
from hushgrid.model.controller import Controller
from hushgrid.model.market import settlement_cost
from hushgrid.model.planning import plan_bid
from hushgrid.model.pricing import estimate_rates, price_response_kw
from hushgrid.model.rates import arrival_rates
from hushgrid.model.schedulers import EDF, LLF, MPC, make_scheduler
from hushgrid.model.tank import Tank
from hushgrid.testbed.workloads import thermostat, workload_of

NAME = "deferrable"
GRID = {
    "pulses": [
        {"power_w": [1000], "duration_s": [3600]},
        {"power_w": [2000], "duration_s": [10_800]},
    ],
    "slack_slots": [0, 1, 2],
}
CARS = Deferrable(GRID, 3600)
SHORT_SLACK_2, LONG_SLACK_1 = 2, 4
FLAT = Outlook(0, np.full(6, 30.0))


def controller_with(scheduler, short=10, long=0):
    controller, arrivals = Controller([CARS], scheduler), np.zeros(6)
    arrivals[[SHORT_SLACK_2, LONG_SLACK_1]] = short, long
    controller.observe(0, {NAME: Counts(arrivals, np.zeros(CARS.departure_cells))}, {})
    return controller


def towards(*target_kw):
    return replace(FLAT, target_kw=np.array(target_kw, float))


def loads_kw(controller, outlook):
    loads = []
    for slot in range(outlook.slots):
        target_kw = None if outlook.target_kw is None else outlook.target_kw[slot:]
        decision = controller.dispatch(Outlook(slot, outlook.price_per_mwh[slot:], {}, target_kw))
        assert decision.fallback is None
        loads.append(decision.expected_kw)
        controller.observe(slot + 1, {}, {})
    return loads


@pytest.mark.parametrize("name", ["mpc", "mpc-integer", "edf", "llf"])
@pytest.mark.parametrize("price", [30.0, 0.0, -30.0])
def test_a_feasible_bid_is_followed_at_any_price(name, price):
    outlook = replace(towards(3, 5, 2, 0, 0, 0), price_per_mwh=np.full(6, price))
    assert loads_kw(controller_with(make_scheduler(name)), outlook) == pytest.approx(
        outlook.target_kw
    )


def test_without_a_bid_the_cheapest_slot_in_time_is_taken():
    outlook = Outlook(0, np.array([5.0, -20, -10, -99, 0, 0]))
    assert loads_kw(controller_with(MPC()), outlook) == pytest.approx([0, 10, 0, 0, 0, 0])


def test_an_integer_solve_starts_whole_appliances():
    outlook = towards(2.4, 7.6, 0, 0, 0, 0)
    assert controller_with(MPC()).dispatch(outlook).expected_kw == pytest.approx(2.4)
    assert controller_with(MPC(integer=True)).dispatch(outlook).expected_kw == pytest.approx(2)


# The served pulse's empty clusters are passed too; nothing of the other pulse is.
@pytest.mark.parametrize(("scheduler", "called"), [(EDF(), [0, 1, 2]), (LLF(), [3, 4, 5])])
def test_deadline_and_laxity_put_different_jobs_first(scheduler, called):
    command = controller_with(scheduler, long=10).dispatch(towards(4, 0, 0, 0, 0, 0)).commands[NAME]
    assert np.flatnonzero(command).tolist() == called


class Answering:
    def __init__(self, answer):
        self.answer = answer

    def decide(self, populations, outlook):
        return self.answer(populations[NAME].options(outlook).count)


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        (lambda count: 1 // 0, "ZeroDivisionError"),
        (lambda count: None, "must return takers"),
        (lambda count: {NAME: count[1:]}, "options"),
        (lambda count: {NAME: "all"}, "ValueError"),
        (lambda count: {NAME: count + 1}, "between 0"),
        (lambda count: {NAME: -count}, "between 0"),
        (lambda count: {NAME: count * np.nan}, "between 0"),
    ],
)
def test_rubbish_from_a_scheduler_is_replaced_and_explained(answer, reason):
    decision = controller_with(Answering(answer)).dispatch(towards(3, 7, 0, 0, 0, 0))
    assert reason in decision.fallback
    assert decision.expected_kw == pytest.approx(3)
    CARS.check_command(decision.commands[NAME])


def test_a_failed_solve_falls_back():
    outlook = replace(towards(3, 7, 0, 0, 0, 0), price_per_mwh=np.full(6, np.nan))
    decision = controller_with(MPC()).dispatch(outlook)
    assert decision.fallback.startswith("SolveError")
    assert decision.expected_kw == pytest.approx(3)


def test_a_restored_controller_goes_on_alike():
    first, second = controller_with(MPC(), long=7), Controller([CARS], MPC())
    first.dispatch(towards(5, 9, 20, 9, 0, 0))
    second.restore(msgpack.unpackb(msgpack.packb(first.snapshot())))
    for controller in first, second:
        controller.observe(1, {}, {})
        controller.dispatch(replace(towards(18, 20, 9, 0, 0, 0), first_slot=1))
    assert second.snapshot() == first.snapshot()
    with pytest.raises(ValueError, match="version"):
        second.restore({"version": 99})


def test_a_scheduler_is_loaded_by_name():
    assert isinstance(make_scheduler("hushgrid.model.schedulers:EDF"), EDF)


@pytest.mark.parametrize("name", ["", "best", "no.such:Thing", "json:Nothing", "builtins:dict"])
def test_a_name_that_leads_to_no_scheduler_is_refused(name):
    with pytest.raises(ValueError, match="scheduler"):
        make_scheduler(name)


@pytest.mark.parametrize(
    ("price", "load_kw", "cost"),
    [(50, 3000, 80), (50, 1000, 30), (-50, 3000, -70), (-50, 1000, -20)],
)
def test_imbalance_never_pays(price, load_kw, cost):
    arrays = np.array([[price], [2000], [load_kw]], float)
    assert settlement_cost(*arrays, 1800) == pytest.approx(cost)


def expecting(cell, count, price):
    rates = np.zeros((len(price), 6))
    rates[0, cell] = count
    return Outlook(0, np.array(price, float), {NAME: rates})


def test_the_tank_bids_a_shape_that_the_pulses_cannot_take():
    outlook, rng = expecting(LONG_SLACK_1, 10_000, [50, 30, 10, 30, 5]), np.random.default_rng(0)
    clustered, tank = (plan_bid([c], outlook, rng=rng).energy_kw for c in (CARS, Tank(GRID, 3600)))
    assert clustered == pytest.approx([0, 20_000, 20_000, 20_000, 0], rel=0.02, abs=1e-6)
    assert tank == pytest.approx([0, 0, 60_000, 0, 0], rel=0.02, abs=1e-6)


def test_a_block_bid_fills_the_valley_of_the_inflexible_load():
    present = controller_with(MPC())
    before = present.snapshot()
    bid = plan_bid(
        [CARS],
        FLAT,
        rng=np.random.default_rng(0),
        block_slots=3,
        inflexible_kw=np.array([20.0, 14, 16, 5, 5, 5]),
        populations=present.populations,
        integer=True,
    )
    assert bid.energy_kw == pytest.approx([0, 6, 4, 0, 0, 0], abs=1e-6)
    assert present.snapshot() == before


def test_a_mixed_portfolio_offers_regulation_when_it_pays():
    rng, heaters = np.random.default_rng(0), make_category("thermostat", 3600)
    _, requests = thermostat.draw(rng, 200, 0, 86_400, 86_400)
    outlook = expecting(SHORT_SLACK_2, 100, [30] * 6)
    rates = arrival_rates(heaters, requests, np.zeros(200, int), 0, 6, 1.0)
    outlook = replace(
        outlook, arrivals={**outlook.arrivals, "thermostat": rates}, ambient_c=np.full(6, 4.0)
    )
    unpaid, paid = (
        plan_bid([CARS, heaters], outlook, rng=rng, samples=3, regulation_price_per_mwh=price)
        for price in (None, 20.0)
    )
    assert not unpaid.regulation_kw.any()
    assert paid.regulation_kw.sum() > 0
    assert (paid.regulation_kw <= heaters.population().regulation_kw(outlook) + 1e-6).all()


@pytest.mark.parametrize("name", ["mpc", "edf", "llf"])
def test_a_limit_overrules_the_bid_slot_by_slot(name):
    outlook = replace(towards(10, 0, 0, 0, 0, 0), limit_kw=np.array([4, *[np.inf] * 5]))
    decision = controller_with(make_scheduler(name)).dispatch(outlook)
    assert (decision.fallback, decision.expected_kw) == (None, pytest.approx(0.92 * 4))


def test_an_excess_that_deadlines_force_is_spread_evenly():
    outlook = Outlook(0, np.array([10.0, 90, 90]), limit_kw=np.ones(3))
    decision = controller_with(MPC(), short=12).dispatch(outlook)
    assert (decision.fallback, decision.expected_kw) == (None, pytest.approx(4))


@pytest.mark.parametrize(
    ("charge", "first_kw"),
    [(DemandCharge(0.01), 12), (DemandCharge(1), 4), (DemandCharge(1, paid_kw=7), 7)],
)
def test_a_demand_charge_is_weighed_against_the_price_of_energy(charge, first_kw):
    outlook = Outlook(0, np.array([10.0, 90, 90]), demand_charges=[charge])
    assert controller_with(MPC(), short=12).dispatch(outlook).expected_kw == pytest.approx(first_kw)


@pytest.mark.parametrize("name", CATEGORIES)
def test_every_category_bids_within_a_limit(name):
    rng, category = np.random.default_rng(0), make_category(name, 3600)
    times_s, requests = workload_of(name).draw(rng, 200, 0, 86_400, 129_600)
    rates = arrival_rates(category, requests, np.ceil(times_s / 3600).astype(int), 0, 36, 1.0)
    price = np.where(np.arange(36) == 26, 1.0, 50.0)
    free = Outlook(0, price, {name: rates}, ambient_c=np.full(36, 6.0))
    free_kw = plan_bid([category], free, rng=rng, samples=1).energy_kw[26]
    limited = replace(free, limit_kw=np.where(price == 1, 0.9 * free_kw, np.inf))
    limited_kw = plan_bid([category], limited, rng=rng, samples=1).energy_kw[26]
    assert 0 < limited_kw == pytest.approx(0.92 * 0.9 * free_kw)


@pytest.mark.parametrize("powers_w", [[11_000], [3600, 3600, 11_000]])
def test_a_fitted_grid_pictures_the_load_that_the_default_misjudges(powers_w):
    rng = np.random.default_rng(0)
    power_w, now = rng.choice(powers_w, (4000, 1)), np.zeros(2000, int)
    duration_s = (rng.uniform(2, 30, (4000, 1)) * 3.6e6 / power_w).astype(int)
    jobs = Jobs(power_w, duration_s, np.zeros(4000, int))
    past, today = jobs[:2000], jobs[2000:]

    def worst_error(grid):
        clusters = make_category(NAME, 900, grid).clusters
        pulses = clusters.pulses[clusters.pulse_of[clusters.quantise(today, now)]]
        real_kw = today.load_kw(now, 40, 900)
        return np.abs(pulses.load_kw(now, 40, 900) - real_kw).max() / real_kw.max()

    assert worst_error(fitted_grid(past.requests(), 900)) < min(0.05, worst_error(None) / 3)


def test_rates_weigh_the_requests_within_the_window():
    request = {"power_w": [1000], "duration_s": [3600], "deadline_s": 14 * 3600}
    rates = arrival_rates(CARS, [request] * 5, np.array([9, 11, 11, 12, 13]), 10, 3, 0.5)
    assert rates.tolist() == [[0] * 6, [0, 0, 1, 0, 0, 0], [0, 0.5, 0, 0, 0, 0]]


def test_the_population_responds_to_a_price_as_its_members_do():
    rng = np.random.default_rng(0)
    firsts, price = rng.integers(6, size=300), rng.normal(20, 20, 12)
    requests = [
        {**pulse, "deadline_s": int(3600 * (first + rng.integers(3)) + pulse["duration_s"][0])}
        for first, pulse in zip(firsts, GRID["pulses"] * 150, strict=True)
    ]
    rates = arrival_rates(CARS, requests, firsts, 0, 6, 1.0)
    for posted in price, np.full(12, 0.1):
        members_kw = CARS.cheapest_kw(requests, firsts, Outlook(0, posted))
        assert price_response_kw(CARS, rates, posted) == pytest.approx(members_kw)


def test_rates_are_recovered_from_responses_to_varied_prices():
    rng = np.random.default_rng(0)
    rates, prices = rng.uniform(0, 100, (4, 6)), rng.normal(30, 10, (100, 9))
    loads = np.array([price_response_kw(CARS, rates, price) for price in prices])
    # Jobs without slack answer no price, so only their total load shows.
    flexible = CARS.clusters.slack_of > 0
    estimate = estimate_rates(CARS, prices, loads, 4)
    assert estimate[:, flexible] == pytest.approx(rates[:, flexible], abs=2)
    with pytest.raises(ValueError, match="days × slots"):
        estimate_rates(CARS, prices, loads[1:], 4)
