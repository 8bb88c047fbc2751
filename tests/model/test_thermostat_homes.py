"""The local rules of both thermostat categories."""

import json
import re

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushgrid.model.categories import make_category
from hushgrid.model.category import COIN_RANGE
from hushgrid.studies.tcl.simulation import SwitchWatch
from hushgrid.testbed.workloads import thermostat_bins as workload
from tests.support import ROOT

both = pytest.mark.parametrize("name", ["thermostat", "thermostat_bins"])
SPEC = (ROOT / "spec/categories/thermostat.md").read_text(encoding="utf-8")
HEATER = json.loads(re.search(r"```json(.*?)```", SPEC, re.DOTALL)[1])
GRID = {
    "power_w": [2000, 3000],
    "cop_pct": [-300, 100],
    "loss_w_k": [100],
    "mass_wh_k": [2000],
    "setpoint_mc": [20000, 22000],
    "width_mc": [2000],
    "window_start_min": [0, 960],
    "window_length_min": [1440, 420],
}
COIN = np.zeros(1, dtype=np.int64)


def category(name, **changes):
    return make_category(name, 60, make_category(name, 60).grid | GRID | changes)


def home(name, **changes):
    return category(name).fleet([HEATER | changes], np.array([1000]))


def switch_all(name):
    return np.full(category(name).command_length, COIN_RANGE)


def feel(fleet, now_s, temperature_mc):
    fleet.sense(now_s, {"temperature_mc": np.array([temperature_mc])})


def report(fleet, slot):
    return [int(part[0]) for part in fleet.report(slot)]


def test_the_example_of_the_coarse_spec():
    fleet, command = home("thermostat"), np.zeros(60, dtype=np.int64)
    assert report(fleet, 1000) == [6, 14]
    assert category("thermostat").aged(*fleet.report(1000), np.array([1000]), 1001)[1] == [13]
    command[14] = 30_000
    unlucky = home("thermostat")
    unlucky.step(1000, command, np.array([30_000]))
    fleet.step(1000, command, np.array([29_999]))
    assert (unlucky.power_kw[0], fleet.power_kw[0]) == (0, 2.8)
    assert report(fleet, 1001) == report(fleet, 1004) == [6, 119]
    feel(fleet, 60_290, 20_085)
    assert report(fleet, 1005) == [6, 119]
    feel(fleet, 60_295, 20_086)
    assert report(fleet, 1005) == [6, 59]


def test_the_example_of_the_bin_spec():
    fleet = home("thermostat_bins", temperature_mc=19_500, window_min=[1080, 240])
    assert report(fleet, 1000) == [13, 2]
    fleet.step(1000, 0 * switch_all("thermostat_bins"), COIN)
    assert fleet.power_kw == [2.8]


def test_a_deadline_that_stands_needs_no_new_report():
    kind, fleet = category("thermostat"), home("thermostat")
    first = fleet.report(1000)
    for slot in range(1000, 1013):
        assert fleet.report(slot)[1] == kind.aged(*first, np.array([1000]), slot)[1]
        fleet.step(slot, None, COIN)
        feel(fleet, slot * 60 + 30, round(3000 + 17_200 * np.exp(-(slot - 999.5) * 60 / 72_000)))


@both
def test_the_band_acts_between_slots_but_waits_for_the_lockout(name):
    fleet = home(name)
    feel(fleet, 59_990, 19_000)
    assert fleet.power_kw == [0], "the request has not begun"
    feel(fleet, 59_995, 21_000)
    fleet.step(1000, None, COIN)
    for now_s, temperature_mc, power_kw in [
        (60_010.5, 19_990, 2.8),
        (60_310.4, 23_000, 2.8),
        (60_310.5, 23_000, 0),
    ]:
        feel(fleet, now_s, temperature_mc)
        assert fleet.power_kw == [power_kw]


@both
def test_a_late_slot_does_not_shorten_the_lockout(name):
    fleet = home(name)
    feel(fleet, 60_040, 21_000)
    fleet.step(1000, switch_all(name), COIN)
    feel(fleet, 60_320, 23_000)
    assert fleet.power_kw == [2.8]


@both
def test_overridden_and_weak_units_ignore_dispatch(name):
    overridden, weak = home(name, on=1), home(name, on=1, power_w=1600)
    overridden.override(np.array([True]))
    for fleet in (overridden, weak):
        assert report(fleet, 1000)[1] >= 3 * category(name).bins
        fleet.step(1000, switch_all(name), COIN)
        assert fleet.power_kw > 0
    # One kelvin short, at 100 W/K, for 500 minutes.
    assert weak.shortfall_kwh == pytest.approx(0.1 * 500 / 60)
    assert overridden.shortfall_kwh == [0]


@both
def test_a_request_ends_with_the_slot_of_its_deadline(name):
    fleet, seen = home(name, on=1, deadline_s=60_061), []
    for slot in range(999, 1003):
        fleet.step(slot, None, COIN)
        seen.append((fleet.power_kw[0], fleet.done[0]))
    assert seen == [(0, False), (2.8, False), (2.8, True), (0, True)]
    assert home(name, deadline_s=0).done == [True]


