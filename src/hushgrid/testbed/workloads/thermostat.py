"""Synthetic heaters, the rooms that they heat, and built-in weather and regulation signals."""

from collections.abc import Mapping, Sequence

import numpy as np

from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.model.category import Request
from hushgrid.model.thermal.rooms import read_rooms, temperatures

__all__ = ["Plant", "ambient_c", "draw", "regulation_signal"]

NOISE_MC = 100.0
"""How far doors, sun and cooking move a room in an hour, as the deviation of a random walk."""

# These give about the hold time that the paper found in PJM's signal.
SIGNAL_PERIOD_S = 2100.0
SIGNAL_SMOOTHING_S = 30.0
SIGNAL_DAMPING = 0.7
SIGNAL_SPREAD = 0.6


def draw(
    rng: np.random.Generator, count: int, midnight_s: float, day_s: float, end_s: float
) -> tuple[Floats, list[Request]]:
    """Return electric heaters that take part from midnight to `end_s`, sized for a frosty night."""
    outdoors_c = float(ambient_c(np.zeros(1))[0])
    requests: list[Request] = []
    for _ in range(count):
        loss_w_k = int(rng.integers(50, 160))
        setpoint_mc, half_mc = int(rng.integers(19_000, 23_000)), int(rng.integers(600, 1000))
        power_w = round(loss_w_k * rng.uniform(24, 36))
        duty = (setpoint_mc / 1000 - outdoors_c) * loss_w_k / power_w
        requests.append(
            {
                "power_w": power_w,
                "cop_pct": 100,
                "loss_w_k": loss_w_k,
                "mass_wh_k": int(rng.integers(1200, 3300)),
                "band_mc": [setpoint_mc - half_mc, setpoint_mc + half_mc],
                "lockout_s": 180,
                "deadline_s": int(end_s),
                "temperature_mc": setpoint_mc + int(rng.integers(-half_mc, half_mc)),
                "ambient_mc": round(outdoors_c * 1000),
                "on": int(rng.random() < duty),
            }
        )
    return np.full(count, float(midnight_s)), requests


class Plant:
    """The true rooms, which only their own thermostats can sense, from Unix time `start_s` on."""

    def __init__(
        self, requests: Sequence[Request], rng: np.random.Generator, start_s: float = 0.0
    ) -> None:
        self._now_s = start_s
        self._rooms, _ = read_rooms(requests)
        self._level_mc = self._rooms.sign * temperatures(requests, "temperature_mc")
        self._ambient_mc = temperatures(requests, "ambient_mc")
        self._rng = rng

    def advance(self, seconds: float, power_kw: Floats, ambient_c: float) -> None:
        """Let `seconds` pass with each unit drawing `power_kw`."""
        self._now_s += seconds
        rooms, count = self._rooms, len(self._level_mc)
        self._ambient_mc = np.full(count, round(ambient_c * 1000))
        noise_mc = self._rng.normal(0, NOISE_MC * np.sqrt(seconds / 3600), count)
        on = power_kw / rooms.power_kw
        self._level_mc = rooms.drift(self._level_mc, on, ambient_c * 1000, seconds) + noise_mc

    def readings(self) -> Mapping[str, Ints]:
        """Return what the sensors show, for `Fleet.sense`."""
        temperature_mc = np.rint(self._rooms.sign * self._level_mc).astype(np.int64)
        return {"temperature_mc": temperature_mc, "ambient_mc": self._ambient_mc}

    def outside_band(self) -> Bools:
        """Return which rooms are out of their comfort band, by however little."""
        return (self._level_mc < self._rooms.low_mc) | (self._level_mc > self._rooms.high_mc)


def ambient_c(seconds_since_midnight: Floats) -> Floats:
    """Return a synthetic mild winter day: 2 °C at 04:00 and 10 °C at 16:00."""
    return 6 - 4 * np.cos(2 * np.pi * (seconds_since_midnight / 3600 - 4) / 24)


def regulation_signal(rng: np.random.Generator, count: int, step_s: float) -> Floats:
    """Return a synthetic fast regulation signal in [−1, 1] that is about neutral in energy.

    It is the speed of a damped oscillator under random kicks, smoothed as a dispatcher would.
    """
    from scipy import signal

    tick_s = min(step_s, 2.0)
    per_step = round(step_s / tick_s)
    rate = 2 * np.pi / SIGNAL_PERIOD_S
    poles = np.polymul([1, 2 * SIGNAL_DAMPING * rate, rate**2], [SIGNAL_SMOOTHING_S, 1])
    shape = signal.bilinear([1.0, 0.0], poles, fs=1 / tick_s)
    settling = round(4 * SIGNAL_PERIOD_S / tick_s)
    spread = np.linalg.norm(signal.lfilter(*shape, signal.unit_impulse(settling)))
    kicks = rng.normal(0, SIGNAL_SPREAD / spread, settling + count * per_step)
    ticks = np.clip(signal.lfilter(*shape, kicks)[settling:], -1, 1)
    return np.asarray(ticks.reshape(count, per_step).mean(axis=1), dtype=np.float64)
