"""`hushgrid verify`: did a home follow its dispatch?"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hushgrid.cli import reading
from hushgrid.cli.output import JsonFlag, TimezoneOption, emit, note
from hushgrid.errors import InputError

_PANEL = "Tolerances"


def command(
    meter: Annotated[
        Path, typer.Option(metavar="FILE", help="Readings from before and during the dispatch.")
    ],
    dispatch: Annotated[
        Path, typer.Option(metavar="FILE", help="A table of time, dispatched_kw and unmanaged_kw.")
    ],
    method: Annotated[
        Literal["ratio", "gaussian", "submeter"],
        typer.Option(help="For a whole home, ratio or gaussian; for one appliance, submeter."),
    ] = "ratio",
    false_alarm: Annotated[
        float, typer.Option(metavar="SHARE", help="Nominal share of honest days accused.")
    ] = 0.01,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for the CSV, the JSON and the page.")
    ] = Path("runs/verify"),
    power_tolerance: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Error in power (0.1).", rich_help_panel=_PANEL),
    ] = None,
    timing_tolerance: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Error in timing (300).", rich_help_panel=_PANEL),
    ] = None,
    early_finish: Annotated[
        float | None,
        typer.Option(
            metavar="SHARE", help="What a full car may skip (0.2).", rich_help_panel=_PANEL
        ),
    ] = None,
    timezone: TimezoneOption = None,
    unit: reading.UnitOption = None,
    day_first: reading.DayFirstOption = None,
    encoding: reading.EncodingOption = None,
    decimal: reading.DecimalOption = None,
    sheet: reading.SheetOption = None,
    time_column: reading.TimeColumnOption = None,
    value_column: reading.ValueColumnOption = None,
    export_column: reading.ExportColumnOption = None,
    where: reading.WhereOption = None,
    cumulative: reading.CumulativeOption = None,
    time_is_end: reading.TimeIsEndOption = None,
    read: reading.ReadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Say for each day whether a home followed its dispatch. Exits with 1 if a day is violated.

    The meter's days before the dispatch are the home's history. The reading options describe
    the meter file; give those of the other as `--read dispatch.KEY=VALUE`.

    Example: `hushgrid verify --meter meter.csv --dispatch dispatch.csv --timezone Europe/London`
    """
    from hushgrid.metercheck import report
    from hushgrid.metercheck.judging import Settings, verify_files
    from hushgrid.readers import ReadOptions
    from hushgrid.verification import Tolerances, Verdict

    if not 0 < false_alarm < 0.5:
        raise InputError(f"--false-alarm: {false_alarm} is not a share between 0 and 0.5")
    given = {
        "power_share": power_tolerance,
        "timing_s": timing_tolerance,
        "early_finish_share": early_finish,
    }
    try:
        tolerances = Tolerances(**{name: v for name, v in given.items() if v is not None})
    except ValueError as error:
        raise InputError(
            f"--power-tolerance, --timing-tolerance, --early-finish: {error}"
        ) from None
    options = ReadOptions(
        timezone=timezone,
        unit=unit,
        day_first=day_first,
        encoding=encoding,
        decimal=decimal,
        sheet=sheet,
        time_column=time_column,
        value_column=value_column,
        export_column=export_column,
        where=where,
        cumulative=cumulative,
        time_is_end=time_is_end,
    )
    shared = {"timezone": timezone, "day_first": day_first}
    dispatch_options = reading.options_by_file(read, dispatch=shared)["dispatch"]
    settings = Settings(method, false_alarm, tolerances)
    result = verify_files(meter, dispatch, options, settings, dispatch_options)
    page = report.write_results(result, out)
    for line in result.notes:
        note(line)
    lines = [*report.summary_lines(result), f"Page: {page}"]
    emit(report.summary(result), lines, as_json=as_json)
    if result.count(Verdict.VIOLATED):
        raise typer.Exit(1)
