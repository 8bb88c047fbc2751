"""The thermostat study, on PJM's signal and from the command line."""

import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pytest

from hushgrid.errors import InputError
from hushgrid.readers import ReadOptions
from hushgrid.studies.tcl import inputs as tcl_inputs
from hushgrid.studies.tcl import study as tcl
from hushgrid.studies.tcl.simulation import Setting
from tests.support import check_page, hushgrid, shared

REGD = "data/regulation/pjm_regd_2020-07.csv"
SMALL = Setting(units=300, hours=1)


@pytest.fixture(autouse=True)
def no_capacity_curve(monkeypatch):
    monkeypatch.setattr(tcl, "CURVE_KWH_PER_K", ())


def small_study(setting=SMALL, offered_kw=None, weather=None):
    signal = tcl_inputs.synthetic_signal(0, 1)
    return tcl.run_study(setting, signal, weather or tcl_inputs.synthetic_weather(1), offered_kw)


# The second day has a fifth of the heaters, which is quicker and no easier.
@pytest.mark.parametrize(("day", "units"), [(17, 10_000), (16, 2000)])
def test_heaters_follow_regd_at_the_capacity_found_beforehand(day, units):
    signal = tcl_inputs.signal_from_file(shared(REGD), ReadOptions(), dt.date(2020, 7, day), 0, 6)
    result = tcl.run_study(Setting(units=units), signal, tcl_inputs.synthetic_weather(6)).summary()
    assert result["capacity_mw"] == result["step_capacity_mw"] > result["stationary_capacity_mw"]
    assert result["score"] >= 0.90
    assert result["lockout_violations"] == 0
    assert result["comfort_violation_share"] <= 0.001
    outside = result["outside_band_share"]
    assert outside["managed_able"] <= outside["unmanaged_able"] + 0.001


def test_offering_too_much_spoils_the_score_and_not_the_lockout():
    fair = small_study()
    greedy = small_study(offered_kw=10 * fair.step_kw)
    assert greedy.precision_score < fair.precision_score - 0.2
    assert greedy.managed.lockout_violations == 0


def test_power_feedback_helps_where_counts_are_rare():
    rare = replace(SMALL, telemetry_s=600)
    with_meter = small_study(replace(rare, feedback=True))
    assert with_meter.precision_score > small_study(rare).precision_score


def test_a_file_that_begins_late_in_the_day_is_followed_from_there():
    path = shared("data/regulation/pjm_2017-08_excerpt.csv")
    for day in (None, dt.date(2017, 8, 1)):
        signal = tcl_inputs.signal_from_file(path, ReadOptions(), day, None, 6)
        assert signal.source.endswith("2017-08-01 16:00")
    signal = tcl_inputs.signal_from_file(path, ReadOptions(), dt.date(2017, 8, 2), None, 6)
    assert signal.source.endswith("2017-08-02 16:00")
    assert "10 other hours" in signal.hold_source


def test_a_typical_year_gives_the_papers_night():
    path = shared("data/weather/sacramento_tmy3.csv")
    assert tcl_inputs.weather_from_file(path, ReadOptions(), None, 6).source.endswith("29 January")


def test_impossible_studies_say_what_to_change():
    with pytest.raises(InputError, match="--weather-date"):
        small_study(weather=tcl_inputs.Weather(np.array([30.0]), "July"))
    with pytest.raises(InputError, match="--telemetry-s"):
        small_study(replace(SMALL, telemetry_s=45))


def test_the_command_writes_a_page_that_calls_its_inputs_synthetic(tmp_path):
    done = hushgrid("study", "tcl", "--json", "--units", 100, "--hours", 1, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    curve = [point["capacity_mw"] for point in json.loads(done.stdout)["capacity_curve"]]
    assert curve == sorted(curve)
    assert len((tmp_path / "timeseries.csv").read_text().splitlines()) == 361
    page = check_page(tmp_path / "report.html")
    assert "Synthetic signal and weather" in page
    assert "no power feedback" in page
