"""Seeded days of real nodes: no fine for a home that obeyed, and no gain for one that did not."""

import os
import random
import sqlite3
from functools import partial

import numpy as np
import pytest

from hushgrid.protocol.guard import draft_guard
from hushgrid.protocol.messages import MeterReport
from tests.nodes.test_guard import set_limit
from tests.rig import FIRST_SLOT, SLOT_S, Rig

pytestmark = pytest.mark.soak

SEEDS = range(40 if os.environ.get("HUSHGRID_SOAK") else 3)
PERIOD, SLOTS = 8, 28
RULES = {
    **{"origin_slot": FIRST_SLOT, "period_slots": PERIOD, "penalty_cents": 200},
    **{"credit_cents": 0, "credit_cents_per_mwh": 1_000_000, "full_slack_slots": 4},
}
CATEGORIES = ("deferrable", "interruptible", "battery", "automaton")
APPLIANCES = "abc"


class Whims:
    """A scheduler that calls at random."""

    def __init__(self, seed):
        self._rng = np.random.default_rng(seed)

    def decide(self, populations, outlook):
        counts = {name: each.options(outlook).count for name, each in populations.items()}
        return {name: each * (self._rng.random(len(each)) < 0.3) for name, each in counts.items()}


def request_for(category, energy_wh, deadline_slot):
    return {"deadline_s": deadline_slot * SLOT_S} | {
        "deferrable": {"power_w": [7200], "duration_s": [max(round(energy_wh / 2), 1)]},
        "interruptible": {"power_w": 7200, "energy_wh": max(round(energy_wh), 1)},
        "battery": {
            **{"capacity_wh": 60_000, "stored_wh": 54_000 - round(energy_wh)},
            **{"target_percent": 90, "charge_w": 7200, "discharge_w": 7200},
        },
        "automaton": {"start_mode": 0},
    }[category]


def make_rig(seed, homes, categories):
    options = {"verification": RULES, "privacy": "plain", "record": False, "cover": seed % 3 == 2}
    if seed % 5 != 2:
        return Rig(homes, 1, categories, Whims(seed), **options)
    guard = draft_guard(SLOT_S, FIRST_SLOT).to_wire()
    rig = Rig(homes, 1, categories, Whims(seed), guard=guard, **options)
    set_limit(rig, 20)
    return rig


def told_kw(rig, home):
    return sum(rig.homes[home].node.status(each).power_kw for each in APPLIANCES)


def record(rig, home, slot, drawn_kw):
    rig.homes[home].node.record_meter(slot, submeter_kw=drawn_kw)
    rig.driver.collect(rig.homes[home])


def unreliable(draw, spared=()):
    def copies(member, topic):
        if member.node.name in spared or topic.endswith(spared):
            return [0]
        return draw.choices([[0], [], [0, 0], [draw.randrange(2 * SLOT_S * 1000)]], [17, 1, 1, 1])[
            0
        ]

    return copies


def live_as_an_owner(rig, draw, home):
    appliance, deed = draw.choice(APPLIANCES), draw.random()
    if deed < 0.1:
        category = draw.choice(CATEGORIES)
        request = request_for(category, draw.uniform(300, 25_000), rig.slot + draw.randint(1, 10))
        rig.act(home, "plug_in", appliance, category, request)
    elif deed < 0.16:
        rig.act(home, draw.choice(["unplug", "override"]), appliance)


def upset_the_collector(rig, draw, copies):
    """Restart it, copy its database, put an old copy back, or send a dispatch past it."""
    collector, upset = rig.member("c00"), draw.random()
    if upset < 0.15:
        copies.append(sqlite3.connect(":memory:"))
        collector.store._db.backup(copies[-1])
    elif upset < 0.2 and copies:
        copies[-1].backup(collector.store._db)
    if 0.15 <= upset < 0.3:
        rig.driver.restart(collector)

    def bypass(receiver, kind, packet):
        if kind == "dispatch":
            for home in rig.homes:
                hand = partial(rig.inject, home.node.name, rig.topics.local_dispatch("c00"), packet)
                rig.driver.at(rig.driver.now_ms, hand)
        return kind == "dispatch"

    rig.network.lose = bypass if upset > 0.95 else None


