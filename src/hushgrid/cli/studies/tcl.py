"""`hushgrid study tcl`: the paper's heaters as a regulation resource."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli import reading
from hushgrid.cli.output import JsonFlag, OutOption, SeedOption, TimezoneOption, emit, note
from hushgrid.errors import InputError


def _day(summary: str) -> object:
    return typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=summary)


def command(
    signal: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A regulation signal. Default: synthetic.")
    ] = None,
    date: Annotated[
        dt.datetime | None, _day("The signal's day, or the weather's if there is no signal file.")
    ] = None,
    start_hour: Annotated[
        int | None, typer.Option(min=0, max=23, help="Where in the signal's day to begin.")
    ] = None,
    weather: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Outdoor temperatures. Default: synthetic.")
    ] = None,
    weather_date: Annotated[
        dt.datetime | None, _day("The weather's night. Default: 29 January, as in the paper.")
    ] = None,
    units: Annotated[int, typer.Option(min=1, max=200_000, help="Number of heaters.")] = 10_000,
    hours: Annotated[int, typer.Option(min=1, max=24, help="Length of the study.")] = 6,
    mass_kwh_per_k: Annotated[float, typer.Option(help="Heat capacity of each room.")] = 2.0,
    lockout_s: Annotated[
        int, typer.Option(min=0, max=3600, help="Least time between two switches.")
    ] = 180,
    dispatch_s: Annotated[int, typer.Option(min=10, help="Time between commands.")] = 10,
    telemetry_s: Annotated[int, typer.Option(min=10, help="Time between counts.")] = 60,
    feedback: Annotated[
        bool, typer.Option("--feedback", help="Let the aggregator meter the total power.")
    ] = False,
    capacity_mw: Annotated[
        float | None, typer.Option(help="Offer this in place of the step-test capacity.")
    ] = None,
    homes: Annotated[
        int,
        typer.Option(min=0, max=20_000, help="Heaters to run through the nodes, too; 0 for none."),
    ] = 300,
    node_hours: Annotated[
        int, typer.Option(min=1, max=24, help="How many of the first hours the nodes run.")
    ] = 1,
    true_mass: Annotated[
        tuple[float, float],
        typer.Option(
            metavar="LOW HIGH",
            help="Through the nodes, a room's true heat capacity over the one assumed.",
        ),
    ] = (0.25, 2.0),
    phase_ms: Annotated[
        int | None,
        typer.Option(
            min=1000, max=4500, help="Length of each phase of the nodes' round. Default: 3750."
        ),
    ] = None,
    out: OutOption = Path("runs/study-tcl"),
    seed: SeedOption = 0,
    timezone: TimezoneOption = None,
    unit: reading.UnitOption = None,
    value_column: reading.ValueColumnOption = None,
    time_column: reading.TimeColumnOption = None,
    day_first: reading.DayFirstOption = None,
    read: reading.ReadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the regulation capacity of 10,000 heaters, then follow a signal with it.

    It is measured twice: through real homes, collectors and an aggregator, in 30 s slots and
    rooms that they misjudge; and in the paper's setting, without a network. --dispatch-s,
    --telemetry-s and --feedback concern the second alone.

    The options for reading files apply to the signal, or to the weather if it is the only file.
    --read gives either file any option of `inspect`.

    Example: `hushgrid study tcl --signal regd.csv --date 2020-07-17`
    """
    from hushgrid.studies.tcl import inputs as tcl_inputs
    from hushgrid.studies.tcl import report
    from hushgrid.studies.tcl.realistic import node_setting, run_realistic
    from hushgrid.studies.tcl.simulation import Setting
    from hushgrid.studies.tcl.study import CURVE_KWH_PER_K, check, run_study

    flags = {
        "timezone": timezone,
        "unit": unit,
        "value_column": value_column,
        "time_column": time_column,
        "day_first": day_first,
    }
    weather_flags = {"timezone": timezone} if signal else flags
    options = reading.options_by_file(read, signal=flags, weather=weather_flags)
    if signal is None:
        if start_hour is not None or (date and weather is None):
            raise InputError("--date and --start-hour choose part of a file; give it with --signal")
        weather_date = weather_date or date
        asked = tcl_inputs.synthetic_signal(seed, hours)
    else:
        asked = tcl_inputs.signal_from_file(
            signal, options["signal"], _date(date), start_hour, hours
        )
    if weather is None:
        if weather_date:
            raise InputError("--weather-date chooses part of a file; give it with --weather")
        outdoors = tcl_inputs.synthetic_weather(hours)
    else:
        outdoors = tcl_inputs.weather_from_file(
            weather, options["weather"], _date(weather_date), hours
        )

    setting = Setting(
        units, hours, mass_kwh_per_k, lockout_s, dispatch_s, telemetry_s, feedback, seed
    )
    offered_kw = None if capacity_mw is None else capacity_mw * 1000
    on_nodes = node_setting(setting, homes, node_hours, true_mass)
    if homes:
        check(on_nodes, asked, offered_kw)
    study = run_study(setting, asked, outdoors, offered_kw, note, curve=CURVE_KWH_PER_K)
    realistic = run_realistic(on_nodes, study, phase_ms, note) if homes else None
    page = report.write_report(study, realistic, out)
    lines = [*report.lines(study, realistic), f"Report: {page}"]
    emit(report.summary(study, realistic) | {"report": str(page)}, lines, as_json=as_json)


def _date(day: dt.datetime | None) -> dt.date | None:
    if day and not 1900 <= day.year <= 2200:
        raise InputError(f"{day.date()} is not a date from 1900 to 2200")
    return day.date() if day else None
