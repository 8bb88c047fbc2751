"""The publishers' own layouts. Expected figures come from their notes or from plain pandas."""

import datetime as dt
import json
from functools import cache
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from hushgrid.readers import ReadOptions
from hushgrid.readers.kinds import read
from hushgrid.readers.summary import summarise
from tests.support import hushgrid, shared

OPSD = "meters/opsd_residential4_hourly.csv"
COMED = "prices/pjm_comed_da_2011-2018.csv"


@cache
def public(name, **options):
    return read(shared(f"data/{name}"), options=ReadOptions(**options))


def local(data, *time):
    return dt.datetime(*time, tzinfo=ZoneInfo(data.zone))


@pytest.mark.parametrize(
    ("name", "kind", "rows", "skipped", "zone"),
    [
        ("ev/norway_residential.csv", "sessions", 6827, 51, None),
        ("ev/acn_office001.json", "sessions", 1481, 0, "America/Los_Angeles"),
        (COMED, "prices", 63552, 0, None),
        ("prices/pjm_da_hrl_lmps_2025.csv", "prices", 8737, 0, "America/New_York"),
        ("prices/entsoe_de_2019.csv", "prices", 8760, 1, "Europe/Berlin"),
        ("demand/uk_2017.csv", "demand", 17520, 0, "Europe/London"),
        ("regulation/pjm_regd_2020-07.csv", "signal", 86400, 0, None),
        ("regulation/pjm_2017-08_excerpt.csv", "signal", 28802, 0, None),
        ("meters/green_button.csv", "meter", 3145, 0, None),
        ("meters/green_button.xml", "meter", 3145, 0, "UTC"),
        (OPSD, "meter", 20360, 0, "UTC"),
        ("weather/sacramento_tmy3.csv", "weather", 8760, 0, "Etc/GMT+8"),
    ],
)
def test_each_file_is_recognised_without_options(name, kind, rows, skipped, zone):
    found = summarise(public(name))
    assert (found["kind"], found["rows"], found["skipped"]) == (kind, rows, skipped)
    assert (found["zone"], found["zone_known"]) == (zone or "UTC", zone is not None)


def test_a_spreadsheet_copy_gives_the_same_sessions():
    copy = public("ev/norway_resaved_by_spreadsheet.csv").frame
    pd.testing.assert_frame_equal(copy, public("ev/norway_residential.csv").frame)


def test_both_green_button_files_give_the_same_hours():
    text, xml = (
        public(f"meters/green_button.{end}", timezone="America/Los_Angeles").values
        for end in ("csv", "xml")
    )
    pd.testing.assert_series_equal(text, xml, atol=0.0051)
    totals = [text.sum(), xml.sum(), public("meters/green_button.csv").values.sum()]
    assert [round(total, 1) for total in totals] == [3103.1] * 3


@pytest.mark.parametrize(
    ("home", "zone"), [*((home, None) for home in range(3, 15)), (3, "Europe/London")]
)
def test_london_homes_keep_all_their_energy(home, zone):
    name = f"meters/london/MAC{home:06}.csv"
    written_kwh = pd.read_csv(shared(f"data/{name}")).iloc[:, 2].sum()
    assert summarise(public(name, timezone=zone))["total_kwh"] == pytest.approx(written_kwh)


def test_registers_give_net_power_and_a_submeter():
    written = pd.read_csv(shared(f"data/{OPSD}"), index_col=0).dropna(axis=1, how="all")
    gain = (written.max() - written.min()).rename(lambda name: name.split("4_")[1])
    assert public(OPSD).values.sum() == pytest.approx(gain.grid_import - gain.grid_export)
    assert public(OPSD, value_column="ev").values.sum() == pytest.approx(gain.ev)


@pytest.mark.parametrize("zone", [None, "America/Chicago"])
def test_the_papers_day_of_prices(zone):
    prices = public(COMED, **({"timezone": zone} if zone else {}))
    day = prices.window(local(prices, 2013, 10, 22), 900, 96)
    assert (round(day.min(), 2), round(day.max(), 2)) == (19.97, 50.99)
    assert prices.gaps() == []


def test_a_25_hour_day_of_prices():
    prices = public("prices/entsoe_de_2019.csv")
    day = prices.window(local(prices, 2019, 10, 27), 3600, 25)
    assert list(day[1:5]) == [-34.57, -29.97, -9.97, 0.12]
    assert (prices.unit, (prices.values < 0).sum()) == ("EUR/MWh", 211)
    assert len(prices.days(whole=True)) == 365


def test_settlement_periods_run_through_clock_changes():
    written = pd.read_csv(shared("data/demand/uk_2017.csv"))["ND"]
    demand = public("demand/uk_2017.csv")
    assert list(demand.window(local(demand, 2017, 1, 1), 1800, 17520)) == list(written)


def test_a_typical_year_fits_any_year():
    weather = public("weather/sacramento_tmy3.csv")
    assert list(weather.window(local(weather, 2030, 12, 31, 23), 3600, 3)) == [4, 0, -0.6]
    leap_day, day_before = (weather.window(local(weather, 2024, 2, d), 3600, 24) for d in (29, 28))
    assert list(leap_day) == list(day_before)


def test_inspect_prints_json_and_text():
    file = shared("data/meters/green_button.csv")
    found = json.loads(hushgrid("inspect", file, "--kind", "meter", "--json").stdout)
    assert (found["rows"], found["skipped"], found["start"]) == (3145, 0, "2018-10-04T00:00:00")
    text = hushgrid("inspect", file, "--timezone", "America/Los_Angeles").stdout
    assert "3,103.1 kWh" in text
    assert "2018-10-04T00:00:00-07:00 to 2019-02-12T00:00:00-08:00" in text
