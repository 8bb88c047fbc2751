"""`hushgrid enrol`: the authority admits a member, or its new keys."""

from itertools import product
from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli.deploying import ProgrammeArgument, tell_members
from hushgrid.cli.output import JsonFlag, emit
from hushgrid.errors import InputError


def command(
    folder: ProgrammeArgument,
    request_files: Annotated[
        list[Path], typer.Argument(metavar="REQUEST...", help="Requests from `hushgrid keygen`.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="The grant, or a folder for several.")
    ] = None,
    collector: Annotated[str | None, typer.Option(help="A new home's collector.")] = None,
    broker: Annotated[
        str | None, typer.Option(help="Where a new collector meets its homes. [backbone]")
    ] = None,
    host: Annotated[str | None, typer.Option(help="A new broker's address.")] = None,
    port: Annotated[int, typer.Option(help="A new broker's port.")] = 8883,
    rotate: Annotated[
        bool, typer.Option("--rotate", help="The request holds a member's new keys.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Admit homes, collectors or a broker, or members' new keys, while the programme runs.

    Several requests are admitted all together or not at all. Each grant goes beside its request.

    Example: `hushgrid enrol runs/trial runs/elm-12/request.json --collector c00`
    """
    from hushgrid.deploy import files
    from hushgrid.deploy.enrolment.documents import Address, Request, fingerprint
    from hushgrid.deploy.enrolment.register import BACKBONE, Member, open_register

    requests = {path: files.read_record(path, Request) for path in request_files}
    if host and len(requests) > 1:
        raise InputError("--host is the address of one broker, so give one request")
    # A request names its own role, so the options must show that the authority expects that one.
    needs = {"hems": ("collector", collector), "broker": ("host", host), "collector": ("", broker)}
    for (path, request), (role, (option, value)) in product(requests.items(), needs.items()):
        if value and (rotate or role != request.role):
            change = "a change of keys" if rotate else f"the role {request.role}"
            raise InputError(f"{path}: --{option or 'broker'} is not for {change}")
        if option and not value and not rotate and role == request.role:
            raise InputError(f"{path}: the role {role} needs --{option}")
    with open_register(folder) as register:
        for request in requests.values():
            if rotate:
                register.rotate(request)
            else:
                address = Address(host, port) if host else None
                member = Member(request.role, collector, broker or BACKBONE, address)
                register.admit(request, member)
        grants = [register.grant(each.name) for each in requests.values()]
    told = tell_members(folder)
    authority, several = fingerprint(grants[0].authority_key), len(grants) > 1
    if out and several:
        files.make_folder(out)
    enrolled, lines = [], []
    for (path, request), grant in zip(requests.items(), grants, strict=True):
        place = _place(path, grant.name, out, several=several)
        files.write_record(place, grant)
        prints = {"request": request.fingerprint, "authority": authority}
        enrolled.append(
            {"name": grant.name, "role": grant.role, "grant": str(place), "fingerprints": prints}
        )
        lines.append(f"Enrolled {grant.name} as {grant.role}. Send it {place}.")
        lines.append(f"Fingerprint of the request: {request.fingerprint}")
    lines.append(f"Fingerprint of the authority: {authority}")
    emit(({} if several else enrolled[0]) | {"enrolled": enrolled} | told, lines, as_json=as_json)


def _place(request_file: Path, name: str, out: Path | None, *, several: bool) -> Path:
    """Several requests may share a folder, and their grants then need names of their own."""
    if out:
        return out / f"{name}.grant.json" if several else out
    shares_folder = several and request_file.name != "request.json"
    return request_file.with_name(f"{name}.grant.json" if shares_folder else "grant.json")
