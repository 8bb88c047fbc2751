"""The studies of cars and of pricing."""

import datetime as dt
import os
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from hushgrid.model.categories.deferrable.jobs import Jobs
from hushgrid.model.category import Outlook
from hushgrid.model.schedulers import MPC
from hushgrid.studies.ev import alone
from hushgrid.studies.ev import inputs as ev_inputs
from hushgrid.studies.ev import study as ev
from hushgrid.studies.ev.demand import demand_shape
from hushgrid.studies.ev.inputs import Inputs, paper_setting
from hushgrid.studies.ev.realistic import run_realistic
from hushgrid.studies.ev.report import EvReport
from tests.support import check_page, hushgrid, shared

SOAK = bool(os.environ.get("HUSHGRID_SOAK"))
session_setting = partial(ev_inputs.session_setting, slot_s=900 if SOAK else 3600)


@pytest.fixture(autouse=True)
def smaller(monkeypatch):
    monkeypatch.setattr(ev_inputs, "session_setting", session_setting)
    if not SOAK:
        monkeypatch.setattr(alone, "FORECAST_SESSIONS", 20_000)


def check_the_papers_order(cases):
    """Takes each case's deviation, cost ratio, and missed deadlines plus fallbacks."""
    deviation, ratio, faults = cases.pop("cluster_mpc")
    assert deviation <= 0.015
    assert 1 <= ratio <= 1.005
    assert faults == 0
    assert all(case[0] > deviation and case[1] > ratio for case in cases.values())


def test_clustered_mpc_follows_its_bid_and_beats_the_baselines():
    setting = paper_setting(Inputs())
    cases = ev.compare(ev.Trial.draw(setting, 40_000, seed=0), print)
    check_the_papers_order(
        {
            name: (case.deviation, case.cost_ratio, case.day.deadline_misses + case.day.fallbacks)
            for name, case in cases.items()
        }
    )
    assert ev.other_days(Inputs(), setting, 40_000, seed=0) is None


@pytest.mark.soak
def test_real_files_give_the_realistic_figures_before_the_papers(study):
    summary = study(
        *("ev", "--no-sweep", "--sessions", shared("data/ev/norway_residential.csv")),
        *("--prices", shared("data/prices/pjm_comed_da_2011-2018.csv"), "--date", "2013-10-22"),
        *("--demand", shared("data/demand/uk_2017.csv")),
    )
    assert "cluster_mpc_other_days" in summary["cases"]
    check_the_papers_order(
        {
            name: (
                case["deviation"],
                case["cost_ratio"],
                case["deadline_misses"] + case["fallbacks"],
            )
            for name, case in summary["cases"].items()
        }
    )
    realistic = summary["realistic"]
    assert realistic["other_days"]
    ours, selfish, unmanaged = (case["cost_ratio"] for case in realistic["cases"].values())
    assert summary["cases"]["cluster_mpc"]["cost_ratio"] < ours < (1.03 if SOAK else 1.06)
    # Homes alone draw the clairvoyant's load, and still pay for the error of their forecast.
    assert 1.005 < selfish < 1.03 < 1.2 < unmanaged
    for day in (realistic["cases"], realistic["busy_cases"]):
        assert day["cluster_mpc"]["deadline_misses"] == day["cluster_mpc"]["fallbacks"] == 0
    assert realistic["busy_cases"]["cluster_mpc"]["cost_ratio"] > ours


def test_a_home_alone_finds_the_cheapest_second():
    rng, count, end_s = np.random.default_rng(0), 40, 1200
    outlook = Outlook(5, rng.normal(20, 30, 12).repeat(2), slot_s=50)
    plug_in_s, length_s = rng.integers(600, size=count), rng.integers(1, 300, count)
    due_s = np.minimum(plug_in_s + length_s + rng.integers(600, size=count), end_s)
    jobs = Jobs(np.full((count, 1), 1000), length_s[:, None], 250 + due_s)
    homes = alone.Homes(250.0 + plug_in_s, jobs, outlook)
    price = outlook.price_per_mwh.repeat(50)
    costs = [
        [price[start : start + length].sum() for start in range(first, due - length + 1)]
        for first, length, due in zip(plug_in_s, length_s, due_s, strict=True)
    ]
    paid = 50 * outlook.price_per_mwh
    assert paid @ homes.cheapest_kw() == pytest.approx(sum(map(min, costs)))
    assert paid @ homes.unmanaged_kw() == pytest.approx(sum(each[0] for each in costs))


