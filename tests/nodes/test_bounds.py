"""A total that honest collectors could not have made gives way to the forecast."""

import numpy as np
import pytest

from hushgrid.nodes.aggregator.bounds import implausibility
from hushgrid.nodes.aggregator.counting import Total
from hushgrid.nodes.aggregator.forecast import FixedForecast
from hushgrid.protocol.onion import CHECK_CELL
from tests.nodes.test_exactly_once import rig_with_cars
from tests.rig import FIRST_SLOT, Rig, body_of
from tests.support import library

MOST_REQUESTS = 5 * 24 * 3
"""Five homes at their daily limit, over a lifetime of two days and one day more."""


def lie(rig, cell, count):
    rig.member("c00").node.ledger.add(cell, count=count % 2**32)


def arrivals(rig):
    return rig.programme.layout.sections["deferrable"].arrivals


@pytest.mark.parametrize("privacy", ["plain", "onion", "sum"])
@pytest.mark.parametrize(("count", "reason"), [(MOST_REQUESTS, "more"), (-7, "negative")])
def test_the_forecast_stands_in_and_the_next_slot_is_sound(privacy, count, reason):
    rig = rig_with_cars(privacy=privacy)
    rates = np.zeros((1, rig.programme.categories["deferrable"].arrival_cells))
    rates[0, -1] = 3
    rig.aggregator._forecast = FixedForecast(FIRST_SLOT, {"deferrable": rates})
    lie(rig, arrivals(rig).start, count)
    rig.run()
    fallback = rig.aggregator.rounds[FIRST_SLOT].fallback
    assert "forecast" in fallback and reason in fallback and "deferrable arrivals" in fallback
    assert rig.aggregator.controller.populations["deferrable"].present() == 3
    rig.plug(0, appliance="second")
    rig.run()
    assert [body_of(each.payload)["fallback"] for each in rig.packets("dispatch")] == [True, False]
    assert (rig.aggregator.totals["arrivals"], rig.outstanding) == (1, 0)


def test_a_total_at_the_bound_is_used():
    rig = rig_with_cars()
    lie(rig, arrivals(rig).start, MOST_REQUESTS - 5)
    rig.run()
    assert rig.aggregator.totals["arrivals"] == MOST_REQUESTS


def test_a_spoilt_total_that_comes_late_is_not_used_either():
    rig = rig_with_cars()
    rig.member("c00").node.ledger.add(CHECK_CELL)
    rig.network.lose = lambda _, kind, __: kind == "release" and rig.slot == FIRST_SLOT
    rig.run(2)
    assert "check cell" in rig.aggregator.rounds[FIRST_SLOT + 1].fallback
    assert rig.aggregator.totals["arrivals"] == 0


def test_noise_passes_and_what_no_noise_covers_does_not():
    library("opendp")
    rig = Rig(privacy="dp", epsilon=0.01, categories=("deferrable", "thermostat"))
    rig.run(4)
    assert not any(each.fallback for each in rig.aggregator.rounds.values())
    layout = rig.programme.layout
    for cell, count in [(1, 1), (layout.sections["thermostat"].occupancy.start, 1), (4, 10**6)]:
        cells = np.zeros(layout.size, np.int64)
        cells[[CHECK_CELL, cell]] = 1, count
        assert implausibility(rig.programme, FIRST_SLOT + 1, Total((b"",), cells))


def test_a_booked_load_that_no_homes_could_draw_is_not_bid():
    guard = {"origin_slot": FIRST_SLOT, "period_slots": 24, "horizon_slots": 24, "lead_slots": 0}
    rig = Rig(guard=guard)
    booked = rig.programme.layout.booked
    rig.member("c00").node.guard.complete_tally = lambda _, cells: cells[booked].fill(10**6)
    rig.run()
    assert "booked load" in rig.aggregator.rounds[FIRST_SLOT].fallback
    assert rig.aggregator.market.positions[FIRST_SLOT + 3].bid_kw < 100
