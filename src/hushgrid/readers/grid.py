"""Puts a file's rows on a regular UTC grid: clock changes, repeats and mixed resolutions."""

import shlex
from collections import Counter
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from hushgrid.readers import limits, zones
from hushgrid.readers.report import some
from hushgrid.readers.series import TimeSeries
from hushgrid.readers.table import NOT_A_VALUE, Floats, Integers, Mask, Table, best_named
from hushgrid.readers.timeline import Timeline
from hushgrid.readers.zones import DAY_S, HOUR_S

# How values behave when two hours share one clock time. A price or a temperature is a `level`,
# and is averaged. Metered `power` and `energy` add up. Of `register` readings one is enough.
Nature = Literal["level", "power", "energy", "register"]

_ROUND_STEPS_S = np.array([60, 120, 300, 600, 900, 1200, 1800, 3600, 7200, 10_800, DAY_S])
_SHORTEST_RUN = 12
_JITTER_SHARE = 0.1
_MOST_CONFLICTS_SHARE = 0.05


@dataclass
class Grid:
    """Values at sorted, unique times that lie a whole number of steps apart."""

    seconds: Floats
    values: Floats
    step_s: int

    def series(self, table: Table, timeline: Timeline, unit: str) -> TimeSeries:
        """The finished series."""
        index = zones.as_index(self.seconds).as_unit("us").tz_localize("UTC")
        return TimeSeries(
            values=pd.Series(self.values, index=index),
            zone=timeline.zone or "UTC",
            zone_known=timeline.zone is not None,
            step_s=self.step_s,
            unit=unit,
            report=table.report,
            typical_year=table.typical_year,
        )


def spread(table: Table, coarse: Grid, steps: Integers) -> Grid:
    """Hold each value for its number of steps.

    Raises:
        InputError: That makes too many steps.
    """
    if steps.sum() > limits.MAX_ROWS:
        raise table.report.error(f"over the limit of {limits.MAX_ROWS:,} time steps")
    within = np.arange(steps.sum()) - np.repeat(np.cumsum(steps) - steps, steps)
    seconds = np.repeat(coarse.seconds, steps) + within * coarse.step_s
    return Grid(seconds, np.repeat(coarse.values, steps), coarse.step_s)


def note_unknown_zone(table: Table) -> None:
    """Tell the user what is done with times that have no zone."""
    table.report.note(
        "The file names no time zone, so its times stay on its own wall clock and are "
        "labelled UTC; set --timezone to place them."
    )


def place(table: Table, timeline: Timeline, values: Floats, usable: Mask, nature: Nature) -> Grid:
    """Put the usable rows on a grid. An `energy` comes back as its mean rate an hour.

    Raises:
        InputError: Too few rows are usable, they are irregular, or they hold several series.
    """
    report = table.report
    timed = ~np.isnan(timeline.seconds)
    if not usable.any() or len(np.unique(timeline.seconds[timed])) < 2:
        raise report.too_few_rows("a series needs readings at two different times at least")
    rows = pd.DataFrame({"time": timeline.seconds, "value": np.where(usable, values, np.nan)})[
        timed
    ]
    if (np.diff(rows["time"]) < 0).sum() > (np.diff(rows["time"]) > 0).sum():
        rows = rows[::-1]
    marks_end = bool(timeline.marks_end) and nature != "register"
    step_s = _snap_to_grid(table, rows, marks_end)
    if nature == "energy":
        rows["value"] *= HOUR_S / rows["span"]
    if marks_end:
        report.note("Each time is read as the end of its interval.")
        _move_to_starts(rows, timeline)
    elif timeline.marks_end is None and nature != "register" and report.kind != "weather":
        _note_possible_ends(table, timeline, step_s)
    rows["extra"] = False
    if timeline.zone is None:
        note_unknown_zone(table)
        rows = _on_wall_clock(table, rows, nature)
    elif timeline.is_utc:
        rows = _mend_repeated_utc_hour(table, rows)
    else:
        rows = _to_utc(table, rows, timeline.zone, nature)
    rows = _drop_repeats(table, rows.dropna(subset="value"))
    if rows.empty:
        raise report.too_few_rows("no row is usable")
    report.rows = rows.index.nunique()
    grid = _merge(table, rows, step_s, nature)
    if timeline.zone is None and nature == "level":
        _fill_skipped_hour(table, grid)
    return grid


def _column(rows: pd.DataFrame, name: str) -> Floats:
    return rows[name].to_numpy(dtype=float)


def _skip(table: Table, reason: str, rows: pd.DataFrame) -> None:
    table.report.skip(reason, table.lines[rows.dropna(subset="value").index.unique()])


