"""Cars that are slower than their owners think, and owners who leave before they said."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from hushgrid.errors import InputError
from hushgrid.nodes.hems import Hems
from hushgrid.readers import read_sessions
from hushgrid.testbed.run.outcome import Outcome
from hushgrid.testbed.run.scenario import load_scenario
from hushgrid.testbed.run.simulation import Simulation
from hushgrid.testbed.workloads.owners import stated_stays_s

SMALL = {"homes": 12, "collectors": 3, "privacy": "plain", "broker": "memory", "scheduler": "llf"}


def summary_of(scenario="ev", **keys):
    simulation = Simulation(load_scenario(scenario, SMALL | keys))
    simulation.run()
    return Outcome(simulation).summary


def test_feedback_gets_slow_cars_their_energy_and_nobody_is_accused(monkeypatch):
    keys = {"behaviour": {"slow_share": 0.5}, "slot_s": 1800, "scheduler": "mpc"}
    heard = summary_of(**keys, meter="submeter", horizon_slots=24)
    assert heard["undelivered_kwh"] < 0.03 * heard["due_kwh"]
    assert heard["shortfalls_unannounced"] == heard["deadline_misses"] == 0
    assert heard["verification"]["honest_accused"] == 0
    assert heard["counted"] > heard["requests"]

    monkeypatch.setattr(Hems, "sense", lambda *_: None)
    deaf = summary_of(**keys, horizon_slots=24)
    assert deaf["undelivered_kwh"] > 0.08 * deaf["due_kwh"]
    assert deaf["shortfalls_unannounced"] == deaf["shortfalls"] == deaf["deadline_misses"] > 0


@pytest.fixture
def commuter(tmp_path):
    """One owner who comes at 18:00 and leaves at 07:00, but at 03:00 on the fourth day."""
    rows = [
        f"2024-03-0{day}T18:00Z,2024-03-0{day + 1}T0{3 if day == 7 else 7}:00Z,14.4"
        for day in range(4, 8)
    ]
    (tmp_path / "sessions.csv").write_text("\n".join(["arrival,departure,energy_kwh", *rows]))
    return read_sessions(tmp_path / "sessions.csv")


def test_owners_guess_from_their_own_past_alone(commuter):
    def guesses_h(owners):
        sessions = replace(commuter, frame=commuter.frame.assign(owner=owners))
        return (stated_stays_s(sessions, np.full(4, 18 * 3600.0), "guessed") / 3600).tolist()

    assert guesses_h(["a"] * 4) == [0, 13, 13, 13]
    assert guesses_h(["a", "a", "b", ""]) == [0, 13, 0, 0]
    with pytest.raises(InputError, match="names the user"):
        stated_stays_s(commuter, np.zeros(4), "guessed")


def test_a_car_that_leaves_before_its_stated_time_lacks_what_was_put_off(commuter, monkeypatch):
    frame = commuter.frame.assign(
        departure=commuter.frame["arrival"] + pd.Timedelta(hours=3),
        stated_departure=commuter.frame["arrival"] + pd.Timedelta(hours=14),
    )
    sessions = replace(commuter, frame=frame)
    monkeypatch.setattr("hushgrid.testbed.run.world.read_sessions", lambda *_: sessions)
    keys = {
        "sessions": "sessions.csv",
        "homes": 6,
        "scheduler": "mpc",
        "slot_s": 3600,
        "horizon_slots": 16,
    }
    stated = summary_of(**keys)
    assert stated["undelivered_kwh"] == pytest.approx(6 * 14.4)
    assert stated["undelivered_unmanaged_kwh"] == stated["deadline_misses"] == 0
    assert summary_of(**keys, behaviour={"deadlines": "known"})["undelivered_kwh"] == 0
