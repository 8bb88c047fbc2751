"""`hushgrid study mv`: how well each method of verification does."""

from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli import reading
from hushgrid.cli.output import JsonFlag, OutOption, SeedOption, TimezoneOption, emit, note
from hushgrid.errors import InputError


def command(
    meters: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="A meter file or a folder of them; else synthetic homes."
        ),
    ] = None,
    appliance: Annotated[
        str | None,
        typer.Option(metavar="COLUMN", help="A submeter whose real sessions are tried too."),
    ] = None,
    power: Annotated[
        list[float] | None,
        typer.Option(metavar="KW", help="Charging power; repeatable (0.5, 1.1 and 3.3)."),
    ] = None,
    shift: Annotated[
        list[float] | None,
        typer.Option(metavar="HOURS", help="Delay of the dispatch; repeatable (1, 2 and 3)."),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="ratio, gaussian or submeter; repeatable (all)."),
    ] = None,
    history_days: Annotated[int, typer.Option(min=0, help="Days before the first trial.")] = 90,
    every: Annotated[int, typer.Option(min=1, help="Days from one trial to the next.")] = 5,
    false_alarm: Annotated[float, typer.Option(help="The nominal false-alarm rate.")] = 0.01,
    seed: SeedOption = 0,
    out: OutOption = Path("runs/study-mv"),
    timezone: TimezoneOption = None,
    day_first: reading.DayFirstOption = None,
    unit: reading.UnitOption = None,
    value_column: reading.ValueColumnOption = None,
    read: reading.ReadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure false accusations, detection and undecidable days for each verification method.

    Example: `hushgrid study mv --meters homes/ --power 1.1 --shift 3`
    """
    from hushgrid.studies.mv.homes import read_homes, synthetic_homes
    from hushgrid.studies.mv.report import StudyReport
    from hushgrid.studies.mv.study import Design, run_study

    if appliance and not meters:
        raise InputError("--appliance names a column of the files that --meters gives")
    design = Design(
        powers_kw=power or Design.powers_kw,
        shifts_h=shift or Design.shifts_h,
        methods=method or Design.methods,
        history_days=history_days,
        every=every,
        false_alarm=false_alarm,
        seed=seed,
    )
    flags = {
        "timezone": timezone,
        "day_first": day_first,
        "unit": unit,
        "value_column": value_column,
    }
    options = reading.options_by_file(read, meters=flags)["meters"]
    homes = read_homes(meters, options, appliance) if meters else synthetic_homes(seed)
    report = StudyReport(run_study(homes, design, note), design, synthetic=meters is None)
    page = report.write(out)
    emit(report.summary(), [*report.lines(), f"Page: {page}"], as_json=as_json)
