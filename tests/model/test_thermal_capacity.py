"""Room physics, baseline and capacity, against hand calculation."""

import math

import numpy as np
import pytest

from hushgrid.model.thermal import capacity
from hushgrid.model.thermal.rooms import Rooms

THOUSAND = np.array([1000.0])


def room(mass_wh_k=2000, cop_pct=100):
    """3 kW, 100 W/K and a band of 20 to 22 °C: half duty at 6 °C."""
    equipment = {"power_w": 3000, "cop_pct": cop_pct, "loss_w_k": 100, "mass_wh_k": mass_wh_k}
    arrays = {name: np.array([value]) for name, value in equipment.items()}
    return Rooms.of(arrays, np.array([20_000]), np.array([22_000]))


def step_kw(rooms, ambient_c=(6,), hold_s=1140):
    ambient_mc = 1000.0 * np.array(ambient_c)
    return capacity.step_capacity_kw(rooms, THOUSAND, ambient_mc, hold_s=hold_s, lockout_s=0)


def test_run_times_are_the_papers():
    off_s, on_s = room().runs_s(3000)
    assert off_s == pytest.approx(72_000 * math.log(19 / 17))
    assert on_s == pytest.approx(72_000 * math.log(13 / 11))
    assert room().drift(np.array([20_000.0]), 1, 3000, on_s[0]) == pytest.approx(22_000)


def test_the_baseline_saturates_at_both_ends_for_heating_and_cooling():
    heating_mc = np.array([-30.0, -8, 6, 20, 35]) * 1000
    expected_kw = pytest.approx([3000, 3000, 1500, 0, 0])
    assert capacity.baseline_kw(room(), THOUSAND, heating_mc) == expected_kw
    assert capacity.baseline_kw(room(cop_pct=-100), THOUSAND, 42_000 - heating_mc) == expected_kw


def test_stationary_capacity_is_the_loss_over_the_shift_of_the_mean_temperature():
    # Cycling in the top 0.5 K lifts the mean by 0.75 K, which costs 75 W a room.
    for rooms in (room(200), room(5000)):
        found_kw = capacity.stationary_capacity_kw(rooms, THOUSAND, np.array([6000.0]), 500)
        assert found_kw == pytest.approx(75, rel=0.01)


def test_a_step_is_limited_by_stored_heat_in_light_rooms_and_by_power_in_heavy_ones():
    # Half the band holds 0.2 kWh a room, which lasts 19 minutes at 632 W; leaks add a little.
    assert 0.7 * 632 < step_kw(room(200)) < 1.15 * 632
    assert step_kw(room(200), hold_s=2280) < 0.6 * step_kw(room(200))
    assert step_kw(room(50_000)) == pytest.approx(1500, rel=0.03)


def test_the_worst_hour_sets_the_capacity():
    assert step_kw(room(50_000), (6, 15, 8)) == pytest.approx(600, rel=0.05)
    assert step_kw(room(), (6, -20)) == step_kw(room(), (25,)) == 0


def test_the_quick_estimate_stays_under_the_step_test():
    for rooms in (room(200), room(2000)):
        quick_kw = capacity.quick_capacity_kw(rooms, THOUSAND, np.array([6000.0]))
        assert 0 < quick_kw < step_kw(rooms)
