"""One local day's prices and the hours after it, slot by slot."""

import datetime as dt
import math
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from hushgrid.errors import InputError
from hushgrid.model.arrays import Floats
from hushgrid.readers import ReadOptions, TimeSeries, read_prices

PAPER_DATE = dt.date(2013, 10, 22)
PAPER_SOURCE = (
    "PJM day-ahead prices for the COMED zone on 2013-10-22, the paper's day "
    "(compiled by Serafin, Uniejewski and Weron, 2019)"
)
PAPER_USD_PER_MWH = (
    *(25.70, 23.28, 21.91, 19.97, 21.82, 26.01, 36.67, 43.59, 43.04, 41.12, 41.16, 41.06),
    *(40.04, 39.31, 38.52, 36.50, 37.87, 36.93, 44.52, 50.99, 43.23, 37.91, 33.31, 32.23),
)

# Every zone in use is a whole number of quarter hours from UTC.
_QUARTER_S = 900
_DAY_S = 86_400


@dataclass(frozen=True, eq=False)
class DayPrices:
    """Prices from the slot that holds local midnight to the end of the tail.

    In a zone such as India's, midnight falls inside an hourly slot.
    """

    midnight_s: int
    day_s: int
    zone: str
    price_per_mwh: Floats
    unit: str
    source: str
    notes: list[str]


def day_prices(
    path: Path | str | None,
    date: dt.date | None,
    timezone: str | None,
    slot_s: int,
    tail_s: int,
    *,
    options: ReadOptions | None = None,
) -> DayPrices:
    """Return a day from a file (its first whole day unless named), or else the paper's day.

    Raises:
        InputError: the zone is unknown, or the file is unusable or lacks part of the day.
    """
    options = replace(options or ReadOptions(), timezone=timezone)
    if path is None:
        zone = timezone or "UTC"
        midnight_s, day_s = local_day(date or PAPER_DATE, zone)
        times_s = _ticks_s(midnight_s, day_s + tail_s, slot_s)
        hours = [dt.datetime.fromtimestamp(s, ZoneInfo(zone)).hour for s in times_s.ravel()]
        prices = np.take(PAPER_USD_PER_MWH, hours).reshape(times_s.shape).mean(axis=1)
        notes = ["The built-in prices repeat after midnight."]
        return DayPrices(midnight_s, day_s, zone, prices, "USD/MWh", PAPER_SOURCE, notes)
    series = read_prices(path, options)
    zone, notes = timezone or series.zone, list(series.report.notes)
    if date is None:
        date = series.whole_days()[0]
        notes.append(f"No date was given, so the file's first whole day is used, {date}.")
    midnight_s, day_s = local_day(date, zone)
    prices, lacking_s = day_values(series, midnight_s, day_s, slot_s, tail_s)
    if lacking_s is not None:
        lacking = dt.datetime.fromtimestamp(lacking_s, ZoneInfo(zone))
        notes.append(
            f"The file's prices are used as far as they go. From {lacking:%Y-%m-%d %H:%M}, "
            "a time without a price repeats that of the day before."
        )
    source = f"{Path(path).name}, {date}"
    return DayPrices(midnight_s, day_s, zone, prices, series.unit, source, notes)


def local_day(date: dt.date, zone: str) -> tuple[int, int]:
    """Return when a date begins (Unix seconds), and its length, which clock changes alter.

    Raises:
        InputError: the date lies outside the years that slots can number.
    """
    if not dt.date(1970, 1, 3) <= date <= dt.date(9998, 12, 31):
        raise InputError(f"--date: {date} is not between 1970-01-03 and 9998-12-31")
    midnight = dt.datetime.combine(date, dt.time(), ZoneInfo(zone))
    begins_s, ends_s = (int((midnight + dt.timedelta(days=n)).timestamp()) for n in (0, 1))
    return begins_s, ends_s - begins_s


def day_values(
    series: TimeSeries, midnight_s: int, day_s: int, slot_s: int, tail_s: int
) -> tuple[Floats, int | None]:
    """Return each slot's mean, and the first time at which the day before had to stand in.

    Raises:
        InputError: the series lacks part of the day.
    """
    tick_s = math.gcd(slot_s, _QUARTER_S)
    midnight = dt.datetime.fromtimestamp(midnight_s, dt.UTC)
    series.window(midnight, tick_s, day_s // tick_s)
    values = series.window(midnight, tick_s, -(-(day_s + tail_s) // tick_s), partial=True)
    lacking = np.flatnonzero(np.isnan(values))
    for at in lacking:
        values[at] = values[at - min(day_s, _DAY_S) // tick_s]
    ticks = np.maximum(_ticks_s(midnight_s, day_s + tail_s, slot_s) - midnight_s, 0) // tick_s
    means = values.take(ticks.astype(np.int64), mode="clip").mean(axis=1)
    return means, midnight_s + int(lacking[0]) * tick_s if len(lacking) else None


def _ticks_s(start_s: int, span_s: int, slot_s: int) -> Floats:
    """Evenly spaced times within each slot that the span touches, as slots × ticks."""
    slots = np.arange(start_s // slot_s, -(-(start_s + span_s) // slot_s), dtype=np.float64)
    return slots[:, None] * slot_s + np.arange(0, slot_s, math.gcd(slot_s, _QUARTER_S))
