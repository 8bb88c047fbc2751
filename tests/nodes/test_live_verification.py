"""The collector replays each home's dispatch and judges its meter."""

import sqlite3
from dataclasses import replace

import pytest

from hushgrid.nodes.hems.meter import MeterLog
from hushgrid.protocol.messages import Dispatch
from hushgrid.protocol.schema import decode
from hushgrid.protocol.signed import split
from tests.rig import FIRST_SLOT, SLOT_S, Rig

PERIOD = 12
RULES = {"origin_slot": FIRST_SLOT, "period_slots": PERIOD, "credit_cents": 5, "penalty_cents": 9}
BY_ENERGY = RULES | {"credit_cents": 0, "credit_cents_per_mwh": 10_000, "full_slack_slots": 4}
AT_ONCE = {0: 7.2, 1: 7.2}


def verifying_rig(rules=RULES, hours=2, slack=8, **codebook):
    """Home 0's car is told to run in slots 3 and 4."""
    prices = [90] * 3 + [5] * 2 + [90] * 40
    rig = Rig(1, 1, verification=rules, privacy="plain", scheduler="mpc", prices=prices, **codebook)
    rig.plug(0, hours, slack)
    return rig


def finish(rig, cheat_kw=None):
    return live(rig, FIRST_SLOT + PERIOD + 3 - rig.slot, cheat_kw)


@pytest.fixture(params=["digest", "no digest"])
def either_home(request, monkeypatch):
    if request.param == "no digest":
        report = MeterLog.report
        monkeypatch.setattr(MeterLog, "report", lambda *each: replace(report(*each), digest=None))


def live(rig, slots, cheat_kw=None):
    """Run, with home 0's submeter showing what it was told or else `cheat_kw`."""
    for _ in range(slots):
        slot = rig.slot
        told_kw = rig.run()[0, 0]
        metered_kw = told_kw if cheat_kw is None else cheat_kw.get(slot - FIRST_SLOT, 0.0)
        rig.homes[0].node.record_meter(slot, submeter_kw=metered_kw)
        rig.driver.collect(rig.homes[0])
    return [(each.verdict, each.credit_cents) for each in rig.homes[0].node.verdicts]


@pytest.mark.parametrize(
    ("cheat_kw", "verdict", "credit"),
    [(None, "followed", 5), ({0: 7.2, 1: 7.2}, "violated", -9), ({}, "violated", -9)],
)
def test_the_home_gets_its_verdict_and_the_aggregator_one_count(cheat_kw, verdict, credit):
    rig = verifying_rig()
    rig.network.lose = lambda _, kind, __: kind == "down" and rig.slot == FIRST_SLOT + PERIOD + 2
    assert live(rig, PERIOD + 6, cheat_kw) == [(verdict, credit)]
    assert len(rig.packets("meter")) == 2
    assert rig.aggregator.totals == dict.fromkeys(rig.aggregator.totals, 0) | {
        "arrivals": 1,
        verdict: 1,
    }


def test_a_home_that_missed_the_dispatch_that_started_it_is_not_accused():
    rig = verifying_rig()
    rig.network.lose = lambda _, kind, __: kind == "relay" and rig.slot == FIRST_SLOT + 3
    assert live(rig, PERIOD + 4) == [("followed", 5)]


def test_a_home_that_hears_nothing_earns_nothing():
    rig = verifying_rig()
    rig.network.lose = lambda _, kind, __: kind == "relay"
    assert live(rig, PERIOD + 4) == [("undecidable", 0)]


@pytest.mark.parametrize(
    ("action", "verdict"), [("unplug", "followed"), ("override", "undecidable")]
)
@pytest.mark.parametrize("after_slots", [1, 4])
def test_an_owners_choice_is_no_violation(action, verdict, after_slots):
    rig = verifying_rig()
    live(rig, after_slots)
    rig.act(0, action, "car")
    assert live(rig, PERIOD + 4 - after_slots)[0][0] in (verdict, "undecidable")
    assert rig.aggregator.totals["violated"] == 0


def test_a_verdict_survives_restarts_of_home_and_collector():
    rig = verifying_rig()
    for _ in range(PERIOD + 4):
        verdicts = live(rig, 1)
        rig.driver.restart(rig.homes[0])
        rig.driver.restart(rig.member("c00"))
    assert verdicts == [("followed", 5)]


# Accusing only on what the collector knows.


def test_a_dispatch_that_went_past_the_collector_is_doubt(either_home):
    rig = verifying_rig()

    def bypass(receiver, kind, packet):
        missed = kind == "dispatch" and rig.slot == FIRST_SLOT + 3
        if missed:
            topic = rig.topics.local_dispatch("c00")
            rig.driver.at(rig.driver.now_ms, lambda: rig.inject("home0000", topic, packet))
        return missed

    rig.network.lose = bypass
    assert finish(rig) == [("undecidable", 0)]


