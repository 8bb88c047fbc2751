"""`hushgrid renew`: the authority issues certificates anew."""

from typing import Annotated

import typer

from hushgrid.cli.deploying import ProgrammeArgument, tell_members
from hushgrid.cli.output import JsonFlag, emit


def command(
    folder: ProgrammeArgument,
    everyone: Annotated[
        bool, typer.Option("--all", help="Also those with over a year to run.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Renew the authority's certificate and the members' that end within a year. No key changes.

    Example: `hushgrid renew runs/trial`
    """
    from hushgrid.deploy.enrolment.renewal import renew

    names = renew(folder, everyone=everyone)
    line = f"Renewed the certificates of the authority and of {len(names)} members."
    emit({"renewed": names} | tell_members(folder, nodes=True), [line], as_json=as_json)
