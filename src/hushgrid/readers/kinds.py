"""Reads a file of any kind, and tells the kind from its columns when the user does not."""

import re
from collections.abc import Callable
from typing import get_args

import numpy as np

from hushgrid.readers import quantities, units
from hushgrid.readers.layout import FilePath, open_table
from hushgrid.readers.meter import meter_from
from hushgrid.readers.numbers import parse_numbers
from hushgrid.readers.options import NO_OPTIONS, Kind, ReadOptions
from hushgrid.readers.publishers import NOTHING
from hushgrid.readers.registers import IMPORT_WORDS, USE_WORDS
from hushgrid.readers.series import TimeSeries
from hushgrid.readers.sessions import ARRIVAL_WORDS, DEPARTURE_WORDS, Sessions, sessions_from
from hushgrid.readers.stamps import parse_stamps, shape
from hushgrid.readers.table import Column, Table, best_named, listed
from hushgrid.readers.timeline import find_timeline

_READERS: dict[Kind, Callable[[Table], Sessions | TimeSeries]] = {
    "sessions": sessions_from,
    "prices": quantities.prices_from,
    "meter": meter_from,
    "demand": quantities.demand_from,
    "signal": quantities.signal_from,
    "weather": quantities.weather_from,
}
_ENERGY_WORDS = r"\w*kwh\w*|wh|\w*[eé]nerg\w*|consum\w*|usage"
_SLOWEST_SIGNAL_S = 10


def read(
    path: FilePath, kind: Kind | None = None, options: ReadOptions = NO_OPTIONS
) -> Sessions | TimeSeries:
    """Read a file as `kind`, or as whatever its columns show it to be.

    Raises:
        InputError: The file is unusable or ambiguous, or its kind cannot be told.
    """
    table = open_table(path, options)
    return _READERS[kind or _kind_of(table)](table)


def _holds_stays(table: Table) -> bool:
    timed = [column for column in table.columns if shape(column)]
    if table.options.end_column or best_named(timed, f"{ARRIVAL_WORDS}|{DEPARTURE_WORDS}"):
        return True
    # Columns of another kind, and none of energy, outweigh a stray word or a second time.
    if not best_named(table.columns, _ENERGY_WORDS) and _by_name(table, table.numeric()):
        return False
    if best_named(table.columns, r"session\w*|charging ?event|transaction\w*|evse\w*|connector"):
        return len(timed) != 1 or bool(
            best_named(table.columns, "duration|dwell|stay|time (h|min|s)")
        )
    full = [column for column in timed if shape(column) == "datetime"]
    if len(full) != 2:
        return False
    # The intervals of a series have a few lengths, and stays have many.
    first, second = parse_stamps(table.on_trial(), full, daily=True)
    lengths_s = second.midnight_s + second.clock_s - first.midnight_s - first.clock_s
    return len(np.unique(lengths_s)) > min(8, max(1, len(lengths_s) // 2))


def _kind_of(table: Table) -> Kind:
    if table.publisher.kind:
        return table.publisher.kind
    if _holds_stays(table):
        return "sessions"
    name = table.options.value_column
    found = _by_name(table, table.joined(name, "--value-column")) or _by_name(
        table, table.numeric()
    )
    if len(found) > 1:
        table.report.note(f"The columns also suggest {' or '.join(found[1:])} (--kind overrides).")
    return found[0] if found else _by_values(table)


def _by_name(table: Table, columns: list[Column]) -> list[Kind]:
    """The kinds that the names or the unit show, the likeliest first."""
    priced = best_named(columns, "|".join(quantities.NAMES["prices"][0]))
    unpriced = [column for column in columns if column not in priced]
    used = best_named(unpriced, f"{USE_WORDS}|{IMPORT_WORDS}", never=r"[mg]wh?|rate")
    kinds: list[Kind] = []
    if used or any(_is_household_unit(table, column) for column in unpriced):
        kinds, columns = ["meter"], priced
    for kind, (_, never) in quantities.NAMES.items():
        if best_named(columns, *quantities.strong_names(kind), never=never):
            kinds.append(kind)
    stated = (text for column in columns for text in units.statements(table, column))
    if not kinds and any(units.price_unit(text) and units.currency(text) for text in stated):
        return ["prices"]
    return kinds


def _is_household_unit(table: Table, column: Column) -> bool:
    for text in units.statements(table, column):
        if unit := units.electric_unit(text):
            return unit.to_kilo <= 1 and not units.currency(text) and not re.search("/ ?kWh", text)
    return False


def _by_values(table: Table) -> Kind:
    """The kind of a file whose names say nothing, where the values leave little doubt."""
    trial = table.on_trial()
    timeline = find_timeline(trial)
    if not table.numeric(without=timeline.columns):
        raise table.report.error(f"none of the columns {listed(table.columns)} holds values")
    found = quantities.unnamed_value(trial, timeline, NOTHING)
    if table.options.value_column:
        found = [table.named(table.options.value_column, "--value-column")]
    sizes = np.abs(parse_numbers(trial, found[0])) if len(found) == 1 else np.array([])
    sizes = sizes[~np.isnan(sizes)]
    steps_s = np.diff(np.unique(timeline.seconds[~np.isnan(timeline.seconds)]))
    kind: Kind | None = None
    if len(sizes) and len(steps_s):
        if np.median(steps_s) <= _SLOWEST_SIGNAL_S and np.median(sizes) <= 1:
            kind = "signal"
        elif not table.has_header and quantities.looks_like_prices(found[0]):
            kind = "prices"
    if kind is None:
        raise table.report.error(
            f"the columns {listed(table.columns)} do not say for sure what they hold; "
            f"set --kind to {', '.join(get_args(Kind))}"
        )
    table.report.note(f"The kind, {kind}, is told from the values alone (--kind overrides).")
    return kind
