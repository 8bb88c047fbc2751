"""Synthetic home charging, from figures fitted to real sessions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.fitting import fitted_grid
from hushgrid.testbed.workloads import Workload
from hushgrid.testbed.workloads.sessions import CHARGER_KW, SessionSource, Stays, split_sessions

CREDIT = (
    "synthetic cars, fitted to home charging in Trondheim, 2018 to 2020 "
    "(Sørensen et al., SINTEF/NTNU, doi 10.17632/jbks2rcwyj, CC BY 4.0)"
)

QUANTILES = (0.005, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 0.995)
PERIODS_FROM_H = (0, 6, 12, 15, 17, 19, 21)
STAYS_FROM_H = (0, 1, 2, 4, 8)


@dataclass(frozen=True)
class ChargingHabits(SessionSource):
    """Arrivals by hour; `QUANTILES` of the stay by period of arrival, and of energy by stay."""

    arrivals: Sequence[int]
    stay_h: Sequence[Sequence[float]]
    energy_kwh: Sequence[Sequence[float]]

    def sample(self, rng: np.random.Generator, count: int) -> Stays:
        shares = np.divide(self.arrivals, sum(self.arrivals))
        clock_h = rng.choice(24, count, p=shares) + rng.random(count)
        stay_h = _from_quantiles(rng, self.stay_h, _band(PERIODS_FROM_H, clock_h))
        energy_kwh = _from_quantiles(rng, self.energy_kwh, _band(STAYS_FROM_H, stay_h))
        energy_kwh = np.minimum(energy_kwh, CHARGER_KW * stay_h)
        return Stays(3600 * clock_h, 3600 * stay_h, energy_kwh, np.full(count, CHARGER_KW))


def fit_habits(stays: Stays) -> ChargingHabits:
    """Return the habits that sessions show. Every period and every band of stays needs some."""
    clock_h, stay_h = stays.clock_s / 3600, stays.stay_s / 3600
    return ChargingHabits(
        arrivals=np.bincount(clock_h.astype(np.int64), minlength=24).tolist(),
        stay_h=_quantiles(stay_h, PERIODS_FROM_H, clock_h),
        energy_kwh=_quantiles(stays.energy_kwh, STAYS_FROM_H, stay_h),
    )


def _band(starts: Sequence[int], values: Floats) -> Ints:
    return np.searchsorted(starts, values, side="right") - 1


def _quantiles(values: Floats, starts: Sequence[int], by: Floats) -> list[list[float]]:
    band = _band(starts, by)
    return [np.quantile(values[band == i], QUANTILES).round(2).tolist() for i in range(len(starts))]


def _from_quantiles(
    rng: np.random.Generator, table: Sequence[Sequence[float]], band: Ints
) -> Floats:
    values = rng.random(len(band))
    for index, row in enumerate(table):
        values[band == index] = np.interp(values[band == index], QUANTILES, row)
    return values


TRONDHEIM = ChargingHabits(
    arrivals=[
        *(102, 40, 25, 17, 7, 9, 19, 77, 80, 66, 116, 166),
        *(201, 290, 402, 781, 959, 602, 582, 673, 581, 460, 373, 199),
    ],
    stay_h=[
        [0.3, 4.98, 7.25, 7.84, 8.93, 9.85, 10.69, 11.68, 13.03, 14.83, 17.84, 38.97],
        [0.02, 0.79, 1.68, 2.33, 2.92, 3.62, 4.58, 5.78, 7.86, 21.79, 29.97, 101.87],
        [0.02, 0.87, 1.75, 2.47, 3.08, 3.85, 5.15, 16.75, 19.59, 24.64, 43.39, 95.88],
        [0.02, 0.97, 1.63, 2.33, 3.2, 5.17, 14.77, 15.6, 17.61, 21.47, 40.06, 87.76],
        [0.02, 1.06, 2.15, 3.6, 7.68, 12.96, 13.75, 15.15, 17.56, 21.73, 38.81, 85.46],
        [0.05, 1.72, 3.6, 10.56, 11.17, 11.57, 12.22, 13.13, 15.55, 19.27, 36.82, 83.86],
        [0.07, 7.49, 8.62, 9.18, 9.68, 10.18, 10.78, 11.84, 13.41, 16.41, 20.36, 46.29],
    ],
    energy_kwh=[
        [0.01, 0.07, 0.47, 0.98, 1.45, 1.93, 2.39, 2.72, 3.04, 3.52, 4.87, 6.43],
        [1.01, 3.28, 3.95, 4.4, 4.79, 5.33, 5.87, 6.52, 7.58, 10.45, 12.12, 13.47],
        [1.44, 4.19, 5.84, 7.21, 8.16, 9.21, 10.71, 12.95, 15.59, 20.02, 23.64, 27.19],
        [1.79, 4.79, 6.69, 8.04, 10.38, 13.59, 15.94, 19.15, 25.68, 32.25, 38.28, 48.55],
        [1.15, 4.16, 6.0, 7.47, 9.13, 11.57, 13.93, 16.84, 21.15, 32.51, 51.22, 67.07],
    ],
)

WORKLOAD = Workload(
    TRONDHEIM.draw,
    lambda request: float(np.dot(request["power_w"], request["duration_s"])) / 3.6e6,
    replay=split_sessions,
    fit_grid=fitted_grid,
    credit=CREDIT,
)
