"""What a scenario makes up, and that no forecast knows the days that it is for."""

import datetime as dt

import numpy as np
import pytest

from hushgrid.errors import InputError
from hushgrid.testbed.run.scenario import load_scenario
from hushgrid.testbed.run.world import World


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr("hushgrid.testbed.run.demand.TRAINING_REQUESTS", 300)
    monkeypatch.setattr("hushgrid.testbed.run.base_load.SYNTHETIC_HOMES", 8)


def world_of(source="ev", **keys):
    return World(load_scenario(source, {"homes": 100, "slot_s": 3600} | keys))


def write_meter(path, kw_by_day):
    """Hourly readings from Monday, 2013-10-07."""
    start = dt.datetime(2013, 10, 7)
    rows = (
        f"{start + dt.timedelta(hours=hour):%Y-%m-%dT%H:%M}Z,{kw}\n"
        for hour, kw in enumerate(np.repeat(kw_by_day, 24))
    )
    path.write_text("time,power (kW)\n" + "".join(rows))
    return path


def test_the_forecast_misses_the_number_of_cars_as_days_differ():
    worlds = [world_of(seed=seed) for seed in range(20)]
    assert {len(world.demands[0].requests) for world in worlds} == {100}
    expected = [world.forecast.rates["deferrable"].sum() for world in worlds]
    assert np.mean(expected) == pytest.approx(100, abs=8)
    assert 7 < np.std(expected) < 18


def test_several_days_follow_the_local_clock_and_heaters_stay():
    appliances = [{"category": "deferrable"}, {"category": "thermostat", "per_home": 0.1}]
    world = world_of(days=3, date="2019-10-26", timezone="Europe/Oslo", appliances=appliances)
    cars, heaters = world.demands
    assert len(world.slots) == len(world.price_per_mwh) == 24 + 25 + 24 + 12
    a_day = np.histogram(cars.plug_in_s, [day.midnight_s for day in world.days] + [world.end_s])[0]
    assert a_day.sum() == 300 and a_day.min() > 60 and len(set(a_day)) > 1
    assert [each["deadline_s"] for each in heaters.requests] == [world.end_s] * 10


def test_sessions_are_replayed_on_their_type_of_day_and_foretold_by_other_days(tmp_path):
    # Each day's one session has an hour of its own: weekdays 1 to 10, weekends 15 to 18.
    hours = [1, 2, 3, 4, 5, 15, 16, 6, 7, 8, 9, 10, 17, 18]
    rows = (
        f"2013-10-{day:02}T{hour:02}:10Z,2013-10-{day:02}T23:00Z,5\n"
        for day, hour in enumerate(hours, 7)
    )
    (tmp_path / "cars.csv").write_text("arrival,departure,energy_kwh\n" + "".join(rows))
    world = world_of(sessions=tmp_path / "cars.csv", date="2013-10-25", days=2)
    came = set((world.demands[0].first_slot - world.slots.start - 1).tolist())
    expected = set((np.flatnonzero(world.forecast.rates["deferrable"].sum(axis=1)) - 1).tolist())
    assert len(came) == len(expected) == 7
    assert came | expected == {*range(1, 11), *range(24 + 15, 24 + 19)}


def test_base_load_is_foretold_by_other_days_of_its_type(tmp_path):
    # Weekdays take turns at 1 and 2 kW, and weekend days at 3 and 4.
    write_meter(tmp_path / "home.csv", [1, 2, 1, 2, 1, 3, 4, 2, 1, 2, 1, 2, 3, 4])
    (tmp_path / "s.toml").write_text("[network]\nmeters = '.'")
    world = world_of(str(tmp_path / "s.toml"), date="2013-10-25")
    homes = np.bincount(world.collector_of)
    assert world.transformers.base_kw == pytest.approx(np.outer(homes, [1] * 24 + [3] * 12))
    forecast_kw = world.transformers.base_forecast_kw
    assert forecast_kw == pytest.approx(np.outer(homes, [2] * 24 + [4] * 12))


def test_limits_are_multiples_of_the_usual_peak_and_can_be_lowered(tmp_path):
    meter = write_meter(tmp_path / "home.csv", [1000] * 4)
    cut = {"neighbourhood": 1, "from_hour": 17, "hours": 2, "share": 0.5}
    world = world_of(collectors=8, network={"meters": meter, "reductions": [cut]})
    limit_kw = world.transformers.limit_kw
    ratios = limit_kw[:, 0] / (1000 * np.bincount(world.collector_of))
    assert sorted(ratios) == pytest.approx([0.8, 0.9, 1, 1.1, 1.2, 1.3, 1.4, 1.5], rel=0.01)
    assert np.argwhere(limit_kw == limit_kw[:, :1] / 2).tolist() == [[1, 17], [1, 18]]
    assert "base load alone exceeds" in world.notes[-1]


def test_a_meter_file_needs_a_second_day(tmp_path):
    with pytest.raises(InputError, match="no meter file"):
        world_of(network={"meters": tmp_path})
    with pytest.raises(InputError, match=r"home\.csv.*two whole days"):
        world_of(network={"meters": write_meter(tmp_path / "home.csv", [1])})
