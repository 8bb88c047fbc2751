"""Cuts series of any resolution into the local days that verification compares."""

import datetime as dt
import math
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hushgrid.readers import TimeSeries, zones
from hushgrid.readers.zones import DAY_S, HOUR_S
from hushgrid.verification.profiles import MAX_POWER_KW, Floats

FINEST_STEP_S = 60


@dataclass(frozen=True)
class LocalDay:
    """The steps that start on one local date: 23, 24 or 25 hours of them.

    Attributes:
        edges_s: The steps' bounds, in seconds since 1970.
        clock_slots: Each step's place on a 24-hour wall clock.
    """

    date: dt.date
    step_s: int
    edges_s: Floats
    clock_slots: NDArray[np.intp]

    def on_clock(self, power_kw: Floats) -> Floats:
        """Lay the steps on 24 hours: a skipped hour is missing, and a repeated one averaged."""
        slots = DAY_S // self.step_s
        passes = np.bincount(self.clock_slots, minlength=slots)
        total_kw = np.bincount(self.clock_slots, power_kw, minlength=slots)
        return total_kw / np.where(passes, passes, np.nan)


@dataclass(frozen=True)
class Calendar:
    """A grid of steps that passes through `anchor_s`, and the zone whose midnights cut it."""

    zone: str
    step_s: int
    anchor_s: float

    @classmethod
    def common_to(cls, zone: str, *series: TimeSeries) -> "Calendar":
        """The finest grid on which every series is known.

        An hour's mean says nothing of its halves, so comparing any finer would accuse a home
        for the rounding of a file.

        Raises:
            InputError: A series is too coarse, or holds an impossible power.
        """
        for one in series:
            if HOUR_S % one.step_s:
                raise one.report.error(
                    f"the rows are {one.step_s:,} s apart; verification needs a row for every "
                    "step, and steps that divide an hour"
                )
            if (peak_kw := one.values.abs().max()) > MAX_POWER_KW / 2:
                raise one.report.error(f"{peak_kw:,.0f} kW is no home's load; check the unit")
        coarsest = max(series, key=lambda one: one.step_s)
        step_s = math.lcm(FINEST_STEP_S, *(one.step_s for one in series))
        return cls(zone, step_s, coarsest.start.timestamp())

    def dates(self, series: TimeSeries) -> list[dt.date]:
        """The local dates on which a series has values."""
        starts_s = zones.as_seconds(pd.DatetimeIndex(series.values.index))
        days = np.unique((starts_s + zones.utc_offsets_s(starts_s, self.zone)) // DAY_S)
        return list(zones.as_index(days * DAY_S).date)

    def day(self, date: dt.date) -> LocalDay:
        """The steps of one date."""
        zone = ZoneInfo(self.zone)
        midnights = [dt.datetime.combine(date + dt.timedelta(n), dt.time(), zone) for n in (0, 1)]
        first, last = (math.ceil((m.timestamp() - self.anchor_s) / self.step_s) for m in midnights)
        edges_s = self.anchor_s + self.step_s * np.arange(first, last + 1.0)
        starts_s = edges_s[:-1]
        if (
            midnights[0].utcoffset() == midnights[1].utcoffset()
            and len(starts_s) * self.step_s == DAY_S
        ):
            return LocalDay(date, self.step_s, edges_s, np.arange(len(starts_s)))
        clock_s = (starts_s + zones.utc_offsets_s(starts_s, self.zone)) % DAY_S
        return LocalDay(date, self.step_s, edges_s, (clock_s // self.step_s).astype(np.intp))


class Register:
    """A series as running totals, from which the mean over any interval follows."""

    def __init__(self, series: TimeSeries) -> None:
        starts_s = zones.as_seconds(pd.DatetimeIndex(series.values.index))
        self._times_s = np.union1d(starts_s, starts_s + series.step_s)
        spans = np.searchsorted(self._times_s, starts_s) + 1
        gains = np.zeros((2, len(self._times_s)))
        gains[0, spans] = series.values.to_numpy(dtype=float) * series.step_s
        gains[1, spans] = series.step_s
        self._energy, self._covered_s = np.cumsum(gains, axis=1)

    def mean_kw(self, edges_s: Floats) -> Floats:
        """The mean between each two edges, or NaN where the series covers only part."""
        energy, covered_s = (
            np.diff(np.interp(edges_s, self._times_s, total))
            for total in (self._energy, self._covered_s)
        )
        spans_s = np.diff(edges_s)
        # Rounding to milliwatts removes the noise of differencing large totals.
        return np.where(covered_s > spans_s - 0.5, np.round(energy / spans_s, 6), np.nan)
