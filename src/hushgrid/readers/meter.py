"""Household meters: power, energy an interval or a register, with or without export."""

import numpy as np
import pandas as pd

from hushgrid.readers import units
from hushgrid.readers.grid import Grid, place, spread
from hushgrid.readers.layout import FilePath, open_table
from hushgrid.readers.numbers import parse_numbers
from hushgrid.readers.options import NO_OPTIONS, ReadOptions
from hushgrid.readers.quantities import Values, no_unit, unnamed_value
from hushgrid.readers.series import TimeSeries
from hushgrid.readers.table import Column, Floats, Table, best_named
from hushgrid.readers.timeline import Timeline, find_timeline
from hushgrid.readers.zones import HOUR_S

USE_WORDS = r"usage|consum\w*|\w*verbrauch|forbruk|förbrukning|verbruik|use"
IMPORT_WORDS = r"import\w*|from grid|delivered|\w*bezug"
_EXPORT_WORDS = r"export\w*|feed ?in|to grid|received|return\w*|\w*einspeisung|teruglevering"
_NOT_ENERGY = r"cost|price|rate|\$|€|£|gas|water|reactive|k?varh?|voltage|current|factor|temp\w*"
_GENERATION_WORDS = r"pv|solar|generat\w*|production"
_REGISTER_WORDS = r"cumul\w*|register|counter|odometer|zählerstand|meterstand"

# A column that rises this often and never falls is a register; a home's use never does so.
_RISES_OF_A_REGISTER = 24
_RISES_IN_DOUBT = 8
_MOST_KWH_AN_INTERVAL = 200


def read_meter(path: FilePath, options: ReadOptions = NO_OPTIONS) -> TimeSeries:
    """Read a home's mean net power in kW, import minus export.

    `options.value_column` reads one column alone, such as a submeter.

    Raises:
        InputError: The file is unusable or ambiguous.
    """
    return meter_from(open_table(path, options))


def meter_from(table: Table) -> TimeSeries:
    """The net power in a table."""
    table.report.kind = "meter"
    timeline = find_timeline(table)
    use, export = _columns(table, timeline)
    table.report.columns["value"] = use.label
    if export:
        table.report.columns["export"] = export.label
    unit = _unit(table, timeline, use)
    values = Values.of(table, timeline, use)
    factors = units.row_factors(table, unit, use)
    values.usable = table.skip("another unit", np.isnan(factors), values.usable)
    values.numbers *= factors
    exported = _exported(table, export, unit) if export else None
    if unit.is_energy and _is_register(values):
        return _net_of_registers(values, exported).series(table, timeline, "kW")
    if table.options.cumulative:
        raise table.report.error(f"--cumulative: {use.label} is a power, which cannot add up")
    if exported is not None:
        if blanks := int((np.isnan(exported) & values.usable).sum()):
            table.report.note(f"Rows without an export value count as no export: {blanks:,}.")
        values.numbers -= np.nan_to_num(exported)
    return values.series("kW", "energy" if unit.is_energy else "power")


def _columns(table: Table, timeline: Timeline) -> tuple[Column, Column | None]:
    options = table.options
    export = (
        table.named(options.export_column, "--export-column") if options.export_column else None
    )
    if options.value_column:
        return table.named(options.value_column, "--value-column"), export
    numeric = [column for column in table.numeric(without=timeline.columns) if column != export]
    exports = best_named(numeric, _EXPORT_WORDS, never=f"{_NOT_ENERGY}|net|{IMPORT_WORDS}")
    never = f"{_NOT_ENERGY}|{_GENERATION_WORDS}"
    found = best_named(
        [column for column in numeric if column not in exports],
        *("net", IMPORT_WORDS, "grid|mains|total|aggregate", USE_WORDS, "energy|k?wh"),
        *("power|load|demand|k?w", f"reading|{_REGISTER_WORDS}"),
        never=never,
    )
    found = found or unnamed_value(table, timeline, f"{never}|{_EXPORT_WORDS}")
    # Where one quantity is given both as an energy and as a power, either would do.
    found = best_named(found, "k?wh") or found
    use = table.choose(found, "the meter's readings", "--value-column")
    if export is None and exports and not use.says("net"):
        export = table.choose(exports, "the export", "--export-column")
    return use, export


