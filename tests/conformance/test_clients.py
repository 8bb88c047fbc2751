"""The two clients pass, and the JavaScript one also serves as a home in a run."""

import csv
import json
import shlex
import sys
from xml.etree import ElementTree

import pytest

from hushgrid.conformance.reports import console_lines
from hushgrid.conformance.runner import select
from hushgrid.conformance.suite import run_suite
from hushgrid.model.categories import CATEGORIES
from tests.support import ROOT, check_page, hushgrid, missing, program

JS_CLIENT = ROOT / "examples" / "js-client"


@pytest.fixture
def js_client():
    if not (JS_CLIENT / "node_modules").exists():
        missing("examples/js-client/node_modules")
    return shlex.join([program("node"), str(JS_CLIENT / "client.mjs")])


def conform(client, out, *options, **more):
    done = hushgrid("conform", "--client", client, "--out", out, *options, **more)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads((out / "results.json").read_text())


def test_the_reference_home_passes_every_case(tmp_path):
    program("mosquitto")
    # The empty PATH shows that the command finds its own installation.
    result = conform("hushgrid conform-client", tmp_path, env={"PATH": str(tmp_path)})
    assert result["broker"] == "mosquitto"
    assert result["passed"] == len(result["cases"]) >= 100
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert len(suite) == int(suite.get("tests")) == result["passed"]
    assert "No case failed" in check_page(tmp_path / "report.html")


def test_the_javascript_client_passes_what_it_declares(js_client, tmp_path):
    result = conform(js_client, tmp_path)
    assert {"deferrable", "interruptible", "thermostat"} <= set(result["categories"])
    skipped = {case["id"] for case in result["cases"] if case["status"] == "skipped"}
    assert "battery.full" in skipped
    assert not {name.partition(".")[0] for name in skipped} & {"dispatch", *result["categories"]}
    assert result["passed"] + result["skipped"] == len(result["cases"])


def test_the_embedded_broker_will_do(tmp_path):
    cases = [f"--case={each}" for each in ("network", "roster.takes.plain", "interruptible.coin")]
    result = conform("hushgrid conform-client", tmp_path, "--broker", "embedded", *cases)
    assert (result["broker"], result["passed"]) == ("embedded", 7)


@pytest.mark.parametrize("category", list(CATEGORIES)[1:])
def test_the_general_cases_work_with_any_one_category(category):
    """They use the first category that a client declares, which above is always `deferrable`."""
    code = f"from hushgrid.conformance import client as c; c.CATEGORIES = [{category!r}]"
    client = shlex.join([sys.executable, "-c", code + "; c.serve(c.Adapter())"])
    outcome = run_suite(client, select(["events", "clock", "meter", "DSP-5", "LINK-3"]), seed=1)
    assert set(outcome.counts) == {"passed"}, list(console_lines(outcome))


def run_with(client, folder, *lines):
    scenario = folder / "scenario.toml"
    head = [
        "slot_s = 3600",
        "homes = 6",
        "collectors = 3",
        'scheduler = "edf"',
        'broker = "memory"',
    ]
    scenario.write_text("\n".join([*head, f"external_client = {json.dumps(client)}", *lines]))
    return hushgrid("run", scenario, "--out", folder / "run", "--json")


def test_the_javascript_client_is_a_home_in_a_run(js_client, tmp_path):
    tables = [f'[[appliances]]\ncategory = "{name}"' for name in ("deferrable", "interruptible")]
    done = run_with(js_client, tmp_path, *tables)
    assert done.returncode == 0, done.stderr
    summary = json.loads(done.stdout)
    assert summary["counted"] == summary["requests"]
    assert summary["deadline_misses"] == 0
    assert summary["external_client"]["packets_sent"] >= 4
    with (tmp_path / "run" / "truth" / "requests.csv").open() as file:
        rows = list(csv.DictReader(file))
    own = [row for row in rows if row["home"] == summary["external_client"]["home"]]
    assert len(own) == 2
    assert all(float(row["energy_kwh"]) > 0 for row in own)


def test_an_external_home_is_verified_and_meets_faults(tmp_path):
    done = run_with("hushgrid conform-client", tmp_path, 'meter = "submeter"', 'faults = "loss"')
    assert done.returncode == 0, done.stderr
    home = json.loads(done.stdout)["external_client"]["home"]
    with (tmp_path / "run" / "truth" / "homes.csv").open() as file:
        [row] = [row for row in csv.DictReader(file) if row["home"] == home]
    assert row["verdicts"].split()[0] in ("followed", "undecidable")


def test_a_run_with_a_broken_client_says_so(tmp_path):
    done = run_with("false", tmp_path)
    assert done.returncode == 2
    assert "external_client: the client exited with status 1" in done.stderr
