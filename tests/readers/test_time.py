"""Zones, clock changes, repeats, resolution and windows."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushgrid.errors import InputError
from hushgrid.readers import ReadOptions, read_meter, read_prices

CHANGES = [
    ("Europe/Oslo", "2019-03-31"),
    ("Europe/Oslo", "2019-10-27"),
    ("America/Chicago", "2019-03-10"),
    ("America/Chicago", "2019-11-03"),
    ("Australia/Sydney", "2019-04-07"),
]
NEW_YEAR = dt.datetime(2024, 1, 1, tzinfo=dt.UTC)


def uneven(count):
    return 10.0 + np.arange(count) * 7 % 11


def rows(times, values, form="%F %H:%M"):
    return [f"{time:{form}},{value}" for time, value in zip(times, values, strict=True)]


def around(day, zone, step="30min"):
    return pd.date_range(pd.Timestamp(day) - pd.Timedelta(days=1), periods=144, freq=step, tz=zone)


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("style", ["start", "newest first", "end", "end by old clock", "offset"])
def test_local_times_come_back_as_the_same_instants(write, zone, day, style):
    times, values, step = around(day, zone), uneven(144), pd.Timedelta(minutes=30)
    written = {"end": times + step, "end by old clock": times.tz_localize(None) + step}
    lines = rows(written.get(style, times), values, "%FT%T%z" if style == "offset" else "%F %R")
    file = write("end,kw" if "end" in style else "time,kw", *lines[:: -1 if "new" in style else 1])
    meter = read_meter(file, ReadOptions(timezone=None if style == "offset" else zone))
    assert list(meter.values.index) == list(times)
    assert list(meter.values) == list(values)
    assert list(meter.values.index.tz_convert(meter.zone).hour) == list(times.hour)


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("file_changes_clock", [True, False])
@pytest.mark.parametrize("zone_given", [True, False])
def test_clock_changes_lose_no_energy_and_no_price(
    write, zone, day, file_changes_clock, zone_given
):
    times = around(day, zone if file_changes_clock else None)
    options = ReadOptions(timezone=zone if zone_given else None)
    for values in (uneven(144), np.ones(144)):
        meter = read_meter(write("time,kwh", *rows(times, values)), options)
        assert meter.values.sum() / 2 == pytest.approx(values.sum())
    register = read_meter(write("time,kwh", *rows(times, np.cumsum(uneven(144)))), options)
    assert register.values.sum() / 2 == pytest.approx(uneven(144)[1:].sum())
    assert read_prices(write("time,price", *rows(times, uneven(144))), options).gaps() == []


def test_hours_numbered_from_one_are_hour_ending(write):
    lines = [f"2019-11-03,{hour},{hour + 10}" for hour in range(1, 26)]
    prices = read_prices(write("date,hour,price", *lines), ReadOptions(timezone="America/Chicago"))
    assert list(prices.values) == list(range(11, 36))
    assert prices.start.isoformat() == "2019-11-03T00:00:00-05:00"
    assert prices.days(whole=True) == [dt.date(2019, 11, 3)]


def test_a_zone_in_the_header_outranks_the_option(write):
    file = write("time (CET),price", "2024-07-13 00:00,30", "2024-07-13 01:00,31")
    prices = read_prices(file, ReadOptions(timezone="America/Chicago"))
    assert prices.start.isoformat() == "2024-07-13T00:00:00+02:00"
    assert any("--timezone is not used" in note for note in prices.report.notes)


def test_repeated_rows_count_once(write):
    lines = rows(pd.date_range("2024-01-13", periods=48, freq="h"), uneven(48))
    meter = read_meter(write("time,kwh", *lines, *lines[5:8], "2024-01-13 00:00,3"))
    assert list(meter.values) == [3, *uneven(48)[1:]]
    assert (meter.report.rows, meter.report.skipped) == (48, 4)


def test_a_change_of_resolution_keeps_the_energy(write):
    hours = pd.date_range("2025-09-30", periods=24, freq="h")
    quarters = pd.date_range("2025-10-01", periods=20, freq="15min")
    meter = read_meter(write("time,kwh", *rows([*hours, *quarters], uneven(44))))
    assert (meter.step_s, meter.gaps()) == (900, [])
    assert meter.values.sum() / 4 == uneven(44).sum()


def test_a_few_seconds_of_jitter_are_rounded_away(write):
    times = pd.date_range("2024-01-13", periods=40, freq="15min", tz="UTC")
    late = times + pd.to_timedelta(np.arange(40) * 3 % 5, unit="s")
    meter = read_meter(write("time,kw", *rows(late, uneven(40), "%F %T")))
    assert list(meter.values.index) == list(times)


@pytest.fixture(scope="module")
def prices(tmp_path_factory):
    file = tmp_path_factory.mktemp("prices") / "prices.csv"
    lines = rows(pd.date_range(NEW_YEAR, periods=60, freq="h"), uneven(60), "%FT%TZ")
    file.write_text("\n".join(["time,price", *lines[:50], *lines[52:]]))
    return read_prices(file)


@settings(max_examples=30)
@given(st.integers(0, 600), st.integers(1, 150), st.integers(1, 15))
def test_a_window_is_the_mean_of_its_minutes(prices, start_min, step_min, count):
    minutes = np.repeat(uneven(60), 60)[start_min : start_min + step_min * count]
    window = prices.window(NEW_YEAR + dt.timedelta(minutes=start_min), step_min * 60, count)
    assert window == pytest.approx(minutes.reshape(count, step_min).mean(axis=1))


@pytest.mark.parametrize(
    ("start_h", "absent"), [(-1, "2023-12-31 23:00"), (49, "01-03 02:00"), (59, "01-03 12:00")]
)
def test_a_window_names_what_is_missing_and_what_is_covered(prices, start_h, absent):
    message = f"prices.csv: no value for .*{absent}.* covers 2024-01-01 00:00 to 2024-01-03 12:00"
    with pytest.raises(InputError, match=message):
        prices.window(NEW_YEAR + dt.timedelta(hours=start_h), 3600, 2)


def test_days(prices):
    assert [day.day for day in prices.days()] == [1, 2, 3]
    assert [day.day for day in prices.days(whole=True)] == [1, 2]
