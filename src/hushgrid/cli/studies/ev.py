"""`hushgrid study ev`: the paper's study of electric cars."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hushgrid.cli import reading
from hushgrid.cli.output import JsonFlag, OutOption, SeedOption, TimezoneOption, emit, note

if TYPE_CHECKING:
    from hushgrid.readers import ReadOptions

MOST_SWEEP_CARS = 40_000

CarsOption = Annotated[
    int, typer.Option(min=100, max=2_000_000, help="Cars that plug in on a day.")
]
SessionsOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Charging sessions; else synthetic cars.")
]
PricesOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Day-ahead prices; else the paper's day.")
]
DateOption = Annotated[
    dt.datetime | None,
    typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help="The day of the prices."),
]


def file_options(
    read: list[str] | None,
    prices: Path | None,
    timezone: str | None,
    day_first: bool | None,
    charger_kw: float | None,
    **columns: object,
) -> dict[str, "ReadOptions"]:
    """Return the options of each file. `columns` concern the prices, or else the sessions."""
    both = {"timezone": timezone, "day_first": day_first}
    return reading.options_by_file(
        read,
        sessions=both | {"charger_kw": charger_kw} | ({} if prices else columns),
        prices=both | columns,
        demand={"timezone": timezone},
    )


def command(
    cars: CarsOption = 40_000,
    sessions: SessionsOption = None,
    prices: PricesOption = None,
    date: DateOption = None,
    demand: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The base load's shape; else synthetic.")
    ] = None,
    sweep: Annotated[
        bool, typer.Option(help="Also try six cluster grids, on up to 40,000 cars.")
    ] = True,
    seed: SeedOption = 0,
    out: OutOption = Path("runs/study-ev"),
    timezone: TimezoneOption = None,
    day_first: reading.DayFirstOption = None,
    charger_kw: reading.ChargerKwOption = None,
    unit: reading.UnitOption = None,
    value_column: reading.ValueColumnOption = None,
    where: reading.WhereOption = None,
    read: reading.ReadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Measure what dispatching cars from counts costs, over perfect foresight.

    First come the sessions as they are, beside homes that act alone. Then comes the paper's
    setting, with clustered against tank bids and MPC against EDF, and a sweep of cluster grids.

    --unit, --value-column and --where concern the prices, or else the sessions. --read gives
    any file any option of `inspect`.

    Example: `hushgrid study ev --sessions sessions.csv --prices prices.csv --date 2013-10-22`
    """
    from hushgrid.studies.ev import inputs as ev_inputs
    from hushgrid.studies.ev import study as ev
    from hushgrid.studies.ev.demand import demand_shape
    from hushgrid.studies.ev.realistic import run_realistic
    from hushgrid.studies.ev.report import EvReport

    options = file_options(
        read,
        prices,
        timezone,
        day_first,
        charger_kw,
        unit=unit,
        value_column=value_column,
        where=where,
    )
    day = date.date() if date else None
    inputs = ev_inputs.read_inputs(sessions, prices, day, options["sessions"], options["prices"])
    setting = ev_inputs.paper_setting(inputs)
    shape = demand_shape(demand, setting.prices, options["demand"])
    as_they_are = ev_inputs.session_setting(inputs)
    out.mkdir(parents=True, exist_ok=True)
    realistic = run_realistic(inputs, as_they_are, cars, seed, note)
    trial = ev.Trial.draw(setting, cars, seed)
    cases = ev.compare(trial, note)
    if held_out := ev.other_days(inputs, setting, cars, seed):
        cases["cluster_mpc_other_days"] = held_out
    sweep_cars = min(cars, MOST_SWEEP_CARS) if sweep else 0
    grids = ev.sweep(as_they_are, sweep_cars, seed, note) if sweep else []
    report = EvReport(realistic, trial, cases, grids, sweep_cars, shape, inputs.credit)
    page = report.write(out)
    emit(report.summary(), [*report.lines(), "", f"Page: {page}"], as_json=as_json)
