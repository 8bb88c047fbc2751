"""`hushgrid inspect`: shows how a data file is understood."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hushgrid.cli import reading
from hushgrid.cli.output import JsonFlag, TimezoneOption, emit


def command(
    file: Annotated[Path, typer.Argument(help="A CSV, xlsx, JSON, EPW, NEM12 or XML file.")],
    kind: Annotated[
        Literal["sessions", "prices", "meter", "demand", "signal", "weather"] | None,
        typer.Option(help="What the file holds. By default, what its columns show."),
    ] = None,
    timezone: TimezoneOption = None,
    unit: reading.UnitOption = None,
    day_first: reading.DayFirstOption = None,
    encoding: reading.EncodingOption = None,
    decimal: reading.DecimalOption = None,
    sheet: reading.SheetOption = None,
    time_column: reading.TimeColumnOption = None,
    end_column: reading.EndColumnOption = None,
    value_column: reading.ValueColumnOption = None,
    export_column: reading.ExportColumnOption = None,
    where: reading.WhereOption = None,
    cumulative: reading.CumulativeOption = None,
    time_is_end: reading.TimeIsEndOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show how a data file is read: columns, unit, zone, resolution, gaps and skipped rows.

    Example: `hushgrid inspect meter.csv --timezone Europe/London`
    """
    from hushgrid.readers import ReadOptions
    from hushgrid.readers.kinds import read
    from hushgrid.readers.summary import summarise, summary_lines

    options = ReadOptions(
        timezone=timezone,
        unit=unit,
        day_first=day_first,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
        time_column=time_column,
        end_column=end_column,
        value_column=value_column,
        export_column=export_column,
        where=where,
        cumulative=cumulative,
        time_is_end=time_is_end,
    )
    data = read(file, kind, options)
    emit(summarise(data), summary_lines(data), as_json=as_json)
