"""The studies of cars and of pricing."""

import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pytest

from hushgrid.model.schedulers import MPC
from hushgrid.studies.ev import study as ev
from hushgrid.studies.ev.demand import demand_shape
from hushgrid.studies.ev.inputs import Inputs, paper_setting, session_setting
from hushgrid.studies.ev.report import EvReport
from tests.support import check_page, hushgrid, shared


def study(name, out, *options):
    result = hushgrid("study", name, "--json", "--out", out, *options)
    assert result.returncode == 0, result.stderr
    summary = json.loads(result.stdout)
    assert summary == json.loads((out / "summary.json").read_text())
    return summary


@pytest.mark.parametrize("real", [False, True])
def test_clustered_mpc_follows_its_bid_and_beats_the_baselines(tmp_path, real):
    files = real and [
        *("--sessions", shared("data/ev/norway_residential.csv")),
        *("--prices", shared("data/prices/pjm_comed_da_2011-2018.csv"), "--date", "2013-10-22"),
        *("--demand", shared("data/demand/uk_2017.csv")),
    ]
    cases = study("ev", tmp_path, "--no-sweep", *(files or []))["cases"]
    best = cases.pop("cluster_mpc")
    assert best["deviation"] <= 0.015
    assert 1 <= best["cost_ratio"] <= 1.005
    assert best["deadline_misses"] == best["fallbacks"] == 0
    assert ("cluster_mpc_other_days" in cases) == real
    for case in cases.values():
        assert case["deviation"] > best["deviation"]
        assert case["cost_ratio"] > best["cost_ratio"]


@pytest.mark.parametrize("make_setting", [paper_setting, session_setting])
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
    coarse, fine = grids = ev.sweep(session_setting(Inputs(), 3600), 3000, 0, print)
    assert 0 <= fine.quantising_cost < coarse.quantising_cost / 2
    trial = ev.Trial.draw(paper_setting(Inputs()), 3000, seed=0)
    demand = demand_shape(None, trial.setting.prices, None)
    total_kw = demand.under(trial.unmanaged_kw) + trial.unmanaged_kw
    assert trial.unmanaged_kw.max() == pytest.approx(0.1 * total_kw.max())
    report = EvReport(trial, ev.compare(trial, print), grids, 3000, demand, "<b>cars</b>")
    page = check_page(report.write(tmp_path))
    assert "42 (6 × 7)" in page
    assert "<b>cars" not in page


def test_the_price_response_is_learnt(tmp_path):
    summary = study("pricing", tmp_path, "--cars", 10_000, "--days", 12)
    assert summary["load_error"] < summary["stages"][0]["load_error"] / 2
    assert summary["load_error"] < summary["price_blind_error"] / 4
    assert "synthetic" in check_page(tmp_path / "report.html")


def test_a_bad_file_is_named_before_any_work(tmp_path):
    (tmp_path / "demand.csv").write_text("nothing,here\n")
    result = hushgrid("study", "ev", "--demand", tmp_path / "demand.csv", "--out", tmp_path / "out")
    assert result.returncode == 2
    assert "demand.csv" in result.stderr
    assert not (tmp_path / "out").exists()
