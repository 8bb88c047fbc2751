"""Sound variants of a client pass, whatever the seed. HUSHGRID_RUNS=20 gives the docs' figure."""

import os
import shlex
import sys

import pytest

from hushgrid.conformance.reports import console_lines
from hushgrid.conformance.runner import select
from hushgrid.conformance.suite import run_suite
from hushgrid.model.categories import CATEGORIES
from tests.conformance import varied_client
from tests.conformance.clients import python_client
from tests.support import ROOT

pytestmark = pytest.mark.soak


def variant(run):
    """The lists differ in length, so that the runs mix the freedoms."""
    freedoms = varied_client.FREEDOMS.items()
    # Two of the lengths share a factor, which a slower turn of `numbers` breaks.
    turns = {name: run // 4 if name == "numbers" else run for name, _ in freedoms}
    chosen = [f"{name}={values[turns[name] % len(values)]}" for name, values in freedoms]
    return [[*CATEGORIES][run // 2 % len(CATEGORIES)], *chosen]


@pytest.mark.parametrize("run", range(1, int(os.environ.get("HUSHGRID_RUNS", "2")) + 1))
def test_a_sound_variant_passes_a_whole_run(run):
    outcome = run_suite(python_client(varied_client, *variant(run)), select(["*"]), seed=100 + run)
    assert outcome.ok, "\n".join([*variant(run), *console_lines(outcome)])
    assert outcome.counts["passed"] > 200


def test_a_shift_shows_though_the_instant_is_drawn_anew_in_each_slot():
    code = f"""
import sys
sys.path.insert(0, {str(ROOT)!r})
from tests.conformance.varied_client import VariedAdapter, client, take_freedoms
wake = client.Hems.wake
client.Hems.wake = lambda hems, now_ms: wake(hems, now_ms - 40 * bool(hems._jobs))
take_freedoms(instant="each-slot")
client.serve(VariedAdapter())
"""
    command = shlex.join([sys.executable, "-c", code])
    [result] = run_suite(command, select(["privacy.cover-instant"]), seed=1).results
    assert "HIDE-1" in result.broken
    assert "on average" in result.expected
