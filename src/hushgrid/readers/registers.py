"""Which of a meter's registers make up its net load, whether they stand in columns or in rows."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hushgrid.readers.cells import clean
from hushgrid.readers.limits import MAX_REGISTERS
from hushgrid.readers.numbers import parse_numbers, skip_unreadable
from hushgrid.readers.quantities import unnamed_value
from hushgrid.readers.table import Column, Floats, Mask, Table, best_named, listed
from hushgrid.readers.timeline import Timeline

USE_WORDS = r"usage|consum\w*|consommation|\w*verbrauch|forbruke?|förbrukning|verbruik|use"
# The numbers are OBIS codes, such as 1.8.1.
IMPORT_WORDS = (
    r"import\w*|from grid|delivered|\w*bezug|offtake|afname|levering|pr[ée]l[èe]vement"
    r"|soutirage|1 (?:8|29) \d"
)
_EXPORT_WORDS = (
    r"export\w*|feed ?in|to grid|received|return\w*|\w*einspeisung|teruglevering|injecti(?:e|on)"
    r"|2 (?:8|29) \d"
)
REGISTER_WORDS = r"cumul\w*|register|counter|odometer|zählerstand|meterstand"
_NOT_ENERGY = r"cost|price|rate|\$|€|£|gas|water|reactive|k?varh?|voltage|current|factor|temp\w*"
_GENERATION_WORDS = r"pv|solar|generat\w*|production"
# The ways to divide one flow among registers. A file may use two, so only one is added up.
_PARTS = (
    r"t[1-4]|(?:tarie?ff?|rate) ?[1-4]|[eb][1-9]|[12] (?:8|29) [1-9]|(?:off|on|mid) ?peak|peak"
    r"|shoulder|day|night|dag|nacht|jour|nuit|tag|normaa?l|low|high|laag|hoog|dal|piek|[hn]t|h[pc]"
    r"|controlled load ?\d?|general|(?:(?<=import )|(?<=export )|(?<=delivered )|(?<=returned ))\d",
    r"l[1-3]|phase ?[1-3abc]",
)
_WHOLE = r"total|sum|[12] (?:8|29) 0"


@dataclass
class Register:
    """One register's numbers, for each row of the table and NaN where it has none.

    Attributes:
        sign: 1 for import and -1 for export.
        source: The column that holds the numbers.
        rows: The rows that are this register's.
    """

    name: Column
    sign: int
    source: Column
    numbers: Floats
    rows: Mask


def find_registers(table: Table, timeline: Timeline) -> tuple[list[Register], Mask]:
    """The registers, import first, and the rows that have a time and a number for any of them.

    Raises:
        InputError: It is not clear which registers to read.
    """
    numeric = table.numeric(without=timeline.columns)
    uses, exports = _chosen(table, timeline, numeric)
    flows = {**dict.fromkeys(uses, 1), **dict.fromkeys(exports, -1)}
    table.report.columns["value"] = " + ".join(column.label for column in uses)
    empty = [column for column in table.columns if not column.sample]
    _note_left_out(table, numeric + empty, uses, exports)
    usable = timeline.readable(table)
    registers = [Register(c, sign, c, parse_numbers(table, c), usable) for c, sign in flows.items()]
    any_use = np.fmax.reduce([register.numbers for register in registers[: len(uses)]])
    usable = skip_unreadable(table, uses[0], any_use, usable)
    if len(registers) == 1 and (labels := _row_labels(table, timeline)):
        registers, usable = _in_rows(table, registers[0], labels, usable)
    if exported := [register.name.label for register in registers if register.sign < 0]:
        table.report.columns["export"] = " + ".join(exported)
    if not usable.any():
        raise table.report.too_few_rows("no row is usable")
    return registers, usable


def _chosen(
    table: Table, timeline: Timeline, numeric: list[Column]
) -> tuple[list[Column], list[Column]]:
    options = table.options
    exports = table.joined(options.export_column, "--export-column")
    if options.value_column:
        return table.joined(options.value_column, "--value-column"), exports
    found, exported = _by_name(table, [column for column in numeric if column not in exports])
    never = f"{_NOT_ENERGY}|{_GENERATION_WORDS}|{_EXPORT_WORDS}"
    found = found or unnamed_value(table, timeline, never)
    uses = _added(found) or [table.choose(found, "the meter's readings", "--value-column")]
    if exported and not exports and not uses[0].says("net"):
        exports = _added(exported) or [table.choose(exported, "the export", "--export-column")]
    return uses, exports


def _by_name(table: Table, names: list[Column]) -> tuple[list[Column], list[Column]]:
    """The names that could be the import, and those that could be the export."""
    exports = best_named(
        names, table.publisher.export, _EXPORT_WORDS, never=f"{_NOT_ENERGY}|net|{IMPORT_WORDS}"
    )
    uses = best_named(
        [name for name in names if name not in exports],
        *(table.publisher.value, "net", IMPORT_WORDS, "grid|mains|total|aggregate", USE_WORDS),
        *("energy|k?wh", "power|load|demand|k?w", f"reading|{REGISTER_WORDS}"),
        never=f"{_NOT_ENERGY}|{_GENERATION_WORDS}",
    )
    # Where one quantity is given both as an energy and as a power, either would do.
    return best_named(uses, "k?wh") or uses, best_named(exports, "k?wh") or exports


def _stem(name: Column, part: str) -> str:
    return " ".join(re.sub(rf"(?<!\S)(?:{part}|{_WHOLE})(?!\S)", "", name.words).split())


def _added(names: list[Column]) -> list[Column]:
    """The names that add up to one flow: its total, or else its tariffs, or else its phases."""
    if len(names) < 2:
        return names
    if len({_stem(name, "|".join(_PARTS)) for name in names}) > 1:
        return []
    # A bare name beside its parts is their total.
    wholes = [name for name in names if not name.says("|".join(_PARTS))]
    parts = wholes or best_named(names, _PARTS[0], never=_PARTS[1]) or names
    return parts if len(wholes) < 2 and len({part.words for part in parts}) == len(parts) else []


def _note_left_out(
    table: Table, names: list[Column], uses: list[Column], exports: list[Column]
) -> None:
    flows = f"{IMPORT_WORDS}|{_EXPORT_WORDS}|{USE_WORDS}|{_GENERATION_WORDS}|k?wh"
    others = [name for name in names if name not in uses + exports]
    if left := best_named(others, flows, never=_NOT_ENERGY):
        table.report.note(
            f"These registers are left out: {listed(left)}. To count one, name it in "
            "--value-column or --export-column, joined to the others by +."
        )


def _row_labels(table: Table, timeline: Timeline) -> list[str]:
    """Each row's register, if any columns name one."""
    naming = []
    for column in table.columns:
        if column.holds and not column.says("obis|register"):
            continue
        labels = [Column(label, 0, ()) for label in list(set(column.raw))[: MAX_REGISTERS + 1]]
        if column.says(table.publisher.register):
            naming.append(column)
        elif 1 < len(labels) <= MAX_REGISTERS:
            # A tariff that merely labels the rows of one register never shares a time.
            parts = best_named(labels, "|".join([*_PARTS, USE_WORDS]))
            shared = len(parts) > 1 and pd.Series(timeline.seconds).duplicated().mean() > 0.25
            if shared or best_named(labels, f"{IMPORT_WORDS}|{_EXPORT_WORDS}"):
                naming.append(column)
    table.report.columns.update({"register": listed(naming)} if naming else {})
    return [" ".join(cells) for cells in zip(*(column.cells for column in naming), strict=True)]


