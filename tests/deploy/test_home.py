"""One home with its network dead: the Home Assistant bridge and the Python interface."""

import datetime as dt
import json
import re
import subprocess
import sys
import time
from zoneinfo import ZoneInfo

import jinja2
import pytest

from hushgrid.deploy.home.averaging import HOLD_MS, SlotMeans
from hushgrid.deploy.home.controls import deadline_s
from hushgrid.runtime import servers
from tests.deploy.pilot import CARS, Pilot, append, cli, until
from tests.support import ROOT

BASE = "hushgrid/home/home0000"
ENTITIES = 11 * len(CARS) + 9 + 4
HEATER = """
[home_assistant.appliances.heater]
category = "thermostat"
[home_assistant.appliances.heater.request]
power_w = 3000
cop_pct = 100
loss_w_k = 100
mass_wh_k = 1500
band_mc = [19000, 21000]
lockout_s = 0
on = 0
"""


@pytest.fixture
def pilot(tmp_path):
    categories = ("--category", "deferrable", "--category", "thermostat")
    with Pilot(tmp_path, "--homes", 1, *categories, slot_s=1) as made:
        append(made.node("home0000") / "node.toml", HEATER)
        yield made


def start(pilot):
    process = pilot.spawn("node", "hems", "--config", pilot.node("home0000") / "node.toml")
    until(lambda: pilot.assistant.latest.get(f"{BASE}/availability") == b"online")
    return process


def shown(pilot, entity):
    """What Home Assistant would show, going by nothing but the discovery message."""
    config = discovered(pilot)[entity]
    state = pilot.assistant.json(config["state_topic"])
    return jinja2.Template(config["value_template"]).render(value_json=state)


def discovered(pilot):
    pattern = re.compile(
        r"homeassistant/(?:switch|text|sensor|binary_sensor|number|button)/[\w-]+/([\w-]+)/config"
    )
    found = {t: p for t, p in dict(pilot.assistant.latest).items() if t.startswith("homeassistant")}
    found.pop("homeassistant/status", None)
    return {pattern.fullmatch(topic)[1]: json.loads(payload) for topic, payload in found.items()}


def command(pilot, entity, payload):
    pilot.assistant.send(discovered(pilot)[entity]["command_topic"], payload)


def test_home_assistant_can_work_an_appliance_through_a_crash(pilot):
    process = start(pilot)
    entities = discovered(pilot)
    assert len({each["unique_id"] for each in entities.values()}) == ENTITIES
    assert [shown(pilot, name) for name in ("car0_state", "verdict")] == ["idle", "None"]

    due = (dt.datetime.now(dt.UTC) + dt.timedelta(hours=3)).replace(microsecond=0).isoformat()
    command(pilot, "car0_deadline", due)
    command(pilot, "car0_request", json.dumps({"duration_s": [3600]}))
    until(lambda: shown(pilot, "car0_due") == due)
    command(pilot, "car0_override", "ON")
    until(lambda: shown(pilot, "car0_run") == "ON")
    process.kill()
    until(lambda: pilot.assistant.latest[f"{BASE}/availability"] == b"offline", "the will")

    # A retained command is an old one.
    pilot.assistant.send(f"{BASE}/car0/request/set", "OFF", retain=True)
    pilot.assistant.send(f"{BASE}/car1/request/set", "ON", retain=True)
    process = start(pilot)
    command(pilot, "car0_request", "ON")
    command(pilot, "car2_request", json.dumps({"duration_s": [3600]}))
    until(lambda: shown(pilot, "car2_request") == "ON")
    keys = ("car0_override", "car0_power", "car0_deadline", "car1_state")
    assert [shown(pilot, key) for key in keys] == ["ON", "7.2", due, "idle"]

    command(pilot, "car0_request", "OFF")
    until(lambda: shown(pilot, "car0_state") == "idle")
    heard = len(pilot.assistant.heard)
    pilot.assistant.send("homeassistant/status", "online")
    until(lambda: sum(t.endswith("/config") for t, _ in pilot.assistant.heard[heard:]) == ENTITIES)
    process.terminate()
    assert process.wait(60) == 0
    until(lambda: pilot.assistant.latest[f"{BASE}/availability"] == b"offline", "a goodbye")


def test_sensors_work_a_thermostat_and_bad_commands_change_nothing(pilot):
    process = start(pilot)
    send = pilot.assistant.send
    send(f"{BASE}/heater/sensors/set", '{"temperature_mc": 20000, "ambient_mc": 5000}')
    send(f"{BASE}/heater/request/set", json.dumps({"deadline_s": int(time.time()) + 3600}))
    until(lambda: shown(pilot, "heater_state") == "waiting")
    send(f"{BASE}/heater/sensors/set", '{"temperature_mc": 18000}')
    until(lambda: shown(pilot, "heater_power") == "3.0")

    before = pilot.assistant.json(f"{BASE}/heater/state")
    junk = [b"\xff\x00", "[" * 4000, "x" * 100_000, "null", "on", '{"power_w": NaN, "on": {}}']
    topics = [f"heater/{each}/set" for each in ("request", "deadline", "override", "sensors")]
    bad = [(topic, payload) for topic in (*topics, "meter/set") for payload in junk] + [
        ("heater/request/set", '{"deadline_s": 5}'),
        ("heater/request/set", '{"band_mc": [1e400, 2]}'),
        ("heater/deadline/set", "25:00"),
        ("heater/deadline/set", "0001-01-01T00:00"),
        ("heater/sensors/set", '{"temperature_mc": 1000000000000000000000000}'),
        ("heater/sensors/set", '{"temperature_mc": 999999}'),
        ("meter/set", '{"household_kw": NaN}'),
        ("meter/set", '{"household_kw": "1"}'),
    ]
    send(f"{BASE}/meter/set", '{"household_kw": 1.5}')
    for topic, payload in bad:
        send(f"{BASE}/{topic}", payload)
    until(lambda: sum(topic == f"{BASE}/error" for topic, _ in pilot.assistant.heard) == len(bad))
    assert pilot.assistant.json(f"{BASE}/heater/state") == before
    assert process.poll() is None


