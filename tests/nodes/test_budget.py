"""The privacy loss of one request, summed over the real tallies of every total that can open.

Two programmes run side by side, one with the request and one without. Under Laplace noise the loss
is the sum, over totals and cells, of the difference between their tallies divided by the scale.
"""

import numpy as np
import pytest

from hushgrid.protocol import noise
from tests.rig import FIRST_SLOT, Rig, body_of
from tests.support import library

LIFETIME = 6
RULES = {"origin_slot": FIRST_SLOT, "period_slots": 4, "credit_cents": 1, "penalty_cents": 1}
HEATER = {"power_w": 2000, "cop_pct": 300, "loss_w_k": 150, "mass_wh_k": 3000, "lockout_s": 0}
HEATER |= {"band_mc": [19000, 22000], "deadline_s": 2**40, "temperature_mc": 20500}
HEATER |= {"ambient_mc": 0, "on": 0}


@pytest.fixture(autouse=True)
def no_noise(monkeypatch):
    """Only tallies and scales are measured."""
    library("opendp")
    monkeypatch.setattr(noise, "sample", lambda scales: np.zeros(len(scales), np.int64))


def exposed_tallies(act, slots, hindered, **codebook):
    """By slot, the home's collector's tally times the number of its totals that left the mixes."""
    rig = Rig(privacy="dp", homes=1, collectors=3, lifetime_slots=LIFETIME, **codebook)
    # The aggregator sees every batch and counts none, or every cascade that c01 heads fails.
    lost = {1: ("aggregator", "batch"), 2: ("c01", "submission")}[rig.codebook.edition]
    rig.network.lose = lambda *sent: hindered and sent[:2] == lost
    tallies = []
    for step in range(slots):
        act(rig, step)
        rig.run()
        tallies.append(rig.member("c00").node.tally[1].cells.astype(np.int64))
        if rig.codebook.verification:
            rig.homes[0].node.record_meter(rig.slot - 1, submeter_kw=7.2 * (step % 4 == 0))
            rig.driver.collect(rig.homes[0])
    sent = {each.payload for _, _, each in rig.sent if each.topic == rig.topics.aggregator}
    released = [body["slot"] - FIRST_SLOT for body in map(body_of, sent) if body.get("packets")]
    return rig, np.array(tallies) * np.bincount(released, minlength=slots)[:, None]


def loss(act, slots, hindered=False, background=lambda *_: None, **codebook):
    def both(rig, step):
        background(rig, step)
        act(rig, step)

    _, without = exposed_tallies(background, slots, hindered, **codebook)
    rig, present = exposed_tallies(both, slots, hindered, **codebook)
    layout = rig.programme.layout
    scales = np.array([layout.noise_scales(FIRST_SLOT + step) for step in range(slots)])
    difference = np.abs(present - without)
    assert not difference[scales == 0].any()
    return (difference[scales > 0] / scales[scales > 0]).sum()


def overridden_car(rig, step):
    if step == 3:
        rig.plug(0, hours=2, slack=3)
    if step == 4:
        rig.act(0, "override", "car")


@pytest.mark.parametrize("backbone", [1, 2])
def test_under_the_worst_retries_a_request_costs_epsilon_and_no_less(backbone):
    assert loss(overridden_car, 10, hindered=True, backbone=backbone) == pytest.approx(1)


@pytest.mark.parametrize("backbone", [1, 2])
def test_verdicts_are_paid_for_from_the_same_epsilon(backbone):
    def other_cars(rig, step):
        """The meter shows just these, so the request turns `followed` into another verdict."""
        if step % 4 == 0:
            rig.plug(0, hours=1, slack=0, appliance=f"other{step}")

    def idle_car(rig, step):
        if step == 3:
            rig.plug(0, hours=4, slack=0)
        if step == 6:
            rig.act(0, "unplug", "car")

    spent = loss(idle_car, 20, True, other_cars, backbone=backbone, verification=RULES)
    assert 1 - noise.VERDICT_SHARE < spent <= 1


def test_a_renewed_request_costs_epsilon_for_each_lifetime():
    def heater(rig, step):
        if step == 0:
            rig.act(0, "plug_in", "heater", "thermostat", HEATER)
        if step == 3 * LIFETIME - 1:
            rig.act(0, "unplug", "heater")

    spent = loss(heater, 3 * LIFETIME + 2, categories=("thermostat",))
    assert 2.8 < spent <= 3


def test_edition_2_halves_the_noise_and_gives_up_no_event():
    old, rig = (Rig(privacy="dp", backbone=edition) for edition in (1, 2))
    scales = [each.programme.layout.noise_scales(FIRST_SLOT) for each in (old, rig)]
    assert scales[1].any() and (scales[0] == 2 * scales[1]).all()
    rig.plug(0)
    rig.network.lose = lambda _, kind, __: kind == "batch" and rig.slot < FIRST_SLOT + 4
    rig.run(6)
    assert (rig.aggregator.totals["arrivals"], rig.outstanding) == (1, 0)
