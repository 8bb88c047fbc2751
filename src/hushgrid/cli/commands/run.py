"""`hushgrid run`: a day of dispatch through real nodes."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from hushgrid.cli import reading
from hushgrid.cli.output import JsonFlag, TimezoneOption, emit, note

_DATA, _PRIVACY, _NETWORK = "Data", "Privacy and verification", "Network"
_LIMITS = "Limits and market"


def _option(summary: str, metavar: str, panel: str | None = None) -> object:
    return typer.Option(help=summary, metavar=metavar, rich_help_panel=panel, show_default=False)


def command(
    scenario: Annotated[
        str, typer.Argument(help="A TOML file, or ev, network, tcl or mixed.")
    ] = "ev",
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder.")] = Path("runs/latest"),
    homes: Annotated[int | None, _option("How many homes.", "N")] = None,
    collectors: Annotated[int | None, _option("How many neighbourhoods.", "N")] = None,
    days: Annotated[int | None, _option("How many days in a row.", "N")] = None,
    seed: Annotated[int | None, _option("Seed of the simulated world, never of keys.", "N")] = None,
    scheduler: Annotated[
        str | None, _option("mpc, mpc-integer, edf, llf or module:Class.", "NAME")
    ] = None,
    guard: Annotated[
        bool | None,
        typer.Option(
            help="Collectors keep transformers within their limits.", rich_help_panel=_LIMITS
        ),
    ] = None,
    fleet_limit_kw: Annotated[
        float | None, _option("The most that all appliances may draw together.", "X", _LIMITS)
    ] = None,
    demand_charge_per_kw: Annotated[
        float | None, _option("The price of the run's highest slot.", "X", _LIMITS)
    ] = None,
    hourly_blocks: Annotated[
        bool | None, typer.Option(help="Buy a level load for each hour.", rich_help_panel=_LIMITS)
    ] = None,
    sessions: Annotated[Path | None, _option("Charging sessions to replay.", "FILE", _DATA)] = None,
    prices: Annotated[Path | None, _option("Day-ahead prices.", "FILE", _DATA)] = None,
    meters: Annotated[
        Path | None, _option("Meter files, for the transformers' base load.", "PATH", _DATA)
    ] = None,
    date: Annotated[str | None, _option("The day of the prices.", "YYYY-MM-DD", _DATA)] = None,
    timezone: TimezoneOption = None,
    privacy: Annotated[str | None, _option("plain, onion, sum or dp.", "LEVEL", _PRIVACY)] = None,
    epsilon: Annotated[
        float | None, _option("At dp, a request's budget for a lifetime (1).", "X", _PRIVACY)
    ] = None,
    cover: Annotated[
        bool | None, typer.Option(help="Homes send in every slot.", rich_help_panel=_PRIVACY)
    ] = None,
    suite: Annotated[str | None, _option("x25519 or mlkem768-x25519.", "NAME", _PRIVACY)] = None,
    backbone: Annotated[
        int | None, _option("The backbone's edition (2 at sum and dp).", "1|2", _PRIVACY)
    ] = None,
    adversary: Annotated[
        str | None,
        _option("receipts, last-mix, first-mix, starve or cover-probe.", "NAME", _PRIVACY),
    ] = None,
    cheats: Annotated[
        float | None, _option("Homes that ignore dispatch; verifies all.", "SHARE", _PRIVACY)
    ] = None,
    broker: Annotated[
        str | None,
        _option("auto, mosquitto, embedded, memory or mqtt://HOST:PORT.", "NAME|URL", _NETWORK),
    ] = None,
    homes_per_connection: Annotated[
        int | None, _option("Let homes share connections.", "N", _NETWORK)
    ] = None,
    faults: Annotated[
        str | None, _option("storm, loss or a TOML file.", "NAME|FILE", _NETWORK)
    ] = None,
    day_first: reading.DayFirstOption = None,
    encoding: reading.EncodingOption = None,
    decimal: reading.DecimalOption = None,
    charger_kw: reading.ChargerKwOption = None,
    unit: reading.UnitOption = None,
    value_column: reading.ValueColumnOption = None,
    where: reading.WhereOption = None,
    read: reading.ReadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a day of anonymous dispatch, and write a report. Exits with 1 if a deadline is missed.

    Options override the scenario's values. --unit, --value-column and --where concern the prices,
    or the sessions if they are the only file. --read gives any file any option of `inspect`.

    Example: `hushgrid run --homes 500 --collectors 8 --out runs/first`
    """
    from hushgrid.cli.progress import RunProgress
    from hushgrid.testbed.run.folder import write_run
    from hushgrid.testbed.run.scenario import load_scenario

    both = {"day_first": day_first, "encoding": encoding, "decimal": decimal}
    columns = {"unit": unit, "value_column": value_column, "where": where}
    overrides = {
        "network": meters and {"meters": meters},
        "guard": guard,
        "fleet_limit_kw": fleet_limit_kw,
        "demand_charge_per_kw": demand_charge_per_kw,
        "hourly_blocks": hourly_blocks,
        "days": days,
        "homes": homes,
        "collectors": collectors,
        "seed": seed,
        "scheduler": scheduler,
        "sessions": sessions,
        "prices": prices,
        "date": date,
        "timezone": timezone,
        "privacy": privacy,
        "epsilon": epsilon,
        "cover": cover,
        "suite": suite,
        "adversary": adversary,
        "backbone": backbone,
        "behaviour": {"cheat_share": cheats},
        "broker": broker,
        "homes_per_connection": homes_per_connection,
        "faults": faults,
    }
    flags: dict[str, dict[str, Any]] = {
        "sessions": both | {"charger_kw": charger_kw},
        "prices": dict(both),
        "meters": both,
    }
    flags["prices" if load_scenario(scenario, overrides).prices else "sessions"] |= columns
    tables = {f"read_{file}": keys for file, keys in reading.keys_by_file(read, **flags).items()}
    loaded = load_scenario(scenario, overrides | tables)
    if ":" in loaded.scheduler:
        sys.path += [str(Path(scenario).parent), "."]
    with RunProgress(loaded) as progress:
        summary = write_run(loaded, out, progress).summary
    for line in summary["notes"]:
        note(line)
    emit(
        summary,
        [*_describe(summary), f"Report: {(out / 'report.html').resolve()}"],
        as_json=as_json,
    )
    if summary["deadline_misses"]:
        raise typer.Exit(1)


