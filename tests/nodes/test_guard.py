"""The neighbourhood guard, through real nodes. Slots are an hour long."""

import numpy as np
import pytest

from hushgrid.model.guard.transformer import Transformer
from hushgrid.nodes.hems import guard as home_side
from hushgrid.protocol.guard import Guard
from hushgrid.protocol.messages import Dispatch
from hushgrid.protocol.onion import CHECK_CELL
from tests.rig import FIRST_SLOT, SLOT_S, Rig

GUARD = Guard(FIRST_SLOT + 1, 24, 0).to_wire()
VALLEY = [50, 50, 40, 10, 10, 30, 40, *[50] * 41]
CAR_KW = 7.2


class Calls:
    """Calls every appliance, or none."""

    def __init__(self, share):
        self.share = share

    def decide(self, populations, outlook):
        return {n: self.share * each.options(outlook).count for n, each in populations.items()}


def guarded(homes, limit_kw, share=1, category="deferrable", collectors=1, **codebook):
    codebook = {"privacy": "plain", "guard": GUARD} | codebook
    rig = Rig(homes, collectors, (category,), Calls(share), VALLEY, **codebook)
    set_limit(rig, limit_kw)
    return rig


def set_limit(rig, limit_kw, base_kw=2.0):
    limit_kw = np.broadcast_to(np.asarray(limit_kw, float), 48)
    for member in rig.nodes.collectors:
        member.node.guard.set_transformer(Transformer(FIRST_SLOT, limit_kw, np.full(48, base_kw)))
        rig.driver.collect(member)


def plug_all(rig, category="deferrable", hours=2, due=12):
    energy_wh, deadline_s = 7200 * hours, (FIRST_SLOT + due) * SLOT_S
    request = {
        "deferrable": {"power_w": [7200], "duration_s": [hours * SLOT_S]},
        "interruptible": {"power_w": 7200, "energy_wh": energy_wh},
        "battery": {"charge_w": 7200, "capacity_wh": 40_000, "stored_wh": 40_000 - energy_wh}
        | {"target_percent": 100},
    }[category]
    for home in range(len(rig.homes)):
        rig.act(home, "plug_in", "car", category, request | {"deadline_s": deadline_s})


def as_released(rig, home):
    """Its request is not marked, and follows the dispatch."""
    for job in rig.homes[home].node._jobs.values():
        job.booking = None


def guard_of(rig):
    return rig.nodes.collectors[0].node.guard


@pytest.mark.parametrize("category", ["deferrable", "interruptible", "battery"])
@pytest.mark.parametrize("share", [0, 1])
def test_the_limit_and_the_deadlines_hold_whatever_is_called(category, share):
    rig = guarded(6, 20, share, category)
    plug_all(rig, category)
    drawn_kw = rig.run(12)
    assert drawn_kw.sum(axis=1).max() <= 20 - 2
    assert drawn_kw.sum(axis=0) == pytest.approx([2 * CAR_KW] * 6)
    assert guard_of(rig).overload_kwh == 0


@pytest.mark.parametrize(("share", "first_slot"), [(1, 0), (0, 10)])
def test_the_dispatch_decides_where_there_is_room(share, first_slot):
    rig = guarded(3, 1000, share)
    plug_all(rig)
    assert rig.run(12).argmax(axis=0).tolist() == [first_slot] * 3


def test_deadlines_come_first_and_the_overload_is_reported(caplog):
    rig = guarded(4, 20, category="interruptible")
    plug_all(rig, "interruptible", hours=4, due=4)
    assert rig.run(4).sum(axis=1) == pytest.approx([4 * CAR_KW] * 4)
    assert "c00 expects 10.8 kW over its limit of 20.0 kW" in caplog.text
    assert guard_of(rig).overload_kwh == pytest.approx(4 * 10.8)


def test_a_lowered_limit_moves_what_was_booked():
    rig = guarded(4, 100, category="interruptible")
    rig.nodes.aggregator.running = False
    set_limit(rig, [2] * 3 + [100] * 45)
    plug_all(rig, "interruptible")
    assert not rig.run(2).any()
    set_limit(rig, [2] * 9 + [100] * 39)
    drawn_kw = rig.run(10)
    assert not drawn_kw[:7].any()
    assert drawn_kw.sum() == pytest.approx(8 * CAR_KW)


