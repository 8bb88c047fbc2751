"""Readers for prices, demand, regulation signals and weather: one column of values each."""

import re
from dataclasses import dataclass

import numpy as np

from hushgrid.errors import InputError
from hushgrid.readers import units, zones
from hushgrid.readers.cells import bare_number
from hushgrid.readers.grid import Nature, place
from hushgrid.readers.layout import FilePath, open_table
from hushgrid.readers.numbers import parse_numbers, skip_unreadable
from hushgrid.readers.options import NO_OPTIONS, Kind, ReadOptions
from hushgrid.readers.series import TYPICAL_YEAR, TimeSeries, to_typical_year
from hushgrid.readers.table import NOT_A_VALUE, Column, Floats, Mask, Table, best_named
from hushgrid.readers.timeline import Timeline, find_timeline

# For each kind: patterns for the value column's name, the best first, and words that rule it out.
_PRICE = r"\w*price\w*|\w*preis\w*|\w*pris\w*|prix|precio|prezzo|prijs|lmp|lbmp|rrp|spp"
_PER_ENERGY = r"(\$|€|£|eur|usd|gbp|nok|sek|dkk|c|ct|cents?|p|[øö]re) (per )?[km]wh"
NAMES: dict[Kind, tuple[tuple[str, ...], str]] = {
    "prices": (
        (
            "total lmp",
            "lmp|lbmp",
            "day ahead price|spot ?price",
            _PRICE,
            _PER_ENERGY,
            "tariff",
        ),
        r"congestion|loss\w*",
    ),
    "demand": (
        ("^nd$|national demand", "actual.* (load|demand)", r"\w*demand|load", "last", "[mg]wh?"),
        rf"capacity|generation|{_PRICE}|tariff|\$|€|£|eur|usd",
    ),
    "signal": (("reg ?d", "reg ?a|signal|regulation|agc", "pu"), "price|capacity"),
    "weather": (
        (r"\w*dry ?bulb\w*", "(air|outdoor|outside) temp\\w*|temp air", r"temp\w*|t2m|tmpf|tamb"),
        r"source|uncert\w*|flag|dew\w*|wet|apparent|feels|soil|indoor",
    ),
}
# These find the column once the kind is known, but too many other things are so named to show it.
WEAK_NAMES = ("tariff", "last", "[mg]wh?", "pu")
_PLAIN_VALUE = r"values?|wert|verdi|val|valeur|valor|waarde|^(amount|quantity|volume|reading)$"

# Wholesale prices per MWh lie far above this, and prices per kWh below it.
_LOWEST_USUAL_PRICE = 3.0
_LOWEST_USUAL_DEMAND_MW = 100
_COLDEST_C, _HOTTEST_C = -90, 60
_SIGNAL_LIMIT = 1.05


@dataclass
class Values:
    """A column of numbers with its times, and the rows that are still usable."""

    table: Table
    timeline: Timeline
    column: Column
    numbers: Floats
    usable: Mask

    @classmethod
    def of(cls, table: Table, timeline: Timeline, column: Column) -> "Values":
        """Parse a column, and report the rows that lack a time or a number."""
        numbers = parse_numbers(table, column)
        usable = skip_unreadable(table, column, numbers, timeline.readable(table))
        if not usable.any():
            raise table.report.too_few_rows("no row is usable")
        return cls(table, timeline, column, numbers, usable)

    def series(self, unit: str, nature: Nature = "level") -> TimeSeries:
        """The usable numbers as a series in `unit`."""
        grid = place(self.table, self.timeline, self.numbers, self.usable, nature)
        return grid.series(self.table, self.timeline, unit)


def strong_names(kind: Kind) -> list[str]:
    """The patterns of the names that show a column to be of a kind."""
    return [pattern for pattern in NAMES[kind][0] if pattern not in WEAK_NAMES]


def no_unit(table: Table, column: Column, choices: str) -> InputError:
    """The error for values whose unit cannot be told."""
    return table.report.error(f"{column.label} states no unit; set --unit to {choices}")


