"""Sound variants of a client pass, whatever the seed. HUSHGRID_RUNS=20 gives the docs' figure."""

import os

import pytest

from hushgrid.conformance.reports import console_lines
from hushgrid.conformance.runner import select
from hushgrid.conformance.suite import run_suite
from hushgrid.model.categories import CATEGORIES
from tests.conformance import varied_client
from tests.conformance.clients import python_client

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