@pytest.mark.parametrize("category", ["deferrable", "interruptible"])
def test_released_homes_follow_the_dispatch_and_the_others_make_room(category):
    rig = guarded(4, 20, category=category)
    plug_all(rig, category)
    for home in (2, 3):
        as_released(rig, home)
    drawn_kw = rig.run(12)
    assert drawn_kw[0].tolist() == [0, 0, CAR_KW, CAR_KW]
    assert drawn_kw.sum(axis=1).max() <= 20 - 2
    assert not [each for each in rig.homes[2:] if each.node.rejects]


def test_an_early_dispatch_cannot_blind_the_guard():
    rig = guarded(6, 20)
    rig.nodes.aggregator.running = False
    plug_all(rig)
    everyone = rig.programme.bookings["deferrable"].command(None, None).tolist()
    drawn_kw = []
    for slot in range(FIRST_SLOT + 1, FIRST_SLOT + 13):
        name, commands = rig.programme.roster.programme, {"deferrable": everyone}
        dispatch = Dispatch(name, slot, rig.codebook.start_ms(slot), bytes(128), commands, False)
        assert rig.inject("c00", rig.topics.dispatch, rig.sign("aggregator", dispatch))[0] == []
        drawn_kw.append(rig.run()[0].sum())
    assert drawn_kw[1:6] == pytest.approx([2 * CAR_KW] * 5)


def test_an_overridden_car_still_takes_room():
    rig = guarded(2, 12)
    plug_all(rig, hours=3)
    rig.act(1, "override", "car")
    assert rig.run(12).sum(axis=1).max() == CAR_KW


@pytest.mark.parametrize("category", ["deferrable", "interruptible"])
def test_a_dead_network_starts_no_stampede(category):
    rig = guarded(60, 1000, category=category)
    rig.network.lose = lambda *_: True
    plug_all(rig, category, hours=1)
    drawn_kw = rig.run(12)
    assert drawn_kw.sum(axis=0) == pytest.approx([CAR_KW] * 60)
    # Five are due in each slot; 22 or more in any has a chance below one in ten million.
    assert np.count_nonzero(drawn_kw, axis=1).max() < 22


@pytest.mark.parametrize("failure", ["network", "aggregator", "restart"])
def test_bookings_outlast_a_failure(failure):
    rig = guarded(6, 20, share=0)
    plug_all(rig)
    drawn_kw = [rig.run()]
    if failure == "network":
        rig.network.lose = lambda *_: True
    rig.nodes.aggregator.running = failure != "aggregator"
    for _ in range(11):
        for member in [*rig.homes, *rig.nodes.collectors] * (failure == "restart"):
            rig.driver.restart(member)
        drawn_kw.append(rig.run())
    assert np.vstack(drawn_kw).sum(axis=1).max() <= 20 - 2
    assert np.sum(drawn_kw) == pytest.approx(12 * CAR_KW)


def test_the_aggregator_counts_the_starts_that_happened():
    rig = guarded(12, 20, collectors=3, privacy="sum")
    plug_all(rig, hours=3, due=14)
    as_released(rig, 0)
    # One home is told to start, and does not hear it.
    rig.network.lose = lambda receiver, kind, _: (
        (receiver, kind) == ("home0001", "down") and (rig.slot > FIRST_SLOT)
    )
    started, waiting = np.zeros(12, bool), []
    for _ in range(11):
        before = np.count_nonzero(~started)
        started |= rig.run()[0] > 0
        waiting.append(before)
        assert rig.aggregator.controller.populations["deferrable"].waiting.sum() == pytest.approx(
            before
        )
    assert len(set(waiting)) > 2


