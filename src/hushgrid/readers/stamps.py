"""Columns of dates and times, in whatever spelling, as seconds since 1970."""

import datetime as dt
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hushgrid.readers.cells import Stamp, bare_number, dates_in, split_stamp
from hushgrid.readers.limits import YEARS
from hushgrid.readers.report import quoted
from hushgrid.readers.table import Column, Floats, Table
from hushgrid.readers.zones import DAY_S, mark_offset_s

Shape = Literal["datetime", "date", "clock"]

START_WORDS = r"(?:interval)?start\w*|begin\w*|from|von|fra|van|d[ée]but|d[ée]marrage|inicio|anfang"
END_WORDS = (
    r"end|ends|ended|ending|end(?:time|date|zeit|datum)|ende|eind\w*|stop\w*|to|until|bis|til|tot"
    r"|fin|he|intervalend\w*"
)
TIME_WORDS = r"\w*time\w*|\w*date|day|datum|dato|zeit\w*|tid\w*|ts|tstp|epoch|unix|utc|mtu"
_EVENT_WORDS = rf"{START_WORDS}|{END_WORDS}|arriv\w*|depart\w*|plug\w*"

_MONTHS = [
    *("jan|ene|gen", "feb|fév|fev", "mar|mär|mrz|mrt", "apr|avr|abr", "may|mai|mei|maj|mag"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aoû|ago", "sep|set", "oct|okt|ott", "nov"),
    "dec|dez|des|déc|dic",
]
_NUMERIC_DATE = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d+)")
_COMPACT_DATE = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)(?:([0-2]\d)([0-5]\d)?([0-5]\d)?)?")
_EPOCH = dt.date(1970, 1, 1)
_SERIAL_OF_EPOCH = 25_569


@dataclass
class Stamps:
    """The parts of a column's times, each NaN where a cell lacks it."""

    midnight_s: Floats
    clock_s: Floats
    offset_s: Floats


def _from_number(cell: str) -> Stamp | None:
    """A time written as yyyymmdd[hh[mm[ss]]], a spreadsheet's serial day, or Unix time."""
    if match := _COMPACT_DATE.fullmatch(cell.removesuffix(".0")):
        hour, minute, second = (int(part or 0) for part in match.groups()[1:])
        return Stamp(match[1], hour * 3600 + minute * 60 + second, None)
    try:
        number = float((bare_number(cell) or "").replace(",", "."))
    except ValueError:
        return None
    if 20_000 < number < 80_000:
        seconds, zone = (number - _SERIAL_OF_EPOCH) * DAY_S, None
    elif 3e8 < number < 4e9 or 3e11 < number < 4e12:
        seconds, zone = (number if number < 4e9 else number / 1000), "Z"
    else:
        return None
    days, clock_s = divmod(round(seconds), DAY_S)
    return Stamp((_EPOCH + dt.timedelta(days)).isoformat(), clock_s, zone)


def _split(cell: str) -> Stamp | None:
    return split_stamp(cell) or _from_number(cell)


def shape(column: Column, *, chosen: bool = False) -> Shape | None:
    """What kind of time a column holds, if any.

    Plain numbers count as times only where the name says so, the user has `chosen` the column,
    or a column without a name could hardly be anything else.
    """
    if column.holds == "number":
        named = chosen or column.says(f"{TIME_WORDS}|{_EVENT_WORDS}")
        if not named and (column.name or not all(map(_is_long_integer, column.sample))):
            return None
    elif column.holds != "time":
        return None
    stamps = [stamp for stamp in map(_split, column.sample) if stamp]
    if len(stamps) * 2 <= len(column.sample):
        return None
    if sum(stamp.date is None for stamp in stamps) * 2 > len(stamps):
        return "clock"
    # Spreadsheets and databases write a plain date as its midnight.
    every = (stamp for stamp in map(_split, set(column.cells)) if stamp)
    return "datetime" if any(stamp.clock_s for stamp in every) else "date"


def _is_long_integer(cell: str) -> bool:
    return len(cell) >= 8 and cell.removesuffix(".0").isdecimal()


