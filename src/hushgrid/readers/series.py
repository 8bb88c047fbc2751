"""A regular time series, and windows cut from it."""

import datetime as dt
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from hushgrid.errors import InputError
from hushgrid.readers import zones
from hushgrid.readers.report import Report
from hushgrid.readers.table import Floats

# The months of a typical year come from different years, and are all placed in this common one.
TYPICAL_YEAR = 2001


@dataclass(frozen=True, eq=False)
class TimeSeries:
    """Values over intervals of one length.

    Attributes:
        values: Finite floats on a sorted, unique UTC index of interval starts. Gaps are absent.
        zone: The IANA zone of local time.
        step_s: The length of each interval.
        unit: Such as `EUR/MWh` (`currency/MWh` if none is named), `MW`, `pu`, `°C` or `kW`.
        report: How the file was understood.
        zone_known: False if nothing gave a zone. The index is then the file's own wall clock,
            labelled UTC.
        typical_year: The values stand for any year.
    """

    values: "pd.Series[float]"
    zone: str
    step_s: int
    unit: str
    report: Report
    zone_known: bool = True
    typical_year: bool = False

    @property
    def start(self) -> dt.datetime:
        """When the first interval starts, in local time."""
        return self._local(self._starts_s()[0])

    @property
    def end(self) -> dt.datetime:
        """When the last interval ends, in local time."""
        return self._local(self._starts_s()[-1] + self.step_s)

    def days(self, *, whole: bool = False) -> list[dt.date]:
        """The local dates that have any value or, with `whole`, every value."""
        starts_s = self._starts_s()
        wall_s = starts_s + zones.utc_offsets_s(starts_s, self.zone)
        midnights_s, counts = np.unique(wall_s - wall_s % zones.DAY_S, return_counts=True)
        if whole:
            opens, closes = (zones.readings(midnights_s + s, self.zone) for s in (0, zones.DAY_S))
            midnights_s = midnights_s[counts * self.step_s >= closes.first - opens.first]
        return list(zones.as_index(midnights_s).date)

    def whole_days(self) -> list[dt.date]:
        """The local dates that have every value.

        Raises:
            InputError: There is none.
        """
        if whole := self.days(whole=True):
            return whole
        raise self.report.error(
            f"holds no whole day of {self.report.kind} in {self.zone}: it covers "
            f"{self.start:%Y-%m-%d %H:%M} to {self.end:%Y-%m-%d %H:%M}, with {len(self.gaps())} "
            "gaps; set --timezone for another zone's days, or --time-is-end if times end intervals"
        )

    def gaps(self) -> list[tuple[dt.datetime, dt.datetime]]:
        """The local start and end of each stretch without values."""
        starts_s = self._starts_s()
        return [
            (self._local(starts_s[at] + self.step_s), self._local(starts_s[at + 1]))
            for at in np.flatnonzero(np.diff(starts_s) > self.step_s)
        ]

    def window(
        self, start: dt.datetime, step_s: float, count: int, *, partial: bool = False
    ) -> Floats:
        """The time-weighted mean over each of `count` steps from `start`.

        A step within one of the file's intervals holds that interval's value. A typical year
        is matched by month, day and time, and 29 February repeats the 28th. With `partial`, a
        step that the file does not cover is NaN.

        Raises:
            InputError: The file lacks values for part of the window.
            ValueError: `start` has no zone, `step_s` is not positive or `count` is negative.
        """
        if start.utcoffset() is None or step_s <= 0 or count < 0:
            raise ValueError("a window needs an aware start, a positive step and a count")
        if count == 0:
            return np.empty(0)
        starts_s = self._starts_s()
        # Edges count the file's intervals from its first.
        edges = (start.timestamp() - starts_s[0] + step_s * np.arange(count + 1)) / self.step_s
        first, last = np.floor(edges[0]), np.ceil(edges[-1])
        wanted_s = starts_s[0] + np.arange(first, last) * self.step_s
        sought_s = self._in_typical_year(wanted_s) if self.typical_year else wanted_s
        at = np.searchsorted(starts_s, sought_s).clip(max=len(starts_s) - 1)
        if (absent := starts_s[at] != sought_s).any() and not partial:
            raise self._no_value(max(wanted_s[absent][0], start.timestamp()))
        values, edges = self.values.to_numpy(dtype=float)[at], edges - first
        integral = np.interp(edges, np.arange(len(values) + 1), np.append(0, np.cumsum(values)))
        inside = np.floor(edges[:-1]).astype(int)
        means = np.diff(integral) / np.diff(edges)
        means = np.where(edges[1:] <= inside + 1, values[inside], means)
        lacking = np.diff(np.interp(edges, np.arange(len(at) + 1), np.append(0, absent.cumsum())))
        return np.asarray(np.where(lacking > 0, np.nan, means), dtype=float)

    def _starts_s(self) -> Floats:
        return zones.as_seconds(pd.DatetimeIndex(self.values.index))

    def _local(self, utc_s: float) -> dt.datetime:
        epoch = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
        return (epoch + dt.timedelta(seconds=utc_s)).astimezone(ZoneInfo(self.zone))

    def _in_typical_year(self, utc_s: Floats) -> Floats:
        offsets_s = zones.utc_offsets_s(utc_s, self.zone)
        return zones.readings(to_typical_year(utc_s + offsets_s), self.zone).first

    def _no_value(self, utc_s: float) -> InputError:
        form = "%d %B %H:%M" if self.typical_year else "%Y-%m-%d %H:%M"
        clock = self.zone if self.zone_known else "its own clock"
        gaps = f", with {count:,} gap{'s' * (count > 1)}" if (count := len(self.gaps())) else ""
        return self.report.error(
            f"no value for {self._local(utc_s):{form}}; "
            f"the file covers {self.start:{form}} to {self.end:{form}} ({clock}){gaps}"
        )


def to_typical_year(wall_s: Floats) -> Floats:
    """The same month, day and time in `TYPICAL_YEAR`, with 29 February as the 28th."""
    times = zones.as_index(wall_s)
    day = np.asarray(times.day_of_year, dtype=float)
    day -= np.asarray(times.is_leap_year) & (day >= 60)
    new_year_s = dt.datetime(TYPICAL_YEAR, 1, 1, tzinfo=dt.UTC).timestamp()
    return new_year_s + (day - 1) * zones.DAY_S + wall_s % zones.DAY_S