@pytest.mark.soak
@pytest.mark.parametrize(
    "make_setting", [paper_setting, session_setting], ids=["paper", "sessions"]
)
def test_privacy_noise_costs_little_and_misses_no_deadline(make_setting):
    rng, ratio = np.random.default_rng(0), np.exp(-1 / 4)

    def noisy(cells):
        # The difference of two geometric draws is discrete Laplace; each of three mixes adds one.
        up, down = rng.geometric(1 - ratio, (2, 3, len(cells)))
        return cells + (up - down).sum(axis=0)

    def distort(counts):
        return replace(
            counts,
            arrivals=noisy(counts.arrivals),
            departures=noisy(counts.departures),
            event_variance=3 * 2 * ratio / (1 - ratio) ** 2,
        )

    setting = make_setting(Inputs())
    day, category = setting.outlook, setting.category
    # As in real use, the rates come from so few sessions that many are zero by chance.
    rates = 4 * setting.cars(rng, 10_000).counts(category, day.first_slot, day.slots)
    forecast = replace(day, arrivals={category.name: rates})
    trial = ev.Trial(setting, setting.cars(rng, 40_000), forecast, seed=0)
    bid_kw = trial.bid_kw()
    exact, private = trial.follow(bid_kw, MPC()), trial.follow(bid_kw, MPC(), distort)
    assert private.cost != exact.cost
    assert private.cost <= 1.005 * exact.cost
    assert private.day.deadline_misses == private.day.fallbacks == 0


@pytest.mark.parametrize("date", ["2019-06-08", "2019-10-27"])
def test_negative_prices_and_a_long_day(date):
    inputs = Inputs(
        prices=shared("data/prices/entsoe_de_2019.csv"), date=dt.date.fromisoformat(date)
    )
    trial = ev.Trial.draw(paper_setting(inputs), 5000, seed=0)
    case = trial.follow(trial.bid_kw(), MPC())
    assert trial.cost_clairvoyant <= case.cost < trial.cost_unmanaged
    assert case.cost_ratio >= 1
    assert case.day.deadline_misses == case.day.fallbacks == 0


def test_a_finer_grid_costs_less_and_the_page_shows_it(tmp_path, monkeypatch):
    monkeypatch.setattr(ev, "SWEEP_GRIDS", [(2, 2, 6), (6, 7, 12)])
    hourly = session_setting(Inputs(), slot_s=3600)
    coarse, fine = grids = ev.sweep(hourly, 3000, 0, print)
    assert 0 <= fine.quantising_cost < coarse.quantising_cost / 2
    trial = ev.Trial.draw(paper_setting(Inputs()), 3000, seed=0)
    demand = demand_shape(None, trial.setting.prices, None)
    total_kw = demand.under(trial.unmanaged_kw) + trial.unmanaged_kw
    assert trial.unmanaged_kw.max() == pytest.approx(0.1 * total_kw.max())
    realistic = run_realistic(Inputs(), hourly, 3000, 0, print)
    report = EvReport(
        realistic, trial, ev.compare(trial, print), grids, 3000, demand, "<b>cars</b>"
    )
    page = check_page(report.write(tmp_path))
    assert "42 (6 × 7)" in page
    assert "<b>cars" not in page
    for told in (page, "\n".join(report.lines())):
        assert (
            told.index("for want of --sessions") < told.index("cheapest hours") < told.index("EDF")
        )


def test_the_price_response_is_learnt(tmp_path, study):
    summary = study("pricing", "--cars", 10_000, "--days", 12)
    assert summary["load_error"] < summary["stages"][0]["load_error"] / 2
    assert summary["load_error"] < summary["price_blind_error"] / 4
    assert "synthetic" in check_page(tmp_path / "report.html")


def test_a_bad_file_is_named_before_any_work(tmp_path):
    (tmp_path / "demand.csv").write_text("nothing,here\n")
    result = hushgrid("study", "ev", "--demand", tmp_path / "demand.csv", "--out", tmp_path / "out")
    assert result.returncode == 2
    assert "demand.csv" in result.stderr
    assert not (tmp_path / "out").exists()
