"""Layouts with a column a day, a time of day or a numbered period, as one reading a row."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hushgrid.readers.cells import cell_type, clean, split_stamp
from hushgrid.readers.formats import Row
from hushgrid.readers.report import Report
from hushgrid.readers.table import Column, Table

_PERIOD_NAME = re.compile(r"(?:[^\W\d]{1,8}[ .]?){0,2}(\d{1,3})(?:[Qq]([1-4])|\.0*)?")
_FEWEST_PERIODS = 23


def _period(cell: str) -> float | None:
    """The number in a name such as `7`, `HE 7` or `H2Q3`."""
    if name := _PERIOD_NAME.fullmatch(cell):
        return (int(name[1]) - 1) * 4 + int(name[2]) if name[2] else int(name[1])
    return float(cell) if re.fullmatch(r"\d\.\d+e\+0\d", cell) else None


def periods_across(row: Row) -> range:
    """The cells of a header that number a day's periods from 0 or 1; none for any other row."""
    numbers = (
        [_period(clean(cell)) for cell in row.cells] if len(row.cells) > _FEWEST_PERIODS else []
    )
    first = next((at for at, number in enumerate(numbers) if number is not None), 0)
    if not first or numbers[first] not in (0, 1) or any(map(cell_type, row.cells[:first])):
        return range(0)
    last = first
    while last < len(numbers) and numbers[last] == (numbers[first] or 0) + last - first:
        last += 1
    return range(first, last if last - first >= _FEWEST_PERIODS else first)


def period_rows(
    titles: list[list[str]], header: Row, rows: list[Row], report: Report
) -> Iterator[Row]:
    """A header and a row for each period. Without a column of dates, a title gives the date."""
    report.note("The file has a column for each period of the day.")
    span = periods_across(header)
    first = int(_period(clean(header.cells[span.start])) or 0)
    period = "period ending" if first else "period"
    rows = [row for row in rows if any(cell_type(clean(c)) for c in row.cells[span.start :])]
    names, dates = header.cells[: span.start], []
    if not any(split_stamp(clean(cell)) for row in rows[:5] for cell in row.cells[: span.start]):
        # A date with a time of day says when the file was made.
        stamps = {cell: split_stamp(cell) for title in titles for cell in title}
        dates = [cell for cell, stamp in stamps.items() if stamp and stamp.date == cell]
        if len(dates) != 1:
            raise report.error(f"line {header.line}: no column or title gives one date for these")
    if dates and len(names) == 1:  # each row is a quantity, with its unit in its name
        yield Row(0, ["date", period, *(row.cells[0] for row in rows)])
        for number, at in enumerate(span, first):
            cells = ["".join(row.cells[at : at + 1]) for row in rows]
            if any(map(clean, cells)):
                yield Row(rows[0].line, [*dates, str(number), *cells])
        return
    yield Row(0, [*["date"] * len(dates), *names, period, "reading"])
    for line, cells in rows:
        values = cells[span.start : span.stop]
        while len(values) >= _FEWEST_PERIODS and not clean(values[-1]):
            values.pop()  # the day is shorter than the longest
        for number, value in enumerate(values, first):
            yield Row(line, [*dates, *cells[: span.start], str(number), value])


def unpivot(table: Table) -> Table:
    """Turn a column a day, or a column a time of day, into one reading a row."""
    across = {c: stamp for c in table.columns if (stamp := split_stamp(c.name))}
    down = [c for c in table.columns if c not in across and c.holds == "time"]
    if not across or not down:
        return table
    by_day = all(stamp.date for stamp in across.values())
    labels = [(stamp.date if by_day else c.name) or "" for c, stamp in across.items()]
    order = np.arange(len(labels) * len(table.lines))
    if by_day:
        label_at, row_at = np.divmod(order, len(table.lines))
    else:
        row_at, label_at = np.divmod(order, len(labels))
    values = [column.raw for column in across]
    rows, heads = row_at.tolist(), label_at.tolist()
    columns = [
        Column("date" if by_day else "time", 1, [labels[at] for at in heads]),
        Column("time" if by_day else "date", 2, [down[0].raw[at] for at in rows]),
        Column("value", 3, [values[head][row] for head, row in zip(heads, rows, strict=True)]),
    ]
    table.report.note(f"The file has a column for each {'day' if by_day else 'time of day'}.")
    return replace(table, columns=columns, lines=table.lines[row_at])
