"""The paper's heaters following a signal, under the code that homes and the aggregator run."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.thermostat import Thermostat
from hushgrid.model.category import COIN_RANGE, Counts, Outlook, Request
from hushgrid.model.controller import Controller
from hushgrid.model.regulation import SAMPLE_S
from hushgrid.model.schedulers import LLF
from hushgrid.testbed.workloads.thermostat import Plant

POWER_W = (2000, 4000)
LOSS_W_K = (50, 200)
SETPOINT_MC = (20_556, 23_889)  # 69 to 75 °F
WIDTH_MC = (1111, 2222)  # 2 to 4 °F
SHARE_ON_AT_FIRST = 0.15

MARGIN_MC = 50
SHOWN_ROOMS = 12
FEEDBACK_GAIN = 0.5


@dataclass(frozen=True)
class Setting:
    """What can be varied. The paper gives no heat capacity, lock-out or dispatch period."""

    units: int = 10_000
    hours: int = 6
    mass_kwh_per_k: float = 2.0
    lockout_s: int = 180
    dispatch_s: int = 10
    telemetry_s: int = 60
    feedback: bool = False
    """Whether the aggregator learns the total power of the slot before."""
    seed: int = 0


@dataclass(frozen=True)
class Trace:
    """What happened, measured on the rooms and their power and not taken from any model."""

    load_kw: Floats
    """Over each 10 s."""
    outside_share: Floats
    """For each unit, the share of time out of its band."""
    switches: int
    lockout_violations: int
    temperature_c: Floats
    """Of the first few rooms, after each 10 s."""


def paper_category(setting: Setting) -> Thermostat:
    """Return the paper's 96 clusters and its 30 one-minute deadlines."""
    grid = {
        "power_w": _levels(POWER_W, 3),
        "cop_pct": [100],
        "loss_w_k": _levels(LOSS_W_K, 4),
        "mass_wh_k": [round(setting.mass_kwh_per_k * 1000)],
        "setpoint_mc": _levels(SETPOINT_MC, 4),
        "width_mc": _levels(WIDTH_MC, 2),
        "margin_mc": MARGIN_MC,
        "courtesy_s": setting.lockout_s,
        "guard_s": SAMPLE_S,
        "bins": 30,
        "bin_s": 60,
    }
    return Thermostat(grid, setting.dispatch_s)


def paper_requests(setting: Setting, ambient_c: float) -> list[Request]:
    """Draw the paper's heaters, each with its own unquantised parameters."""
    rng = np.random.default_rng([setting.seed, 1])
    ranges = (POWER_W, LOSS_W_K, SETPOINT_MC, WIDTH_MC)
    drawn = np.array([rng.integers(*limits, setting.units, endpoint=True) for limits in ranges])
    requests: list[Request] = []
    for power_w, loss_w_k, setpoint_mc, width_mc in drawn.T.tolist():
        coldest_mc = setpoint_mc - width_mc // 2
        requests.append(
            {
                "power_w": power_w,
                "cop_pct": 100,
                "loss_w_k": loss_w_k,
                "mass_wh_k": round(setting.mass_kwh_per_k * 1000),
                "band_mc": [coldest_mc, coldest_mc + width_mc],
                "lockout_s": setting.lockout_s,
                "deadline_s": setting.hours * 3600,
                "temperature_mc": coldest_mc + round(rng.random() * width_mc),
                "ambient_mc": round(ambient_c * 1000),
                "on": int(rng.random() < SHARE_ON_AT_FIRST),
            }
        )
    return requests


