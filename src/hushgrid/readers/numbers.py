"""Columns of numbers, with either decimal mark and with or without thousands marks."""

import math
import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from hushgrid.readers.cells import bare_number
from hushgrid.readers.report import quoted
from hushgrid.readers.table import Column, Floats, Mask, Table

# Larger than any price, power or Unix time in milliseconds; sums of such numbers stay finite.
_LARGEST = 1e15
_EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_WRITTEN_WITH = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}([{other}' ])\d{{3}}(?:\1\d{{3}})*)"
        rf"(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def parse_numbers(table: Table, column: Column) -> Floats:
    """The column's numbers, NaN where a cell holds none.

    Raises:
        InputError: Nothing in the file tells whether 1,234 is above a thousand.
    """
    texts = {cell: text for cell in set(column.cells) if (text := bare_number(cell))}
    mark = table.options.decimal or _decimal_mark(table, column, list(texts.values()))
    numbers = {cell: _number(text, mark) for cell, text in texts.items()}
    return np.array([numbers.get(cell, math.nan) for cell in column.cells])


def skip_unreadable(table: Table, column: Column, numbers: Floats, usable: Mask) -> Mask:
    """Report the rows without a number, and return those that remain usable."""
    blank = np.array([not cell for cell in column.cells])
    usable = table.skip(f"no value in {column.label}", blank & np.isnan(numbers), usable)
    return table.skip(f"an unreadable number in {column.label}", np.isnan(numbers), usable, column)


def _is_typed(text: str) -> bool:
    """JSON and xlsx numbers arrive with a point and an exponent, whatever text cells use."""
    return "e" in text and "," not in text


def _number(text: str, mark: str) -> float:
    if _is_typed(text):
        mark = "."
    if not _WRITTEN_WITH[mark].fullmatch(text):
        return math.nan
    plain = text.replace("," if mark == "." else ".", "").replace("'", "").replace(" ", "")
    number = float(plain.replace(",", "."))
    return number if abs(number) < _LARGEST else math.nan


def _proven_mark(texts: Iterable[str]) -> str | None:
    """The decimal mark of most of the numbers that can be read in one way only."""
    votes: Counter[str] = Counter()
    for text in texts:
        fitting = [mark for mark, form in _WRITTEN_WITH.items() if form.fullmatch(text)]
        if len(fitting) == 1 and not _is_typed(text):
            votes[fitting[0]] += 1
    return max(sorted(votes), key=votes.__getitem__) if votes else None


def _decimal_mark(table: Table, column: Column, texts: list[str]) -> str:
    if mark := _proven_mark(texts):
        return mark
    doubtful = min(filter(_EITHER_MARK.fullmatch, texts), default=None)
    if doubtful is None:
        return "."
    others = (bare_number(cell) for other in table.numeric() for cell in other.sample)
    elsewhere = _proven_mark(filter(None, others))
    # Semicolons suggest a country where 27.316 is above a thousand.
    usual = elsewhere or (None if "semicolons" in table.report.format else ".")
    if usual and usual in doubtful:
        return usual
    line = table.lines[[bare_number(cell) for cell in column.cells].index(doubtful)]
    raise table.report.error(
        f"line {line}: {quoted(doubtful)} in {column.label} could have a decimal or a "
        "thousands mark; set --decimal ',' or --decimal '.'"
    )
