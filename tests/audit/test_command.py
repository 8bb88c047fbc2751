"""`hushgrid audit` and `hushgrid study privacy`, as a user meets them."""

import json
import shutil

import msgpack
import pytest
from typer.testing import CliRunner

from hushgrid.audit import audit_run
from hushgrid.cli.app import build_app
from hushgrid.errors import InputError
from hushgrid.studies import privacy
from hushgrid.testbed.adversaries import ADVERSARIES
from tests.audit.runs import record
from tests.support import check_page, hushgrid, library


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return [record(tmp_path_factory.mktemp("run"), homes=30, privacy="onion") for _ in range(2)]


@pytest.fixture
def folder(recorded, tmp_path):
    return shutil.copytree(recorded[0], tmp_path / "run")


def test_the_page_gives_verdict_then_evidence_then_limits(folder):
    result = hushgrid("audit", folder, "--json")
    summary = json.loads(result.stdout)
    assert (result.returncode, summary["verdict"]) == (0, "held")
    assert summary["linking"]["chance"] == pytest.approx(0.2)
    assert 0 < summary["linking"]["accuracy"] < 1
    assert len(summary["parties"]) == 5
    page = check_page(folder / "audit.html")
    places = [page.index(text) for text in ("promises held", "The attacks", "What was not tested")]
    assert places == sorted(places)


def test_the_attacks_on_tallies_do_not_read_the_truth(folder):
    with_truth = audit_run(folder)
    shutil.rmtree(folder / "truth")
    without = audit_run(folder)
    assert without.parties["broker"].when is None
    for name, party in without.parties.items():
        assert party.linking == with_truth.parties[name].linking
    assert hushgrid("audit", folder).returncode == 0


def test_a_folder_without_a_run_is_exit_2(tmp_path):
    result = hushgrid("audit", tmp_path)
    assert (result.returncode, result.stdout) == (2, "")
    assert "no views/ here" in result.stderr


def first_half_of_records(data):
    unpacker = msgpack.Unpacker()
    unpacker.feed(data)
    ends = [unpacker.tell() for _ in unpacker]
    return data[: ends[len(ends) // 2]]


DAMAGE = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2 | 1],
    "cut between records": first_half_of_records,
    "overwritten": lambda data: data[:-400] + b"\x01" * 8 + data[-392:],
}


@pytest.mark.parametrize("party", ["broker", "aggregator", "c01"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_view_is_named_and_gives_no_verdict(folder, party, damage):
    path = folder / "views" / f"{party}.msgpack"
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    with pytest.raises(InputError, match=path.name):
        audit_run(folder)


@pytest.mark.parametrize("name", ["views/aggregator.msgpack", "truth/tallies.csv"])
def test_a_file_of_another_run_is_refused(folder, recorded, name):
    shutil.copy(recorded[1] / name, folder / name)
    with pytest.raises(InputError, match=name):
        audit_run(folder)


def test_the_study_sets_levels_and_adversaries_side_by_side(tmp_path, monkeypatch):
    library("opendp")
    monkeypatch.setattr(privacy, "ADVERSARIES", {"first-mix": ADVERSARIES["first-mix"]})
    (tmp_path / "quick.toml").write_text('slot_s = 3600\nhours = 24\nscheduler = "edf"')
    options = ["--homes", 60, "--collectors", 4, "--scenario", tmp_path / "quick.toml"]
    arguments = ["study", "privacy", *options, "--out", tmp_path, "--json"]
    found = json.loads(CliRunner().invoke(build_app(), list(map(str, arguments))).stdout)
    cases = found["cases"]
    assert list(cases) == ["plain", "onion", "sum", "dp", "sum_with_cover"]
    assert cases["plain"]["linking"]["accuracy"] == 1 > cases["sum"]["linking"]["accuracy"]
    assert cases["sum_with_cover"]["home_bytes_per_slot"] == pytest.approx(512, rel=0.05)
    plain, onion, masked = (cases[level]["cascade_bytes_per_slot"] for level in list(cases)[:3])
    assert plain < onion < masked
    works = {level: each["first-mix"]["works"] for level, each in found["adversaries"].items()}
    assert works == {"sum_on_edition_1": True, "sum": False, "dp": False}
    assert "Against parties that lie" in check_page(tmp_path / "report.html")