def parse_stamps(table: Table, columns: Sequence[Column], *, daily: bool) -> list[Stamps]:
    """Parse columns that share one spelling of dates.

    Args:
        daily: The rows form a series, so dates that follow day by day show the order.

    Raises:
        InputError: Nothing tells whether the day or the month comes first.
    """
    split = {cell: _split(cell) for column in columns for cell in dict.fromkeys(column.cells)}
    dates = list(dict.fromkeys(stamp.date for stamp in split.values() if stamp and stamp.date))
    day_first = table.options.day_first
    if day_first is None:
        day_first = _day_comes_first(table, columns, dates, daily)
    midnights = {date: _midnight_s(date, day_first) for date in dates}
    wrong = [date for date in dates if math.isnan(midnights[date])]
    if table.options.day_first is not None and wrong and _midnight_s(wrong[0], not day_first) > 0:
        option = "--day-first" if day_first else "--month-first"
        raise table.report.error(f"{quoted(wrong[0])} is not a date under {option}")
    parts = {cell: _parts(stamp, midnights) for cell, stamp in split.items()}
    return [Stamps(*np.array([parts[cell] for cell in column.cells]).T) for column in columns]


def _parts(stamp: Stamp | None, midnights: dict[str, float]) -> tuple[float, float, float]:
    offset_s = mark_offset_s(stamp.zone) if stamp and stamp.zone else math.nan
    if stamp is None or (stamp.zone and math.isnan(offset_s)):
        return math.nan, math.nan, math.nan
    return midnights.get(stamp.date or "", math.nan), stamp.clock_s or 0, offset_s


def _day_comes_first(
    table: Table, columns: Sequence[Column], dates: list[str], daily: bool
) -> bool:
    numeric = [match for date in dates if (match := _NUMERIC_DATE.fullmatch(date))]
    if short := next((m[0] for m in numeric if m[2] == "-" and len(m[4]) == 2), None):
        raise table.report.error(
            f"{quoted(short)} could start or end with the year; write years with four digits, "
            "or set --day-first or --month-first if the year comes last"
        )
    doubtful = [match for match in numeric if int(match[1]) != int(match[3])]
    proof = Counter(int(m[1]) > 12 for m in doubtful if (int(m[1]) > 12) != (int(m[3]) > 12))
    if len(proof) == 2:
        raise table.report.error(
            "some dates put the day first and others the month; write them all in one way"
        )
    if proof:
        return next(iter(proof))
    for column in columns:
        if column.says("dd? mm?|mm? dd?") and not column.says("yyyy mm dd"):
            return column.says("dd? mm?")
    if all(match[2] == "." for match in doubtful):
        return True
    if len(dates) == 1:  # the end of a day's last interval shows which number counts the days
        last = (c.cells[at] for c in table.columns if c.holds == "time" for at in (0, -1))
        dates = [*dates, *filter(_NUMERIC_DATE.fullmatch, dates_in(" ".join(last)))]
    fitting = [order for order in (True, False) if _day_by_day(dates, order)]
    if daily and len(fitting) == 1:
        first = "day" if fitting[0] else "month"
        table.report.note(f"Dates are read {first} first: only then do the days follow each other.")
        return fitting[0]
    if (usual := table.publisher.day_first) is not None:
        first = "day" if usual else "month"
        table.report.note(f"Dates are read {first} first, as in files of {table.publisher.name}.")
        return usual
    date = doubtful[0][0]
    line = min(
        line
        for column in columns
        for line, cell in zip(table.lines, column.cells, strict=True)
        if date in cell
    )
    raise table.report.error(
        f"line {line}: {quoted(date)} could have the day or the month first; "
        "set --day-first or --month-first"
    )


def _day_by_day(dates: Iterable[str], day_first: bool) -> bool:
    midnights = np.unique([_midnight_s(date, day_first) for date in dates])
    return len(midnights) > 1 and bool((np.diff(midnights) == DAY_S).all())


def _midnight_s(date: str, day_first: bool) -> float:
    if date.isdecimal():
        date = f"{date[:4]}-{date[4:6]}-{date[6:]}"
    numbers = [int(part) for part in re.findall(r"\d+", date)]
    if name := re.search(r"[^\W\d_]+", date.lower()):
        day, year = numbers
        month = next((at for at, form in enumerate(_MONTHS, 1) if re.match(form, name[0])), 0)
    elif _NUMERIC_DATE.fullmatch(date):
        day, month, year = numbers if day_first else (numbers[1], numbers[0], numbers[2])
    else:
        year, month, day = numbers
    if year < 100 and not re.search(r"\d{4}", date):
        year += 2000 if year < 70 else 1900
    return calendar_s(year, month, day)


def calendar_s(year: float, month: float, day: float) -> float:
    """The midnight that starts a day, or NaN if there is no such day."""
    try:
        date = dt.date(int(year), int(month), int(day))
    except (ValueError, OverflowError):
        return math.nan
    return (date - _EPOCH).days * DAY_S if date.year in YEARS else math.nan
