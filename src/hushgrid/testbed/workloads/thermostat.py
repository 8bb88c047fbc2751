"""Synthetic heaters, and the rooms that they heat."""

from collections.abc import Mapping, Sequence

import numpy as np

from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.model.category import Request
from hushgrid.model.thermal.rooms import read_rooms, temperatures
from hushgrid.synthetic.series import ambient_c
from hushgrid.testbed.workloads import Workload

NOISE_MC = 100.0
"""How far doors, sun and cooking move a room in an hour, as the deviation of a random walk."""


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


WORKLOAD = Workload(draw, rooms=Plant)
