"""The reference home as a device, with each kind of appliance, on the wall clock."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest

from hushgrid.conformance.reports import console_lines
from hushgrid.model.categories import CATEGORIES
from hushgrid.nodes.hems import Hems
from tests.conformance.test_device import ChecksNoSignature, broken, outcome_for

pytestmark = pytest.mark.soak


async def test_each_category_shows_whether_a_device_checks_signatures(tmp_path):
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(32))

    def run(kind, category, *cases):
        return outcome_for(kind, tmp_path / kind.__name__ / category, *cases, category=category)

    plain, *outcomes = await asyncio.gather(
        outcome_for(Hems, tmp_path / "plain", "roster.drops.rollback", "network.restart"),
        *(run(Hems, each, "device") for each in CATEGORIES),
        *(run(ChecksNoSignature, each, "device.dispatch") for each in CATEGORIES),
    )
    assert plain.counts == {"passed": 2}, "\n".join(console_lines(plain))
    for outcome in outcomes[: len(CATEGORIES)]:
        assert outcome.counts == {"passed": 3}, "\n".join(console_lines(outcome))
    assert [broken(each) for each in outcomes[len(CATEGORIES) :]] == [[("DSP-1",)]] * len(
        CATEGORIES
    )