def test_the_bid_is_the_sum_of_the_booked_load_and_is_tallied_once():
    rig = guarded(6, 12, share=0, collectors=3, privacy="sum")
    plug_all(rig)
    sent_kw = []
    for _ in range(4):
        rig.run()
        tallies = [each.node.tally[1].cells for each in rig.nodes.collectors]
        sent_kw.append(sum(tallies)[rig.programme.layout.booked] / 10)
    assert [each.any() for each in sent_kw] == [False, True, False, False]
    positions = rig.aggregator.market.positions
    assert [positions[FIRST_SLOT + 1 + at].bid_kw for at in range(24)] == pytest.approx(sent_kw[1])
    # The nearest pulse to two hours is 2.35 hours long.
    assert sent_kw[1][:12].sum() == pytest.approx(6 * 2.35 * CAR_KW, rel=0.01)
    assert sent_kw[1].max() <= 3 * (0.9 * 12 - 2)


@pytest.mark.parametrize("category", ["deferrable", "interruptible"])
def test_at_dp_no_tally_depends_on_a_booking(category):
    pytest.importorskip("opendp")

    def run(limit_kw):
        rules = {
            "origin_slot": FIRST_SLOT,
            "period_slots": 3,
            "credit_cents": 1,
            "penalty_cents": 1,
        }
        rig = guarded(
            9, limit_kw, 1, category, 3, privacy="dp", verification=rules, lifetime_slots=4
        )
        plug_all(rig, category, hours=3, due=14)
        drawn_kw, tallies = [], []
        for step in range(7):
            if step == 2:
                rig.act(0, "unplug", "car")
            drawn_kw.append(rig.run()[0])
            rig.homes[3].node.record_meter(rig.slot - 1, submeter_kw=drawn_kw[-1][3])
            tallies.append(rig.nodes.collectors[0].node.tally[1].cells[CHECK_CELL + 1 :])
        return np.array(drawn_kw), np.array(tallies)

    (tight_kw, tight), (loose_kw, loose) = run(12), run(1000)
    assert (tight_kw != loose_kw).any()
    assert (tight == loose).all()
    assert tight.sum() == 3


def verdicts(rig, drawn=lambda drawn_kw: drawn_kw):
    for _ in range(15):
        for member, drawn_kw in zip(rig.homes, drawn(rig.run()[0]), strict=True):
            member.node.record_meter(rig.slot - 1, submeter_kw=drawn_kw)
            rig.driver.collect(member)
    return [member.node.verdicts[0] for member in rig.homes]


RULES = {"origin_slot": FIRST_SLOT, "period_slots": 12, "credit_cents": 50, "penalty_cents": 9}


@pytest.mark.parametrize("category", ["deferrable", "interruptible", "battery"])
def test_verification_replays_the_plans_that_a_home_took(category):
    rig = guarded(6, 20, category=category, verification=RULES)
    plug_all(rig, category)
    lost = {(f"home{home:04}", FIRST_SLOT + step) for home in range(6) for step in (home, home + 6)}
    rig.network.lose = lambda receiver, kind, _: kind == "down" and (receiver, rig.slot) in lost
    found = verdicts(rig)
    assert "violated" not in [each.verdict for each in found]
    assert sum(each.credit_cents > 0 for each in found) >= 3


def test_a_home_that_follows_the_dispatch_against_its_booking_is_fined():
    rig = guarded(2, [2] * 6 + [100] * 42, verification=RULES)
    plug_all(rig)
    found = verdicts(rig, lambda drawn_kw: [CAR_KW * (rig.slot <= FIRST_SLOT + 2), drawn_kw[1]])
    assert [each.verdict for each in found] == ["violated", "followed"]


def test_a_home_that_claims_to_hear_no_booking_earns_nothing(monkeypatch):
    monkeypatch.setattr(home_side, "HeldPlan", lambda *_: None)
    monkeypatch.setattr("hushgrid.nodes.hems.meter.MeterLog.note_booked", lambda *_: None)
    rig = guarded(3, 100, verification=RULES)
    plug_all(rig)
    assert {(each.verdict, each.credit_cents) for each in verdicts(rig)} == {("undecidable", 0)}


def test_a_home_with_more_plans_than_a_packet_holds_gets_them_in_turn():
    rig = guarded(1, [2] * 8 + [1000] * 40)
    names = [f"car{index}" for index in range(12)]
    for name in names:
        rig.plug(0, hours=1, slack=12, appliance=name)
    rig.run(3)
    plans = [job.plan for job in rig.homes[0].node._jobs.values()]
    assert all(plan.slot > FIRST_SLOT for plan in plans)
