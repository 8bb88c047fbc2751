"""The time of each row of a series, from whichever columns give it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hushgrid.readers import zones
from hushgrid.readers.cells import range_start
from hushgrid.readers.numbers import parse_numbers
from hushgrid.readers.options import ReadOptions, is_zone
from hushgrid.readers.report import quoted
from hushgrid.readers.stamps import END_WORDS, START_WORDS, Stamps, calendar_s, parse_stamps, shape
from hushgrid.readers.table import Column, Floats, Mask, Table, best_named
from hushgrid.readers.zones import DAY_S, HOUR_S

_BOOKKEEPING = r"creat\w*|updat\w*|modif\w*|publish\w*|issued|exported|version|sunrise|sunset"
_PERIOD_WORDS = r"\w*period\w*|sp|interval|slot|ptu|isp|half hour|quarter"
_HOUR_WORDS = r"hours?|hr|he|hour(?:ending|beginning)|stunde|heure|hora|ora|uur"
_PERIODS_A_DAY = (24, 48, 96, 288)
_MOST_PERIODS = 300
_SETTLEMENT = "settlement ?period"


@dataclass
class Timeline:
    """When each row is.

    Attributes:
        seconds: Since 1970, on UTC if `is_utc` and else on the wall clock; NaN where unreadable.
        zone: The local zone, if the file or the user gives one.
        marks_end: Whether the times end their intervals; None if nothing says, and they start them.
        columns: The columns that the times come from.
    """

    seconds: Floats
    is_utc: bool
    zone: str | None
    marks_end: bool | None
    columns: list[Column]

    def readable(self, table: Table) -> Mask:
        """Report the rows without a time, and return the others."""
        untimed = np.isnan(self.seconds)
        return table.skip("no readable time", untimed, np.ones_like(untimed), *self.columns)


def find_timeline(table: Table) -> Timeline:
    """Find and parse the time columns.

    Raises:
        InputError: There are none, or they are ambiguous.
    """
    if table.options.time_column:
        columns = chosen_columns(table, table.options.time_column, "--time-column")
    else:
        columns = _time_columns(table)
    table.report.columns["time"] = " + ".join(column.label for column in columns)
    if len(columns) > 3:
        timeline = _from_calendar(table, columns)
    elif len(columns) > 1 and columns[1].holds == "number":
        timeline = _from_numbered(table, *columns)
    else:
        timeline = joined(table, columns, parse_stamps(table, columns, daily=True))
        _roll_over_midnight(timeline, table.options)
    return timeline


def chosen_columns(table: Table, choice: str, option: str) -> list[Column]:
    """The one or two columns that the user named as `COLUMN` or `DATE+TIME`."""
    columns = table.joined(choice, option)[:2]
    if shape(columns[0], chosen=True) not in ("date", "datetime"):
        cell = quoted("".join(columns[0].sample[:1]))
        raise table.report.error(f"{option}: {columns[0].label} holds no dates, but {cell}")
    return columns


def _earliest(columns: Sequence[Column]) -> list[Column]:
    """The column to trust most: a start before an end, and UTC before local time."""
    ranked = sorted(
        columns,
        key=lambda c: (c.says(END_WORDS), zones.header_zone(c) != "UTC", not c.says(START_WORDS)),
    )
    if len(ranked) > 1 and not ranked[0].name:
        ranked.sort(key=lambda column: column.sample[0].zfill(30))
    return ranked[:1]


def _time_columns(table: Table) -> list[Column]:
    shapes = {c: shape(c) for c in table.columns if not c.says(_BOOKKEEPING)}
    full, dates, clocks = (
        _earliest([column for column, found in shapes.items() if found == wanted])
        for wanted in ("datetime", "date", "clock")
    )
    if full:
        return full
    if dates:
        return dates + (clocks or _period_column(table, dates[0]))
    units = ("year|yr|yyyy", "month|mo", "day|dy", f"{_HOUR_WORDS}|period", "minute|min")
    parts = [best_named(table.numeric(), unit, never="week|of")[:1] for unit in units]
    if all(parts[:4]):
        return [column for part in parts for column in part]
    return [table.choose([], "dates", "--time-column")]


def _period_column(table: Table, date: Column) -> list[Column]:
    """The column that numbers the hours or periods of each day, if there is one."""
    numeric = table.numeric(without=[date])
    if table.has_header:
        never = r"kwh|mwh|wh|price|length|duration"
        found = best_named(numeric, _PERIOD_WORDS, _HOUR_WORDS, "time", never=never)[:1]
        hours = best_named(numeric, _HOUR_WORDS, never=f"{never}|{_PERIOD_WORDS}")[:1]
        # A period that counts to 4 or 12 at most divides an hour, not the day.
        within = hours and hours != found and 1 < len(set(found[0].cells)) <= 12 < len(table.lines)
        return hours + found if within and 1 in parse_numbers(table, found[0]) else found
    for column in numeric:
        if all(cell.removesuffix(".0").isdecimal() for cell in column.sample):
            steps = np.abs(np.diff(parse_numbers(table, column)))
            if (steps == 1).sum() > 0.7 * len(steps):
                return [column]
    return []


def local_zone(table: Table, columns: Sequence[Column]) -> str | None:
    """The local zone that the file states, in its format, a zone column or a column's name."""
    for column in best_named(table.columns, "time ?zone|tz"):
        names = Counter(filter(None, column.cells))
        marks = Column(" ".join(name for name in names if "/" not in name), column.number, ())
        if (zone := zones.header_zone(marks)) not in (None, "UTC"):
            return zone
        if names and is_zone(name := names.most_common(1)[0][0]):
            if len(names) > 1:
                table.report.note(f"{column.label} names several zones; {name} is the commonest.")
            return name
    timed = [*columns, *(column for column in table.columns if column.holds == "time")]
    named = (zone for zone in map(zones.header_zone, timed) if zone not in (None, "UTC"))
    return table.zone or next(named, None)


