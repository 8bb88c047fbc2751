"""The one way in: finds the header and the data in any supported file."""

import os
import re
from collections import Counter
from dataclasses import replace

import numpy as np

from hushgrid.readers import formats
from hushgrid.readers.cells import cell_type, clean, is_blank, split_stamp
from hushgrid.readers.espi import espi_table
from hushgrid.readers.formats import Row
from hushgrid.readers.options import ReadOptions
from hushgrid.readers.report import Report, quoted
from hushgrid.readers.stamps import TIME_WORDS
from hushgrid.readers.table import Column, Table
from hushgrid.readers.zones import fixed_zone, iana_zone

FilePath = str | os.PathLike[str]

_ROWS_SEARCHED = 120
_ROWS_OF_HEADER = 4
_UNIT_CELL = re.compile(
    r"[(\[].*[)\]]|units?|[kmg]?wh?|°? ?[cfk]|deg ?[cf]|[%$€£]|eur|usd|h|s|min|utc"
    r"|[^\s\d]+/\S+|[-ymdhs:/. ]+",
    re.IGNORECASE,
)
_EPW_NAMES = ["year", "month", "day", "hour ending", "", "", "dry bulb (C)"]


def open_table(path: FilePath, options: ReadOptions) -> Table:
    """Read a CSV, xlsx, JSON or Green Button XML file as a table with one reading a row.

    Raises:
        InputError: The file cannot be read, passes a limit, or holds no data.
    """
    report = Report(os.fspath(path), worded=options.worded)
    content = formats.read_bytes(report)
    if content.startswith(b"PK\x03\x04"):
        return _tabulate(formats.workbook_rows(content, options, report), options, report)
    text = formats.decode(content, options, report)
    if text.lstrip().startswith("<"):
        return espi_table(text, options, report)
    if re.match(r"\s*(//.*\s*)?(\{|\[\s*[{\[\]])", text):
        rows = formats.within_limits(formats.json_rows(text, report), report)
        return _build(rows[0].cells if rows else [], rows[1:], options, report)
    rows = formats.within_limits(formats.delimited_rows(text, report), report)
    return _tabulate(rows, options, report)


def _tabulate(rows: list[Row], options: ReadOptions, report: Report) -> Table:
    if not rows:
        raise report.error("the file is empty")
    first, width = _first_data_row(rows[:_ROWS_SEARCHED])
    above = [[clean(cell) for cell in row.cells] for row in rows[:first]]
    if rows[0].cells[0] == "LOCATION" and len(rows[0].cells) > 8:
        table = _build(_EPW_NAMES, [Row(n, cells[:7]) for n, cells in rows[8:]], options, report)
        return _typical_year(table, rows[0].cells[8])
    at, names = _header(above, width)
    stray = [row for row in rows[at + 1 : first] if any(map(cell_type, map(clean, row.cells)))]
    table = _build(names, (stray if names else []) + rows[first:], options, report)
    table.preamble = above[:at]
    title = " ".join(cell for row in table.preamble for cell in row)
    table.zone = iana_zone(title)
    for station in ([cell for cell in row if cell] for row in table.preamble):
        if len(station) == 7 and any(column.says("dry ?bulb") for column in table.columns):
            return _typical_year(table, station[3])
    return _unpivot(table)


def _typical_year(table: Table, offset_h: str) -> Table:
    """TMY3 and EPW files give the station's standard time in their first line."""
    if not re.fullmatch(r"[-+]?1?\d(\.\d+)?", offset_h.strip()):
        return table
    return replace(table, zone=fixed_zone(float(offset_h) * 3600), typical_year=True)