@pytest.mark.parametrize("seed", SEEDS)
def test_no_obedient_home_is_accused(seed, monkeypatch):
    if seed % 2:
        # Homes that send no digest.
        monkeypatch.setattr("hushgrid.nodes.hems.meter.MeterReport", without_digest)
    draw, homes, copies = random.Random(seed), range(8), []
    rig = make_rig(seed, len(homes), CATEGORIES)
    rig.driver.weather = unreliable(draw)
    codebook = rig.codebook
    for step in range(SLOTS):
        if step > PERIOD:
            upset_the_collector(rig, draw, copies)
        # Owners act before the cut-off, after it, and after their home has begun the next slot.
        start_ms, end_ms = codebook.start_ms(rig.slot - 1), codebook.start_ms(rig.slot)
        instants_ms = [start_ms + draw.randrange(3_000_000), end_ms - 70_000, end_ms - 1, end_ms]
        drawn_kw = np.zeros(len(homes))
        for instant_ms in instants_ms:
            share = (instant_ms - rig.driver.now_ms) / codebook.slot_ms
            drawn_kw += share * np.array([told_kw(rig, home) for home in homes])
            rig.driver.run_until(instant_ms)
            for home in homes:
                live_as_an_owner(rig, draw, home)
        for home in homes:
            record(rig, home, rig.slot - 1, drawn_kw[home] * draw.uniform(0.95, 1.05))
            if draw.random() < 0.05:
                rig.driver.restart(rig.homes[home])
        rig.slot += 1
    rulings = [ruling for home in rig.homes for ruling in home.node.verdicts]
    assert [each for each in rulings if each.verdict == "violated"] == []
    assert any(each.credit_cents > 0 for each in rulings)


def without_digest(*fields):
    return MeterReport(*fields[:5])


class RealCar:
    """It draws at its own pace, may be full early or stall, and tells its home."""

    def __init__(self, rig, home, draw):
        self._rig, self._home, self._draw = rig, home, draw
        self._delivered_wh = self._room_wh = self._pace = 0.0

    def _act(self, *deed):
        self._rig.act(self._home, *deed)

    def live(self, hours):
        """Returns the watt-hours drawn since the last call."""
        draw, status = self._draw, self._rig.homes[self._home].node.status("a")
        wanted_wh = 1000 * hours * status.power_kw * (self._pace if status.power_kw > 0 else 1)
        drawn_wh = min(wanted_wh, self._room_wh - self._delivered_wh)
        self._delivered_wh += drawn_wh
        if status.active:
            full = int(self._delivered_wh >= self._room_wh)
            self._act("sense", "a", {"delivered_wh": round(self._delivered_wh), "full": full})
        elif draw.random() < 0.1:
            category, energy_wh = draw.choice(CATEGORIES[:3]), draw.uniform(2000, 25_000)
            request = request_for(category, energy_wh, self._rig.slot + draw.randint(2, 9))
            self._act("plug_in", "a", category, request)
            self._act("sense", "a", {"delivered_wh": 0})
            self._delivered_wh, self._room_wh = 0.0, energy_wh * draw.choice([0.4, 2, 2])
            self._pace = draw.choice([0.4, 0.75, 1, 1])
        if (whim := draw.random()) < 0.02:
            self._act("set_limit", draw.choice([None, None, 4.2, 1.0]))
        elif whim < 0.025:
            self._pace = draw.choice([0, 0.5, 1])
        return drawn_wh


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_no_slow_full_or_limited_car_is_accused(seed):
    draw, rig, steps = random.Random(seed), make_rig(seed, 6, CATEGORIES[:3]), 12
    cars = [RealCar(rig, home, draw) for home in range(6)]
    for _ in range(SLOTS):
        drawn_wh = np.zeros(len(cars))
        for step in range(steps):
            rig.driver.run_until(rig.codebook.start_ms(rig.slot - 1) + step * 300_000 + 150_000)
            drawn_wh += [car.live(1 / steps) for car in cars]
        rig.run()
        for home in range(len(cars)):
            record(rig, home, rig.slot - 2, drawn_wh[home] / 1000)
    rulings = [ruling for home in rig.homes for ruling in home.node.verdicts]
    assert [each for each in rulings if each.verdict == "violated"] == []
    assert any(each.credit_cents > 0 for each in rulings)


