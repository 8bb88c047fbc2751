"""A home acts on what its appliances really draw."""

import numpy as np
import pytest

from hushgrid.model.categories import make_category
from tests.nodes.household import HEATER, Bench, car
from tests.rig import FIRST_SLOT, SLOT_S, Rig

CARS = pytest.mark.parametrize("category", ["deferrable", "interruptible", "battery"])


@CARS
def test_a_slow_car_runs_on_says_so_in_time_and_starts_sooner_the_next_night(category):
    bench = Bench()
    nights = []
    for _ in range(2):
        due_s = bench.boundary_s(hours=10)
        load = bench.plug("car", category, car(category, 28.8, due_s), most_kw=5.5)
        bench.run_until(due_s - 3 * 3600)
        warned_kwh = bench.home.status("car").shortfall_kwh
        bench.run_until(due_s)
        nights.append((warned_kwh, 28.8 - load.kwh))
        bench.run_until(due_s + 4 * 3600)
        assert load.kwh == pytest.approx(28.8, abs=0.1)
        assert not bench.home.status("car").active
    (warned_kwh, lacking_kwh), second = nights
    assert lacking_kwh == pytest.approx(warned_kwh, abs=0.1)
    assert lacking_kwh > 1
    assert second == pytest.approx((0, 0), abs=0.1)


@CARS
def test_a_car_that_does_as_told_is_stated_once(category):
    bench = Bench()
    due_s = bench.boundary_s(hours=10)
    load = bench.plug("car", category, car(category, 20, due_s))
    bench.run_until(due_s)
    assert load.kwh == pytest.approx(20, abs=0.15)
    assert [event.cause for event in bench.events("departure")] == ["done"]


@CARS
def test_a_full_car_stops_and_leaves_the_programme(category):
    bench = Bench()
    bench.plug("car", category, car(category, 28.8, 0))
    bench.run_for(3600)
    bench.act("sense", "car", {"full": 1})
    assert not bench.home.status("car").active
    bench.run_for(1800)
    assert [event.cause for event in bench.events("departure")] == ["unplug"]


def test_a_battery_goes_by_its_state_of_charge_through_its_losses():
    bench = Bench()
    due_s = bench.boundary_s(hours=8)
    load = bench.plug("car", "battery", car("battery", 24, 0), reads=False)
    while bench.home.status("car").active and bench.now_s < due_s:
        bench.run_for(60)
        bench.act("sense", "car", {"stored_wh": int(36_000 + 850 * load.kwh) // 600 * 600})
    assert 0.85 * load.kwh == pytest.approx(24, abs=0.6)


def test_a_car_that_draws_nothing_is_announced_and_given_up_at_its_deadline():
    bench = Bench()
    due_s = bench.boundary_s(hours=2)
    bench.plug("car", "interruptible", car("interruptible", 14, due_s), most_kw=0)
    bench.run_for(1800)
    assert bench.home.status("car").shortfall_kwh == pytest.approx(14)
    bench.run_until(due_s - 100)
    assert bench.home.status("car").power_kw == 7.2
    bench.run_for(200)
    assert not bench.home.status("car").active


def test_a_meter_that_falls_silent_does_not_keep_the_car_on():
    bench = Bench()
    load = bench.plug("car", "deferrable", car("deferrable", 14.4, 0))
    bench.run_for(1800)
    load.reads = False
    bench.run_for(3 * 3600)
    assert load.kwh == pytest.approx(14.4, abs=0.15)
    assert not bench.home.status("car").active


def test_a_meter_that_is_silent_only_in_pauses_is_still_waited_for():
    bench = Bench()
    due_s = bench.boundary_s(hours=4)
    load = bench.plug("car", "interruptible", car("interruptible", 0.1, due_s), most_kw=0)
    load.reads = False
    while not bench.home.status("car").power_kw:
        bench.run_for(10)
    bench.run_for(120)
    load.reads, load.most_kw = True, 7.2
    bench.run_for(300)
    assert load.kwh >= 0.1


def test_a_washer_that_starts_late_is_not_switched_off_early():
    bench = Bench()
    bench.plug("washer", "automaton", {"start_mode": 0, "deadline_s": 0}, reads=False)
    bench.act("sense", "washer", {"on": 0})
    bench.run_for(1800)
    bench.act("sense", "washer", {"on": 1})
    bench.run_for(10 * 900 - 60)
    assert bench.home.status("washer").power_kw > 0
    bench.act("sense", "washer", {"full": 1})
    assert not bench.home.status("washer").active


@pytest.mark.parametrize(
    "readings",
    [{"delivered_wh": 1}, {"delivered_wh": 1e4}, {"stored_wh": 5}, {"on": 2}, {"full": 1, "x": 0}],
)
def test_bad_feedback_changes_nothing(readings):
    bench = Bench()
    bench.plug("car", "deferrable", car("deferrable", 28.8, 0))
    bench.run_for(3600)
    before = bench.home.status("car")
    with pytest.raises(ValueError, match=list(readings)[-1]):
        bench.act("sense", "car", readings)
    assert bench.home.status("car") == before


def test_the_aggregator_expects_what_a_slow_car_really_draws():
    rig, drawn_wh, expected_kw = Rig(), 0, []
    rig.plug(0, hours=4, slack=0)
    rig.run()
    for _ in range(7):
        told_kw = rig.homes[0].node.status("car").power_kw
        rig.driver.run_until(rig.codebook.start_ms(rig.slot) - SLOT_S * 500)
        rig.act(0, "sense", "car", {"delivered_wh": min(drawn_wh + 2700 * (told_kw > 0), 28_800)})
        drawn_wh += 5400 * (told_kw > 0)
        rig.run()
        expected_kw.append(rig.aggregator.controller.populations["deferrable"].present())
    # Five hours and a third, of which the first is over.
    assert expected_kw[:4] == [1] * 4
    assert expected_kw[-1] == 0
    assert not rig.member("c00").node.rejects
    assert rig.slot == FIRST_SLOT + 8


@pytest.mark.parametrize("name", ["thermostat", "thermostat_bins"])
def test_a_least_run_is_timed_from_the_real_start(name):
    home = make_category(name, slot_s=60).fleet([HEATER], np.array([0]))
    home.step(0, None, np.array([0]))
    home.sense(20, {"temperature_mc": np.array([19_000]), "on": np.array([0])})
    held, on = divmod(home.report(1)[1][0] // home._bins, 2)
    assert (held, on, home.power_kw[0]) == (1, 0, 2)
    home.sense(140, {"on": np.array([1])})
    for now_s in range(150, 450, 10):
        home.sense(now_s, {"temperature_mc": np.array([22_000])})
        assert bool(home.power_kw[0]) == (now_s < 440)


@pytest.mark.parametrize(("on", "temperature_mc"), [(0, 18_000), (1, 23_000)])
def test_a_lockout_outlives_its_request_and_a_restart(on, temperature_mc):
    bench = Bench()
    bench.act("sense", "heater", {"on": 1 - on})
    bench.act("sense", "heater", {"on": on})
    bench.restart()
    request = HEATER | {"temperature_mc": temperature_mc, "deadline_s": bench.boundary_s(hours=2)}
    bench.plug("heater", "thermostat", request, reads=False)
    for wait_s, running in ((299, on), (1, 1 - on)):
        bench.run_for(wait_s)
        bench.act("sense", "heater", {"temperature_mc": temperature_mc})
        assert bool(bench.home.status("heater").power_kw) == running
