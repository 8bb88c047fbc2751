"""The public Python API, as docs/python.md lists it."""

import asyncio
import importlib
import json
import re
from importlib.metadata import version

import pandas as pd
import pytest

from hushgrid.audit import audit_run
from hushgrid.errors import InputError
from hushgrid.testbed import run_scenario
from tests.support import ROOT, hushgrid, program

SMALL = {"homes": 6, "collectors": 3, "slot_s": 3600, "hours": 20, "scheduler": "edf"}


def listed_names():
    page = (ROOT / "docs/python.md").read_text()
    rows = re.findall(r"^\| `(hushgrid[\w.]*)` \|(.*?)\|", page, re.MULTILINE)
    return {(module, name) for module, names in rows for name in re.findall(r"`(\w+)`", names)}


def test_every_listed_name_imports():
    assert len(listed_names()) > 40
    for module, name in listed_names():
        assert hasattr(importlib.import_module(module), name), (module, name)


def test_the_manual_imports_only_listed_names():
    for page in [*ROOT.glob("docs/*.md"), *ROOT.glob("examples/*.py")]:
        for module, names in re.findall(r"^from (hushgrid\S*) import (.*)", page.read_text(), re.M):
            assert {(module, name) for name in names.split(", ")} <= listed_names(), page


@pytest.mark.parametrize("broker", ["memory", "embedded", "mosquitto"])
def test_a_run_and_its_audit_work_inside_an_event_loop(broker, tmp_path):
    if broker == "mosquitto":
        program(broker)

    async def notebook_cell():
        run = run_scenario("ev", str(tmp_path), broker=broker, **SMALL)
        return run, audit_run(str(tmp_path))

    run, audit = asyncio.run(notebook_cell())
    assert run.summary == json.loads((tmp_path / "summary.json").read_text())
    assert run.summary["broker"] == broker
    assert run.summary["counted"] == run.summary["requests"] > 0
    written = pd.read_csv(tmp_path / "timeseries.csv")
    assert list(run.timeseries) == list(written)
    assert run.timeseries["load_kw"].tolist() == pytest.approx(written["load_kw"], abs=1e-3)
    assert audit.homes == 6


def test_without_a_folder_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = run_scenario(broker="memory", **SMALL)
    assert len(run.timeseries) == run.summary["slots"] == 20
    assert list(tmp_path.iterdir()) == []


def test_a_misspelt_key_is_named():
    with pytest.raises(InputError, match="hmoes"):
        run_scenario(hmoes=5)


def test_help_is_grouped_by_use_and_the_version_shows():
    headings = re.findall(r"─ (\w+) ─", hushgrid("--help").stdout)
    assert headings == ["Options", "Testbed", "Audit", "Conformance", "Files", "Deployment"]
    assert hushgrid("--version").stdout == f"hushgrid {version('hushgrid')}\n"
