"""The two clients pass, and the JavaScript one also serves as a home in a run."""

import csv
import json
import os
from xml.etree import ElementTree

import pytest

from hushgrid.conformance.cases import all_cases
from hushgrid.conformance.reports import console_lines
from hushgrid.conformance.runner import select
from hushgrid.conformance.suite import run_suite
from tests.conformance import varied_client
from tests.conformance.clients import javascript_client, python_client
from tests.support import check_page, hushgrid, program

_DRAWN = ("*.day-[2-8]", "*.extreme-grids", "*.takes.*int[13]*", "*.takes.*[a-z]16")
_RESTARTS = ("restart.[foe]*", "restart.roster", "network.restart", "privacy.cover-reconnect")
SLOW = {each.id for each in select([*_DRAWN, *_RESTARTS])}


def cases_to_run(*, javascript):
    """All in `make soak`. Otherwise the two clients share out the quick ones."""
    cases = [each for each in select(["*"]) if each.needs != "device"]
    if os.environ.get("HUSHGRID_SOAK"):
        return cases
    quick = [each for each in cases if each.id not in SLOW]
    halved = [
        each.id
        for each in quick
        if each.category in (None, "deferrable", "interruptible", "thermostat")
        and each.feature in (None, "guard")
        and not each.id.startswith("limits")
    ][::2]
    return [each for each in quick if (each.id in halved) == javascript]


@pytest.fixture
def js_client():
    return javascript_client()


def conform(client, out, *options, **more):
    done = hushgrid("conform", "--client", client, "--out", out, *options, **more)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads((out / "results.json").read_text())


@pytest.mark.soak
def test_the_reference_home_passes_without_a_warning(tmp_path):
    program("mosquitto")
    options = [
        "--seed=1",
        "--strict",
        *(f"--case={each.id}" for each in cases_to_run(javascript=False)),
    ]
    # The empty PATH shows that the command finds its own installation.
    result = conform("hushgrid conform-client", tmp_path, *options, env={"PATH": str(tmp_path)})
    assert (result["broker"], result["not_tested"]) == ("mosquitto", [])
    assert result["passed"] == len(result["cases"]) >= 200
    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert len(suite) == int(suite.get("tests")) == result["passed"]
    page = check_page(tmp_path / "report.html")
    assert "No case failed" in page
    offered = sum(each.needs != "device" for each in all_cases())
    assert ("--case left out" in page) == (result["passed"] < offered)


@pytest.mark.soak
def test_the_javascript_client_passes_what_it_declares(js_client):
    outcome = run_suite(js_client, cases_to_run(javascript=True), seed=2, strict=True)
    assert outcome.ok, list(console_lines(outcome))
    assert {"deferrable", "interruptible", "thermostat"} <= set(outcome.hello.categories)
    for case in (each.case for each in outcome.results if each.status == "skipped"):
        undeclared = case.category not in (None, *outcome.hello.categories) or case.feature
        assert undeclared or case.id == "limits.roster"


def test_the_embedded_broker_will_do(js_client):
    cases = select(["network.retained", "network.noise", "interruptible.coin"])
    outcome = run_suite(js_client, cases, broker="embedded", seed=1)
    assert (outcome.broker, outcome.counts) == ("embedded", {"passed": 3})


def test_a_client_that_takes_its_freedoms_passes_with_warnings():
    freedoms = ("width=uint64", "numbers=counted", "qos=2")
    client = python_client(varied_client, "deferrable", *freedoms)
    cases = select(["network.offline-*", "*.cover-backlog", "restart.lost-state", "*.cover-twins"])
    outcome = run_suite(client, cases, seed=1)
    assert outcome.counts == {"passed": 5}, list(console_lines(outcome))
    assert {"BOOT-2", "MQTT-1", "HIDE-4"} <= outcome.warnings.keys()
    assert "WARNING restart.lost-state" in "\n".join(console_lines(outcome))
    outcome.strict = True
    assert not outcome.ok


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
