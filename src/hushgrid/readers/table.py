"""A file as named columns of text, and how to find a column by what its name means."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hushgrid.readers.cells import cell_type, clean, is_blank
from hushgrid.readers.limits import YEARS
from hushgrid.readers.options import ReadOptions
from hushgrid.readers.publishers import NOTHING, Publisher
from hushgrid.readers.report import Report, quoted

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

NOT_A_VALUE = (
    r"id|\w+ id|nbr|number|no|version|index|year|month|day|weekday|hour|flag|code|status|nmi|ean"
)

_SAMPLE_SIZE = 60
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
# Units are kept whole however they are cased or spaced: `KWH`, `kWhDelivered`, `El K Wh`.
_UNIT_IN_NAME = re.compile(
    r"(?i:[km]wh|(?<![a-z])[kmg][ _]?w(?:[ _]?h)?(?![a-z]))"
    r"|(?<![a-zA-Z])Wh(?![a-z])|[kMG]W(?![a-z])"
)


def words(text: str) -> list[str]:
    """The lower-case words of a name in any style: `kWhDelivered` gives `kwh`, `delivered`."""
    spaced = _UNIT_IN_NAME.sub(lambda unit: f" {re.sub('[ _]', '', unit[0]).lower()} ", text)
    return re.findall(r"[^\W_]+|[$€£¢%]", _WORD_BREAK.sub(" ", spaced).lower())


@dataclass(eq=False)
class Column:
    """One column. `name` is empty when the file has no header; `number` counts from 1."""

    name: str
    number: int
    raw: Sequence[str]

    @property
    def label(self) -> str:
        """The column as messages and reports name it."""
        return quoted(self.name) if self.name else f"column {self.number}"

    @cached_property
    def cells(self) -> list[str]:
        """The cleaned cells, with every spelling of "no value" as the empty string."""
        return ["" if is_blank(cell) else cell for cell in map(clean, self.raw)]

    @cached_property
    def sample(self) -> list[str]:
        """Some cells that are not blank, from all over the column."""
        spread = map(clean, self.raw[:: len(self.raw) // _SAMPLE_SIZE | 1])
        found = [cell for cell in spread if not is_blank(cell)]
        return found or [cell for cell in self.cells if cell][:_SAMPLE_SIZE]

    @cached_property
    def holds(self) -> str:
        """What most cells hold: `time`, `number`, or the empty string."""
        types = Counter(map(cell_type, self.sample))
        return types.most_common(1)[0][0] if types else ""

    @cached_property
    def words(self) -> str:
        """The lower-case words of the name, separated by spaces."""
        return " ".join(words(self.name))

    def says(self, pattern: str) -> bool:
        """Whether whole words of the name match a regular expression."""
        return re.search(rf"(?<!\S)(?:{pattern})(?!\S)", self.words) is not None


@dataclass
class Table:
    """The data rows of a file, with the options it is read under and the report on it.

    Attributes:
        lines: The line number of each row.
        preamble: The rows above the header.
        zone: The local time zone, where the format states it apart from the columns.
        typical_year: Whether the format is one for a typical meteorological year.
        counts_lines: Whether the rows reported as used are the file's, each of many readings.
    """

    columns: list[Column]
    lines: Integers
    options: ReadOptions
    report: Report
    preamble: list[list[str]] = field(default_factory=list)
    zone: str | None = None
    typical_year: bool = False
    counts_lines: bool = False
    publisher: Publisher = field(default_factory=Publisher)

    @property
    def has_header(self) -> bool:
        """Whether any column has a name."""
        return any(column.name for column in self.columns)

    def on_trial(self) -> "Table":
        """The same table with a report that is thrown away."""
        return replace(self, report=Report(self.report.path, worded=self.report.worded))

    def named(self, name: str, option: str) -> Column:
        """The column that the user means by a name, a number or the last words of a name.

        Raises:
            InputError: No column, or more than one, answers to it.
        """
        wanted = re.escape(" ".join(words(name))) or NOTHING
        tiers = (
            [column for column in self.columns if column.name == name],
            [column for column in self.columns if str(column.number) == name.strip()],
            *(best_named(self.columns, form) for form in (f"^{wanted}$", f"{wanted}$", wanted)),
        )
        if only := next((found for found in tiers if len(found) == 1), None):
            return only[0]
        if several := next(filter(None, tiers), None):
            numbers = ", ".join(f"{c.number} for {c.label}" for c in several[:15])
            raise self.report.error(
                f"{option}: {quoted(name)} fits several columns; give its number: {numbers}"
            )
        raise self.report.error(
            f"{option}: {quoted(name)} is not one of the columns {listed(self.columns)}"
        )

    def joined(self, choice: str | None, option: str) -> list[Column]:
        """The columns that the user named, as `A` or `A+B`."""
        if not choice:
            return []
        whole = any(choice in column.name for column in self.columns)
        return [self.named(name, option) for name in ([choice] if whole else choice.split("+"))]

    def numeric(self, *, without: Iterable[Column] = ()) -> list[Column]:
        """The columns of numbers, but for those already given a meaning."""
        taken = set(without)
        return [c for c in self.columns if c not in taken and c.holds == "number"]

    def choose(self, found: Sequence[Column], what: str, option: str) -> Column:
        """The only column in `found`.

        Raises:
            InputError: There is none, or several with different content.
        """
        if not found:
            shown = (f"{c.label} with {quoted(''.join(c.sample[:1]))}" for c in self.columns[:15])
            raise self.report.error(
                f"no column holds {what}; name it with {option} "
                f"(the columns are {', '.join(shown)}{', ...' * (len(self.columns) > 15)})"
            )
        if any(column.raw != found[0].raw for column in found[1:]):
            raise self.report.error(
                f"several columns could hold {what}; choose with {option} among {listed(found)}"
            )
        return found[0]

    def skip(self, reason: str, unusable: Mask, usable: Mask, *shown: Column) -> Mask:
        """Report the rows that are newly `unusable`, and return those that remain usable."""
        if len(rows := np.flatnonzero(unusable & usable)):
            cells = " ".join(column.cells[rows[0]] for column in shown).strip()
            example = quoted(cells) if cells else ""
            if (year := re.match(r"(\d{4})[-/]\d\d?[-/]", cells)) and int(year[1]) not in YEARS:
                example += f", whose year {year[1]} is not from {YEARS[0]} to {YEARS[-1]}"
            self.report.skip(reason, self.lines[rows], example)
        return usable & ~unusable


def best_named(columns: Sequence[Column], *patterns: str, never: str = NOTHING) -> list[Column]:
    """The columns whose names match the earliest pattern that any name matches."""
    allowed = [column for column in columns if not column.says(never)]
    for pattern in patterns:
        if found := [column for column in allowed if column.says(pattern)]:
            return found
    return []


def listed(columns: Sequence[Column]) -> str:
    """Column labels for a message, with their numbers where names repeat."""
    names = Counter(column.name for column in columns if column.name)
    labels = [c.label + f" (column {c.number})" * (names[c.name] > 1) for c in columns[:15]]
    return ", ".join(labels + (["..."] if len(columns) > 15 else []))
