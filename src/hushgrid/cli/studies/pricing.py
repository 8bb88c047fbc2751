"""`hushgrid study pricing`: steering by price, and learning from the response."""

from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli import reading
from hushgrid.cli.output import JsonFlag, OutOption, SeedOption, TimezoneOption, emit, note
from hushgrid.cli.studies import ev


def command(
    cars: ev.CarsOption = 40_000,
    days: Annotated[int, typer.Option(min=1, max=366, help="Days to learn from.")] = 64,
    sessions: ev.SessionsOption = None,
    prices: ev.PricesOption = None,
    date: ev.DateOption = None,
    seed: SeedOption = 0,
    out: OutOption = Path("runs/study-pricing"),
    timezone: TimezoneOption = None,
    day_first: reading.DayFirstOption = None,
    charger_kw: reading.ChargerKwOption = None,
    unit: reading.UnitOption = None,
    value_column: reading.ValueColumnOption = None,
    where: reading.WhereOption = None,
    read: reading.ReadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show how cars answer posted prices, and estimate their arrival rates from the total load.

    --unit, --value-column and --where concern the prices, or else the sessions. --read gives
    any file any option of `inspect`.

    Example: `hushgrid study pricing --cars 10000 --days 30`
    """
    from hushgrid.studies.ev.inputs import paper_setting, read_inputs
    from hushgrid.studies.pricing.report import PricingReport
    from hushgrid.studies.pricing.study import learn

    options = ev.file_options(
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
    inputs = read_inputs(sessions, prices, day, options["sessions"], options["prices"])
    setting = paper_setting(inputs)
    out.mkdir(parents=True, exist_ok=True)
    learning = learn(setting, cars, days, seed, note)
    report = PricingReport(learning, cars, setting.prices, inputs.credit)
    page = report.write(out)
    emit(report.summary(), [*report.lines(), f"Page: {page}"], as_json=as_json)
