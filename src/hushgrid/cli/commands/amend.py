"""`hushgrid amend`: the authority changes the codebook."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hushgrid.cli.deploying import ProgrammeArgument, tell_members
from hushgrid.cli.output import JsonFlag, emit


def command(
    folder: ProgrammeArgument,
    codebook: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The codebook fields to change, in TOML.")
    ] = None,
    backbone: Annotated[
        int | None, typer.Option(min=1, max=2, help="The edition of the backbone.")
    ] = None,
    privacy: Literal["plain", "onion", "sum", "dp"] | None = None,
    epsilon: Annotated[float | None, typer.Option(help="The privacy budget at dp.")] = None,
    category: Annotated[
        list[str] | None, typer.Option(help="A category to add, or to give its default grid.")
    ] = None,
    guard: Annotated[
        bool, typer.Option("--guard", help="Add the neighbourhood guard; needs --successor.")
    ] = False,
    successor: Annotated[
        bool, typer.Option("--successor", help="Allow a change that needs a new programme.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Change the codebook of a running programme. Nobody has to enrol again.

    Example: `hushgrid amend runs/trial --category battery --successor`
    """
    from hushgrid.deploy.codebooks import amend
    from hushgrid.settings import read_toml

    rules = (read_toml(codebook) if codebook else {}) | ({"backbone": backbone} if backbone else {})
    programme, changed = amend(
        folder,
        ({"guard": True} if guard else {}) | rules,
        categories=category or (),
        privacy=privacy,
        epsilon=epsilon,
        successor=successor,
    )
    name, version = programme.roster.programme, programme.roster.version
    result = {"programme": name, "roster": version, "changed": changed}
    line = f"Roster {version} of the programme {name} changes {', '.join(changed)}."
    emit(result | tell_members(folder, nodes=successor), [line], as_json=as_json)
