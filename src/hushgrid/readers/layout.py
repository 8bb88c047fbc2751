"""The one way in: finds the header and the data in any supported file."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hushgrid.readers import formats, nem12, pivots
from hushgrid.readers.cells import cell_type, clean, is_blank
from hushgrid.readers.entsoe import entsoe_rows
from hushgrid.readers.espi import espi_table
from hushgrid.readers.formats import Row
from hushgrid.readers.nested import json_rows
from hushgrid.readers.options import ReadOptions
from hushgrid.readers.publishers import recognise
from hushgrid.readers.report import Report, quoted, some
from hushgrid.readers.stamps import TIME_WORDS
from hushgrid.readers.table import Column, Table, best_named, words
from hushgrid.readers.zones import fixed_zone, iana_zone

FilePath = str | os.PathLike[str]

_ROWS_SEARCHED = 120
_ROWS_OF_HEADER = 4
_ROWS_OF_TITLES = 15
_UNIT_CELL = re.compile(
    r"[(\[].*[)\]]|units?|[kmg]?wh?|°? ?[cfk]|deg ?[cf]|[%$€£]|eur|usd|h|s|min|utc"
    r"|[^\s\d]+/\S+|[-ymdhs:/. ]+",
    re.IGNORECASE,
)
_EPW_NAMES = ["year", "month", "day", "hour ending", "", "", "dry bulb (C)"]


def open_table(path: FilePath, options: ReadOptions) -> Table:
    """Read a CSV, xlsx, JSON or XML file as a table with one reading a row.

    Raises:
        InputError: The file cannot be read, passes a limit, or holds no data.
    """
    report = Report(os.fspath(path), worded=options.worded)
    table = _recognised(_read(options, report))
    table = _select(table, options.conditions, required=True)
    return pivots.unpivot(_select(table, table.publisher.where, required=False))


def _read(options: ReadOptions, report: Report) -> Table:
    content = formats.read_bytes(report)
    if content.startswith(b"PK\x03\x04"):
        return _tabulate(formats.workbook_rows(content, options, report), options, report)
    text = formats.decode(content, options, report)
    if text.lstrip().startswith("<"):
        root = formats.parse_xml(text, report)
        if root.tag.endswith("_MarketDocument"):
            return _headed([], entsoe_rows(root, report), options, report)
        return espi_table(root, options, report)
    if re.match(r"\s*(//.*\s*)?(\{|\[\s*[{\[\]])", text):
        return _headed(*json_rows(text, report), options, report)
    rows = formats.within_limits(formats.delimited_rows(text, report), report)
    return _tabulate(rows, options, report)


def _headed(
    titles: list[list[str]], rows: Iterable[Row], options: ReadOptions, report: Report
) -> Table:
    """The table of rows that are known to start with their header."""
    rows = iter(rows)
    names = next(rows).cells
    return _build(titles, names, formats.within_limits(rows, report), options, report)


def _recognised(table: Table) -> Table:
    """The table with what is known of its publisher."""
    titles = [Column(cell, 0, ()) for row in table.preamble for cell in row if cell]
    names = [*table.columns, *titles]
    table.publisher = publisher = recognise(lambda mark: any(name.says(mark) for name in names))
    table.zone = table.zone or publisher.zone
    if publisher.name:
        table.report.format += f", in the layout of {publisher.name}"
    if publisher.names and not table.has_header:
        named = zip(publisher.names, table.columns, strict=False)
        table.columns = [replace(column, name=name) for name, column in named]
    return table


def _tabulate(rows: list[Row], options: ReadOptions, report: Report) -> Table:
    if not rows:
        raise report.error("the file is empty")
    if nem12.is_nem12(rows):
        table = _headed([], nem12.nem12_rows(rows, report), options, report)
        return replace(table, zone=nem12.ZONE, counts_lines=True)
    for at, row in enumerate(rows[:_ROWS_OF_TITLES]):
        if pivots.periods_across(row):
            titles = [list(map(clean, title.cells)) for title in rows[:at]]
            return _headed(
                titles, pivots.period_rows(titles, row, rows[at + 1 :], report), options, report
            )
    first, width = _first_data_row(rows[:_ROWS_SEARCHED])
    above = [[clean(cell) for cell in row.cells] for row in rows[:first]]
    if rows[0].cells[0] == "LOCATION" and len(rows[0].cells) > 8:
        table = _build(
            [], _EPW_NAMES, [Row(n, cells[:7]) for n, cells in rows[8:]], options, report
        )
        return _typical_year(table, rows[0].cells[8])
    at, names = _header(above, width)
    stray = [row for row in rows[at + 1 : first] if any(map(cell_type, map(clean, row.cells)))]
    if first == len(rows):
        last = quoted(" ".join(rows[-1].cells))
        raise report.error(f"no rows of times and numbers were found; the last is {last}")
    table = _build(above[:at], names, (stray if names else []) + rows[first:], options, report)
    for station in ([cell for cell in row if cell] for row in table.preamble):
        if len(station) == 7 and any(column.says("dry ?bulb") for column in table.columns):
            return _typical_year(table, station[3])
    return table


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


def _build(
    titles: list[list[str]], names: list[str], rows: list[Row], options: ReadOptions, report: Report
) -> Table:
    if not rows:
        raise report.error("no rows of times and numbers were found")
    width = len(names) or Counter(len(row.cells) for row in rows).most_common(1)[0][0]
    # Surplus cells mean that a separator stood inside a value and shifted the others.
    shifted = {n for n, cells in rows if len(cells) > width and "".join(cells[width:]).strip()}
    report.skip("more cells than there are columns", shifted)
    if len(shifted) * 2 > len(rows):
        raise report.too_few_rows("the rows do not fit the header; are decimal commas unquoted?")
    even = [
        cells if len(cells) == width else cells[:width] + [""] * (width - len(cells))
        for line, cells in rows
        if line not in shifted
    ]
    columns = [
        Column(clean(names[at]) if names else "", at + 1, [cells[at] for cells in even])
        for at in range(width)
    ]
    lines = np.array([row.line for row in rows if row.line not in shifted])
    zone = iana_zone(" ".join(cell for row in titles for cell in row))
    return Table(columns, lines, options, report, preamble=titles, zone=zone)


def _select(table: Table, conditions: list[str], *, required: bool) -> Table:
    """The rows that have, in each column named, one of the values named for it."""
    wanted: dict[int, set[str]] = {}
    for name, _, value in (condition.partition("=") for condition in conditions):
        if required or best_named(table.columns, f"^{' '.join(words(name))}$"):
            at = table.columns.index(table.named(name, "--where"))
            wanted.setdefault(at, set()).add(clean(value).casefold())
    for at, values in wanted.items():
        column = table.columns[at]
        seen = {cell: cell.casefold() in values for cell in dict.fromkeys(column.cells)}
        read, left = (some(cell for cell in seen if seen[cell] == is_read) for is_read in (1, 0))
        if required and (absent := values - {cell.casefold() for cell in seen}):
            raise table.report.error(
                f"--where: {column.label} is never {some(absent)}; it has {some(seen)}"
            )
        if read and left:
            table.report.note(f"Only the rows where {column.label} is {read} are read, not {left}.")
            kept = [row for row, cell in enumerate(column.cells) if seen[cell]]
            columns = [replace(c, raw=[c.raw[row] for row in kept]) for c in table.columns]
            table = replace(table, columns=columns, lines=table.lines[kept])
    return table