def _wall_clock(table: Table, columns: list[Column], wall_s: Floats, ends: bool | None) -> Timeline:
    stated, given = local_zone(table, columns), table.options.timezone
    if stated and given and stated != given:
        table.report.note(f"The file gives its own zone, {stated}, so --timezone is not used.")
    if table.options.time_is_end is not None:
        ends = table.options.time_is_end
    is_utc = any(zones.header_zone(column) == "UTC" for column in columns)
    return Timeline(wall_s, is_utc, stated or given or ("UTC" if is_utc else None), ends, columns)


def _marks_end(table: Table, column: Column, clock: Stamps) -> bool | None:
    """Which end of its interval a time is, by its column or else by its publisher."""
    if column.says(START_WORDS) or any(map(range_start, column.sample[:1])):
        return False
    if column.says(END_WORDS) or (table.publisher.times_end and np.nansum(clock.clock_s)):
        return True
    return None


def joined(table: Table, columns: list[Column], parts: Sequence[Stamps]) -> Timeline:
    """The times given by one column, or by a date column and a time-of-day column."""
    date, clock = parts[0], parts[-1]
    late = (clock.clock_s == DAY_S).any() and not (clock.clock_s == 0).any()
    ends = True if late else _marks_end(table, columns[-1], clock)
    timeline = _wall_clock(table, columns, date.midnight_s + clock.clock_s, ends)
    marked = ~np.isnan(clock.offset_s)
    if not marked.any():
        return timeline
    utc_s = timeline.seconds - clock.offset_s
    if timeline.zone is None:
        timeline.zone = zones.zone_with_offsets(utc_s, clock.offset_s) or "UTC"
    # Some files mark only the hours around a clock change.
    unmarked_s = zones.readings(timeline.seconds, "UTC" if timeline.is_utc else timeline.zone).first
    timeline.seconds, timeline.is_utc = np.where(marked, utc_s, unmarked_s), True
    return timeline


