"""The paper's heaters following a signal, under the code that homes and the aggregator run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.thermostat import Thermostat
from hushgrid.model.category import COIN_RANGE, Counts, Outlook, Request
from hushgrid.model.controller import Controller
from hushgrid.model.regulation import SAMPLE_S
from hushgrid.model.schedulers import LLF
from hushgrid.studies.tcl.inputs import Signal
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
    sense_s: int = SAMPLE_S
    true_mass: tuple[float, float] = (1.0, 1.0)
    """The range of a room's true heat capacity, as multiples of the one that everyone assumes."""


@dataclass(frozen=True)
class Promise:
    """What the aggregator has sold. The baseline has a value every 10 s."""

    baseline_kw: Floats
    offered_kw: float
    signal: Signal


class Heaters(Protocol):
    """Whatever switches the heaters. Both methods return each unit's power from then on."""

    def run_to(self, now_s: int) -> Floats: ...
    def sense(self, now_s: int, readings: Mapping[str, Ints]) -> Floats: ...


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
        "guard_s": setting.sense_s,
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


def true_rooms(setting: Setting, requests: Sequence[Request]) -> list[Request]:
    """Give each room a heat capacity that its request does not state, log-uniform in its range."""
    rng = np.random.default_rng([setting.seed, 4])
    least, most = np.log(setting.true_mass)
    factors = np.exp(rng.uniform(least, most, len(requests)))
    return [
        {**request, "mass_wh_k": round(request["mass_wh_k"] * factor)}
        for request, factor in zip(requests, factors.tolist(), strict=True)
    ]


def simulate(
    setting: Setting, requests: Sequence[Request], ambient_c: Floats, heaters: Heaters
) -> Trace:
    """Let `heaters` heat the true rooms, with an outdoor temperature for every 10 s.

    Runs of one seed meet the same disturbances, so they can be compared unit by unit.
    """
    plant = Plant(true_rooms(setting, requests), np.random.default_rng([setting.seed, 2]))
    watch = SwitchWatch(np.array([request["on"] for request in requests]), setting.lockout_s)
    load_kw, outside = np.zeros(len(ambient_c)), np.zeros(len(requests))
    temperature_c = np.zeros((len(ambient_c), min(SHOWN_ROOMS, len(requests))))
    for sample, outdoors_c in enumerate(ambient_c):
        now_s, next_s = sample * SAMPLE_S, (sample + 1) * SAMPLE_S
        power_kw = heaters.run_to(now_s)
        watch.see(now_s, power_kw)
        load_kw[sample] = power_kw.sum()
        plant.advance(SAMPLE_S, power_kw, outdoors_c)
        outside += plant.outside_band()
        readings = plant.readings()
        temperature_c[sample] = readings["temperature_mc"][:SHOWN_ROOMS] / 1000
        if next_s % setting.sense_s == 0:
            watch.see(next_s, heaters.sense(next_s, readings))
    return Trace(load_kw, outside / len(ambient_c), watch.switches, watch.violations, temperature_c)


class ArrayHeaters:
    """The homes' rules and the controller with nothing between them. Unmanaged without a promise.

    Counts and commands take no time, so a command answers the signal of its own instant.
    """

    def __init__(
        self,
        setting: Setting,
        requests: Sequence[Request],
        ambient_c: Floats,
        promise: Promise | None = None,
    ) -> None:
        self._setting, self._ambient_c, self._promise = setting, ambient_c, promise
        self._category = paper_category(setting)
        self._fleet = self._category.fleet(requests, np.zeros(len(requests), dtype=np.int64))
        self._coins = np.random.default_rng([setting.seed, 3])
        self._aggregator = _Aggregator(self._category, setting.feedback)
        self._metered_kw = 0.0

    def run_to(self, now_s: int) -> Floats:
        slot, into_slot_s = divmod(now_s, self._setting.dispatch_s)
        if into_slot_s == 0:
            coins = self._coins.integers(COIN_RANGE, size=len(self._fleet.on))
            self._fleet.step(slot, self._command(slot, now_s), coins)
        self._metered_kw = float(self._fleet.power_kw.sum())
        return self._fleet.power_kw

    def sense(self, now_s: int, readings: Mapping[str, Ints]) -> Floats:
        self._fleet.sense(now_s, readings)
        return self._fleet.power_kw

    def _command(self, slot: int, now_s: int) -> Ints | None:
        promise, sample = self._promise, now_s // SAMPLE_S
        if promise is None:
            return None
        reports = self._fleet.report(slot) if now_s % self._setting.telemetry_s == 0 else None
        counts = _tally(self._category, reports, arriving=slot == 0)
        self._aggregator.meter(self._metered_kw)
        target_kw = (
            promise.baseline_kw[sample] + promise.offered_kw * promise.signal.samples[sample]
        )
        return self._aggregator.command(slot, counts, target_kw, self._ambient_c[sample])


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
