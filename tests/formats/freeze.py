"""Make the files of a new format: `python -m tests.formats.freeze tests/formats/N`."""

import json
import re
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

from hushgrid.model.categories import CATEGORIES
from hushgrid.testbed.views import View
from tests.formats.nodes import Nodes
from tests.rig import FIRST_SLOT, SLOT_S
from tests.support import hushgrid

RULES = f"""
[verification]
origin_slot = {FIRST_SLOT}
period_slots = 2
credit_cents = 5
penalty_cents = 9
credit_cents_per_mwh = 5000

[guard]
origin_slot = {FIRST_SLOT + 1}
period_slots = 4
lead_slots = 0
"""
SCENARIO = """
homes = 4
collectors = 3
slot_s = 3600
scheduler = "edf"
broker = "memory"
adversary = "starve"

[network]
limit_range = [0.8, 1.5]

[[appliances]]
category = "deferrable"
grid = { pulses = [{ power_w = [7200], duration_s = [7200] }], slack_slots = [0, 4] }
"""
DUE = {"deadline_s": (FIRST_SLOT + 14) * SLOT_S}
CAR = {"power_w": [7200], "duration_s": [2 * SLOT_S], **DUE}
HEATER = {
    **{"power_w": 3000, "cop_pct": 100, "loss_w_k": 100, "mass_wh_k": 3000, "on": 0},
    **{"band_mc": [20_000, 22_000], "temperature_mc": 19_000, "ambient_mc": 3000},
    **{"lockout_s": 300, **DUE},
}
REQUESTS = {
    "deferrable": {"power_w": [7200], "duration_s": [9 * SLOT_S], **DUE},
    "interruptible": {"power_w": 3300, "energy_wh": 33_000, **DUE},
    "battery": {
        **{"capacity_wh": 60_000, "stored_wh": 20_000, "target_percent": 90},
        **{"charge_w": 3700, **DUE},
    },
    "automaton": {"start_mode": 0, **DUE},
    "thermostat": HEATER,
    "thermostat_bins": HEATER,
}


def call(*arguments):
    done = hushgrid(*arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def make_programme(folder):
    (rules := folder.with_name("rules.toml")).write_text(RULES)
    call(
        *("init", folder, "--name", "frozen", "--collectors", 3, "--homes", 5, "--slot-s", SLOT_S),
        *("--port", 8883, "--monitor-port", 9480, "--no-samples", "--codebook", rules),
        *(f"--category={name}" for name in CATEGORIES),
    )
    config = folder / "brokers/backbone/mosquitto.conf"
    text = config.read_text().replace(str(folder.resolve()), "/srv/frozen")
    config.write_text(re.sub(r"(?m)^user .*", "user hushgrid", text))
    return json.loads(call("members", folder, "--json"))["members"]


def catch_in_mid_run(nodes):
    def plug(home, appliance="car", category="deferrable", request=CAR):
        nodes[home].plug_in(nodes.driver.now_ms, appliance, category, request)
        nodes.driver.collect(nodes.driver.members[home])

    def run(*lost):
        nodes.network.lose = lambda receiver, kind, _: kind in lost or (receiver, kind) in lost
        nodes.run()
        drawn_kw = sum(kw for name, kw in nodes.powers_kw().items() if "thermostat" not in name)
        nodes["home0000"].record_meter(nodes.slot - 1, drawn_kw + 0.3, drawn_kw)
        nodes.driver.collect(nodes.driver.members["home0000"])

    nodes.driver.start()
    prices = np.array([20.0, 90, 10, 80, 70, 60, 50, 40, 30, 20, 10, 5, 5, 5, 5, 5])
    nodes["aggregator"].set_prices(nodes.driver.now_ms, FIRST_SLOT, prices, np.full(16, 3.0))
    for name, request in REQUESTS.items():
        plug("home0000", name, name, request)
    home, now_ms = nodes["home0000"], nodes.driver.now_ms
    home.sense(now_ms, "interruptible", {"delivered_wh": 0})
    home.set_limit(now_ms, 40.0)
    for _ in range(5):
        run()
    # Counted, but neither its home nor its collector hears so.
    plug("home0001")
    run("opened", "inquiry", "down")
    # The mixes release, but the aggregator hears nothing. One event never reaches c00.
    for home in ("home0002", "home0003", "home0004"):
        plug(home)
    run(
        *("release", "inquiry"),
        *(("c00", "up"), ("home0001", "down"), ("home0000", "relay")),
    )
    for service in nodes.services.values():
        service._store.save(service.node.state.take_changes())


def make_run(folder):
    (scenario := folder.with_name("scenario.toml")).write_text(SCENARIO)
    call("run", scenario, "--out", folder)
    (folder / "report.html").unlink()
    views = map(View.open, sorted(folder.glob("views/*.msgpack")))
    return {view.party: len(list(view)) for view in views}


def archive(folder, target):
    def anonymous(entry):
        entry.uid = entry.gid = entry.mtime = 0
        entry.uname = entry.gname = ""
        return entry

    with tarfile.open(target / f"{folder.name}.tar.xz", "w:xz") as file:
        file.add(folder, folder.name, filter=anonymous)


def freeze(target):
    target.mkdir()
    with tempfile.TemporaryDirectory() as scratch:
        programme, run = Path(scratch, "programme"), Path(scratch, "run")
        expected = {"members": make_programme(programme), "messages": make_run(run)}
        with Nodes(programme, FIRST_SLOT) as nodes:
            catch_in_mid_run(nodes)
            # Both come from the nodes in memory, which have never been through a database.
            expected |= {"slot": nodes.slot, "nodes": nodes.contents()}
            expected["in_silence_kw"] = nodes.powers_in_silence_kw(9)
        call("backup", programme / "nodes/c01", target / "collector.zip")
        archive(programme, target)
        archive(run, target)
    (target / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    freeze(Path(sys.argv[1]))
