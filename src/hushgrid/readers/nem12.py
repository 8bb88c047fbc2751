"""Australia's NEM12 meter data file, which has a row a register and day, as one reading a row."""

import itertools
import math
from collections.abc import Iterator

from hushgrid.readers.cells import clean
from hushgrid.readers.formats import Row
from hushgrid.readers.report import Report, quoted

ZONE = "Australia/Brisbane"  # market time, which has no summer time in any state
_FLOWS = {"E": "import", "B": "export"}
_MINUTES = ("1", "5", "10", "15", "30", "60")
_NO_DATA = "N"


def is_nem12(rows: list[Row]) -> bool:
    """Whether a register's record (200) is followed by a day's (300) near the top."""
    marks = [clean(row.cells[0]) if len(row.cells) > 8 else "" for row in rows[:20]]
    return ("200", "300") in itertools.pairwise(marks)


def nem12_rows(rows: list[Row], report: Report) -> Iterator[Row]:
    """A header, and a row for each reading, at the finest step that any register has.

    Raises:
        InputError: A register's record is malformed.
    """
    report.format = f"NEM12, {report.format}"
    days = _days(rows, report)
    steps = math.lcm(*(len(row.cells) for row in days.values()))
    clocks = ["{}:{:02}".format(*divmod(at * 1440 // steps, 60)) for at in range(steps)]
    yield Row(0, ["date", "start time", "NMI", "register", "unit", "value"])
    for (date, *labels), (line, values) in days.items():
        parts = steps // len(values)
        for at, clock in enumerate(clocks):
            value = values[at // parts]
            if parts > 1 and labels[-1].lower().endswith("h"):
                value = _share(value, parts)
            yield Row(line, [date, clock, *labels, value])


def _share(energy: str, parts: int) -> str:
    try:
        return f"{float(energy.replace(',', '.')) / parts:.16e}"
    except ValueError:
        return energy


def _days(rows: list[Row], report: Report) -> dict[tuple[str, ...], Row]:
    """The readings of each date, meter, register and unit. A later record revises an earlier."""
    days: dict[tuple[str, ...], Row] = {}
    labels: tuple[str, ...] = ()
    values: list[str] = []
    count = 0
    for line, raw in rows:
        cells = [*map(clean, raw), *[""] * 9]
        if cells[0] == "200":
            suffix, minutes = cells[4].upper(), cells[8].removesuffix(".0").lstrip("0")
            if minutes not in _MINUTES:
                raise report.error(f"line {line}: {quoted(cells[8])} is no interval in minutes")
            register = f"{_FLOWS.get(suffix[:1], 'other')} {suffix}"
            labels, count = (cells[1], register, cells[7]), 1440 // int(minutes)
        elif cells[0] == "300":
            values, quality = cells[2 : 2 + count], "".join(cells[2 + count : 3 + count])
            if not (labels and quality[:1].isalpha() and values[-1][-1:].isdecimal()):
                report.skip("the wrong number of readings for a day", [line])
            elif quality == _NO_DATA:
                report.skip("a day marked as having no data", [line])
            else:
                days[cells[1], *labels] = Row(line, values)
        elif cells[0] == "400" and cells[3] == _NO_DATA and (cells[1] + cells[2]).isdecimal():
            lacking = slice(int(cells[1][:4] or 1) - 1, int(cells[2][:4] or 0))
            values[lacking] = [""] * len(values[lacking])
    return days
