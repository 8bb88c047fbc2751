"""Fleets, counts and populations in a closed loop, on the default grids."""

import json
from dataclasses import replace

import numpy as np
import pytest

from hushgrid.model.category import COIN_RANGE, Counts, Outlook
from hushgrid.model.controller import Controller
from hushgrid.model.planning import plan_bid
from hushgrid.model.rates import arrival_rates
from hushgrid.model.schedulers import make_scheduler
from tests.model.stategraph_support import (
    HOUR_S,
    MIDNIGHT_S,
    NAMES,
    Loop,
    arrivals_by_slot,
    household_day,
    optimise,
)

pytestmark = pytest.mark.parametrize("name", NAMES)
START = MIDNIGHT_S // 900
EVENING = range(START + 64, START + 112)
PRICE = np.repeat(45 + 25 * np.cos((np.arange(36) - 17) * np.pi / 12), 4)


def evening_loop(name, count):
    category, requests, first_slots = household_day(name, count)
    return Loop(category, requests, np.maximum(first_slots, EVENING[0])), requests


def test_counts_stay_right_through_unplugs_overrides_and_impossible_requests(name):
    category, requests, first_slots = household_day(name, 300)
    for index in range(0, 300, 7):
        deadline_s = int(first_slots[index]) * 900 + (index % 3 - 1) * 900
        requests[index] = {**requests[index], "deadline_s": deadline_s}
    loop = Loop(category, requests, first_slots)
    assert loop.fleet.shortfall_kwh.any()
    for slot in range(START, START + 144):
        unplugged, overridden = loop.rng.random((2, 300)) < 0.005
        loop.fleet.override(overridden & (first_slots <= slot))
        counts = loop.count(slot, unplugged | overridden)
        loop.observe(slot, counts)
        assert loop.population.occupancy() == pytest.approx(counts.occupancy)
        assert loop.population.present() == pytest.approx(loop.here.sum())
        loop.dispatch_share(slot, loop.rng.random())
    assert loop.gone.all()


def test_the_downlink_brings_about_the_planned_load(name):
    loop, _ = evening_loop(name, 2000)
    loads_kw = []
    for slot in EVENING:
        loop.observe(slot, loop.count(slot))
        loads_kw.append(loop.dispatch_share(slot, 0.3 + 0.2 * np.sin(slot)))
    planned_kw, drawn_kw = np.transpose(loads_kw)
    assert np.abs(drawn_kw - planned_kw).sum() < 0.04 * np.abs(planned_kw).sum()


def test_without_occupancy_the_model_follows_the_coins_on_average(name):
    loop, _ = evening_loop(name, 2000)
    for slot in EVENING:
        loop.observe(slot, replace(loop.count(slot), occupancy=None))
        assert loop.population.present() == pytest.approx(loop.here.sum(), abs=100)
        loop.dispatch_share(slot, 0.3)


def test_noise_invents_no_appliances(name):
    category = household_day(name, 1)[0]
    loop, outlook = Loop(category, [], []), Outlook(0, np.ones(8))
    for slot in range(48):
        arrivals, departures, occupancy = (
            loop.rng.normal(0, 10, cells)
            for cells in (category.arrival_cells, 1, category.occupancy_cells)
        )
        counts = Counts(arrivals, departures, 10 * occupancy, 1.0, 100.0, 10_000.0)
        loop.observe(slot, counts if slot % 12 == 0 else replace(counts, occupancy=None))
        assert loop.population.present() < 5
        assert loop.population.occupancy().sum() == pytest.approx(loop.population.present())
        loop.dispatch_share(slot, 0.5)
    assert np.isfinite(optimise(loop.population, replace(outlook, first_slot=47))[0]).all()


def test_noisy_counts_with_a_forecast_stay_near_the_truth(name):
    loop, requests = evening_loop(name, 2000)
    category, first_slots = loop.category, loop.fleet.first_slot
    forecast = arrivals_by_slot(category, requests, first_slots, EVENING[0], len(EVENING))
    for slot, expected in zip(EVENING, forecast, strict=True):
        counts = loop.count(slot)
        noisy = counts.arrivals + loop.rng.normal(0, 10, category.arrival_cells)
        loop.population.observe(
            slot, Counts(noisy, counts.departures - 20, event_variance=100.0), expected
        )
        assert loop.population.present() == pytest.approx(loop.here.sum(), abs=200)
        loop.dispatch_share(slot, 0.3)


def test_late_events_do_no_harm(name):
    loop, _ = evening_loop(name, 200)
    outage, held = EVENING[8:14], []
    for slot in EVENING[:20]:
        counts = loop.count(slot)
        held.append(counts)
        if slot in outage:
            counts = Counts(0 * counts.arrivals, np.zeros(1), 0 * counts.occupancy, coverage=0.0)
        else:
            counts = replace(
                counts,
                arrivals=sum(each.arrivals for each in held),
                departures=sum(each.departures for each in held),
            )
            held.clear()
        loop.observe(slot, counts)
        if slot in outage:
            assert loop.population.present() > 0
        else:
            assert loop.population.occupancy() == pytest.approx(counts.occupancy)
        loop.dispatch_share(slot, 0.2)


