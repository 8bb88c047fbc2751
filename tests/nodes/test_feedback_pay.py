"""Verdicts on homes that have feedback and a limit: no fine for using them, no gain by a lie."""

import os
import random
from dataclasses import dataclass

import pytest

from tests.rig import SLOT_S
from tests.verification.test_fair_pay import CATEGORIES, make_rig, record, request_for

pytestmark = pytest.mark.soak

SEEDS = range(12 if os.environ.get("HUSHGRID_SOAK") else 1)
STEPS = 6


@dataclass
class Car:
    room_wh: float
    most_kw: float = 7.2
    shown: float = 1.0
    """The share of its energy that it owns up to."""
    reads: bool = True
    wh: float = 0.0


def live_a_slot(rig, cars, between=lambda home: None):
    """Let each home's cars draw what they can, reading their meters as they go."""
    start_ms, drawn_kw = (
        rig.codebook.start_ms(rig.slot - 1),
        dict.fromkeys(range(len(rig.homes)), 0),
    )
    for step in range(1, STEPS + 1):
        end_ms = start_ms + step * rig.codebook.slot_ms // STEPS
        while (now_ms := rig.driver.now_ms) < end_ms:
            wakes_ms = (each.node.wake_at() or end_ms for each in rig.homes)
            next_ms = max(min(end_ms, *wakes_ms), now_ms + 1000)
            for (home, name), car in cars.items():
                power_kw = min(rig.homes[home].node.status(name).power_kw, car.most_kw)
                gained_wh = min(power_kw * (next_ms - now_ms) / 3600, car.room_wh - car.wh)
                car.wh += gained_wh
                drawn_kw[home] += gained_wh * 3.6 / SLOT_S
            rig.driver.run_until(next_ms)
        for (home, name), car in cars.items():
            if car.reads:
                full = {"full": int(car.wh >= car.room_wh)}
                rig.act(home, "sense", name, {"delivered_wh": int(car.shown * car.wh), **full})
        for home in drawn_kw:
            between(home)
    for home, power_kw in drawn_kw.items():
        record(rig, home, rig.slot - 1, power_kw)
    rig.slot += 1


@pytest.mark.parametrize("seed", SEEDS)
def test_no_home_is_accused_for_a_slow_car_a_full_one_or_its_limit(seed):
    draw, cars = random.Random(seed), {}
    rig = make_rig(seed, 6, CATEGORIES)

    def live(home):
        name, deed = draw.choice("ab"), draw.random()
        if deed < 0.04 and not rig.homes[home].node.status(name).active:
            category, energy_wh = draw.choice(CATEGORIES), draw.uniform(2000, 25_000)
            if draw.random() < 0.5:
                rig.act(home, "allow_dimming", name, 1.4)
            request = request_for(category, energy_wh, rig.slot + draw.randint(1, 10))
            rig.act(home, "plug_in", name, category, request)
            reads = category != "automaton" and draw.random() < 0.8
            room_wh = draw.choice([0.6, 1, 9]) * energy_wh if reads else 1e9
            most_kw = draw.choice([7.2, 7.2, 5.4, 3.6, 0]) if reads else 7.2
            cars[home, name] = Car(room_wh, most_kw, reads=reads)
        elif deed < 0.055:
            rig.act(home, "override", name)
        elif deed > 0.98:
            rig.act(home, "set_limit", draw.choice([None, None, 0, 4.2, 9]))

    for _ in range(28):
        live_a_slot(rig, cars, live)
    rulings = [(home.node.name, each) for home in rig.homes for each in home.node.verdicts]
    assert [each for each in rulings if each[1].verdict == "violated"] == []
    # Whether any of these few homes also earns something depends on their coins.
    assert any(each.told_wh for _, each in rulings)


@pytest.mark.parametrize("category", ["deferrable", "interruptible"])
def test_a_slow_car_is_paid_and_claiming_to_be_slow_or_limited_gains_nothing(category):
    rig = make_rig(0, 5, [category])
    honest, slow, shy, boastful, limited = range(5)
    cars = {(home, "car"): Car(21_600) for home in range(5)}
    cars[slow, "car"].most_kw = 5.4
    cars[shy, "car"].shown, cars[boastful, "car"].shown = 0.5, 2
    rig.run()
    for home in range(5):
        rig.act(home, "allow_dimming", "car", 1.4)
        rig.act(home, "plug_in", "car", category, request_for(category, 21_600, rig.slot + 12))
    rig.act(limited, "set_limit", 2)
    for _ in range(28):
        live_a_slot(rig, cars)
    cents = [sum(each.credit_cents for each in home.node.verdicts) for home in rig.homes]
    assert cents[slow] > 0.6 * cents[honest] > 0, cents
    # At a cent for each Wh, that is all the energy asked for.
    assert max(cents) <= 21_600, cents
    assert max(cents[each] for each in (shy, boastful, limited)) <= cents[honest], cents
