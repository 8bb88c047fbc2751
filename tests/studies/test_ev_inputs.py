"""Sessions, fitted habits and prices."""

import datetime as dt

import numpy as np
import pytest

from hushgrid.errors import InputError
from hushgrid.readers import read_sessions
from hushgrid.testbed.prices import PAPER_DATE, PAPER_USD_PER_MWH, day_prices
from hushgrid.testbed.workloads.deferrable import TRONDHEIM, fit_habits
from hushgrid.testbed.workloads.sessions import local_stays, split_sessions
from tests.support import shared


@pytest.fixture(scope="module")
def norway():
    return read_sessions(shared("data/ev/norway_residential.csv"))


def test_the_built_in_habits_are_those_of_the_file(norway):
    real = local_stays(norway)[1]
    assert fit_habits(real) == TRONDHEIM
    drawn = TRONDHEIM.sample(np.random.default_rng(0), 50_000)
    for column in "clock_s", "stay_s", "energy_kwh":
        assert getattr(drawn, column).mean() == pytest.approx(
            getattr(real, column).mean(), rel=0.06
        )


def test_replay_and_training_share_no_day(norway):
    replay, training = split_sessions(norway, np.random.default_rng(0))
    assert not replay.days & training.days
    sizes = [len(pool.stays.clock_s) for pool in (replay, training)]
    assert sum(sizes) == len(norway.frame)
    assert sizes[0] == pytest.approx(sizes[1], rel=0.02)


@pytest.mark.parametrize("day_h", [23, 24, 25])
def test_drawn_requests_arrive_in_the_day_and_can_be_met(norway, day_h):
    rng, midnight_s, end_s = np.random.default_rng(0), 7200, 7200 + 3600 * (day_h + 12)
    for source in TRONDHEIM, split_sessions(norway, rng)[0]:
        plug_in_s, requests = source.draw(rng, 2000, midnight_s, 3600 * day_h, end_s)
        assert midnight_s <= plug_in_s.min() < plug_in_s.max() < midnight_s + 3600 * day_h
        assert max(request["deadline_s"] for request in requests) <= end_s
        assert min(request["power_w"][0] for request in requests) == 7200
        spare_s = np.array([each["deadline_s"] - each["duration_s"][0] for each in requests])
        assert (spare_s >= plug_in_s).all()
        # Some owners leave no time to wait for a slot boundary, and none is invented for them.
        assert (spare_s - plug_in_s).min() < 60


def sessions_file(folder, *rows):
    path = folder / "sessions.csv"
    path.write_text("\n".join(["arrival,departure,energy_kwh", *rows]))
    return read_sessions(path)


def test_a_session_keeps_its_local_time_and_gets_the_charger_it_needed(tmp_path):
    rows = (f"2024-03-0{day}T18:00+05:30,2024-03-0{day}T20:00+05:30,22" for day in (1, 2))
    rng = np.random.default_rng(0)
    replay, _ = split_sessions(sessions_file(tmp_path, *rows), rng)
    plug_in_s, (request,) = replay.draw(rng, 1, 0, 86_400, 129_600)
    assert (plug_in_s[0], request["power_w"], request["duration_s"]) == (64_800, [11_000], [7200])


def test_one_day_of_sessions_is_too_few(tmp_path):
    sessions = sessions_file(tmp_path, "2024-03-01T18:00,2024-03-01T20:00,5")
    with pytest.raises(InputError, match=r"sessions\.csv.*at least 2 days"):
        split_sessions(sessions, np.random.default_rng(0))


def test_the_built_in_prices_are_the_papers_day():
    read = day_prices(shared("data/prices/pjm_comed_da_2011-2018.csv"), PAPER_DATE, None, 900, 0)
    built_in = day_prices(None, None, None, 900, 0)
    assert built_in.price_per_mwh == pytest.approx(read.price_per_mwh, abs=0.005)
    assert built_in.midnight_s == read.midnight_s


@pytest.mark.parametrize(("date", "hours"), [("2019-03-31", 23), ("2019-10-27", 25)])
def test_a_clock_change_alters_the_day(date, hours):
    for path, zone in (shared("data/prices/entsoe_de_2019.csv"), None), (None, "Europe/Berlin"):
        day = day_prices(path, dt.date.fromisoformat(date), zone, 3600, 7200)
        assert (day.day_s, len(day.price_per_mwh)) == (3600 * hours, hours + 2)


@pytest.fixture
def one_day(tmp_path):
    path = tmp_path / "prices.csv"
    rows = (f"2024-03-01 {hour:02}:00,{10 * hour}" for hour in range(24))
    path.write_text("\n".join(["time,price EUR/MWh", *rows]))
    return path


def test_a_file_that_ends_early_repeats_its_day_and_says_so(one_day):
    day = day_prices(one_day, None, None, 3600, 7200)
    assert day.price_per_mwh[-4:].tolist() == [220, 230, 0, 10]
    assert "repeat" in day.notes[-1]


def test_slots_stay_on_utc_in_a_zone_with_a_half_hour_offset(one_day):
    day = day_prices(one_day, None, "Asia/Kolkata", 3600, 0)
    assert (day.midnight_s % 3600, len(day.price_per_mwh)) == (1800, 25)
    assert day.price_per_mwh[:3].tolist() == [0, 5, 15]
    quarters = day_prices(None, None, "Asia/Kolkata", 900, 0).price_per_mwh
    assert quarters == pytest.approx(np.repeat(PAPER_USD_PER_MWH, 4))


def test_a_day_outside_the_file_is_refused(one_day):
    with pytest.raises(InputError, match="the file covers 2024-03-01"):
        day_prices(one_day, dt.date(2024, 3, 5), None, 900, 0)