def unnamed_value(table: Table, timeline: Timeline, other_meanings: str) -> list[Column]:
    """The columns that could hold the values when no name says what they are."""
    numeric = table.numeric(without=timeline.columns)
    if table.has_header:
        unclaimed = best_named(numeric, ".*", never=NOT_A_VALUE)
        patterns = [_PLAIN_VALUE, ".*"] if len(unclaimed) == 1 else [_PLAIN_VALUE]
        return best_named(unclaimed, *patterns, never=other_meanings)
    varying = [column for column in numeric if len(set(column.sample)) > 1] or numeric
    if table.report.kind == "meter":
        return [column for column in varying if not units.currency(column.sample[0])]
    if table.report.kind in ("", "prices") and len(varying) > 1:
        priced = [column for column in varying if looks_like_prices(column)]
        if len(priced) == 1:
            table.report.note(
                f"The file has no header, and only {priced[0].label} looks like prices "
                "(--value-column overrides)."
            )
            return priced
    return varying


def looks_like_prices(column: Column) -> bool:
    """Whether a column has the size, and the fractions, of wholesale prices per MWh."""
    texts = ((bare_number(cell) or "").replace(",", ".") for cell in column.sample)
    sizes = np.array(
        [
            abs(float(text))
            for text in texts
            if re.fullmatch(r"-?\d+(\.\d+)?([eE][-+]?\d\d?)?", text)
        ]
    )
    return bool((sizes % 1).any() and 5 <= np.median(sizes) <= 500)


def _values(table: Table, kind: Kind) -> Values:
    table.report.kind = kind
    timeline = find_timeline(table)
    if table.options.value_column:
        column = table.named(table.options.value_column, "--value-column")
    else:
        patterns, never = NAMES[kind]
        others = [name for other in NAMES if other != kind for name in strong_names(other)]
        found = best_named(
            table.numeric(without=timeline.columns), table.publisher.value, *patterns, never=never
        )
        found = found or unnamed_value(table, timeline, "|".join([never, *others, "usage|energy"]))
        column = table.choose(found, f"the {kind}", "--value-column")
    table.report.columns["value"] = column.label
    return Values.of(table, timeline, column)


def prices_from(table: Table) -> TimeSeries:
    """The prices in a table."""
    values = _values(table, "prices")
    unit = units.stated_unit(table, values.column, units.price_unit, "EUR/MWh or ct/kWh")
    if unit is None:
        if 0 < np.percentile(np.abs(values.numbers[values.usable]), 90) < _LOWEST_USUAL_PRICE:
            raise no_unit(table, values.column, "one such as EUR/kWh or EUR/MWh")
        unit = units.Price(None, 1)
        table.report.note("No unit is stated; prices are taken as per MWh (--unit overrides).")
    texts = [values.column.name, *(c.sample[0] for c in table.columns if _names_currency(c))]
    texts += [" ".join(row) for row in table.preamble if "currency" in row[0].lower()]
    currency = unit.currency or units.currency(" ".join([*texts, values.column.sample[0]]))
    currency = currency or ("USD" if values.column.says("lmp|lbmp") else None)
    values.numbers *= unit.to_mwh
    return values.series(f"{currency or 'currency'}/MWh")


def _names_currency(column: Column) -> bool:
    return column.says("currency") and bool(column.sample)


def demand_from(table: Table) -> TimeSeries:
    """The demand in a table."""
    values = _values(table, "demand")
    unit = units.stated_unit(table, values.column, units.electric_unit, "MW, GW or MWh")
    if unit is None:
        if np.median(np.abs(values.numbers[values.usable])) < _LOWEST_USUAL_DEMAND_MW:
            raise no_unit(table, values.column, "GW, MW or kW")
        unit = units.Electric(is_energy=False, to_kilo=1000)
        table.report.note("No unit is stated; demand is taken as MW (--unit overrides).")
    values.numbers *= unit.to_kilo / 1000
    return values.series("MW", "energy" if unit.is_energy else "level")


