"""`hushgrid keygen`: makes a member's keys on its own machine."""

from typing import Annotated, Literal

import typer

from hushgrid.cli.deploying import MemberArgument
from hushgrid.cli.output import JsonFlag, emit
from hushgrid.errors import InputError


def command(
    folder: MemberArgument,
    role: Literal["hems", "collector", "aggregator", "broker"] = "hems",
    name: Annotated[str | None, typer.Option(help="By default, the folder's name.")] = None,
    rotate: Annotated[
        bool, typer.Option("--rotate", help="Add new keys to a member that is enrolled.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Make private keys, which never leave the folder, and a public request for the authority.

    Example: `hushgrid keygen runs/elm-12 --role hems`
    """
    from hushgrid.deploy.enrolment import applicant
    from hushgrid.deploy.enrolment.documents import REQUEST_FILE

    if rotate and name:
        raise InputError("--rotate keeps the member's name, so leave --name out")
    if rotate:
        request = applicant.rotate_keys(folder)
    else:
        request = applicant.make_keys(folder, role, name or folder.resolve().name)
    path = folder / REQUEST_FILE
    result = {"name": request.name, "request": str(path), "fingerprint": request.fingerprint}
    lines = [f"Send {path} to the authority.", f"Fingerprint of the request: {request.fingerprint}"]
    emit(result, lines, as_json=as_json)
