"""`hushgrid study network`: four schemes behind transformers that have limits."""

import os
from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli import reading
from hushgrid.cli.output import JsonFlag, OutOption, SeedOption, TimezoneOption, emit, note
from hushgrid.cli.studies import ev


def command(
    homes: Annotated[
        int, typer.Option(min=3, max=100_000, help="Each charges a car a day.")
    ] = 1000,
    collectors: Annotated[int, typer.Option(min=3, max=256, help="Transformers.")] = 10,
    days: Annotated[int, typer.Option(min=1, max=366, help="Separate days to play.")] = 10,
    every: Annotated[int, typer.Option(min=1, max=366, help="Days from one to the next.")] = 1,
    sessions: ev.SessionsOption = None,
    prices: ev.PricesOption = None,
    meters: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Meter files for base load; else synthetic.")
    ] = None,
    date: ev.DateOption = None,
    seed: SeedOption = 1,
    jobs: Annotated[
        int | None, typer.Option(min=1, help="Days to play at once; one for each core.")
    ] = None,
    out: OutOption = Path("runs/study-network"),
    timezone: TimezoneOption = None,
    read: reading.ReadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare overload and cost: unmanaged, selfish, and dispatched without and with the guard.

    Every day is run twice through the real nodes, so it takes a few minutes.

    Example: `hushgrid study network --homes 500 --collectors 5 --days 2`
    """
    from hushgrid.studies.network.report import NetworkReport
    from hushgrid.studies.network.study import run_study
    from hushgrid.testbed.run.scenario import load_scenario

    options = reading.keys_by_file(read, sessions={}, prices={}, meters={})
    overrides = {
        "homes": homes,
        "collectors": collectors,
        "sessions": sessions,
        "prices": prices,
        "network": {"meters": meters},
        "date": date and date.date(),
        "seed": seed,
        "timezone": timezone,
        "broker": "memory",
    } | {f"read_{file}": keys for file, keys in options.items()}
    scenario = load_scenario("network", overrides)
    out.mkdir(parents=True, exist_ok=True)
    report = NetworkReport(run_study(scenario, days, every, jobs or os.cpu_count() or 1, note))
    for line in report.study.notes:
        note(line)
    page = report.write(out)
    emit(report.summary(), [*report.lines(), f"Page: {page}"], as_json=as_json)
