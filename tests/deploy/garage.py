"""The chargers of tests/deploy/charger, and the configuration of a home that has them."""

import datetime as dt
import json
import subprocess
import threading
from pathlib import Path

from tests.deploy.pilot import append, until
from tests.support import missing, program

FOLDER = Path(__file__).with_name("charger")
POWER_W, LEAST_W = 22_080, 4140


def wh_in(seconds):
    return round(POWER_W * seconds / 3600)


def configure(config, port, names, energy_wh, due_s, server="", charger=""):
    due = dt.datetime.fromtimestamp(int(due_s), dt.UTC).isoformat()
    append(config, f"\n[ocpp]\nport = {port}\n{server}\n")
    for name in names:
        append(config, f"[ocpp.chargers.{name}]\npower_w = {POWER_W}\n{charger}\n")
        append(config, f'energy_kwh = {energy_wh / 1000}\ndeadline = "{due}"\n')


class Garage:
    """`history` holds the time and every charger's state, ten times a second."""

    def __init__(self, url, chargers, **options):
        if not (FOLDER / "node_modules").is_dir():
            missing("ocpp-rpc (npm install in tests/deploy/charger)")
        self.names, self.history = list(chargers), []
        given = json.dumps({"url": url, "chargers": chargers, **options})
        self._process = subprocess.Popen(
            [program("node"), FOLDER / "charger.js", given],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self._listener = threading.Thread(target=self._listen)
        self._listener.start()

    def _listen(self):
        for line in self._process.stdout:
            tick = json.loads(line)
            self.history.append((tick["timeS"], tick["states"]))

    def __getitem__(self, name):
        return until(lambda: self.history, "the chargers' start")[-1][1][name]

    def await_all(self, condition, names=None):
        for name in names or self.names:
            until(lambda name=name: condition(self[name]), f"{name}: {condition.__code__}")

    def do(self, action, *names):
        self._process.stdin.write("".join(f"{action} {name}\n" for name in names or self.names))
        self._process.stdin.flush()

    def at(self, time_s):
        """The last states up to that time, once it has passed."""
        until(lambda: self.history[-1][0] > time_s, "a time", patience_s=300)
        return next(states for each_s, states in reversed(self.history) if each_s <= time_s)

    def close(self):
        self._process.stdin.close()
        self._listener.join(60)
        self._process.stdout.close()
        self._process.wait(60)