def test_a_copy_put_back_by_hand_accuses_nobody_for_a_request_that_it_lacks(either_home):
    rig = verifying_rig()
    collector, copy = rig.member("c00"), sqlite3.connect(":memory:")
    live(rig, 6)
    collector.store._db.backup(copy)
    rig.plug(0, hours=9, slack=0)
    live(rig, 1)
    copy.backup(collector.store._db)
    rig.driver.restart(collector)
    assert finish(rig) == [("undecidable", 0)]


def test_an_aggregator_cannot_frame_a_home_with_a_second_dispatch():
    rig = verifying_rig(hours=14)

    def swap(receiver, kind, packet):
        swapped = kind == "dispatch" and rig.slot == FIRST_SLOT
        if swapped:
            dispatch = decode(split(packet).body, Dispatch)
            everyone = (rig.programme.categories["deferrable"].clusters.slack_of + 1) << 16
            other = replace(dispatch, commands={"deferrable": tuple(everyone.tolist())})
            silence, topic = replace(dispatch, commands={}), rig.topics.local_dispatch("c00")
            rig.inject("home0000", topic, rig.sign("aggregator", other))
            rig.inject("c00", rig.topics.dispatch, rig.sign("aggregator", silence))
        return swapped

    rig.network.lose = swap
    assert finish(rig) == [("undecidable", 0)]
    assert "record of its requests and dispatches differs" in rig.homes[0].node.verdicts[0].reason


def test_a_cheat_is_still_caught_after_losses_and_restarts_and_at_a_periods_end():
    rig = verifying_rig()
    rig.network.lose = lambda _, kind, __: kind in ("relay", "up") and rig.slot == FIRST_SLOT + 1
    live(rig, PERIOD - 1, AT_ONCE)
    rig.plug(0, slack=8)
    for member in (rig.homes[0], rig.member("c00")):
        rig.driver.restart(member)
    assert finish(rig, {}) == [("violated", -9)]


def test_a_home_without_a_digest_is_caught_too(either_home):
    assert finish(verifying_rig(), AT_ONCE) == [("violated", -9)]


def test_a_dispatch_that_comes_a_slot_early_makes_no_arrival_late():
    rig = verifying_rig()
    early = Dispatch(rig.programme.roster.programme, FIRST_SLOT + 1, 2**52, bytes(8), {}, False)
    rig.inject("c00", rig.topics.dispatch, rig.sign("aggregator", early))
    assert rig.member("c00").node.relayed_slot == FIRST_SLOT + 1
    assert finish(rig) == [("followed", 5)]
    assert not rig.member("c00").node.requests.homes["home0000"].requests[0].late


def test_a_home_may_switch_as_early_as_the_codebook_lets_it():
    rig = verifying_rig(stagger_ms=SLOT_S * 500)
    assert finish(rig, {2: 3.6, 3: 7.2, 4: 3.6}) == [("followed", 5)]


def test_a_slow_car_is_not_fined():
    assert finish(verifying_rig(), {3: 3.6, 4: 3.6}) == [("undecidable", 0)]


def test_a_car_that_was_stated_under_a_limit_and_is_then_overridden_is_not_fined():
    rig = verifying_rig()
    rig.act(0, "set_limit", 2.0)
    rig.act(0, "allow_dimming", "car", 1.0)
    rig.plug(0, slack=9)
    live(rig, 1)
    rig.act(0, "set_limit", None)
    rig.act(0, "override", "car")
    assert rig.member("c00").node.requests.homes["home0000"].requests[0].request["power_w"] == [
        2000
    ]
    assert finish(rig, {1: 7.2, 2: 7.2}) == [("undecidable", 0)]


# Paying only for energy that was left to the dispatch.


@pytest.mark.parametrize(("slack", "cents"), [(0, 0), (1, 36), (3, 108), (4, 144), (8, 144)])
def test_credit_follows_energy_and_slack(slack, cents):
    rig = verifying_rig(BY_ENERGY, slack=slack)
    assert finish(rig) == [("followed", cents)]
    ruling = rig.homes[0].node.verdicts[0]
    assert (ruling.told_wh, ruling.paid_wh) == (14_400, 100 * cents)


def test_plugging_in_again_hides_nothing():
    rig, dear_kw = verifying_rig(), {0: 7.2, 1: 7.2, 2: 7.2}
    live(rig, 2, dear_kw)
    rig.plug(0, slack=8)
    live(rig, 1, dear_kw)
    rig.act(0, "unplug", "car")
    assert finish(rig, dear_kw) == [("violated", -9)]


