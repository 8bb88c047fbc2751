"""The testbed's cheats, each way, on a calm network and in a storm."""

import os

import pytest

from hushgrid.testbed.run.outcome import Outcome
from hushgrid.testbed.run.scenario import load_scenario
from hushgrid.testbed.run.simulation import Simulation

pytestmark = pytest.mark.soak

SOAK = bool(os.environ.get("HUSHGRID_SOAK"))
SIZE = {"homes": 100, "slot_s": 900} if SOAK else {"homes": 16, "slot_s": 3600}
WAYS = ("ignore", "replug", "empty", "backdate", "decoy")
CASES = [(way, faults) for way in WAYS for faults in (None, "storm")]


def verification(way, faults=None):
    network = {"collectors": 1, "privacy": "plain", "broker": "memory", "faults": faults}
    behaviour = {"cheat_share": 0.5, "cheat": way}
    simulation = Simulation(load_scenario("ev", SIZE | network | {"behaviour": behaviour}))
    simulation.run()
    return Outcome(simulation).summary["verification"]


@pytest.mark.parametrize(("way", "faults"), CASES if SOAK else [*CASES[2::2], CASES[1]])
def test_cheating_is_not_paid_and_obeying_is(way, faults):
    found = verification(way, faults)
    assert (found["cheats_paid_cents"], found["honest_accused"]) == (0, 0)
    assert found["cheats_that_shifted_load"] > 0
    share = found["honest_paid_cents"] / found["honest_earnable_cents"]
    assert (0 if faults else 0.95) < share < 1.01


def test_a_collector_that_paid_for_nothing_would_show(monkeypatch):
    monkeypatch.setattr("hushgrid.protocol.codebook.Verification.credit", lambda *_: 50)
    assert verification("empty")["cheats_paid_cents"] >= 50