def _unit(table: Table, timeline: Timeline, column: Column) -> units.Electric:
    unit = units.stated_unit(table, column, units.electric_unit, "kWh, Wh, kW or W")
    if unit:
        return unit
    # Only energy adds up, and only kWh makes a household of what the register gains.
    readings = _in_time_order(timeline, parse_numbers(table, column))
    if table.options.cumulative is not False and _counts_up(readings):
        hours = (np.nanmax(timeline.seconds) - np.nanmin(timeline.seconds)) / HOUR_S
        if np.ptp(readings) < 10 * hours and (readings % 1 != 0).any():
            table.report.note(
                f"{column.label} states no unit; a register of this pace is taken as kWh "
                "(--unit overrides)."
            )
            return units.Electric(is_energy=True, to_kilo=1)
    raise no_unit(table, column, "kWh or Wh for energy, or kW or W for power")


def _exported(table: Table, export: Column, use_unit: units.Electric) -> Floats:
    unit = use_unit if table.options.unit else units.electric_unit(export.name) or use_unit
    if unit.is_energy != use_unit.is_energy:
        raise table.report.error("of import and export, one is a power and the other an energy")
    # Some meters write export as a negative number.
    exported = parse_numbers(table, export) * units.row_factors(table, unit, export)
    return np.asarray(np.abs(exported), dtype=float)


def _in_time_order(timeline: Timeline, numbers: Floats) -> Floats:
    known = ~np.isnan(timeline.seconds + numbers)
    # Of a clock hour that comes twice, one pass is enough to see a trend.
    lowest = pd.Series(numbers[known]).groupby(timeline.seconds[known]).min()
    return np.asarray(lowest, dtype=float)


def _counts_up(readings: Floats) -> bool:
    changes = np.diff(readings)
    rises, falls = changes[changes > 0], int((changes < 0).sum())
    if len(rises) >= _RISES_OF_A_REGISTER and falls <= len(rises) // 200:
        return True
    # A register that has run for a while dwarfs what it gains in an interval.
    dwarfs = len(rises) > 0 and bool(np.median(readings) > 200 * np.median(rises))
    return dwarfs and falls <= len(rises) // 10


def _is_register(values: Values) -> bool:
    table, column = values.table, values.column
    if table.options.cumulative is not None:
        return table.options.cumulative
    readings = _in_time_order(values.timeline, np.where(values.usable, values.numbers, np.nan))
    changes = np.diff(readings)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if _counts_up(readings) or (column.says(_REGISTER_WORDS) and falls <= rises // 4):
        return True
    if not falls and readings.min(initial=np.inf) > _MOST_KWH_AN_INTERVAL:
        return True
    if rises >= _RISES_IN_DOUBT and falls <= rises // 50:
        raise table.report.error(
            f"{column.label} hardly ever falls, so it could be a register that counts up; "
            "set --cumulative or --per-interval"
        )
    return False


def _net_of_registers(values: Values, exported: Floats | None) -> Grid:
    table, timeline = values.table, values.timeline
    table.report.note("The values are register readings; power comes from their differences.")
    if exported is not None:
        values.usable = table.skip("no export reading", np.isnan(exported), values.usable)
    net = _rates(table, place(table, timeline, values.numbers, values.usable, "register"))
    if exported is not None:
        # The same rows are used, and have been reported already.
        out = _rates(table, place(table.on_trial(), timeline, exported, values.usable, "register"))
        seconds, at_in, at_out = np.intersect1d(net.seconds, out.seconds, return_indices=True)
        net = Grid(seconds, net.values[at_in] - out.values[at_out], net.step_s)
    if not len(net.seconds):
        raise table.report.too_few_rows("no two register readings follow each other")
    return net


def _rates(table: Table, register: Grid) -> Grid:
    """Mean power between readings. Up to an hour of missing readings is bridged evenly."""
    seconds, readings = register.seconds, register.values
    # A reading below both neighbours is a dropout, whose recovery would look like a huge load.
    dropout = np.zeros(len(readings), bool)
    dropout[1:-1] = (readings[1:-1] < readings[:-2]) & (readings[2:] >= readings[:-2])
    highest = np.maximum.accumulate(readings)
    dropout |= (readings == 0) & (highest > 0) & (readings[-1] >= highest)
    gains, spans_s = np.diff(readings[~dropout]), np.diff(seconds[~dropout])
    long = spans_s > HOUR_S + register.step_s
    if falls := int((gains < 0).sum() + dropout.sum()):
        table.report.note(f"Readings at which a register falls are not used: {falls:,}.")
    if unplaced_kwh := gains[long & (gains > 0)].sum():
        table.report.note(f"{unplaced_kwh:,.1f} kWh were registered during gaps and are left out.")
    steps = np.where(long | (gains < 0), 0, spans_s // register.step_s).astype(int)
    power_kw = gains * HOUR_S / spans_s
    return spread(table, Grid(seconds[~dropout][:-1], power_kw, register.step_s), steps)
