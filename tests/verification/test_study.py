"""The study, and through it the methods' figures on real homes."""

import json

import pytest

from hushgrid.errors import InputError
from hushgrid.readers import ReadOptions
from hushgrid.studies.mv.homes import read_homes, synthetic_homes
from hushgrid.studies.mv.report import rates
from hushgrid.studies.mv.study import Case, Design, run_study
from tests.support import check_page, hushgrid, shared


@pytest.fixture(scope="module")
def london():
    return read_homes(shared("data/meters/london"), ReadOptions())


@pytest.mark.parametrize(("power_kw", "shift_h", "least_caught"), [(3.3, 2, 0.95), (1.1, 3, 0.9)])
def test_london_homes(london, power_kw, shift_h, least_caught):
    (outcomes,) = run_study(london, Design([power_kw], [shift_h], ["ratio"], every=11)).values()
    found = rates(outcomes)
    assert len(outcomes.trials) == 12
    assert found["false_alarm"] <= 0.02
    assert found["false_alarm_imperfect"] <= 0.02
    assert found["false_alarm_worst_home"] <= 0.05
    assert found["detection"] >= least_caught
    assert found["detection_partial"] >= 0.85
    assert found["detection_never_ran"] >= least_caught


def test_a_solar_home_with_its_real_car():
    homes = read_homes(shared("data/meters/opsd_residential4_hourly.csv"), ReadOptions(), "ev")
    results = run_study(homes, Design([3.3], [2], ["ratio", "submeter"]))
    added, own = (rates(results[Case("ratio", kw, 2)]) for kw in (3.3, None))
    assert results[Case("ratio", None, 2)].trials.total() > 50
    assert max(added["false_alarm"], own["false_alarm"]) <= 0.02
    assert added["detection"] >= 0.9
    # This car charges at noon under an 8 kW roof: the household meter must admit what it misses.
    assert own["undecidable"] > 0.2
    assert own["ignored_but_cleared"] < 0.1
    assert rates(results[Case("submeter", None, 2)])["detection"] >= 0.95


def test_without_meters_the_study_says_that_its_homes_are_synthetic(tmp_path):
    options = ("--power", 3.3, "--shift", 2, "--every", 30, "--out", tmp_path, "--json")
    done = hushgrid("study", "mv", *options)
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary["synthetic"]
    assert [case["method"] for case in summary["cases"]] == ["ratio", "gaussian", "submeter"]
    assert "Synthetic homes" in check_page(tmp_path / "report.html")


def test_bad_input_is_named(tmp_path):
    with pytest.raises(InputError, match="no meter file"):
        read_homes(tmp_path, ReadOptions())
    with pytest.raises(InputError, match="--history-days"):
        run_study(synthetic_homes(0), Design(history_days=500))
    with pytest.raises(InputError, match="--power"):
        Design(powers_kw=[float("nan")])
    with pytest.raises(InputError, match="--method"):
        Design(methods=["guess"])