def _first_data_row(rows: list[Row]) -> tuple[int, int]:
    """Where rows start to look like the later ones, and how many cells those need."""
    types = [{at: t for at, c in enumerate(r.cells) if (t := cell_type(clean(c)))} for r in rows]
    later = [row for row in types if row]
    later = later[len(later) // 2 :]
    votes = Counter(item for row in later for item in row.items())
    usual = {item for item, count in votes.items() if count * 2 >= len(later)}
    times = {item for item in usual if item[1] == "time"}
    alike = (at for at, row in enumerate(types) if len(usual & row.items()) * 2 > len(usual))
    first = next(alike, len(rows))
    while first and times and times <= types[first - 1].items():
        first -= 1
    return first, max((at + 1 for at, _ in usual), default=0)


def _header(above: list[list[str]], width: int) -> tuple[int, list[str]]:
    """The position and names of the header, with any row of units below it joined on."""
    nearest = range(len(above))[: -_ROWS_OF_HEADER - 1 : -1]
    # A narrow row is a title, unless it plainly names a time: then the data do not fit it.
    fitting = [at for at in nearest if len(above[at]) >= width or _names_a_time(above[at])]
    counts = {at: _count_names(above[at]) for at in fitting}
    most = max(counts.values(), default=0)
    if not most or (most == 1 and width > 2):
        return len(above), []
    # The nearest row wins unless it is sparse, a row of units, or a damaged row of data.
    at = next(
        at
        for at, count in counts.items()
        if count > 0.6 * most or (count >= width and _names_a_time(above[at]))
    )
    names = list(above[at])
    for row in above[at + 1 :]:
        for index, cell in enumerate(row[: len(names)]):
            if not is_blank(cell) and not cell_type(cell) and _UNIT_CELL.fullmatch(cell):
                names[index] += f" ({cell.strip('()[]')})"
    return at, names


def _names_a_time(row: list[str]) -> bool:
    return not any(map(cell_type, row)) and Column(" ".join(row), 0, ()).says(TIME_WORDS)


def _count_names(row: list[str]) -> int:
    """How many cells of a row could name a column. Dates can, where each has its own."""
    cells = {cell for cell in row if not is_blank(cell)}
    types = Counter(map(cell_type, cells))
    units = sum(bool(_UNIT_CELL.fullmatch(cell)) for cell in cells)
    if units == len(cells) or types["number"] * 2 >= len(cells):
        return 0
    return len(cells) - types["number"] + (not row[0] and types["time"] > 0)


def _build(names: list[str], rows: list[Row], options: ReadOptions, report: Report) -> Table:
    if not rows:
        raise report.error("no rows of times and numbers were found")
    width = len(names) or Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    # Surplus cells mean that a separator stood inside a value and shifted the others.
    shifted = {row.line for row in rows if any(map(str.strip, row.cells[width:]))}
    report.skip("more cells than there are columns", shifted)
    if len(shifted) * 2 > len(rows):
        raise report.too_few_rows("the rows do not fit the header; are decimal commas unquoted?")
    rows = [row for row in rows if row.line not in shifted]
    cells = zip(*(row.cells[:width] + [""] * (width - len(row.cells)) for row in rows), strict=True)
    columns = [Column(clean(names[at]) if names else "", at + 1, c) for at, c in enumerate(cells)]
    table = Table(columns, np.array([row.line for row in rows]), options, report)
    for condition in options.conditions:
        table = _select(table, condition)
    return table


def _select(table: Table, where: str) -> Table:
    name, _, value = where.partition("=")
    column = table.named(name, "--where")
    wanted = clean(value).casefold()
    kept = [at for at, cell in enumerate(column.cells) if cell.casefold() == wanted]
    if not kept:
        seen = ", ".join(map(quoted, list(dict.fromkeys(column.cells))[:10]))
        raise table.report.error(f"--where: {column.label} is never {quoted(value)}; it has {seen}")
    table.report.note(f"Only the rows where {column.label} is {quoted(value)} are read.")
    columns = [Column(c.name, c.number, [c.raw[at] for at in kept]) for c in table.columns]
    return replace(table, columns=columns, lines=table.lines[kept])


def _unpivot(table: Table) -> Table:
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
