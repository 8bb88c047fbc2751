"""Household meters: power, energy an interval or registers that count up, net of any export."""

from functools import reduce

import numpy as np
import pandas as pd

from hushgrid.readers import counters, units
from hushgrid.readers.grid import Grid, place
from hushgrid.readers.layout import FilePath, open_table
from hushgrid.readers.options import NO_OPTIONS, ReadOptions
from hushgrid.readers.quantities import no_unit
from hushgrid.readers.registers import REGISTER_WORDS, Register, find_registers, side_by_side
from hushgrid.readers.series import TimeSeries
from hushgrid.readers.table import Floats, Mask, Table
from hushgrid.readers.timeline import Timeline, find_timeline
from hushgrid.readers.zones import HOUR_S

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
    registers, usable = find_registers(table, timeline)
    is_energy, usable = _to_kilo(table, timeline, registers, usable)
    counts_up = is_energy and _is_register(table, timeline, registers)
    if table.options.cumulative and not counts_up:
        label = registers[0].name.label
        raise table.report.error(f"--cumulative: {label} is a power, which cannot add up")
    if counts_up:
        table.report.note("The values are register readings; power comes from their differences.")
    logged = counts_up or (table.publisher.on_change and not is_energy)
    if logged and (step_s := counters.irregular_step_s(table, timeline)):
        grids = [
            counters.resampled(
                table, timeline, register.numbers, register.rows, step_s, counts_up=counts_up
            )
            for register in registers
        ]
        table.report.rows = int(usable.sum())
        return _net(table, registers, grids).series(table, timeline, "kW")
    lines = table.lines[usable]
    in_rows = len(registers) > 1 and registers[0].source is registers[1].source
    if in_rows:
        usable = side_by_side(registers, timeline, usable)
    if counts_up:
        grid = _net_of_registers(table, timeline, registers, usable)
    else:
        net, usable = _net_of_intervals(table, registers, usable)
        grid = place(table, timeline, net, usable, "energy" if is_energy else "power")
    if table.counts_lines:
        table.report.rows = len(np.unique(lines))
    elif in_rows:
        table.report.rows += len(lines) - int((~np.isnan(timeline.seconds)).sum())
    return grid.series(table, timeline, "kW")


def _to_kilo(
    table: Table, timeline: Timeline, registers: list[Register], usable: Mask
) -> tuple[bool, Mask]:
    """Convert to kW or kWh. Returns whether it is kWh, and the rows that remain usable."""
    first = _unit(table, timeline, registers[0])
    for register in registers:
        unit = first if table.options.unit else units.electric_unit(register.name.name) or first
        if unit.is_energy != first.is_energy:
            labels = f"{registers[0].name.label} and {register.name.label}"
            raise table.report.error(f"of {labels}, one is a power and the other an energy")
        factors = units.row_factors(table, unit, register.source)
        foreign = np.isnan(factors) & ~np.isnan(register.numbers)
        usable = table.skip("another unit", foreign, usable)
        # Some meters write export as a negative number.
        register.numbers = (
            register.numbers if register.sign > 0 else abs(register.numbers)
        ) * factors
    for register in registers:
        register.numbers[~usable] = np.nan
    return first.is_energy, usable


def _unit(table: Table, timeline: Timeline, register: Register) -> units.Electric:
    column = register.source
    named = None if table.options.unit else units.electric_unit(register.name.name)
    if unit := named or units.stated_unit(table, column, units.electric_unit, "kWh, Wh, kW or W"):
        return unit
    # Only energy adds up, and only kWh makes a household of what the register gains.
    readings = _in_time_order(timeline, register.numbers)
    if table.options.cumulative is not False and _counts_up(readings):
        hours = (np.nanmax(timeline.seconds) - np.nanmin(timeline.seconds)) / HOUR_S
        if np.ptp(readings) < 10 * hours and (readings % 1 != 0).any():
            table.report.note(
                f"{column.label} states no unit; a register of this pace is taken as kWh "
                "(--unit overrides)."
            )
            return units.Electric(is_energy=True, to_kilo=1)
    raise no_unit(table, column, "kWh or Wh for energy, or kW or W for power")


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


def _is_register(table: Table, timeline: Timeline, registers: list[Register]) -> bool:
    if table.options.cumulative is not None:
        return table.options.cumulative
    # A tariff's register stands still for hours, so the one that moves most is asked.
    each = [(_in_time_order(timeline, one.numbers), one.name) for one in registers if one.sign > 0]
    readings, column = max(each, key=lambda pair: np.count_nonzero(np.diff(pair[0])))
    changes = np.diff(readings)
    rises, falls = (changes > 0).sum(), (changes < 0).sum()
    if _counts_up(readings) or (column.says(REGISTER_WORDS) and falls <= rises // 4):
        return True
    if not falls and readings.min(initial=np.inf) > _MOST_KWH_AN_INTERVAL:
        return True
    if rises >= _RISES_IN_DOUBT and falls <= rises // 50:
        raise table.report.error(
            f"{column.label} hardly ever falls, so it could be a register that counts up; "
            "set --cumulative or --per-interval"
        )
    return False


def _net_of_intervals(table: Table, registers: list[Register], usable: Mask) -> tuple[Floats, Mask]:
    """Import less export. Registers that take turns, as tariffs do, are nothing while absent."""
    present = ~np.isnan([register.numbers for register in registers])
    signs = np.array([register.sign for register in registers])
    imported, exported = present[signs > 0].any(axis=0), present[signs < 0].any(axis=0)
    if (imported & exported).any():
        usable = table.skip("an export but no import", np.asarray(~imported), usable)
    for sign, flow, any_part in ((1, "an import", imported), (-1, "an export", exported)):
        parts = present[signs == sign]
        lacking = ~parts.all(axis=0) if (parts.sum(axis=0) > 1).any() else ~any_part
        if len(parts) and (blanks := int((lacking & imported & usable).sum())):
            table.report.note(f"Rows without {flow} value count it as nothing: {blanks:,}.")
    return np.nansum([one.sign * one.numbers for one in registers], axis=0), usable


def _net_of_registers(
    table: Table, timeline: Timeline, registers: list[Register], usable: Mask
) -> Grid:
    for register in registers:
        usable = table.skip(
            f"no reading of {register.name.label}", np.isnan(register.numbers), usable
        )
    # All use the same rows, which should be reported once.
    grids = [
        place(table.on_trial() if at else table, timeline, register.numbers, usable, "register")
        for at, register in enumerate(registers)
    ]
    return _net(table, registers, [counters.rates(table, grid) for grid in grids])


def _net(table: Table, registers: list[Register], grids: list[Grid]) -> Grid:
    """Import less export, at the times for which every register has a power."""
    seconds = reduce(np.intersect1d, (grid.seconds for grid in grids))
    if not len(seconds):
        raise table.report.too_few_rows("no two register readings follow each other")
    powers_kw = [
        register.sign * grid.values[np.searchsorted(grid.seconds, seconds)]
        for register, grid in zip(registers, grids, strict=True)
    ]
    return Grid(seconds, np.sum(powers_kw, axis=0), grids[0].step_s)