def _describe(summary: dict[str, Any]) -> Iterator[str]:
    from hushgrid.testbed.run.report import fleet_excess, saving

    yield (
        f"Requests: {summary['requests']:,} made, {summary['counted']:,} counted at privacy "
        f"{summary['privacy']}; {summary['deadline_misses']} deadlines missed, "
        f"{summary['out_of_reach']} out of reach from the start"
    )
    if summary["shortfalls"]:
        yield (
            f"Undelivered (kWh): {summary['undelivered_kwh']:,.1f} of {summary['due_kwh']:,.0f} "
            f"due, against {summary['undelivered_unmanaged_kwh']:,.1f} unmanaged; "
            f"{summary['shortfalls']:,} requests short, their cars being slow or gone early"
        )
    yield (
        f"Cost ({summary['price_unit'].partition('/')[0]}): {summary['cost']:,.2f}, against "
        f"{summary['cost_unmanaged']:,.2f} unmanaged and {summary['cost_selfish']:,.2f} "
        f"selfish (each home in its own cheapest hours); saving {saving(summary)}"
    )
    yield (
        f"Peak (kW): {summary['peak_kw']:,.0f}, against {summary['peak_unmanaged_kw']:,.0f} "
        f"unmanaged and {summary['peak_selfish_kw']:,.0f} selfish"
    )
    if "fleet_excess_kw" in summary:
        yield f"Fleet limit: {fleet_excess(summary)}"
    if "overload_kwh" in summary:
        yield (
            f"Transformer overload (kWh): {summary['overload_kwh']:,.1f}, against "
            f"{summary['overload_unmanaged_kwh']:,.1f} unmanaged and "
            f"{summary['overload_selfish_kwh']:,.1f} selfish; at worst "
            f"{summary['worst_overload_share']:.0%} over a limit"
        )
    if "epsilon" in summary:
        yield (
            f"Budget: epsilon {summary['epsilon']:g} a request and lifetime, "
            f"at most {summary['epsilon_per_home_day']:g} a home and day"
        )
    if found := summary.get("verification"):
        yield (
            f"Verification: {found['caught']} of {found['cheats_that_shifted_load']} cheats "
            f"caught, {found['honest_accused']} honest homes accused, "
            f"{found['cheats_paid_cents']} cents paid for cheating"
        )
    for reason, slots in summary["fallbacks"].items():
        yield f"The scheduler fell back in {slots} slots: {reason}"
