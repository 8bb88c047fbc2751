"""The limit on a home comes before everything else, with the network dead."""

import os
import random

import pytest

from tests.nodes.household import HEATER, Bench, car

NAMES = "abcde"
LEAST_KW = {"a": 1.38, "b": 4.14}


def any_request(draw, now_s):
    """A category, a request, and the most that it draws when on."""
    due_s = now_s + draw.randrange(4 * 3600)
    kind = draw.choice(["car", "car", "pulse", "washer", "store", "thermostat", "thermostat_bins"])
    if kind == "car":
        category = draw.choice(["deferrable", "interruptible", "battery"])
        return category, car(category, draw.uniform(0.1, 15), due_s), 7.2
    if kind == "pulse":
        pulse = {"power_w": [2000, 0, 300], "duration_s": [200, 900, 1000], "deadline_s": due_s}
        return "deferrable", pulse, 2
    if kind == "washer":
        return "automaton", {"start_mode": 0, "deadline_s": due_s}, 2.5
    if kind == "store":
        return "battery", car("battery", 3, due_s) | {"discharge_w": 7200}, 7.2
    return kind, HEATER | {"deadline_s": due_s, "on": draw.randrange(2)}, 2


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(300 if os.environ.get("HUSHGRID_SOAK") else 15))
def test_what_the_home_controls_never_exceeds_its_limit(seed):
    draw, bench, relays_kw = random.Random(seed), Bench(), {}
    limit_kw, other_kw, busiest_kw = None, 0, 0

    def check():
        nonlocal busiest_kw
        told_kw = {name: bench.home.status(name).power_kw for name in relays_kw}
        # A relay that is closed passes the appliance's whole power, whatever the slot's mean.
        total_kw = sum(max(kw, relays_kw[name]) for name, kw in told_kw.items() if kw > 0)
        if limit_kw is not None:
            assert total_kw <= max(limit_kw - other_kw, 0) + 1e-9
        busiest_kw = max(busiest_kw, total_kw)

    bench.watch = check
    for _ in range(60):
        name, action = draw.choice(NAMES), draw.randrange(10)
        if action < 3:
            least_kw = LEAST_KW.get(name)
            bench.act("unplug", name)
            category, request, peak_kw = any_request(draw, bench.now_s)
            dims = category == "battery" or (least_kw and not category.startswith("thermostat"))
            relays_kw[name] = 0 if dims else peak_kw
            reads = draw.random() < 0.3 and category in ("deferrable", "interruptible")
            bench.plug(name, category, request, least_kw, draw.choice([0, 3, 99]), reads)
            bench.loads[name].senses = category.startswith("thermostat")
        elif action == 3:
            limit_kw = draw.choice([None, 0, 2, 4.2, 4.2, 7.2, 11])
            bench.act("set_limit", limit_kw)
        elif action == 4:
            other_kw = draw.choice([0, 0, 0.5, 3])
            bench.act("set_other_load", other_kw)
        elif action == 5:
            bench.act(draw.choice(["unplug", "override", "override"]), name)
        elif action == 6:
            bench.act("sense", name, {"on": draw.randrange(2)})
        elif action == 7 and getattr(bench.loads.get(name), "senses", False):
            bench.act("sense", name, {"temperature_mc": draw.choice([15_000, 25_000])})
        elif action == 8:
            bench.restart()
            bench.now_ms += draw.choice([0, 0, 3_000_000])
        bench.run_for(draw.choice([0, 1, 200, 900]))
    assert busiest_kw > 0


@pytest.mark.parametrize("category", ["deferrable", "interruptible", "battery"])
@pytest.mark.parametrize("reads", [False, True])
def test_a_dimmed_car_starts_sooner_and_is_charged_in_time(category, reads):
    bench = Bench()
    bench.act("set_limit", 4.2)
    due_s = bench.boundary_s(hours=12)
    load = bench.plug("car", category, car(category, 28.8, due_s), 1.4, reads=reads)
    bench.run_until(due_s)
    assert load.kwh == pytest.approx(28.8, abs=0.1)
    assert [event.cause for event in bench.events("departure")] in (["done"], [])


def test_a_limit_that_comes_late_goes_before_the_deadline_and_is_announced():
    bench = Bench()
    due_s = bench.boundary_s(hours=6)
    load = bench.plug("car", "deferrable", car("deferrable", 21.6, due_s), 1.4, reads=False)
    bench.run_until(due_s - 3600)
    bench.act("set_limit", 4.2)
    status = bench.home.status("car")
    bench.run_until(due_s)
    assert (status.power_kw, status.shortfall_kwh) == pytest.approx((4.2, 21.6 - load.kwh))
    assert status.shortfall_kwh > 2
    bench.run_for(7200)
    assert load.kwh == pytest.approx(21.6, abs=0.01)


def test_two_cars_on_relays_take_turns_and_both_are_in_time():
    bench = Bench()
    bench.act("set_limit", 11)
    due_s = bench.boundary_s(hours=12)
    request = car("deferrable", 21.6, due_s)
    loads = [bench.plug(name, "deferrable", request, reads=False) for name in "ab"]
    bench.run_until(due_s)
    assert [load.kwh for load in loads] == pytest.approx([21.6, 21.6], abs=0.01)


def test_a_car_makes_room_for_a_heater_and_for_the_rest_of_the_home():
    bench = Bench()
    bench.act("set_limit", 8)
    bench.plug("car", "interruptible", car("interruptible", 30, 0), 1.4)
    bench.plug("heater", "thermostat", HEATER | {"deadline_s": 2 * bench.now_s}, reads=False)
    bench.run_for(1000)
    bench.act("sense", "heater", {"temperature_mc": 15_000})
    found = []
    for other_kw in (0, 3, 5, 7, 0, 0, 0, 0):
        bench.act("set_other_load", other_kw)
        found.append([round(bench.home.status(name).power_kw, 3) for name in ("heater", "car")])
        bench.run_for(100)
        bench.act("sense", "heater", {"temperature_mc": 15_000})
    # Once it has been stopped, the heater rests for its lock-out.
    assert found == [[2, 6], [2, 3], [2, 0], [0, 0], [0, 7.2], [0, 7.2], [2, 6], [2, 6]]


@pytest.mark.parametrize("limit_kw", [-1, float("nan"), 1001, "4", True])
def test_a_bad_limit_leaves_the_old_one(limit_kw):
    bench = Bench()
    bench.act("set_limit", 4.2)
    with pytest.raises(ValueError, match="from 0 to 1000 kW"):
        bench.act("set_limit", limit_kw)
    bench.restart()
    assert bench.home.limit_kw == 4.2
