"""`hushgrid enrol`: the authority admits a member, or its new keys."""

from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli.deploying import ProgrammeArgument, try_to_announce
from hushgrid.cli.output import JsonFlag, emit
from hushgrid.errors import InputError


def command(
    folder: ProgrammeArgument,
    request_file: Annotated[
        Path, typer.Argument(metavar="REQUEST", help="A request.json from `hushgrid keygen`.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The grant; grant.json beside the request.")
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
    """Admit a home, collector or broker, or a member's new keys, while the programme runs.

    Example: `hushgrid enrol runs/trial runs/elm-12/request.json --collector c00`
    """
    from hushgrid.deploy import files
    from hushgrid.deploy.enrolment.documents import Address, Request, fingerprint
    from hushgrid.deploy.enrolment.register import BACKBONE, Member, open_register

    request = files.read_record(request_file, Request)
    out = out or request_file.with_name("grant.json")
    # A request names its own role, so the options must show that the authority expects that one.
    needs = {"hems": ("collector", collector), "broker": ("host", host), "collector": ("", broker)}
    for role, (option, value) in needs.items():
        if value and (rotate or role != request.role):
            change = "a change of keys" if rotate else f"the role {request.role}"
            raise InputError(f"--{option or 'broker'} is not for {change}")
        if option and not value and not rotate and role == request.role:
            raise InputError(f"{request_file}: the role {role} needs --{option}")
    with open_register(folder) as register:
        if rotate:
            register.rotate(request)
        else:
            address = Address(host, port) if host else None
            register.admit(request, Member(request.role, collector, broker or BACKBONE, address))
        grant = register.grant(request.name)
    announced = try_to_announce(folder)
    files.write_record(out, grant)
    result = {"name": grant.name, "role": grant.role, "grant": str(out), "announced": announced}
    prints = {"request": request.fingerprint, "authority": fingerprint(grant.authority_key)}
    lines = [f"Enrolled {grant.name} as {grant.role}. Send it {out}."]
    lines += [f"Fingerprint of the {whose}: {value}" for whose, value in prints.items()]
    emit(result | {"fingerprints": prints}, lines, as_json=as_json)
