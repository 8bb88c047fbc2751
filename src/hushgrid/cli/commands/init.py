"""`hushgrid init`: makes a programme."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hushgrid.cli.output import JsonFlag, emit

Port = Annotated[int | None, typer.Option(min=1, max=65_535, help="The backbone's; 8883 if free.")]


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    name: Annotated[str, typer.Option(help="The programme's name, as in its topics.")] = "pilot",
    collectors: Annotated[int, typer.Option(min=1, max=256)] = 4,
    homes: Annotated[int, typer.Option(min=0, max=1000)] = 4,
    slot_s: Annotated[
        int, typer.Option(min=1, max=86_400, help="Seconds in a slot. Under 60 makes a trial.")
    ] = 900,
    privacy: Literal["plain", "onion", "sum", "dp"] = "sum",
    epsilon: Annotated[
        float, typer.Option(help="At dp, a request's budget for one lifetime.")
    ] = 1.0,
    category: Annotated[
        list[str] | None, typer.Option(help="An appliance category; repeat for more. [deferrable]")
    ] = None,
    codebook: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Further codebook fields, in TOML.")
    ] = None,
    guard: Annotated[
        bool, typer.Option("--guard", help="Let collectors keep transformers within limits.")
    ] = False,
    host: Annotated[
        str, typer.Option(help="The brokers' address. Any but loopback opens them to the network.")
    ] = "127.0.0.1",
    port: Port = None,
    monitor_port: Annotated[
        int | None, typer.Option(min=1, max=65_535, help="The live page's; 9480 if free.")
    ] = None,
    neighbourhood_broker: Annotated[
        bool, typer.Option("--neighbourhood-broker", help="Put the homes on a second broker.")
    ] = False,
    samples: Annotated[bool, typer.Option(help="Use made-up prices and cars at first.")] = True,
    as_json: JsonFlag = False,
) -> None:
    """Make a programme: its authority, keys, node configurations and a Mosquitto with mutual TLS.

    Example: `hushgrid init runs/trial --slot-s 5`
    """
    from hushgrid.deploy.founding import Plan, found
    from hushgrid.settings import read_toml

    plan = Plan(
        name=name,
        collectors=collectors,
        homes=homes,
        slot_s=slot_s,
        privacy=privacy,
        epsilon=epsilon,
        categories=category or ["deferrable"],
        rules=({"guard": True} if guard else {}) | (read_toml(codebook) if codebook else {}),
        host=host,
        port=port,
        monitor_port=monitor_port,
        neighbourhood_broker=neighbourhood_broker,
        samples=samples,
    )
    result = found(folder, plan)
    lines = [
        f"Made the programme {name} in {folder}: {collectors} collectors, {homes} homes, "
        f"privacy {privacy}, a round every {slot_s} s.",
        f"Start it with `hushgrid up {folder}`, and watch it at {result['page']}",
    ]
    if samples and slot_s >= 60:
        lines.append("To see rounds go by in seconds, make a trial with --slot-s 5.")
    emit(result, [*lines, *result["cautions"]], as_json=as_json)