@pytest.mark.parametrize(("again", "paid"), [(False, True), (True, False)])
def test_a_car_that_is_plugged_in_again_was_not_full(again, paid):
    """Called at once, it leaves with five sixths of its energy and without ever having waited."""
    rig = Rig(1, 1, verification=BY_ENERGY, privacy="plain", scheduler="mpc", prices=range(5, 50))
    rig.plug(0, hours=6, slack=4)
    live(rig, 5)
    rig.act(0, "unplug", "car")
    if again:
        rig.plug(0, hours=1, slack=0)
    [(verdict, cents)] = finish(rig)
    assert (verdict, cents > 0) == ("followed", paid)


@pytest.mark.parametrize("power_w", [0, 40])
def test_a_request_for_next_to_nothing_earns_nothing(power_w):
    rig = verifying_rig()
    request = {"power_w": [power_w], "duration_s": [4 * SLOT_S], "deadline_s": 2**40}
    rig.act(0, "plug_in", "car", "deferrable", request)
    assert finish(rig, dict.fromkeys(range(PERIOD), 0.04)) == [("followed", 0)]


def test_a_car_that_never_ran_earns_nothing_by_an_unplugging_dated_back():
    rig = verifying_rig()
    live(rig, 1)
    rig.act(0, "unplug", "car")
    rig.network.lose = lambda _, kind, __: kind == "up" and rig.slot < FIRST_SLOT + PERIOD
    assert finish(rig, {}) == [("followed", 0)]


@pytest.mark.parametrize("after_slots", [0, 1])
@pytest.mark.parametrize("category", ["deferrable", "interruptible"])
def test_overriding_one_appliance_does_not_hide_another(category, after_slots):
    rig = Rig(1, 1, ("deferrable", "interruptible"), "mpc", privacy="plain", verification=RULES)
    rig.plug(0, slack=8)
    request = {"power_w": [3000], "duration_s": [SLOT_S], "deadline_s": 2**40}
    if category == "interruptible":
        request = {"power_w": 3000, "energy_wh": 3000, "deadline_s": (FIRST_SLOT + 9) * SLOT_S}
    rig.act(0, "plug_in", "other", category, request)
    live(rig, after_slots, AT_ONCE)
    rig.act(0, "override", "other")
    assert finish(rig, AT_ONCE) == [("violated", -9)]


def test_overriding_one_appliance_does_not_cost_the_credit_of_another():
    rig = verifying_rig(BY_ENERGY)
    live(rig, 7)
    rig.plug(0, hours=1, slack=3, appliance="other")
    rig.act(0, "override", "other")
    assert finish(rig, {7: 7.2}) == [("followed", 144)]


def test_a_decoy_does_not_widen_the_allowance_for_unheard_slots():
    rig = verifying_rig(slack=4)
    decoy = {"power_w": [0], "duration_s": [PERIOD * SLOT_S], "deadline_s": 0}
    for name in "abcdef":
        rig.act(0, "plug_in", name, "deferrable", decoy)
    rig.network.lose = lambda _, kind, __: kind == "relay" and rig.slot - FIRST_SLOT in (2, 3)
    assert finish(rig) == [("followed", 0)]


def test_a_head_start_is_not_paid_although_it_is_too_small_to_fine():
    rig = verifying_rig()
    assert finish(rig, {0: 0.5, 3: 7.2, 4: 6.7}) == [("undecidable", 0)]


def test_withholding_the_report_of_a_head_start_does_not_pay():
    def second_credit(withheld):
        rig = verifying_rig(hours=14, slack=4)
        rig.network.lose = lambda _, kind, __: (
            withheld and kind == "meter" and rig.slot < FIRST_SLOT + 2 * PERIOD + 2
        )
        return live(rig, 2 * PERIOD + 3)[-1]

    assert [second_credit(each) for each in (False, True)] == [("followed", 5), ("undecidable", 0)]


@pytest.mark.parametrize(("pace", "least", "most"), [(0.75, 255, 288), (0.4, 140, 173)])
def test_a_car_that_says_it_is_slow_is_paid_for_half_as_long_again(pace, least, most):
    rig, energy_wh = verifying_rig(BY_ENERGY | {"period_slots": 24}, hours=4), 0.0
    home = rig.homes[0].node
    rig.act(0, "sense", "car", {"delivered_wh": 0})
    for _ in range(27):
        rig.run()
        before_wh = energy_wh
        for step in range(1, 13):
            told_kw = home.status("car").power_kw
            energy_wh = min(energy_wh + pace * 600 * (told_kw > 0), 28_800)
            rig.driver.run_until(rig.codebook.start_ms(rig.slot - 1) + step * 300_000 - 1)
            rig.act(0, "sense", "car", {"delivered_wh": round(energy_wh)})
        home.record_meter(rig.slot - 1, submeter_kw=(energy_wh - before_wh) / 1000)
    assert energy_wh == 28_800
    assert home.verdicts[0].verdict == "followed"
    assert least <= home.verdicts[0].credit_cents <= most
