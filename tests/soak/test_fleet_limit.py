"""Limits on the whole fleet, through the real nodes at full size."""

import pytest

from hushgrid.testbed import run_scenario
from tests.support import shared

pytestmark = pytest.mark.soak


def test_fleet_limits_are_kept_within_five_per_cent():
    keys = {
        "homes": 2000,
        "collectors": 10,
        "broker": "memory",
        "sessions": shared("data/ev/norway_residential.csv"),
        "prices": shared("data/prices/entsoe_de_2019.csv"),
        "date": "2019-01-23",
        "seed": 21,
    }
    unmanaged_kw = run_scenario(**keys, scheduler="edf").summary["peak_unmanaged_kw"]
    for share in (0.55, 0.75, 1.0):
        summary = run_scenario(**keys, fleet_limit_kw=share * unmanaged_kw).summary
        assert summary["peak_kw"] <= 1.05 * share * unmanaged_kw < summary["peak_selfish_kw"]
        assert (summary["deadline_misses"], summary["fallbacks"]) == (0, {})
