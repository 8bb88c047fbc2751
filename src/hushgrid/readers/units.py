"""Units, wherever a file states them, and their factors to the units that readers return."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from hushgrid.readers.report import quoted
from hushgrid.readers.table import Column, Floats, Table, best_named, words

Unit = TypeVar("Unit")

_NUMBER_CHARACTERS = "-+0123456789.,' "
_UNIT_WORDS = "units?|uom|einheit|enhet|eenheid|unit[ée]|unidad"
_KILO = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_SPELLED = {"watt": "w", "watts": "w", "kilowatt": "kw", "kilowatts": "kw", "megawatts": "mw"}
_CURRENCY_SIGNS = {"$": "USD", "€": "EUR", "euro": "EUR", "£": "GBP", "pence": "GBP", "p": "GBP"}
_CURRENCY_CODES = {
    *("usd", "eur", "gbp", "nok", "sek", "dkk", "chf", "pln", "czk", "huf", "ron", "bgn"),
    *("aud", "nzd", "cad", "jpy", "cny", "inr", "krw", "brl", "mxn", "zar", "sgd"),
}
_HUNDREDTHS = {"c", "ct", "cts", "cent", "cents", "¢", "p", "pence", "øre", "öre", "ore", "rp"}
_SCALES = {
    **dict.fromkeys(("c", "degc", "celsius"), "C"),
    **dict.fromkeys(("f", "degf", "fahrenheit", "tmpf"), "F"),
    **dict.fromkeys(("k", "kelvin"), "K"),
}


class Electric(NamedTuple):
    """A power or an energy, and its factor to kW or kWh."""

    is_energy: bool
    to_kilo: float


class Price(NamedTuple):
    """A currency, if one is named, and the factor to whole units of it per MWh."""

    currency: str | None
    to_mwh: float


def electric_unit(text: str) -> Electric | None:
    """The power or energy unit that `text` names. Sunshine, in W/m², is neither."""
    found = [_SPELLED.get(word, word) for word in words(text)]
    for word, following in zip(found, [*found[1:], ""], strict=False):
        prefix, watt, rest = word.partition("w")
        if watt and prefix in _KILO and rest in ("", "h") and following not in ("m", "m2"):
            return Electric(bool(rest) or following in ("h", "hour", "hours"), _KILO[prefix])
    return None


def currency(text: str) -> str | None:
    """The ISO code of the currency that `text` names."""
    found = words(text)
    codes = [word.upper() for word in found if word in _CURRENCY_CODES]
    return next(iter(codes + [_CURRENCY_SIGNS[w] for w in found if w in _CURRENCY_SIGNS]), None)


def price_unit(text: str) -> Price | None:
    """The price unit that `text` names, such as `EUR/MWh` or `ct/kWh`."""
    per = electric_unit(text)
    if per is None or not per.is_energy:
        return None
    share = 0.01 if _HUNDREDTHS & set(words(text)) else 1
    return Price(currency(text), share * 1000 / per.to_kilo)


def temperature_unit(text: str) -> str | None:
    """`C`, `F` or `K`, if `text` names a temperature scale."""
    return next((_SCALES[word] for word in reversed(words(text)) if word in _SCALES), None)


def unit_column(table: Table) -> Column | None:
    """The column that gives each row's unit, if there is one."""
    found = best_named(table.columns, _UNIT_WORDS, never="id|price")
    unnamed = (c for c in table.columns if not c.name and c.sample and not c.holds)
    found += [column for column in unnamed if all(map(electric_unit, column.sample))]
    return next((column for column in found if column.sample and not column.holds), None)


def stated_unit(
    table: Table, column: Column, parse: Callable[[str], Unit | None], examples: str
) -> Unit | None:
    """The unit of a column, from the user, its name or cells, a unit column or a title line.

    Raises:
        InputError: The user gave a unit of another quantity.
    """
    if table.options.unit is not None:
        if (unit := parse(table.options.unit)) is None:
            raise table.report.error(
                f"--unit: {quoted(table.options.unit)} is not a unit such as {examples}"
            )
        return unit
    return next((unit for text in statements(table, column) if (unit := parse(text))), None)


def statements(table: Table, column: Column) -> Iterator[str]:
    """The texts that may state a column's unit, the most trusted first."""
    yield table.options.unit or ""
    yield column.name
    yield from (cell.lstrip(_NUMBER_CHARACTERS) for cell in column.sample[:1])
    if units := unit_column(table):
        yield from (unit for unit, _ in Counter(filter(None, units.cells)).most_common(5))
    for row, below in zip(table.preamble, [*table.preamble[1:], []], strict=False):
        for at, cell in enumerate(row):
            if Column(cell, 0, ()).says(_UNIT_WORDS):
                yield from (" ".join(row), *below[at : at + 1])
    yield table.publisher.units.get(table.report.kind, "")


def row_factors(table: Table, unit: Electric, column: Column) -> Floats:
    """Each row's factor to kW or kWh; NaN where a row is in a unit of something else."""
    if table.options.unit:
        return np.full(len(table.lines), unit.to_kilo)
    units = None if electric_unit(column.name) else unit_column(table)
    texts = units.cells if units else [_unit_typed_in(cell) for cell in column.cells]
    found = {text: electric_unit(text) if text else unit for text in set(texts)}
    alike = {text: u.to_kilo for text, u in found.items() if u and u.is_energy == unit.is_energy}
    return np.array([alike.get(text, np.nan) for text in texts])


def _unit_typed_in(cell: str) -> str:
    return cell.lstrip(_NUMBER_CHARACTERS) if cell.endswith(("W", "w", "H", "h")) else ""
