"""The collector replays each home's dispatch and judges its meter."""

import pytest

from tests.rig import FIRST_SLOT, Rig

PERIOD = 12
RULES = {"origin_slot": FIRST_SLOT, "period_slots": PERIOD, "credit_cents": 5, "penalty_cents": 9}


def verifying_rig():
    rig = Rig(verification=RULES, scheduler="mpc", prices=[90] * 3 + [5] * 2 + [90] * 40)
    rig.plug(0, slack=8)
    return rig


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
