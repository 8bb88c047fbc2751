"""The paper's thermostat study: find the regulation capacity beforehand, then deliver it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from hushgrid.errors import InputError
from hushgrid.model.arrays import Bools, Floats
from hushgrid.model.category import Request
from hushgrid.model.regulation import SAMPLE_S, Score, precision_score, score
from hushgrid.model.thermal.capacity import baseline_kw, stationary_capacity_kw, step_capacity_kw
from hushgrid.model.thermal.rooms import read_rooms
from hushgrid.studies.tcl.inputs import Signal, Weather
from hushgrid.studies.tcl.simulation import (
    ArrayHeaters,
    Heaters,
    Promise,
    Setting,
    Trace,
    paper_category,
    paper_requests,
    simulate,
)

PAPER_CAPACITY_MW = 2.05
CURVE_KWH_PER_K = (0.1, 0.2, 0.5, 1.0, 2.0, 5.0)
MASS_LIMITS_KWH_PER_K = (0.01, 1000.0)
TRUE_MASS_LIMITS = (0.1, 10.0)

NARROWEST_BAND_MC = 278
"""Θ for the stationary capacity, 0.5 °F. The paper leaves it open."""

Progress = Callable[[str], None]
Manage = Callable[[Setting, Sequence[Request], Floats, Promise], Heaters]


@dataclass(frozen=True)
class Study:
    """Inputs and results. Series have a value every 10 s."""

    setting: Setting
    signal: Signal
    weather: Weather
    baseline_kw: Floats
    stationary_kw: float
    step_kw: float
    offered_kw: float
    curve_kw: dict[float, float]
    """M′ by heat capacity."""
    weak: Bools
    """The units that cannot hold their band in the coldest hour."""
    bands_c: Floats
    managed: Trace
    unmanaged: Trace

    @property
    def asked_kw(self) -> Floats:
        return self.offered_kw * self.signal.samples

    @property
    def response_kw(self) -> Floats:
        """A meter read at each sample shows the 10 s before it, so the response is that late."""
        return np.append(0.0, (self.managed.load_kw - self.baseline_kw)[:-1])

    @property
    def score(self) -> Score:
        return score(self.asked_kw, self.response_kw)

    @property
    def precision_score(self) -> float:
        return precision_score(self.asked_kw, self.response_kw, self.offered_kw)

    @property
    def comfort_violation_share(self) -> float:
        return max(float((self.managed.outside_share - self.unmanaged.outside_share).mean()), 0.0)

    def able_outside_share(self, trace: Trace) -> float:
        """Time outside the band without the weak units, whose gains could hide others' losses."""
        return float(trace.outside_share[~self.weak].sum() / max((~self.weak).sum(), 1))

    def switches_per_hour(self, trace: Trace) -> float:
        return trace.switches / self.setting.units / self.setting.hours

    def summary(self) -> dict[str, object]:
        """Return the figures as plain data."""
        managed, unmanaged, parts = self.managed, self.unmanaged, self.score
        return {
            "capacity_mw": self.offered_kw / 1000,
            "score": parts.total,
            "precision_score": self.precision_score,
            "comfort_violation_share": self.comfort_violation_share,
            "lockout_violations": managed.lockout_violations,
            "score_parts": asdict(parts),
            "step_capacity_mw": self.step_kw / 1000,
            "stationary_capacity_mw": self.stationary_kw / 1000,
            "baseline_mw": float(self.baseline_kw.mean()) / 1000,
            "unmanaged_mw": float(unmanaged.load_kw.mean()) / 1000,
            "hold_s": self.signal.hold_s,
            "saturated_share": float(self.weak.mean()),
            "outside_band_share": {
                "managed": float(managed.outside_share.mean()),
                "unmanaged": float(unmanaged.outside_share.mean()),
                "managed_able": self.able_outside_share(managed),
                "unmanaged_able": self.able_outside_share(unmanaged),
            },
            "switches_per_hour": {
                "managed": self.switches_per_hour(managed),
                "unmanaged": self.switches_per_hour(unmanaged),
            },
            "capacity_curve": [
                {"mass_kwh_per_k": mass, "capacity_mw": kw / 1000}
                for mass, kw in self.curve_kw.items()
            ],
            "setting": asdict(self.setting),
            "signal": self.signal.source,
            "weather": self.weather.source,
        }


