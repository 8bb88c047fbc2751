"""A home that sleeps through idle slots does just what one does that takes every step."""

import os
import random
from functools import partial

import pytest

from hushgrid.model.categories.deferrable.fleet import DeferrableFleet
from hushgrid.model.category import Fleet
from hushgrid.nodes import reaction
from hushgrid.nodes.hems import Hems
from hushgrid.nodes.hems.outbox import Outbox
from tests.rig import FIRST_SLOT, SLOT_S, Rig, kind_of

HOMES, SLOTS = 6, 20


class Whims:
    """A scheduler that starts a random share of those who wait."""

    def __init__(self, seed):
        self.draw = random.Random(seed)

    def decide(self, populations, outlook):
        share = self.draw.choice([0, 0, 0.3, 1])
        return {name: each.options(outlook).count * share for name, each in populations.items()}


def request(draw, slot):
    lengths_s = [draw.choice([SLOT_S, 3 * SLOT_S, draw.randint(1, 4 * SLOT_S)]) for _ in range(3)]
    lengths_s = lengths_s[: draw.randint(1, 3)]
    return {
        "power_w": [draw.choice([0, 2000, 7200]) for _ in lengths_s],
        "duration_s": lengths_s,
        "deadline_s": (slot + draw.randint(0, 12)) * SLOT_S + sum(lengths_s),
    }


def history(seed, monkeypatch):
    """Returns the powers told, the events made, and how often the homes woke."""
    draw, events, wakes = random.Random(seed), [], []
    add, wake = Outbox.add, Hems.wake

    def noted(outbox, now_ms, fields):
        events.append((now_ms, sorted((k, v) for k, v in fields.items() if k != "id")))
        add(outbox, now_ms, fields)

    with monkeypatch.context() as patch:
        patch.setattr(reaction, "coin", lambda *_: 30_000)
        patch.setattr("hushgrid.nodes.hems.household.secrets.randbelow", lambda _: 600)
        patch.setattr(Outbox, "add", noted)
        patch.setattr(Hems, "wake", lambda *call: (wakes.append(1), wake(*call)))
        rig = Rig(HOMES, 3, scheduler=Whims(seed), lifetime_slots=draw.choice([5, 48]))
        driver, codebook, powers = rig.driver, rig.codebook, []
        # Some dispatches are lost, and some come after the home has begun their slot early.
        driver.censor = lambda name, topic, payload: not is_held_up(name, topic, payload)
        late = set()

        def is_held_up(name, topic, payload):
            if not (name.startswith("home") and kind_of(topic, payload) == "relay"):
                return False
            if (name, rig.slot) in late:
                arrive = partial(driver.deliver, rig.member(name), topic, payload)
                driver.at(codebook.start_ms(rig.slot) - 1 + int(name[-1]) % 2, arrive)
            return (name, rig.slot) in late

        for slot in range(FIRST_SLOT, FIRST_SLOT + SLOTS):
            for home, member in enumerate(rig.homes):
                if draw.random() < 0.2:
                    late.add((member.node.name, slot))
                plug = partial(rig.act, home, "plug_in", "car", "deferrable", request(draw, slot))
                others = [
                    plug,
                    partial(rig.act, home, "unplug", "car"),
                    partial(rig.act, home, "override", "car"),
                    partial(rig.act, home, "set_limit", draw.choice([None, 5.0])),
                    *[partial(driver.restart, member)] * 3,
                ]
                if slot == FIRST_SLOT or draw.random() < 0.15:
                    before_ms = draw.choice([1, codebook.lead_ms // 2, codebook.slot_ms // 2])
                    action = plug if slot == FIRST_SLOT else draw.choice(others)
                    driver.at(codebook.start_ms(slot) - before_ms, action)
            powers.append(rig.run()[0].tolist())
        driver.close()
    return powers, sorted(events), len(wakes)


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(200 if os.environ.get("HUSHGRID_SOAK") else 8))
def test_sleep_changes_no_power_and_no_event(seed, monkeypatch):
    *asleep, wakes = history(seed, monkeypatch)
    monkeypatch.setattr(DeferrableFleet, "idle_slots", Fleet.idle_slots)
    *awake, steps = history(seed, monkeypatch)
    assert asleep == awake
    assert wakes < steps