class Schemer:
    """The owner of one car. What it asks for and when it draws are as the dice fall."""

    def __init__(self, rig, home, draw, category, energy_wh, deadline_slot):
        self._rig, self._home, self._draw, self._category = rig, home, draw, category
        self._lacking_wh, self._deadline_slot = energy_wh, deadline_slot
        self._obedience, self._mischief = draw.choice([1, 1, 0.8, 0]), draw.choice([0.1, 0.5])
        self._ask("a", energy_wh)

    def _ask(self, appliance, energy_wh):
        request = request_for(self._category, energy_wh, self._deadline_slot)
        self._rig.act(self._home, "plug_in", appliance, self._category, request)

    def scheme(self):
        rig, home, draw = self._rig, self._home, self._draw
        if draw.random() > self._mischief:
            return
        trick = draw.choice(["ask again", "ask for more", "unplug", "override", "hear nothing"])
        if trick.startswith("ask"):
            more = draw.uniform(1, 3) if trick.endswith("more") else 1
            self._ask(draw.choice("aabc"), self._lacking_wh * more)
        elif trick == "hear nothing":
            rig.homes[home].node._meter.note_begun(0, rig.slot, None, replayed=True)
        else:
            rig.act(home, trick, draw.choice(APPLIANCES))

    def draw_kw(self):
        obeys = self._draw.random() < self._obedience
        drawn_kw = min(told_kw(self._rig, self._home) if obeys else 7.2, self._lacking_wh / 1000)
        self._lacking_wh -= 1000 * drawn_kw
        return drawn_kw


@pytest.mark.parametrize("seed", SEEDS)
def test_no_strategy_earns_more_than_obeying(seed):
    draw = random.Random(seed)
    category, energy_wh = CATEGORIES[seed % 2], draw.uniform(5000, 30_000)
    rig = make_rig(seed, 12, [category])
    rig.driver.weather = unreliable(draw, spared=("home0000", "c00", "aggregator"))
    for _ in range(draw.randrange(PERIOD)):
        rig.run()
        for home in range(12):
            record(rig, home, rig.slot - 1, 0.0)
    slack = draw.choice([0, 1, 3, 6])
    deadline_slot = rig.slot + int(np.ceil(energy_wh / 7200)) + slack
    rig.act(0, "plug_in", "a", category, request_for(category, energy_wh, deadline_slot))
    schemers = {n: Schemer(rig, n, draw, category, energy_wh, deadline_slot) for n in range(1, 12)}
    while rig.slot < FIRST_SLOT + SLOTS:
        rig.run()
        record(rig, 0, rig.slot - 1, told_kw(rig, 0))
        for home, schemer in schemers.items():
            record(rig, home, rig.slot - 1, schemer.draw_kw())
            schemer.scheme()
            if draw.random() < 0.05:
                rig.driver.restart(rig.homes[home])
    obeying, *scheming = (
        sum(max(each.credit_cents, 0) for each in home.node.verdicts) for home in rig.homes
    )
    # A cent a watt-hour, less what is too little to count.
    assert obeying <= energy_wh * min(slack / 4, 1) + 2
    assert max(scheming) <= obeying + 100