def run_study(
    setting: Setting,
    signal: Signal,
    weather: Weather,
    offered_kw: float | None = None,
    progress: Progress = lambda _: None,
    *,
    manage: Manage = ArrayHeaters,
    curve: Sequence[float] = (),
) -> Study:
    """Follow `signal` at the step-test capacity M′, or at `offered_kw` if that is given.

    M′ is also found for each heat capacity in `curve`.

    Raises:
        InputError: the setting is inconsistent, the signal is constant, or the heaters can offer
            nothing in this weather.
    """
    check(setting, signal, offered_kw)
    signal = replace(signal, each_second=signal.each_second[: setting.hours * 3600])
    weather = replace(weather, hourly_c=weather.hourly_c[: setting.hours])
    category = paper_category(setting)
    requests = paper_requests(setting, weather.hourly_c[0])
    fleet = category.fleet(requests, np.zeros(setting.units, dtype=np.int64))
    units = np.bincount(fleet.cluster, minlength=category.cluster_count).astype(np.float64)
    clusters, hourly_mc = category.clusters.rooms(), weather.hourly_c * 1000

    def step_test(mass_kwh_per_k: float) -> float:
        rooms = paper_category(replace(setting, mass_kwh_per_k=mass_kwh_per_k)).clusters.rooms()
        return step_capacity_kw(
            rooms, units, hourly_mc, hold_s=signal.hold_s, lockout_s=setting.lockout_s
        )

    progress("Running the step tests")
    curve_kw = {mass: step_test(mass) for mass in sorted({*curve, setting.mass_kwh_per_k})}
    offered_kw = offered_kw or curve_kw[setting.mass_kwh_per_k]
    if offered_kw == 0:
        raise InputError(
            f"these heaters can hold no step for {signal.hold_s / 60:.0f} min at "
            f"{weather.hourly_c.min():.1f} to {weather.hourly_c.max():.1f} °C ({weather.source}); "
            "try another --weather-date, a larger --mass-kwh-per-k or a shorter --lockout-s"
        )
    per_hour = 3600 // SAMPLE_S
    base_kw = np.repeat(baseline_kw(clusters, units, hourly_mc), per_hour)
    ambient_c = np.repeat(weather.hourly_c, per_hour)
    progress(f"Following the signal at {offered_kw / 1000:.2f} MW")
    heaters = manage(setting, requests, ambient_c, Promise(base_kw, offered_kw, signal))
    managed = simulate(setting, requests, ambient_c, heaters)
    progress("Running the same heaters unmanaged")
    rooms, _ = read_rooms(requests)
    return Study(
        setting=setting,
        signal=signal,
        weather=weather,
        baseline_kw=base_kw,
        stationary_kw=stationary_capacity_kw(clusters, units, hourly_mc, NARROWEST_BAND_MC),
        step_kw=curve_kw[setting.mass_kwh_per_k],
        offered_kw=offered_kw,
        curve_kw=curve_kw,
        weak=rooms.settled_mc(True, hourly_mc.min()) < rooms.low_mc,
        bands_c=np.column_stack([rooms.low_mc, rooms.high_mc]) / 1000,
        managed=managed,
        unmanaged=simulate(
            setting, requests, ambient_c, ArrayHeaters(setting, requests, ambient_c)
        ),
    )


def check(setting: Setting, signal: Signal, offered_kw: float | None) -> None:
    """Raises InputError, naming the option, for a study that cannot be run."""
    least, most = MASS_LIMITS_KWH_PER_K
    if not least <= setting.mass_kwh_per_k <= most:
        raise InputError(f"--mass-kwh-per-k must be from {least:g} to {most:g}")
    least, most = TRUE_MASS_LIMITS
    if not least <= setting.true_mass[0] <= setting.true_mass[1] <= most:
        raise InputError(f"--true-mass takes two factors from {least:g} to {most:g}, lower first")
    if np.ptp(signal.samples[: setting.hours * 3600 // SAMPLE_S - 2]) < 1e-6:
        raise InputError(f"{signal.source}: the signal never moves in {setting.hours} h")
    if setting.dispatch_s % SAMPLE_S or 3600 % setting.dispatch_s:
        raise InputError(f"--dispatch-s must be a multiple of {SAMPLE_S} that divides an hour")
    if setting.telemetry_s % setting.dispatch_s:
        raise InputError("--telemetry-s must be a multiple of --dispatch-s")
    if offered_kw is not None and not 0 < offered_kw < math.inf:
        raise InputError("--capacity-mw must be a positive number")