def test_a_restart_changes_nothing(name):
    (steady, requests), (restarted, _) = evening_loop(name, 50), evening_loop(name, 50)
    category = steady.category
    for slot in EVENING:
        fleet, population = category.fleet(requests, steady.fleet.first_slot), category.population()
        fleet.restore(json.loads(json.dumps(restarted.fleet.snapshot())))
        population.restore(json.loads(json.dumps(restarted.population.snapshot())))
        restarted.fleet, restarted.population = fleet, population
        loads_kw = []
        for loop in (steady, restarted):
            overridden = np.arange(50) == slot % 100
            loop.fleet.override(overridden)
            loop.observe(slot, replace(loop.count(slot, overridden), occupancy=None))
            loads_kw.append(loop.dispatch_share(slot, 0.3))
        assert loads_kw[0] == loads_kw[1]
    assert steady.fleet.snapshot() == restarted.fleet.snapshot()


def test_a_report_ages_as_a_waiting_appliance_does(name):
    category, requests, _ = household_day(name, 1)
    request = {**requests[0], "deadline_s": MIDNIGHT_S + 14 * HOUR_S, "discharge_w": 0}
    fleet = category.fleet([request], np.array([START + 3]))
    first = fleet.report(START + 3)
    for slot in range(START + 3, START + 20):
        aged = category.aged(*first, np.array([START + 3]), slot)
        assert np.array_equal(aged, fleet.report(slot))
        fleet.step(slot, None, np.zeros(1, dtype=np.int64))
    assert aged[0] < first[0]


def test_a_day_ahead_plan_is_near_the_clairvoyant_cost(name):
    """The fleet is large enough for cohorts to share tanks."""
    category, requests, first_slots = household_day(name, 1500)
    requests = [request | {"discharge_w": 0} for request in requests]
    arrivals = arrivals_by_slot(category, requests, first_slots, START, 144)
    outlook = Outlook(START, PRICE, {name: arrivals})
    planned_kw, _ = optimise(category.population(), outlook)
    cheapest_kw = category.cheapest_kw(requests, first_slots, outlook)
    assert planned_kw.sum() == pytest.approx(cheapest_kw.sum(), rel=0.02)
    assert planned_kw @ PRICE / planned_kw.sum() == pytest.approx(
        cheapest_kw @ PRICE / cheapest_kw.sum(), abs=5
    )


@pytest.mark.parametrize("scheduler", ["mpc", "edf", "llf"])
def test_a_managed_day_costs_clearly_less_than_an_unmanaged_one(name, scheduler):
    category, requests, first_slots = household_day(name, 100)
    rates = arrival_rates(category, *household_day(name, 500, seed=1)[1:], START, 144, 0.2)
    loop, unmanaged = Loop(category, requests, first_slots), category.fleet(requests, first_slots)
    unmanaged.override(np.ones(100, dtype=bool))
    bid_kw = plan_bid([category], Outlook(START, PRICE, {name: rates}), rng=loop.rng).energy_kw
    controller, cost = Controller([category], make_scheduler(scheduler)), np.zeros(2)
    for index, slot in enumerate(range(START, START + 144)):
        controller.observe(slot, {name: loop.count(slot)}, {name: rates[index]})
        coming = np.vstack([0 * rates[0], rates[index + 1 :]])
        decision = controller.dispatch(Outlook(slot, PRICE[index:], {name: coming}, bid_kw[index:]))
        assert decision.fallback is None
        for which, fleet in enumerate((loop.fleet, unmanaged)):
            fleet.step(slot, decision.commands[name], loop.rng.integers(COIN_RANGE, size=100))
            cost[which] += fleet.power_kw.sum() * PRICE[index]
    assert loop.fleet.done.all()
    assert cost[0] < 0.7 * cost[1]


@pytest.mark.parametrize("slots", [1, 3, 40])
def test_any_counts_give_a_feasible_program_that_agrees_with_the_options(name, slots):
    loop, rng = Loop(household_day(name, 1)[0], [], []), np.random.default_rng(slots)
    category, slot = loop.category, START + slots
    occupancy = rng.normal(1, 2, category.occupancy_cells)
    loop.observe(slot, Counts(np.zeros(category.arrival_cells), np.zeros(1), occupancy))
    arrivals = rng.random((slots, category.arrival_cells)) / 10
    arrivals[0] = 0
    outlook = Outlook(slot, rng.normal(20, 40, slots), {name: arrivals})
    load_kw, taken = optimise(loop.population, outlook)
    options = loop.population.options(outlook)
    assert (taken >= -1e-6).all() and (taken <= options.count + 1e-6).all()
    assert options.floor_kw + taken @ options.power_kw == pytest.approx(load_kw[0], abs=1e-4)