def _roll_over_midnight(timeline: Timeline, options: ReadOptions) -> None:
    """A 0:00 that closes a date's rows is the next day's midnight."""
    seconds = timeline.seconds
    if len(timeline.columns) == 2 and len(seconds) > 2:
        fall = seconds[1:-1] - seconds[2:]
        closes = (seconds[2:] % DAY_S == 0) & (fall == DAY_S - (seconds[1:-1] - seconds[:-2]))
        closes &= (fall > DAY_S / 2) & (fall < DAY_S)
        if seconds[0] % DAY_S == 0:  # a 0:00 may instead open the same date for another register
            closes &= np.append(seconds[3:] // DAY_S != seconds[2:-1] // DAY_S, True)
        seconds[2:][closes] += DAY_S
        # Days that run from 0:30 to 0:00 are labelled by the ends of their intervals.
        if closes.any() and options.time_is_end is None:
            starts_late = bool(seconds[0] % DAY_S == seconds[1] - seconds[0])
            timeline.marks_end = starts_late or timeline.marks_end


def _from_calendar(table: Table, columns: list[Column]) -> Timeline:
    year, month, day, hour, *minute = (parse_numbers(table, column) for column in columns)
    midnight_s = np.array([calendar_s(*date) for date in zip(year, month, day, strict=True)])
    if not minute and columns[3].says(_PERIOD_WORDS):
        return _from_periods(table, columns, midnight_s, hour)
    ends = columns[3].says(END_WORDS) or bool((hour == 24).any() and not (hour == 0).any())
    clock_s = hour * HOUR_S + (minute[0] * 60 if minute else 0)
    clock_s[(clock_s < 0) | (clock_s > DAY_S)] = np.nan
    return _wall_clock(table, columns, midnight_s + clock_s, ends)


def _from_numbered(table: Table, date: Column, within: Column, *finer: Column) -> Timeline:
    """Times from a date and a number: a share of the day, hhmm, an hour or a period."""
    (stamps,) = parse_stamps(table, [date], daily=True)
    number = parse_numbers(table, within)
    number[(number < 0) | (number > 2400)] = np.nan
    if np.isnan(number + stamps.midnight_s).all():
        first = quoted(f"{date.cells[0]} {within.cells[0]}")
        raise table.report.error(
            f"no row has both a date and a time in {within.label}; the first has {first}"
        )
    if finer:
        part = parse_numbers(table, finer[0])
        number = (number - _first_number(table, within, number, 24)) * np.nanmax(part) + part
        return _from_periods(table, [date, within, *finer], stamps.midnight_s, number)
    if np.nanmax(number) <= 1 and np.nansum(number % 1):
        clock_s = np.round(number * DAY_S)
    elif (number > _MOST_PERIODS).sum() > 0.1 * len(number):
        clock_s = np.where(number % 100 < 60, number // 100 * HOUR_S + number % 100 * 60, np.nan)
    else:
        number[number > _MOST_PERIODS] = np.nan
        return _from_periods(table, [date, within], stamps.midnight_s, number)
    clock = Stamps(stamps.midnight_s, clock_s, np.full(len(number), np.nan))
    return joined(table, [date, within], [clock])


def _periods_a_day(table: Table, period: Column, usual_last: float) -> int:
    if period.says(_SETTLEMENT) and usual_last <= 50:
        return 48
    if not period.says(_PERIOD_WORDS) and usual_last <= 25:
        return 24
    for count in _PERIODS_A_DAY:
        if abs(usual_last - count) <= count / 24 + 1:
            return count
    raise table.report.error(f"{period.label} covers no whole day, so its length is unknown")


def _from_periods(
    table: Table, columns: list[Column], midnight_s: Floats, number: Floats
) -> Timeline:
    period = columns[-1]
    last = pd.Series(number).groupby(midnight_s).transform("max").to_numpy()
    per_day = _periods_a_day(table, period, float(np.median(np.nan_to_num(last))))
    step_s = DAY_S / per_day
    first = _first_number(table, period, number, per_day)
    elapsed_s, day_s = (number - first) * step_s, (last - first + 1) * step_s
    elapsed_s[(elapsed_s < 0) | (elapsed_s >= DAY_S + HOUR_S)] = np.nan
    timeline = _wall_clock(table, columns, midnight_s + elapsed_s, ends=False)
    timeline.marks_end = False  # the numbering has taken care of it
    if period.says(_SETTLEMENT) and per_day == 48 and timeline.zone is None:
        timeline.zone = "Europe/London"
        table.report.note("Half-hour settlement periods are read as British ones, in London time.")
    _count_through_clock_changes(timeline, midnight_s, day_s)
    return timeline


def _first_number(table: Table, period: Column, number: Floats, per_day: int) -> int:
    """Whether a day's first period is numbered 0 or 1."""
    if table.options.time_is_end is not None and per_day == 24:
        return int(table.options.time_is_end)
    if (number == 0).any():
        return 0
    from_one = table.publisher.times_end or period.says(f"{END_WORDS}|period")
    if (number >= per_day).any() or per_day > 24 or from_one:
        return 1
    if not period.says(START_WORDS):
        raise table.report.error(
            f"the hours in {period.label} could run from 0 or from 1; "
            "set --time-is-start or --time-is-end"
        )
    return 0


def _count_through_clock_changes(timeline: Timeline, midnight_s: Floats, day_s: Floats) -> None:
    """On a day numbered through to 23 or 25 hours, numbers count elapsed time, not the clock."""
    odd = np.abs(day_s - DAY_S) == HOUR_S
    elapsed_s = timeline.seconds - midnight_s
    if timeline.is_utc or not odd.any():
        return
    if timeline.zone is None:
        after = odd & zones.may_be_clock_change(midnight_s) & (elapsed_s >= 2 * HOUR_S)
        timeline.seconds[after] -= day_s[after] - DAY_S
        return
    start_s, end_s = (zones.readings(midnight_s + s, timeline.zone).first for s in (0, DAY_S))
    utc_s = start_s + elapsed_s
    counted = odd & (end_s - start_s == day_s)
    timeline.seconds[counted] = (utc_s + zones.utc_offsets_s(utc_s, timeline.zone))[counted]
