"""Dispatch files: what a home's appliances were told to draw, and would have drawn unmanaged."""

from dataclasses import dataclass

from hushgrid.readers import units
from hushgrid.readers.layout import FilePath, open_table
from hushgrid.readers.options import NO_OPTIONS, ReadOptions
from hushgrid.readers.quantities import Values
from hushgrid.readers.series import TimeSeries
from hushgrid.readers.table import Column, Table, best_named, listed
from hushgrid.readers.timeline import Timeline, find_timeline

_DISPATCHED_WORDS = r"dispatch\w*|schedul\w*|managed|setpoint"
_UNMANAGED_WORDS = r"unmanaged|uncontrolled|unscheduled|undispatched"


@dataclass(frozen=True)
class Dispatch:
    """Two series in kW with one step and zone. The report of `dispatched` describes the file."""

    dispatched: TimeSeries
    unmanaged: TimeSeries


def read_dispatch(path: FilePath, options: ReadOptions = NO_OPTIONS) -> Dispatch:
    """Read a table of `time`, `dispatched_kw` and `unmanaged_kw`.

    The columns may come in any order, and their names may state another unit. A file without a
    header must have just those columns, in that order, in kW.

    Raises:
        InputError: The file is unusable or ambiguous, or a column is missing.
    """
    table = open_table(path, options)
    table.report.kind = "dispatch"
    timeline = find_timeline(table)
    others = [column for column in table.columns if column not in timeline.columns]
    if table.has_header or len(others) != 2:
        others = [
            _column(table, others, _DISPATCHED_WORDS, "dispatched_kw"),
            _column(table, others, _UNMANAGED_WORDS, "unmanaged_kw"),
        ]
    table.report.columns.update(dispatched=others[0].label, unmanaged=others[1].label)
    # Both columns share their rows, which should be reported once.
    quiet = table.on_trial()
    return Dispatch(_power(table, timeline, others[0]), _power(quiet, timeline, others[1]))


def _column(table: Table, columns: list[Column], words: str, usual_name: str) -> Column:
    found = best_named(columns, words, never="id|time|date")
    if len(found) != 1:
        raise table.report.error(
            f"a dispatch file needs one {usual_name} column; it has {listed(table.columns)}"
        )
    return found[0]


def _power(table: Table, timeline: Timeline, column: Column) -> TimeSeries:
    unit = units.electric_unit(column.name) or units.Electric(is_energy=False, to_kilo=1)
    values = Values.of(table, timeline, column)
    values.numbers *= unit.to_kilo
    # A setpoint is a level: two of them for one clock time must not add up.
    return values.series("kW", "energy" if unit.is_energy else "level")
