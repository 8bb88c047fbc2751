"""The homes that the verification study runs on."""

import datetime as dt
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hushgrid.metercheck.days import Calendar, Register
from hushgrid.readers import ReadOptions, read_meter
from hushgrid.synthetic.households import synthetic_household
from hushgrid.testbed.run.base_load import meter_files
from hushgrid.verification.profiles import Floats

SYNTHETIC_HOMES = 4
SYNTHETIC_DAYS = 160
_A_MONDAY = dt.date(2024, 1, 1)


@dataclass(frozen=True)
class Home:
    """A home's load, [days x samples]. `appliance_kw` is its submeter, if it has one."""

    name: str
    step_s: int
    days: NDArray[np.int64]
    inflexible_kw: Floats
    appliance_kw: Floats | None = None


def synthetic_homes(seed: int) -> list[Home]:
    """Invented homes with half-hourly readings."""
    rng = np.random.default_rng(seed)
    days = _A_MONDAY.toordinal() + np.arange(SYNTHETIC_DAYS)
    return [
        Home(f"synthetic {number + 1}", 1800, days, synthetic_household(rng, SYNTHETIC_DAYS, 48))
        for number in range(SYNTHETIC_HOMES)
    ]


def read_homes(path: Path, options: ReadOptions, appliance: str | None = None) -> list[Home]:
    """Read a meter file, or those in a folder. `appliance` names a submeter's column.

    Raises:
        InputError: The folder holds no meter file, or one is unusable.
    """
    return [_read_home(file, options, appliance) for file in meter_files(path)]


def _read_home(path: Path, options: ReadOptions, appliance: str | None) -> Home:
    series = [read_meter(path, options)]
    if appliance:
        series.append(read_meter(path, replace(options, value_column=appliance)))
    calendar = Calendar.common_to(options.timezone or series[0].zone, *series)
    days = [calendar.day(date) for date in calendar.dates(series[0])]
    whole_kw, *submeter = (
        np.array([day.on_clock(register.mean_kw(day.edges_s)) for day in days])
        for register in map(Register, series)
    )
    ordinals = np.array([day.date.toordinal() for day in days])
    if submeter:
        return Home(path.name, calendar.step_s, ordinals, whole_kw - submeter[0], submeter[0])
    return Home(path.name, calendar.step_s, ordinals, whole_kw)