def _snap_to_grid(table: Table, rows: pd.DataFrame, marks_end: bool) -> int:
    """Find the step, round times to it, and give each row the `span` of its interval."""
    times = np.unique(rows["time"])
    gaps = np.diff(times)
    nearest = _ROUND_STEPS_S[np.searchsorted(_ROUND_STEPS_S * 1.05, gaps).clip(max=10)]
    gaps = np.where(np.abs(gaps / nearest - 1) <= 0.05, nearest, gaps)
    run = np.cumsum(np.diff(gaps, prepend=0) != 0)
    steady = (np.bincount(run)[run] >= _SHORTEST_RUN) & (gaps <= HOUR_S)
    counts = Counter(gaps.tolist())
    commonest = min(counts, key=lambda gap: (-counts[gap], gap))
    step_s = int(min(commonest, gaps[steady].min(initial=np.inf)))
    if step_s > DAY_S:
        raise table.report.error("the readings are more than a day apart")
    phase_s = Counter((times % step_s).tolist()).most_common(1)[0][0]
    if min(phase_s, step_s - phase_s) <= step_s * 0.01:
        phase_s = 0
    snapped = ((rows["time"] - phase_s) / step_s).round() * step_s + phase_s
    off_grid = (snapped - rows["time"]).abs() > step_s * _JITTER_SHARE
    if off_grid.mean() > 0.25:
        raise table.report.error(f"the times are irregular: most are not {step_s} s apart")
    _skip(table, f"a time off the {step_s} s grid", rows[off_grid])
    # A long run of wider gaps is a coarser resolution, not missing data.
    spans = np.where(steady & (gaps % step_s == 0), gaps, step_s)
    spans = np.insert(spans, 0, spans[0]) if marks_end else np.append(spans, spans[-1])
    rows["span"] = spans[np.searchsorted(times, rows["time"])]
    rows["time"] = snapped
    rows.loc[off_grid, "value"] = np.nan
    return step_s


def _note_possible_ends(table: Table, timeline: Timeline, step_s: int) -> None:
    bounds_s = np.array([np.nanmin(timeline.seconds) - step_s, np.nanmax(timeline.seconds)])
    if timeline.is_utc and timeline.zone:
        bounds_s += zones.utc_offsets_s(bounds_s, timeline.zone)
    late, closes = bounds_s % DAY_S == 0
    if step_s < DAY_S and (late or closes):
        sign = "start one step after midnight" if late else "end on midnight"
        table.report.note(
            f"The times {sign}, as if each ended its interval. They are read as starts; "
            "set --time-is-end, or --time-is-start to confirm."
        )


def _move_to_starts(rows: pd.DataFrame, timeline: Timeline) -> None:
    ends_s, spans_s = _column(rows, "time"), _column(rows, "span")
    rows["time"] = ends_s - spans_s
    if timeline.zone is None or timeline.is_utc:
        return
    # An interval that ends as the clocks change is labelled by the old clock in some files and
    # by the new one in others. The new clock shows as starts that do not fit the zone.
    again = pd.Series(ends_s).duplicated().to_numpy()
    as_ends, as_starts = (zones.readings(s, timeline.zone) for s in (ends_s, ends_s - spans_s))
    misfits = [
        found.skipped.sum() + (again & (found.first == found.second)).sum()
        for found in (as_ends, as_starts)
    ]
    if misfits[0] < misfits[1]:
        utc_s = np.where(again, as_ends.second, as_ends.first) - spans_s
        rows["time"] = utc_s + zones.utc_offsets_s(utc_s, timeline.zone)


