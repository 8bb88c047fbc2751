"""SPIN searches every state of spec/model/edition2.pml, with all its rules and without each."""

import os
import re
import subprocess

import pytest

from tests.spec.pages import SPEC, requirements
from tests.support import program

pytestmark = pytest.mark.soak
MODEL = SPEC / "model" / "edition2.pml"
TEXT = MODEL.read_text(encoding="utf-8")
RULES = dict(re.findall(r"^#define (\w+) +(\d+) +/\* ONCE-", TEXT, re.MULTILINE))


def build(folder, dishonest):
    """Compiling is slow, so make one verifier that reads which rule to leave out as it starts."""
    (folder / "model.pml").write_text(f"byte without = 255;\n#define WITHOUT without\n{TEXT}")
    run = {"cwd": folder, "check": True, "capture_output": True}
    subprocess.run([program("spin"), f"-DF={dishonest}", "-a", "model.pml"], **run)
    source = (folder / "pan.c").read_text()
    assert source.count("without = 255;") == 1
    chosen = source.replace("without = 255;", 'without = atoi(getenv("WITHOUT"));')
    (folder / "pan.c").write_text(chosen)
    subprocess.run([program("gcc"), "-O1", "-DSAFETY", "-w", "-o", "pan", "pan.c"], **run)
    return folder


def search(folder, without="0"):
    options = {"cwd": folder, "env": {"WITHOUT": without}, "capture_output": True, "text": True}
    return subprocess.run([folder / "pan", "-w22"], timeout=900, **options).stdout


def check_clean(report):
    assert "errors: 0" in report, report
    assert "Search not completed" not in report and "depth too small" not in report
    assert int(re.search(r"(\d+) states, stored", report)[1]) > 10_000


@pytest.fixture(scope="module")
def verifier(tmp_path_factory):
    return build(tmp_path_factory.mktemp("spin"), 1)


def test_no_count_opens_twice_and_none_is_stranded(verifier):
    check_clean(search(verifier))


def test_the_check_fails_without_any_one_rule(verifier):
    assert set(re.findall(r"rule\(([A-Z_]+)\)", TEXT)) == RULES.keys()
    assert len(set(RULES.values())) == len(RULES) == 19
    found = {name: "assertion violated" in search(verifier, each) for name, each in RULES.items()}
    assert [name for name, fails in found.items() if not fails] == []


def test_the_model_cites_requirements_that_exist():
    assert set(re.findall(r"ONCE-\d+", TEXT)) <= {each.id for each in requirements()}


if os.environ.get("HUSHGRID_SOAK"):

    def test_the_same_with_two_dishonest_mixes(tmp_path):
        check_clean(search(build(tmp_path, 2)))
