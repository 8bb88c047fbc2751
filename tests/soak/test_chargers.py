"""Chargers on an OCPP library that is not ours, through deployed programmes, on the wall clock."""

import contextlib
import time

import pytest

from hushgrid.runtime import servers
from tests.deploy.garage import LEAST_W, POWER_W, Garage, configure, wh_in
from tests.deploy.pilot import Pilot, append, until

pytestmark = pytest.mark.soak

HOME = "home0000"
ENERGY_WH = wh_in(16)
PAUSABLE = {
    "plain": [],
    "watts": ["watts", "secretive"],
    "amps": ["amps", "level-0", "kwh"],
    "tx-only": ["no-TxDefaultProfile"],
    "max-only": ["no-TxDefaultProfile", "no-TxProfile", "one-period"],
    "no-restart": ["no-restart"],
    "needs-start": ["needs-start"],
    "refuses-0": ["refuses-0"],
    "ahead": ["clock-ahead", "whole-seconds"],
    "behind": ["clock-behind"],
    "forgets": ["forgets"],
    "stalls": ["stalls"],
}
STUBBORN = {"ignores-0": ["ignores-0"], "refuses-low": ["refuses-low"], "never-low": ["never-low"]}


def start(pilot, quirks, due_s, energy_wh=ENERGY_WH, **cars):
    port = servers.free_port()
    configure(pilot.node(HOME) / "node.toml", port, quirks, energy_wh, due_s)
    chargers = {name: {"quirks": each, **cars.get(name, {})} for name, each in quirks.items()}
    return pilot.enter_context(contextlib.closing(Garage(f"ws://127.0.0.1:{port}", chargers)))


def start_home(pilot):
    return pilot.spawn("node", "hems", "--config", pilot.node(HOME) / "node.toml")


def shown(pilot, name):
    return pilot.assistant.json(f"hushgrid/home/{HOME}/{name}/state")


def short(states, energy_wh=ENERGY_WH):
    return {name: each for name, each in states.items() if each["batteryWh"] < energy_wh - 1}


@pytest.mark.parametrize("category", ["interruptible", "deferrable"])
def test_each_quirk_is_charged_by_its_deadline_through_a_programme(tmp_path, category):
    categories = [word for each in {"deferrable", category} for word in ("--category", each)]
    with Pilot(tmp_path, "--collectors", 3, "--homes", 1, *categories) as pilot:
        due_s = int(time.time()) + 110
        quirks = PAUSABLE | STUBBORN | {"slow": []}
        garage = start(pilot, quirks, due_s, slow={"carW": 0.75 * POWER_W})
        pilot.up()
        garage.await_all(lambda each: each["ready"])
        garage.do("plug")
        garage.await_all(lambda each: each["status"] == "SuspendedEVSE", PAUSABLE)
        garage.do("drop", "forgets", "stalls")
        garage.do("reboot", "plain")
        at_deadline = garage.at(due_s)
        assert short(at_deadline).keys() <= {"slow"}
        assert not any(each["faults"] or each["stopped"] for each in at_deadline.values())
        # Nothing tells a home that a car is slow until it has drawn, so this one may be late.
        garage.await_all(lambda each: each["batteryWh"] >= ENERGY_WH - 1)
        garage.await_all(lambda each: not each["powerW"], PAUSABLE)
        assert max(garage[name]["batteryWh"] for name in PAUSABLE) < 1.4 * ENERGY_WH
        assert pilot.metric("aggregator", "arrivals") >= len(quirks)
        assert not pilot.records(level="error")

        def unpausable():
            warned = " ".join(each["message"] for each in pilot.records(level="warning"))
            return {name for name in quirks if f"charger {name} cannot be paused" in warned}

        until(lambda: unpausable() >= {"refuses-low", "never-low"})
        assert unpausable() == {"refuses-low", "never-low"}


def test_a_home_that_is_killed_during_a_pause_leaves_charged_cars(tmp_path):
    with Pilot(tmp_path, "--homes", 1) as pilot:
        due_s = int(time.time()) + 60
        garage = start(pilot, PAUSABLE | {"slow": []}, due_s, slow={"carW": 0.8 * POWER_W})
        home = start_home(pilot)
        garage.await_all(lambda each: each["ready"])
        garage.do("plug")
        garage.await_all(lambda each: each["status"] == "SuspendedEVSE")
        home.kill()
        assert not any(each["powerW"] for each in garage.at(due_s - 27).values())
        assert short(garage.at(due_s)) == {}

        # When the home is back, it finds the energy there and stops the cars.
        start_home(pilot)
        garage.await_all(lambda each: not each["powerW"])
        until(lambda: all(shown(pilot, name)["state"] == "idle" for name in garage.names))


def test_a_full_car_ends_its_request_and_a_limit_dims_pauses_or_stops(tmp_path):
    with Pilot(tmp_path, "--homes", 1) as pilot:
        append(pilot.node(HOME) / "node.toml", "\n[limit]\npower_kw = 30\n")
        quirks = {"a": ["amps"], "b": ["refuses-low"], "small": []}
        garage = start(pilot, quirks, time.time() + 170, wh_in(3600), small={"roomWh": 20})
        home = start_home(pilot)
        garage.await_all(lambda each: each["ready"])
        garage.do("plug", "small")
        until(lambda: shown(pilot, "small").get("request") == "ON")
        until(lambda: shown(pilot, "small")["request"] == "OFF")
        assert garage["small"]["batteryWh"] == 20

        def settles_at(*powers_w):
            until(
                lambda: [garage[name]["powerW"] for name in "ab"] == pytest.approx(powers_w, abs=70)
            )

        garage.do("plug", "a")
        settles_at(POWER_W, 0)
        garage.do("plug", "b")
        settles_at(POWER_W, 30_000 - POWER_W)
        for limit, powers_w in (("4.2", (LEAST_W, 0)), ("0", (0, 0)), ("OFF", (POWER_W, 7920))):
            pilot.assistant.send(f"hushgrid/home/{HOME}/limit/set", limit)
            settles_at(*powers_w)
        home.kill()
        settles_at(10_000, 10_000)