def simulate(
    setting: Setting, requests: Sequence[Request], ambient_c: Floats, target_kw: Floats | None
) -> Trace:
    """Run the heaters, unmanaged if there is no target. Both series have a value every 10 s.

    Runs of one seed meet the same disturbances, so they can be compared unit by unit.
    """
    category, count = paper_category(setting), len(requests)
    fleet = category.fleet(requests, np.zeros(count, dtype=np.int64))
    plant = Plant(requests, np.random.default_rng([setting.seed, 2]))
    coins = np.random.default_rng([setting.seed, 3])
    aggregator = _Aggregator(category, setting.feedback)
    watch = SwitchWatch(np.array([request["on"] for request in requests]), setting.lockout_s)
    load_kw, outside = np.zeros(len(ambient_c)), np.zeros(count)
    temperature_c = np.zeros((len(ambient_c), min(SHOWN_ROOMS, count)))
    for sample, outdoors_c in enumerate(ambient_c):
        now_s = sample * SAMPLE_S
        slot, into_slot_s = divmod(now_s, setting.dispatch_s)
        if into_slot_s == 0:
            command = None
            if target_kw is not None:
                due = now_s % setting.telemetry_s == 0
                counts = _tally(category, fleet.report(slot) if due else None, arriving=slot == 0)
                if sample:
                    aggregator.meter(load_kw[sample - 1])
                command = aggregator.command(slot, counts, target_kw[sample], outdoors_c)
            fleet.step(slot, command, coins.integers(COIN_RANGE, size=count))
            watch.see(now_s, fleet.power_kw)
        load_kw[sample] = fleet.power_kw.sum()
        plant.advance(SAMPLE_S, fleet.power_kw, outdoors_c)
        outside += plant.outside_band()
        readings = plant.readings()
        temperature_c[sample] = readings["temperature_mc"][:SHOWN_ROOMS] / 1000
        fleet.sense(now_s + SAMPLE_S, readings)
        watch.see(now_s + SAMPLE_S, fleet.power_kw)
    return Trace(load_kw, outside / len(ambient_c), watch.switches, watch.violations, temperature_c)


class SwitchWatch:
    """Counts switches, and those that came too soon, from the units' power alone."""

    def __init__(self, on: Ints, lockout_s: float) -> None:
        self._on, self._lockout_s = on > 0, lockout_s
        self._last_s = np.full(len(on), -np.inf)
        self.switches = self.violations = 0

    def see(self, now_s: float, power_kw: Floats) -> None:
        switched = np.flatnonzero((power_kw > 0) != self._on)
        self.switches += len(switched)
        self.violations += int((now_s - self._last_s[switched] < self._lockout_s).sum())
        self._on, self._last_s[switched] = power_kw > 0, now_s


class _Aggregator:
    """Is given counts, the target and the weather, and total power only with feedback."""

    def __init__(self, category: Thermostat, feedback: bool) -> None:
        self._name, self._controller = category.name, Controller([category], LLF())
        self._gain = FEEDBACK_GAIN * feedback
        self._expected_kw = self._error_kw = 0.0

    def meter(self, load_kw: float) -> None:
        self._error_kw += self._gain * (load_kw - self._expected_kw - self._error_kw)

    def command(self, slot: int, counts: Counts, target_kw: float, ambient_c: float) -> Ints:
        self._controller.observe(slot, {self._name: counts}, {})
        decision = self._controller.dispatch(
            Outlook(
                first_slot=slot,
                price_per_mwh=np.zeros(1),
                target_kw=np.array([target_kw - self._error_kw]),
                ambient_c=np.array([ambient_c]),
            )
        )
        self._expected_kw = decision.expected_kw
        return decision.commands[self._name]


def _tally(category: Thermostat, reports: tuple[Ints, Ints] | None, *, arriving: bool) -> Counts:
    """Reduce the homes' reports to the totals that collectors would send."""
    arrivals, departures = np.zeros(category.arrival_cells), np.zeros(category.departure_cells)
    if reports is None:
        return Counts(arrivals, departures)
    if arriving:
        arrivals += np.bincount(category.arrival_cell(*reports), minlength=len(arrivals))
    occupancy = np.bincount(category.occupancy_cell(*reports), minlength=category.occupancy_cells)
    return Counts(arrivals, departures, occupancy.astype(np.float64))


def _levels(limits: tuple[int, int], count: int) -> list[int]:
    """The centres of equal parts of a range."""
    low, high = limits
    return [round(low + (high - low) * (part + 0.5) / count) for part in range(count)]
