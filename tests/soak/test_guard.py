"""The neighbourhood guard at full size, and in a programme of real processes."""

import json

import pytest

from hushgrid.testbed import run_scenario
from tests.deploy.pilot import PATIENCE_S, Pilot, append, until
from tests.support import check_page, hushgrid, shared

pytestmark = pytest.mark.soak


def test_a_real_day_meets_the_targets(tmp_path):
    done = hushgrid(
        *("study", "network", "--homes", 2000, "--days", 1, "--date", "2017-01-10", "--seed", 101),
        *("--sessions", shared("data/ev/norway_residential.csv")),
        *("--prices", shared("data/prices/pjm_comed_da_2011-2018.csv")),
        *("--meters", shared("data/meters/london"), "--out", tmp_path, "--json"),
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    unmanaged, selfish, _, guarded = json.loads(done.stdout)["cases"].values()
    assert guarded["overload_kwh"] <= min(
        selfish["overload_kwh"] / 100, unmanaged["overload_kwh"] / 10
    )
    assert guarded["worst_overload_share"] <= 0.15
    assert guarded["cost_ratio"] <= 1.08
    assert guarded["deadline_misses"] == 0
    assert "The guard, day by day" in check_page(tmp_path / "report.html")


def test_a_storm_overloads_less_than_no_management_and_accuses_nobody():
    keys = {"homes": 200, "collectors": 5, "broker": "memory", "meter": "submeter"}
    summary = run_scenario("network", faults="storm", **keys).summary
    assert summary["overload_kwh"] < summary["overload_unmanaged_kwh"]
    assert summary["deadline_misses"] == summary["verification"]["honest_accused"] == 0


def test_a_deployed_collector_follows_its_limit_file(tmp_path):
    with Pilot(tmp_path, "--collectors", 3, "--homes", 1, "--guard") as pilot:
        limits = pilot.node("c00") / "limit.toml"
        limits.write_text("format = 1\nlimit_kw = 5\n")
        append(pilot.node("c00") / "node.toml", '[guard]\nbase_kw = 2\nfile = "limit.toml"\n')
        pilot.up()
        until(lambda: pilot.metric("c00", "limit_kw") == 5)
        pilot.plug_in("home0000")
        until(lambda: pilot.metric("c00", "overload_ahead_kw"))
        limits.write_text("format = 1\nlimit_kw = 1\n")
        until(lambda: pilot.metric("c00", "limits_refused_total") == 1)
        assert "base load alone, 2.0 kW, exceeds the limit of 1.0 kW" in pilot.get("c00")
        assert pilot.metric("c00", "limit_kw") == 5
        limits.write_text("format = 1\nlimit_kw = 50\n")
        until(lambda: pilot.metric("c00", "overload_ahead_kw") == 0)
        # The first car may have run by now, and the second may wait until its deadline.
        pilot.plug_in("home0000")
        until(lambda: pilot.metric("c00", "booked_kw") >= 7.2, patience_s=2 * PATIENCE_S)
        pilot.check_counted_once()
