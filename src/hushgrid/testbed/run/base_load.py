"""The load that no dispatch moves, by neighbourhood: from meter files, or else synthetic."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hushgrid.errors import InputError
from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.protocol.codebook import DAY_S
from hushgrid.readers import ReadOptions, read_meter
from hushgrid.synthetic.households import synthetic_household
from hushgrid.testbed.prices import local_day
from hushgrid.testbed.run.days import Day

METER_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xml", ".json")
SYNTHETIC_HOMES = 48
SEASON_DAYS = 56
"""So many of a meter's days are used: those nearest to the run's time of year."""
_STEP_S = 900
_STEPS = DAY_S // _STEP_S


class MeterDays(NamedTuple):
    """One household's whole days, as days × quarter hours of its local clock."""

    load_kw: Floats
    weekend: Bools

    def half(self, weekend: bool, *, past: bool) -> Floats:
        """Every other day is in the past, and the rest can be replayed."""
        alike = self.weekend == weekend
        # A meter that is short of one type of day must not deal a day into both halves.
        if min(alike.sum(), (~alike).sum()) < 2:
            alike = np.ones_like(alike)
        return self.load_kw[np.flatnonzero(alike)[int(past) :: 2]]


def synthetic_meters(rng: np.random.Generator) -> list[MeterDays]:
    weekend = np.arange(SEASON_DAYS) % 7 >= 5
    return [
        MeterDays(synthetic_household(rng, SEASON_DAYS, _STEPS), weekend)
        for _ in range(SYNTHETIC_HOMES)
    ]


def meter_files(path: Path) -> list[Path]:
    """Return the file itself, or the meter files in a folder. Raises InputError."""
    if not path.is_dir():
        return [path]
    visible = (file for file in path.iterdir() if not file.name.startswith("."))
    files = sorted(file for file in visible if file.suffix.lower() in METER_SUFFIXES)
    if not files:
        raise InputError(f"{path}: no meter file ({', '.join(METER_SUFFIXES)}) is in this folder")
    return files


def read_meter_days(path: Path, options: ReadOptions, near: dt.date) -> tuple[MeterDays, list[str]]:
    """Return a meter's days of the season around `near`, and the reader's notes.

    Raises:
        InputError: the file is unusable, or has fewer than two whole days.
    """
    series = read_meter(path, options)
    whole = [date for date in series.days(whole=True) if local_day(date, series.zone)[1] == DAY_S]
    if len(whole) < 2:
        raise series.report.error(
            f"base load needs two whole days of readings, and this file has {len(whole)}: "
            "the collectors' forecast is made from other days than those replayed"
        )
    whole.sort(key=lambda date: abs(((date - near).days + 182.6) % 365.25 - 182.6))
    dates = sorted(whole[:SEASON_DAYS])
    starts = (dt.datetime.fromtimestamp(local_day(each, series.zone)[0], dt.UTC) for each in dates)
    load_kw = np.array([series.window(start, _STEP_S, _STEPS) for start in starts])
    weekend = np.array([date.weekday() >= 5 for date in dates])
    return MeterDays(load_kw, weekend), list(series.report.notes)


class BaseLoad:
    """Each home is given one meter for good, and one of that meter's days for each day.

    Results are neighbourhoods × the slots of `slot_s` in `slots`, which `days` must cover.
    """

    def __init__(
        self, meters: Sequence[MeterDays], collector_of: Ints, slot_s: int, rng: np.random.Generator
    ) -> None:
        self._meters, self._slot_s, self._rng = meters, slot_s, rng
        meter_of = rng.permutation(len(collector_of)) % len(meters)
        self._homes = np.zeros((len(meters), collector_of.max() + 1), np.int64)
        np.add.at(self._homes, (meter_of, collector_of), 1)

    def drawn_kw(self, days: Sequence[Day], slots: range, *, past: bool = False) -> Floats:
        """Return the load on the days of the run, or on other days like them."""

        def draw(homes: Ints, days_kw: Floats) -> Floats:
            return self._rng.multinomial(homes, np.full(len(days_kw), 1 / len(days_kw))) @ days_kw

        by_day = [
            np.sum(
                [
                    draw(homes, meter.half(day.weekend, past=past))
                    for homes, meter in zip(self._homes, self._meters, strict=True)
                ],
                axis=0,
            )
            for day in days
        ]
        return self._in_slots(by_day, days, slots)

    def forecast_kw(self, days: Sequence[Day], slots: range) -> Floats:
        """Return the mean of the same homes' past days of each type."""
        by_day = [
            self._homes.T @ [each.half(day.weekend, past=True).mean(0) for each in self._meters]
            for day in days
        ]
        return self._in_slots(by_day, days, slots)

    def _in_slots(self, by_day: Sequence[Floats], days: Sequence[Day], slots: range) -> Floats:
        starts_s = [np.linspace(day.midnight_s, day.end_s, _STEPS, endpoint=False) for day in days]
        steps_s = np.append(starts_s, days[-1].end_s)
        energy = np.pad((np.hstack(by_day) * np.diff(steps_s)).cumsum(axis=1), ((0, 0), (1, 0)))
        edges_s = np.arange(slots.start, slots.stop + 1) * self._slot_s
        edges_s = np.maximum(edges_s, steps_s[0])  # Midnight may fall inside the first slot.
        by_slot = np.diff([np.interp(edges_s, steps_s, each) for each in energy])
        return np.asarray(by_slot / np.diff(edges_s))
