"""The guarantees where two features meet, such as a guard and a wrong clock."""

import numpy as np
import pytest

from hushgrid.protocol.messages import Ack
from tests.nodes.test_guard import guarded, plug_all
from tests.nodes.test_recovery import assert_nothing_is_signed_two_ways, replay, set_clocks
from tests.nodes.test_roster import announce, reissue
from tests.rig import FIRST_SLOT, Rig
from tests.support import library


def tallied(rig, slots, cells):
    """Run, and return the sum of these cells over the tallies that c00 makes meanwhile."""
    total = 0
    for _ in range(slots):
        rig.run()
        if (latest := rig.member("c00").node.tally) and latest[0] == rig.slot - 1:
            total += latest[1].cells[cells].sum()
    return total


@pytest.mark.parametrize("skew_slots", [-4, 60])
def test_a_start_is_counted_once_though_the_clock_strays(skew_slots):
    rig = guarded(1, 20)
    starts = rig.programme.layout.starts["deferrable"]
    rig.run(3)
    plug_all(rig, hours=6, due=20)
    assert tallied(rig, 3, starts) == 1
    set_clocks(rig, skew_slots, "c00")
    rig.member("c00").node.wake(rig.driver.clock(rig.member("c00")))
    rig.run()
    set_clocks(rig, 0, "c00")
    assert tallied(rig, 3, starts) == 0


@pytest.mark.parametrize("skew_slots", [-6, -1000], ids=["to an outage", "to before its start"])
def test_a_meter_report_replayed_after_the_clock_was_behind_is_not_judged_again(skew_slots):
    rules = {"origin_slot": FIRST_SLOT, "period_slots": 6, "credit_cents": 5, "penalty_cents": 9}
    rig = Rig(1, 1, privacy="plain", verification=rules, prices=np.arange(48))
    collector = rig.member("c00")
    rig.plug(0, hours=1, slack=1)
    for step in range(10):
        if step == 3:
            collector.running = False
        if step == 5:
            rig.driver.restart(collector)
        drawn_kw = rig.run()[0, 0]
        rig.homes[0].node.record_meter(rig.slot - 1, submeter_kw=drawn_kw)
        rig.driver.collect(rig.homes[0])
    paid = collector.node.verifier.statements.get("home0000", 0)
    assert paid.credit_cents == 5 and not rig.outstanding
    set_clocks(rig, skew_slots - 1, "c00")
    set_clocks(rig, 0, "c00")
    replay(rig, rig.packets("meter"))
    assert not rig.outstanding
    assert collector.node.verifier.statements.get("home0000", 0) == paid


def test_a_restore_does_not_reopen_the_slots_that_the_copy_went_through_early():
    rig = Rig(homes=1, collectors=3)
    rig.run()
    set_clocks(rig, 3)
    rig.run(2)
    set_clocks(rig, 0)
    rig.driver.run_until(rig.driver.now_ms + 1)
    rig.driver.restart(rig.member("c00"), rig.driver.back_up(rig.member("c00")))
    rig.run(4)
    assert_nothing_is_signed_two_ways(rig)


def test_a_guard_moves_up_to_dp_with_a_start_still_to_count():
    library("opendp")
    rig = guarded(3, 20, collectors=3, privacy="sum")
    plug_all(rig)
    rig.run()
    rig.network.lose = lambda _, kind, __: kind == "submission"
    rig.run()
    assert rig.outstanding == 3
    rig.network.lose = None
    announce(rig, reissue(rig, 2, privacy="dp", epsilon_milli=1000, releases=1))
    rig.run(3)
    assert rig.outstanding == 0


@pytest.mark.parametrize("levels", [("sum", "dp"), ("dp", "sum")], ids=" to ".join)
def test_under_a_guard_a_total_opens_late_after_a_change_of_level(levels):
    library("opendp")
    rig = guarded(3, 20, collectors=3, privacy="sum")
    budget = {"epsilon_milli": 10**6, "releases": 1}
    announce(rig, reissue(rig, 2, privacy=levels[0], **budget))
    plug_all(rig)
    rig.network.lose = lambda _, kind, __: kind == "release"
    rig.run(2)
    rig.network.lose = None
    announce(rig, reissue(rig, 3, privacy=levels[1], **budget))
    rig.run(3)
    assert rig.aggregator.totals["arrivals"] == 3


def test_at_dp_a_guard_does_not_count_the_renewal_of_a_request_that_it_has_lost():
    library("opendp")
    rig = guarded(1, 20, 0, collectors=3, privacy="dp", lifetime_slots=3)
    arrivals = rig.programme.layout.sections["deferrable"].arrivals
    backup = rig.driver.back_up(rig.member("c00"))
    plug_all(rig, hours=6)
    assert tallied(rig, 1, arrivals) == 1
    rig.driver.restart(rig.member("c00"), backup)
    assert tallied(rig, 4, arrivals) == 0


@pytest.mark.parametrize("field", ["last_counter", "last_seq"])
def test_an_ack_with_the_highest_numbers_stops_neither_a_home_nor_its_reports(field):
    rig = Rig(homes=1, collectors=3)
    rig.run()
    collector = rig.member("c00")
    collector.node.links.send("home0000", Ack(1, 0, 0, **{field: 2**53 - 1}))
    rig.driver.collect(collector)
    rig.plug(0, hours=2, slack=1)
    assert rig.run(3).sum() == pytest.approx(14.4)
    rig.driver.restart(rig.homes[0])
    assert rig.aggregator.totals["arrivals"] == 1