@both
@settings(max_examples=6, deadline=None, derandomize=True)
@given(seed=st.integers(0, 2**32), lockout_s=st.sampled_from([0, 90, 180, 600]))
def test_no_command_breaks_band_or_lockout_and_cooling_mirrors_heating(name, seed, lockout_s):
    rng, count = np.random.default_rng(seed), 20
    changes = {"lockout_s": lockout_s, "mass_wh_k": 600, "ambient_mc": 3000}
    heaters = [r | changes for r in workload.thermostat.draw(rng, count, 0, 86_400, 86_400)[1]]
    coolers = [
        r | {key: -r[key] for key in ("cop_pct", "temperature_mc", "ambient_mc")} for r in heaters
    ]
    coolers = [r | {"band_mc": [-r["band_mc"][1], -r["band_mc"][0]]} for r in coolers]
    kind = category(name)
    heating, cooling = (kind.fleet(r, np.zeros(count, dtype=np.int64)) for r in (heaters, coolers))
    plant = workload.Plant(heaters, rng)
    watch = SwitchWatch(heating.on, lockout_s)
    coldest, warmest = np.array([r["band_mc"] for r in heaters]).T
    for slot in range(90):
        command = np.tile(rng.integers(0, 2, 2 * kind.bins) * COIN_RANGE, kind.cluster_count)
        coins = rng.integers(COIN_RANGE, size=count)
        for fleet in (heating, cooling):
            fleet.step(slot, command[: kind.command_length], coins)
        watch.see(slot * 60, heating.power_kw)
        plant.advance(60, heating.power_kw, 3.0)
        readings = plant.readings()
        heating.sense(slot * 60 + 60, readings)
        cooling.sense(slot * 60 + 60, {key: -values for key, values in readings.items()})
        watch.see(slot * 60 + 60, heating.power_kw)
        assert (heating.power_kw == cooling.power_kw).all()
        # Only noise and the first reading can take a room out, and not far.
        assert (
            readings["temperature_mc"].clip(coldest - 100, warmest + 100)
            == readings["temperature_mc"]
        ).all()
    assert watch.switches > 3 * count
    assert watch.violations == 0


def test_the_switch_watch_sees_a_broken_lockout():
    watch = SwitchWatch(np.array([0, 0]), 180)
    for now_s, power_kw in [(0, [2, 2]), (170, [0, 2]), (180, [0, 0])]:
        watch.see(now_s, np.array(power_kw))
    assert (watch.switches, watch.violations) == (4, 1)


def test_a_room_is_set_back_and_ready_when_its_window_opens():
    request = HEATER | {"window_min": [720, 600], "deadline_s": 86_400, "mass_wh_k": 1000}
    fleet = make_category("thermostat_bins", 900).fleet(
        [request] * 20, np.zeros(20, dtype=np.int64)
    )
    plant, seen = workload.Plant([request] * 20, np.random.default_rng(0), start_s=0), []
    for now_s in range(0, 13 * 3600, 180):
        if now_s % 900 == 0:
            fleet.step(now_s // 900, None, COIN)
        plant.advance(180, fleet.power_kw, 3.0)
        fleet.sense(now_s + 180, plant.readings())
        seen.append(plant.readings()["temperature_mc"])
        assert plant.outside_band().mean() <= 0.1
    assert 17_900 < np.min(seen) < 18_100
    assert np.mean(seen[:120]) < 19_500 < 20_000 < np.mean(seen[239])


@both
def test_a_snapshot_carries_the_lockout(name):
    fleet, restored = home(name), home(name)
    fleet.step(1000, switch_all(name), COIN)
    restored.restore(msgpack.unpackb(msgpack.packb(fleet.snapshot())))
    feel(restored, 60_100, 23_000)
    assert restored.power_kw == [2.8]


def test_requests_fit_their_packet():
    _, requests = workload.draw(np.random.default_rng(0), 50, 1.8e9, 86_400, 1.8e9 + 129_600)
    assert max(len(msgpack.packb(request)) for request in requests) < 150


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("cop_pct", 0),
        ("power_w", 2800.0),
        ("band_mc", [22_000, 20_000]),
        ("band_mc", [20_000]),
        ("on", True),
        ("lockout_s", None),
        ("window_min", [1440, 60]),
        ("window_min", [0, 0]),
    ],
)
def test_a_bad_request_is_refused_by_name(field, value):
    with pytest.raises(ValueError, match=field):
        home("thermostat_bins", **{field: value})


@pytest.mark.parametrize(
    "changes",
    [
        {"power_w": [3000, 2000]},
        {"window_length_min": [600, 420]},
        {"band_bins": 32, "setback_bins": 32, "loss_w_k": list(range(1, 17))},
    ],
)
def test_a_bad_grid_is_refused_by_name(changes):
    with pytest.raises(ValueError, match=next(iter(changes))):
        category("thermostat_bins", **changes)


@both
def test_bad_readings_reports_and_commands_are_refused(name):
    kind, fleet = category(name), home(name)
    before = fleet.snapshot()
    for bad in ({"humidity": [1]}, {"ambient_mc": [10**6]}, {"ambient_mc": [0.5]}):
        with pytest.raises(ValueError, match=next(iter(bad))):
            fleet.sense(60_000, {"temperature_mc": np.array([0]), **bad})
    assert fleet.snapshot() == before
    for cell in (kind.arrival_cell, kind.departure_cell, kind.occupancy_cell):
        for cluster, state in [(kind.cluster_count, 0), (0, 4 * kind.bins), (0, -1)]:
            with pytest.raises(ValueError, match="must be below"):
                cell(np.array([cluster]), np.array([state]))
    for command in (switch_all(name)[1:], switch_all(name) + 1):
        with pytest.raises(ValueError, match="threshold"):
            kind.check_command(command)
    with pytest.raises(ValueError, match="cop_pct"):
        category(name, cop_pct=[-300]).fleet([HEATER], np.array([0]))
