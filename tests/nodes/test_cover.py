"""Under cover, a broker sees the same of an idle home and a busy one, whatever it does."""

import random
from functools import partial

import pytest

from hushgrid.nodes.hems.meter import MeterLog
from hushgrid.protocol.guard import draft_guard
from tests.rig import FIRST_SLOT, Rig

PERIOD = 6
RULES = {"origin_slot": FIRST_SLOT, "period_slots": PERIOD, "credit_cents": 5, "penalty_cents": 9}
HOME = "home0000"


class Broker:
    """Drops, delays and repeats one home's packets, choosing by nothing but what it can see."""

    def __init__(self, rig, seed):
        self._rig, self._draw = rig, random.Random(seed)
        self._loss = {leg: self._draw.choice([0, 0.3, 0.8]) for leg in ("up", "down", "meter")}
        rig.driver.weather = self._copies

    def _copies(self, member, topic):
        *_, leg, home = topic.split("/")
        if home != HOME:
            return [0]
        draw, slot_ms = self._draw, self._rig.codebook.slot_ms
        at_once = [0] * (draw.random() >= self._loss[leg])
        # Now and then enough copies at one instant to meet the collector's rate limit.
        later = [draw.randrange(4 * slot_ms)] * draw.choice([0, 0, 1, 1, 5])
        return at_once + later


def use_appliances(rig, draw):
    """Often more events than a packet holds, and more requests than a day allows."""
    for appliance in draw.sample("abcdef", draw.choice([0, 1, 1, 6])):
        if draw.random() < 0.7:
            rig.plug(0, draw.randint(1, 3), draw.randint(0, 4), appliance)
        else:
            rig.act(0, draw.choice(["unplug", "override"]), appliance)


def seen_by_broker(seed, busy, always_metered):
    limits = {"packets_per_slot": 3, "requests_per_day": 8}
    if seed % 2:
        limits["guard"] = draft_guard(3600, FIRST_SLOT).to_wire()
    rig = Rig(1, 1, privacy="plain", cover=True, verification=RULES, **limits)
    home, owner, crashes = rig.homes[0], random.Random(seed), random.Random(-seed)
    # A home draws its instant anew when it starts.
    home.build = partial(home.build, spread=0.5)
    rig.driver.restart(home)
    rig.sent.clear()
    Broker(rig, seed)
    for _ in range(4 * PERIOD):
        if busy:
            use_appliances(rig, owner)
        rig.run()
        drawn_kw = sum(home.node.status(appliance).power_kw for appliance in "abcdef")
        if drawn_kw or always_metered:
            home.node.record_meter(rig.slot - 1, submeter_kw=drawn_kw)
            rig.driver.collect(home)
        if crashes.random() < 0.1:
            rig.driver.restart(crashes.choice([home, rig.member("c00")]))
    return [
        (now_ms, packet.topic.split("/")[-2], len(packet.payload))
        for now_ms, _, packet in rig.sent
        if packet.topic.endswith(HOME)
    ]


@pytest.mark.parametrize("seed", range(1, 6))
def test_an_idle_and_a_busy_home_look_alike(seed):
    idle, busy = (seen_by_broker(seed, busy, always_metered=False) for busy in (False, True))
    assert {leg for _, leg, _ in idle} == {"up", "down", "meter"}
    assert idle == busy


@pytest.mark.parametrize("seed", range(6, 9))
def test_so_do_homes_that_report_only_periods_with_readings(seed, monkeypatch):
    due_period = MeterLog.due_period
    monkeypatch.setattr(MeterLog, "due_period", lambda log, slot, _: due_period(log, slot, False))
    idle, busy = (seen_by_broker(seed, busy, always_metered=True) for busy in (False, True))
    assert idle == busy


def test_a_lost_report_delays_the_verdict_and_costs_no_credit():
    rig = Rig(1, 1, privacy="plain", cover=True, verification=RULES)
    rig.plug(0, hours=2, slack=4)
    lost = range(FIRST_SLOT + PERIOD - 1, FIRST_SLOT + PERIOD + 4)
    rig.network.lose = lambda _, kind, __: kind == "up" and rig.slot in lost
    for _ in range(PERIOD + 5):
        assert rig.homes[0].node.verdicts == []
        drawn_kw = rig.run()[0, 0]
        rig.homes[0].node.record_meter(rig.slot - 1, submeter_kw=drawn_kw)
    assert [each.credit_cents for each in rig.homes[0].node.verdicts] == [5]
