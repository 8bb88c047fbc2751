import datetime as dt
import json
from itertools import product

import numpy as np
import pytest

from hushgrid.model.categories.deferrable.jobs import Jobs
from hushgrid.studies.network.bound import clairvoyant_kw
from hushgrid.studies.network.report import NetworkReport
from hushgrid.studies.network.study import Study, play_day
from hushgrid.testbed.run.scenario import load_scenario


def test_the_bound_is_the_best_schedule_where_whole_starts_can_reach_it():
    """Jobs of one slot and one power make an assignment problem, whose optimum is whole."""
    rng = np.random.default_rng(3)
    jobs = Jobs(np.full((4, 1), 5000), np.full((4, 1), 900), np.zeros(4, np.int64))
    for _ in range(10):
        price, earliest, slack = rng.uniform(-5, 50, 8), np.arange(4), rng.integers(5, size=4)
        ways = product(
            *(range(at, at + wait + 1) for at, wait in zip(earliest, slack, strict=True))
        )
        least = min(5 * price[list(way)].sum() for way in ways if len(set(way)) == 4)
        load_kw = clairvoyant_kw(jobs, earliest, slack, price, np.full(8, 5.0), 900)
        assert (load_kw @ price, load_kw.max()) == pytest.approx((least, 5))


def test_the_bound_overloads_only_where_it_must():
    jobs = Jobs(np.array([[4000], [4000]]), np.array([[1350], [900]]), np.zeros(2, np.int64))
    price, room_kw = np.array([1.0, 9, 9]), np.array([3.0, 2, 4])
    load_kw = clairvoyant_kw(jobs, np.zeros(2, np.int64), np.array([0, 2]), price, room_kw, 900)
    assert load_kw == pytest.approx([4, 2, 4])


def test_the_study_compares_the_four_schemes(tmp_path):
    quick = {"homes": 90, "collectors": 3, "slot_s": 3600, "horizon_slots": 24, "broker": "memory"}
    scenario = load_scenario("network", quick)
    report = NetworkReport(Study(scenario, [dt.date(2013, 10, 22)], [play_day(scenario)], "", []))
    report.write(tmp_path)
    cases = json.loads((tmp_path / "summary.json").read_text())["cases"]
    assert list(cases) == ["unmanaged", "selfish", "unguarded", "guarded"]
    assert cases["guarded"]["overload_kwh"] < cases["unguarded"]["overload_kwh"] / 10
    assert cases["selfish"]["cost_ratio"] <= 1 < cases["guarded"]["cost_ratio"]
    assert not any(each["deadline_misses"] for each in cases.values())