def _repeated_hour(rows: pd.DataFrame) -> Mask:
    """The second pass of a whole hour, alone on its day, on a day when clocks may change."""
    times = _column(rows, "time")
    again = rows.duplicated("time").to_numpy()
    repeated_s = pd.Series(again * _column(rows, "span")).groupby(times // DAY_S).transform("sum")
    return np.asarray(again & (repeated_s.to_numpy() == HOUR_S) & zones.may_be_clock_change(times))


def _on_wall_clock(table: Table, rows: pd.DataFrame, nature: Nature) -> pd.DataFrame:
    hour = _column(rows, "time") % DAY_S // HOUR_S
    rows["extra"] = _repeated_hour(rows) & (hour >= 1) & (hour <= 3)
    if rows["extra"].any():
        action = "averaged" if nature == "level" else "added up"
        table.report.note(f"The two passes of the hour that clocks repeat are {action}.")
    return rows


def _mend_repeated_utc_hour(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """Some exporters convert both passes of the repeated hour to the same UTC time."""
    misplaced = _repeated_hour(rows) & ~(rows["time"] + HOUR_S).isin(rows["time"]).to_numpy()
    misplaced &= (rows["time"] + HOUR_S < rows["time"].max()).to_numpy()
    if misplaced.any():
        rows.loc[misplaced, "time"] += HOUR_S
        table.report.note("An hour repeated at a clock change is moved to the empty hour after it.")
    return rows


def _to_utc(table: Table, rows: pd.DataFrame, zone: str, nature: Nature) -> pd.DataFrame:
    found = zones.readings(_column(rows, "time"), zone)
    once = (found.first != found.second) & ~rows.duplicated("time", keep=False).to_numpy()
    rows["time"] = np.where(rows.duplicated("time"), found.second, found.first)
    rows["extra"] = found.skipped
    if once.any() or rows["value"][found.skipped].notna().any():
        table.report.note(
            f"The file does not follow the clock changes of {zone}, and is read as local time "
            "forced to 24 hours a day. If it keeps standard time all year, set --timezone to a "
            "fixed zone such as UTC or Etc/GMT+5."
        )
    if nature in ("power", "energy"):
        return rows
    _skip(table, "a time in the hour that clocks skip", rows[found.skipped])
    held = rows.loc[once].assign(time=found.second[once])
    kept: pd.DataFrame = rows.loc[~found.skipped]
    return pd.concat([kept, held]) if nature == "level" else kept


def _drop_repeats(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    same = rows.duplicated(["time", "extra", "value"], keep="last")
    _skip(table, "the time and value of another row", rows[same])
    rows = rows[~same]
    replaced = rows.duplicated(["time", "extra"], keep="last")
    if replaced.sum() > max(1, _MOST_CONFLICTS_SHARE * len(rows)):
        first, second, *_ = rows.index[rows["time"] == rows["time"][replaced].iloc[0]]
        raise table.report.error(
            f"lines {table.lines[first]} and {table.lines[second]} give different values for one "
            f"time, as do {replaced.sum() - 1:,} more; {_way_to_choose(table, first, second)}"
        )
    _skip(table, "a value that a later row for the same time replaces", rows[replaced])
    return rows[~replaced]


def _way_to_choose(table: Table, first: int, second: int) -> str:
    differing = [c for c in table.columns if c.name and c.raw[first] != c.raw[second]]
    differing = [c for c in differing if (c.name + c.cells[first]).isprintable()]
    labels = [c for c in differing if not c.holds] or best_named(differing, NOT_A_VALUE)
    if not labels:
        return (
            "pick one series with --where COLUMN=VALUE, or name the time of day with "
            "--time-column DATE+TIME"
        )
    column = labels[0]
    return (
        f"pick one series with --where {shlex.quote(f'{column.name}={column.cells[first]}'[:200])} "
        f"({column.label} has {some(dict.fromkeys(column.cells))})"
    )


def _merge(table: Table, rows: pd.DataFrame, step_s: int, nature: Nature) -> Grid:
    """Split coarse rows into steps, and combine the rows that share a time."""
    steps = np.ones(len(rows), int) if nature == "register" else rows["span"].to_numpy() // step_s
    if (steps > 1).any():
        table.report.note(f"The resolution changes; coarser rows are split into {step_s} s steps.")
    coarse = Grid(_column(rows, "time"), _column(rows, "value"), step_s)
    split = spread(table, coarse, steps.astype(int))
    how = {"level": "mean", "register": "first"}.get(nature, "sum")
    merged = pd.Series(split.values).groupby(split.seconds).agg(how)
    seconds = merged.index.to_numpy(dtype=float)
    if step_s > HOUR_S:
        # Steps of several local hours or a day drift against UTC when the clocks change.
        seconds = seconds[0] + np.round((seconds - seconds[0]) / step_s) * step_s
    return Grid(seconds, merged.to_numpy(dtype=float), step_s)


def _fill_skipped_hour(table: Table, grid: Grid) -> None:
    """On a wall clock, the hour that clocks skip is no gap in the data."""
    next_s = grid.seconds[:-1] + grid.step_s
    skipped = (np.diff(grid.seconds) == HOUR_S + grid.step_s) & zones.may_be_clock_change(next_s)
    before = np.flatnonzero(skipped & np.isin(next_s % DAY_S / HOUR_S, (1, 2, 3)))
    if len(before) and grid.step_s <= HOUR_S:
        within = np.arange(0, HOUR_S, grid.step_s)
        at = np.repeat(before + 1, len(within))
        grid.seconds = np.insert(grid.seconds, at, np.add.outer(next_s[before], within).ravel())
        grid.values = np.insert(grid.values, at, grid.values[at - 1])
        table.report.note("The hour that clocks skip holds the value before it.")