def operate(pilot, entity, value=None):
    """Send what Home Assistant would, for a number or a button."""
    config = discovered(pilot)[entity]
    template = jinja2.Template(config.get("command_template", "{{ value }}"))
    command(pilot, entity, config.get("payload_press") or template.render(value=value))


def test_home_assistant_gives_feedback_sets_a_limit_and_is_shown_what_was_refused(pilot):
    config = pilot.node("home0000") / "node.toml"
    config.write_text(config.read_text().replace(".car0]\n", ".car0]\nleast_kw = 1.4\n"))
    append(config, "\n[limit]\npower_kw = 11\nunmetered_kw = 1\n")
    process = start(pilot)
    soon_s = int(time.time()) + 5
    command(pilot, "car1_deadline", "06:30")
    command(pilot, "car1_deadline", dt.datetime.fromtimestamp(soon_s, dt.UTC).isoformat())
    command(pilot, "car0_request", json.dumps({"duration_s": [3600]}))
    command(pilot, "car0_override", "ON")
    until(lambda: shown(pilot, "car0_power") == "7.2")
    operate(pilot, "limit", 4.2)
    until(lambda: shown(pilot, "car0_power") == "3.2")
    process.kill()
    until(lambda: pilot.assistant.latest[f"{BASE}/availability"] == b"offline", "the will")
    start(pilot)
    assert [shown(pilot, key) for key in ("limit", "car0_power")] == ["4.2", "3.2"]
    operate(pilot, "lift")
    until(lambda: [shown(pilot, key) for key in ("limit", "car0_power")] == ["11.0", "7.2"])
    pilot.assistant.send(f"{BASE}/meter/set", '{"household_kw": 13.2}')
    until(lambda: shown(pilot, "car0_power") == "5.0")

    operate(pilot, "car0_delivered", 1.5)
    for meter_wh in (90_000, 90_500, 0, 100):
        pilot.assistant.send(f"{BASE}/car0/sensors/set", json.dumps({"meter_wh": meter_wh}))
    until(lambda: shown(pilot, "car0_delivered") == "2.1")
    operate(pilot, "limit", -1)
    until(lambda: f"{BASE}/error" in pilot.assistant.latest)
    assert shown(pilot, "refusal") == "a limit must be a number from 0 to 1000 kW"
    operate(pilot, "car0_full")
    until(lambda: shown(pilot, "car0_state") == "idle")

    until(lambda: time.time() > soon_s and shown(pilot, "car1_deadline") == "06:30")
    command(pilot, "car1_request", json.dumps({"duration_s": [3600]}))
    until(lambda: shown(pilot, "car1_request") == "ON")


def test_the_example_driver_meets_its_deadline_with_no_broker(tmp_path):
    port = servers.free_port()
    cli("init", tmp_path / "p", "--slot-s", 1, "--homes", 1, "--no-samples", "--port", port)
    config, output = tmp_path / "p/nodes/home0000/node.toml", tmp_path / "output"
    example = [sys.executable, ROOT / "examples/appliance.py", config]
    process = servers.spawn([*example, "--run-s", "3", "--within-s", "5"], output)
    try:
        until(lambda: re.search(r"relay on.*relay off", output.read_text(), re.DOTALL))
    finally:
        servers.stop([process], 60)
    assert process.returncode == 0


def test_a_home_loads_no_heavy_library():
    code = "import sys, hushgrid.cli.serving, hushgrid.deploy.home; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in loaded
    assert not {"ocpp", "websockets", "jsonschema"} & set(loaded)
    assert not {"scipy", "pandas", "matplotlib", "pydantic", "highspy", "jinja2", "typer"} & set(
        loaded
    )


def test_a_time_of_day_is_the_next_one_even_across_a_clock_change():
    oslo = ZoneInfo("Europe/Oslo")
    evening_s = dt.datetime(2026, 3, 28, 22, tzinfo=oslo).timestamp()
    assert deadline_s("07:00", evening_s, oslo) - evening_s == 8 * 3600
    assert deadline_s("23:30:00", evening_s, oslo) - evening_s == 1.5 * 3600


def test_meter_readings_are_weighted_by_time_and_never_guessed():
    means = SlotMeans(HOLD_MS)
    means.read(HOLD_MS // 2, 9.0)
    means.read(HOLD_MS, 4.0)
    means.read(HOLD_MS * 5 // 4, 0.0)
    assert means.take_ended(10 * HOLD_MS) == {1: 1.0}
    assert means.take_ended(11 * HOLD_MS) == {}
