"""The thermostat study, on PJM's signal and from the command line."""

import datetime as dt
import os
from dataclasses import replace

import numpy as np
import pytest

from hushgrid.errors import InputError
from hushgrid.readers import ReadOptions
from hushgrid.studies.tcl import inputs as tcl_inputs
from hushgrid.studies.tcl import study as tcl
from hushgrid.studies.tcl.nodes import NodeHeaters
from hushgrid.studies.tcl.realistic import node_setting
from hushgrid.studies.tcl.simulation import ArrayHeaters, Promise, Setting, paper_requests, simulate
from tests.support import check_page, shared

REGD = "data/regulation/pjm_regd_2020-07.csv"
SMALL = Setting(units=300, hours=1)
SOAK = bool(os.environ.get("HUSHGRID_SOAK"))


def small_study(setting=SMALL, offered_kw=None, weather=None):
    signal = tcl_inputs.synthetic_signal(0, 1)
    return tcl.run_study(setting, signal, weather or tcl_inputs.synthetic_weather(1), offered_kw)


def regd(day, hours):
    return tcl_inputs.signal_from_file(shared(REGD), ReadOptions(), dt.date(2020, 7, day), 0, hours)


# Fewer heaters are quicker, and no easier.
@pytest.mark.soak
@pytest.mark.parametrize("day", [16, 17])
def test_heaters_follow_regd_at_the_capacity_found_beforehand(day):
    setting = Setting() if SOAK else Setting(units=2000, hours=2)
    signal, weather = regd(day, setting.hours), tcl_inputs.synthetic_weather(setting.hours)
    result = tcl.run_study(setting, signal, weather).summary()
    assert result["capacity_mw"] == result["step_capacity_mw"] > result["stationary_capacity_mw"]
    assert result["score"] >= 0.90
    assert result["lockout_violations"] == 0
    assert result["comfort_violation_share"] <= 0.001
    outside = result["outside_band_share"]
    assert outside["managed_able"] <= outside["unmanaged_able"] + 0.001


@pytest.mark.parametrize(("manage", "answers_s"), [(ArrayHeaters, 300), (NodeHeaters, 330)])
def test_the_nodes_cannot_answer_a_signal_that_comes_after_their_round(manage, answers_s):
    setting = node_setting(SMALL, 20, 1, (1.0, 1.0))
    requests, ambient_c = paper_requests(setting, 10.0), np.full(36, 10.0)
    all_on = tcl_inputs.Signal(1.0 * (np.arange(360) >= 295), "a step", 0, "")
    heaters = manage(setting, requests, ambient_c, Promise(np.zeros(36), 1000.0, all_on))
    trace = simulate(setting, requests, ambient_c, heaters)
    assert 10 * np.flatnonzero(trace.load_kw > 30)[0] == answers_s
    assert trace.lockout_violations == 0


def test_only_the_rooms_know_their_true_heat_capacity():
    light = small_study(replace(SMALL, dispatch_s=30, true_mass=(0.1, 0.2)))
    known = small_study(replace(SMALL, dispatch_s=30))
    assert light.step_kw == known.step_kw
    assert light.unmanaged.switches > 3 * known.unmanaged.switches
    assert light.precision_score < known.precision_score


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
    for true_mass in (2, 1), (0, 1), (1, np.nan):
        with pytest.raises(InputError, match="--true-mass"):
            small_study(replace(SMALL, true_mass=true_mass))
    late = tcl_inputs.Signal(np.arange(7200.0).clip(min=3600), "late.csv", 600, "")
    with pytest.raises(InputError, match=r"late\.csv: the signal never moves in 1 h"):
        tcl.run_study(SMALL, late, tcl_inputs.synthetic_weather(2))


def test_the_command_gives_the_nodes_first_and_calls_its_inputs_synthetic(tmp_path, study):
    summary = study("tcl", "--units", 100, "--hours", 1, "--homes", 12)
    nodes = summary["realistic"]
    assert (nodes["setting"]["units"], nodes["setting"]["dispatch_s"]) == (12, 30)
    assert nodes["score"] > 0.4
    assert nodes["lockout_violations"] == 0
    assert nodes["switches_per_hour"]["managed"] > nodes["switches_per_hour"]["unmanaged"]
    curve = [point["capacity_mw"] for point in summary["capacity_curve"]]
    assert curve == sorted(curve)
    for name in "timeseries.csv", "timeseries-nodes.csv":
        assert len((tmp_path / name).read_text().splitlines()) == 361
    page = check_page(tmp_path / "report.html")
    assert "Synthetic signal and weather" in page
    assert page.index("Through the nodes: 12 homes") < page.index("no power feedback")
