"""One home with its network dead, and loads that draw what they can of what it tells them."""

import math
from dataclasses import dataclass
from functools import cache

from hushgrid.model.categories import CATEGORIES
from hushgrid.nodes.authority import draft_codebook
from hushgrid.nodes.hems import Hems
from hushgrid.nodes.state import State
from hushgrid.protocol.codec import pack, unpack
from hushgrid.testbed.network.assembly import Assembly

SLOT_S = 900
READING_S = 60
HEATER = {
    **{"power_w": 2000, "cop_pct": 100, "loss_w_k": 80, "mass_wh_k": 1500, "on": 0},
    **{"band_mc": [19_000, 21_000], "temperature_mc": 19_600, "ambient_mc": 2000},
    **{"lockout_s": 300, "deadline_s": 86_400},
}


def car(category, kwh, deadline_s):
    """A request for `kwh` at 7.2 kW."""
    wh = round(1000 * kwh)
    fields = {
        "deferrable": {"power_w": [7200], "duration_s": [wh // 2]},
        "interruptible": {"power_w": 7200, "energy_wh": wh},
        "battery": {
            **{"capacity_wh": 60_000, "stored_wh": 60_000 - wh},
            **{"target_percent": 100, "charge_w": 7200},
        },
    }
    return fields[category] | {"deadline_s": deadline_s}


@cache
def assembly():
    return Assembly(draft_codebook(SLOT_S, dict.fromkeys(CATEGORIES), 3), 3)


@dataclass
class Load:
    most_kw: float
    reads: bool
    kwh: float = 0.0


class Bench:
    def __init__(self):
        self.now_ms, self.loads, self._rows = 1_800_000_000_000 + 60_000, {}, {}
        self.home = None
        self.watch = lambda: None
        self.restart()

    @property
    def now_s(self):
        return self.now_ms // 1000

    def boundary_s(self, hours):
        """A time about `hours` ahead that no category rounds down, even less a little reserve."""
        return (self.now_s + hours * 3600) // 7200 * 7200 + SLOT_S

    def restart(self):
        if self.home:
            for table, key, value in self.home.state.take_changes():
                self._rows.setdefault(table, {})[key] = unpack(pack({"row": value}))["row"]
        rows = {
            name: {key: value for key, value in table.items() if value is not None}
            for name, table in self._rows.items()
        }
        keys, programme = [assembly().identities["c01"]], assembly().programme
        self.home = Hems("home", keys, programme, State(rows), collector="c00", spread=0.5)

    def act(self, method, *arguments):
        getattr(self.home, method)(self.now_ms, *arguments)
        self.watch()

    def plug(self, name, category, request, least_kw=None, most_kw=math.inf, reads=True):
        self.loads[name] = load = Load(most_kw, reads)
        if least_kw:
            self.act("allow_dimming", name, least_kw)
        self.act("plug_in", name, category, request)
        self._read()
        return load

    def events(self, kind):
        return [each for _, each in sorted(self.home._outbox.events.items()) if each.kind == kind]

    def run_for(self, seconds):
        self.run_until(self.now_s + seconds)

    def run_until(self, end_s):
        while self.now_ms < 1000 * end_s:
            reading_ms = (self.now_s // READING_S + 1) * READING_S * 1000
            wake_ms = self.home.wake_at()
            next_ms = min(1000 * end_s, reading_ms, math.inf if wake_ms is None else wake_ms)
            next_ms = max(next_ms, self.now_ms)
            for name, load in self.loads.items():
                power_kw = min(self.home.status(name).power_kw, load.most_kw)
                load.kwh += power_kw * (next_ms - self.now_ms) / 3_600_000
            self.now_ms = next_ms
            if wake_ms is not None and wake_ms <= next_ms:
                self.act("wake")
                self.home.take_output()
            if next_ms == reading_ms:
                self._read()

    def _read(self):
        for name, load in self.loads.items():
            if load.reads:
                self.act("sense", name, {"delivered_wh": int(1000 * load.kwh + 1e-6)})
