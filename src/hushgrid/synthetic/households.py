"""Synthetic household load, for simulated homes and for studies that are given no meter files.

The shapes are invented to have the traits that trouble verification: a standby floor, spikes,
habits that drift, weekends, seasons and holidays. They are fitted to no real home.
"""

import numpy as np
from numpy.typing import NDArray

MINUTES = 1440
# Uses a day, power in kW and mean minutes: kettle, cooker, washing, lights and screens.
APPLIANCES = ((3.0, 2.0, 4.0), (1.0, 1.8, 35.0), (0.5, 1.2, 60.0), (4.0, 0.15, 120.0))
HOLIDAYS_A_DAY = 3 / 365


def synthetic_household(
    rng: np.random.Generator, days: int, samples_per_day: int
) -> NDArray[np.float64]:
    """Return one synthetic home's inflexible load in kW, [days x samples], from a Monday on.

    Each call draws a new home, so take a home's history and its later days from one call.

    Raises:
        ValueError: `days` is negative or `samples_per_day` is not positive.
    """
    if days < 0 or samples_per_day < 1:
        raise ValueError(f"cannot make {days} days of {samples_per_day} samples")
    dates = np.arange(days)
    season = 1 + 0.25 * np.cos(2 * np.pi * (dates / 365 + rng.random()))
    activity = rng.lognormal(0, 0.3) * season * rng.lognormal(0, 0.25, days)
    for first in np.flatnonzero(rng.random(days) < HOLIDAYS_A_DAY):
        activity[first : first + rng.integers(2, 12)] = 0
    habit_h = rng.normal([7.5, 13.0, 19.0], 0.7)

    switches_kw = np.zeros(days * MINUTES + 1)
    for uses, power_kw, mean_minutes in APPLIANCES:
        date = np.repeat(dates, rng.poisson(uses * activity))
        habit = rng.choice(3, len(date), p=[0.25, 0.2, 0.55])
        lie_in_h = 1.5 * ((date % 7 >= 5) & (habit == 0))
        hour = rng.normal(habit_h[habit] + lie_in_h, np.array([0.8, 2.5, 1.7])[habit])
        start = date * MINUTES + 60 * hour
        end = start + 1 + rng.gamma(2, mean_minutes / 2, len(date))
        drawn_kw = power_kw * rng.lognormal(0, 0.25, len(date))
        for minute, change_kw in ((start, drawn_kw), (end, -drawn_kw)):
            np.add.at(switches_kw, minute.astype(int).clip(0, days * MINUTES), change_kw)

    minutes = np.arange(days * MINUTES + 1)
    fridge_kw = 0.08 * (minutes % rng.uniform(50, 80) < 20)
    load_kw = rng.uniform(0.04, 0.2) + fridge_kw + np.cumsum(switches_kw)
    edges = np.linspace(0, days * MINUTES, days * samples_per_day + 1)
    register = np.interp(edges, minutes, np.cumsum(load_kw) - load_kw)
    mean_kw: NDArray[np.float64] = np.diff(register).reshape(days, samples_per_day) * (
        samples_per_day / MINUTES
    )
    return mean_kw