def _in_rows(
    table: Table, every: Register, labels: list[str], usable: Mask
) -> tuple[list[Register], Mask]:
    codes, distinct = pd.factorize(np.array(labels, object))
    names = [Column(str(label), code, ()) for code, label in enumerate(distinct)]
    found, exported = _by_name(table, names) if len(names) > 1 else (names, [])
    others = [name for name in names if name not in exported]
    asked = {clean(where.partition("=")[2]).casefold() for where in table.options.conditions}
    if others and all(name.name.casefold() in asked for name in names):
        uses, exports = others, exported
    else:
        uses = (_added(others) if len(others) > 1 else []) or _added(found)
        exports = [] if best_named(uses, "net") else _added(exported)
    if not uses or (exported and not exports and not uses[0].says("net")):
        raise table.report.error(
            f"the rows hold several registers, {listed(names)}; choose with --where "
            f"COLUMN=VALUE, once for each, by {table.report.columns['register']}"
        )
    if len(names) > MAX_REGISTERS:
        raise table.report.error(f"over the limit of {MAX_REGISTERS} registers; set --where")
    for name in names:
        if name not in uses + exports:
            usable = table.skip(f"the register {name.label}", codes == name.number, usable)
            table.report.note(
                f"The register {name.label} is left out (--where, once for each, chooses)."
            )
    table.report.columns["value"] += f" of {' + '.join(name.label for name in uses)}"
    return [
        Register(name, sign, every.source, np.where(rows, every.numbers, np.nan), rows)
        for sign, flow in ((1, uses), (-1, exports))
        for name in flow
        for rows in [codes == name.number]
    ], usable


def side_by_side(registers: list[Register], timeline: Timeline, usable: Mask) -> Mask:
    """Move the readings that rows give for one time into the first of them, and return those."""
    frame = pd.DataFrame(np.transpose([register.numbers for register in registers]))[usable]
    times = pd.Series(timeline.seconds)[usable]
    # A register's second reading for a time is the repeated hour's, or a correction.
    turn = frame.groupby([times, frame.notna().idxmax(axis=1)]).cumcount()
    leaders = ~pd.concat([times, turn], axis=1).duplicated()
    frame = frame.groupby([times, turn]).transform("first")[leaders].groupby(times).ffill()
    for register, (_, numbers) in zip(registers, frame.items(), strict=True):
        register.numbers = numbers.reindex(range(len(usable))).to_numpy(copy=True)
    kept = np.zeros(len(usable), bool)
    kept[frame.index] = True
    timeline.seconds = np.where(kept, timeline.seconds, np.nan)
    return kept