def _full_scale(text: str) -> float | None:
    if match := re.fullmatch(r"(\d+(?:\.\d+)?) ?[kM]W", text.strip(), re.IGNORECASE):
        return float(match[1]) or None
    if re.search(r"%|percent", text, re.IGNORECASE):
        return 100
    return 1 if re.fullmatch(r"p\.?u\.?|per unit", text.strip(), re.IGNORECASE) else None


def signal_from(table: Table) -> TimeSeries:
    """The regulation signal in a table."""
    values = _values(table, "signal")
    choices = "pu, % or the full scale, as in 30MW"
    values.numbers /= units.stated_unit(table, values.column, _full_scale, choices) or 1
    beyond = values.usable & (np.abs(values.numbers) > _SIGNAL_LIMIT)
    if beyond.sum() > max(1, 0.01 * values.usable.sum()):
        raise table.report.error(
            f"line {table.lines[beyond][0]}: the signal is outside -1 to 1; set --unit to {choices}"
        )
    values.usable = table.skip("a value outside -1 to 1", beyond, values.usable)
    return values.series("pu")


def weather_from(table: Table) -> TimeSeries:
    """The outdoor temperatures in a table."""
    values = _values(table, "weather")
    scale = units.stated_unit(table, values.column, units.temperature_unit, "C, F or K")
    if scale is None:
        raise no_unit(table, values.column, "C, F or K")
    if scale != "C":
        values.numbers = (values.numbers - 32) / 1.8 if scale == "F" else values.numbers - 273.15
    unreal = (values.numbers < _COLDEST_C) | (values.numbers > _HOTTEST_C)
    values.usable = table.skip("an impossible air temperature", unreal, values.usable)
    _fold_typical_year(table, values.timeline)
    return values.series("°C")


def _fold_typical_year(table: Table, timeline: Timeline) -> None:
    """Put a year whose months come from different years into one."""
    # An interval that ends at midnight belongs to the day, and the year, that it closes.
    inside_s = timeline.seconds - bool(timeline.marks_end)
    timed_s = inside_s[~np.isnan(inside_s)]
    steps, folded_steps = np.diff(timed_s), np.diff(to_typical_year(timed_s))
    leaps = (np.abs(steps) > 300 * zones.DAY_S) & (np.abs(folded_steps) <= zones.DAY_S)
    spliced = leaps.any() and (folded_steps > 0).all()
    years = zones.as_index(timed_s).year.nunique()
    table.typical_year = bool(spliced or (table.typical_year and years == 1))
    if table.typical_year:
        timeline.seconds = to_typical_year(inside_s) + bool(timeline.marks_end)
        if timeline.is_utc:
            timeline.zone = "UTC"
        table.report.note(f"This is a typical year: it is shown as {TYPICAL_YEAR} and fits any.")


def read_prices(path: FilePath, options: ReadOptions = NO_OPTIONS) -> TimeSeries:
    """Read energy prices, per MWh.

    Raises:
        InputError: The file is unusable or ambiguous.
    """
    return prices_from(open_table(path, options))


def read_demand(path: FilePath, options: ReadOptions = NO_OPTIONS) -> TimeSeries:
    """Read a system's demand, in MW.

    Raises:
        InputError: The file is unusable or ambiguous.
    """
    return demand_from(open_table(path, options))


def read_signal(path: FilePath, options: ReadOptions = NO_OPTIONS) -> TimeSeries:
    """Read a regulation signal, per unit of the assigned capacity.

    Raises:
        InputError: The file is unusable or ambiguous.
    """
    return signal_from(open_table(path, options))


def read_weather(path: FilePath, options: ReadOptions = NO_OPTIONS) -> TimeSeries:
    """Read outdoor air temperatures, in °C.

    Raises:
        InputError: The file is unusable or ambiguous.
    """
    return weather_from(open_table(path, options))
