"""`hushgrid revoke`: the authority shuts out a member, or its old keys."""

from typing import Annotated

import typer

from hushgrid.cli.deploying import ProgrammeArgument, tell_members
from hushgrid.cli.output import JsonFlag, emit


def command(
    folder: ProgrammeArgument,
    name: Annotated[str, typer.Argument(help="A home, a collector with its homes, or a broker.")],
    old_keys: Annotated[
        bool, typer.Option("--old-keys", help="Keep the member, with only its newest keys.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Shut out a member, or finish a change of keys, while the programme runs.

    Example: `hushgrid revoke runs/trial home0003`
    """
    from hushgrid.deploy.enrolment.register import open_register

    with open_register(folder) as register:
        if old_keys:
            register.retire(name)
        names = [] if old_keys else register.revoke(name)
    line = f"Revoked {', '.join(names) or f'the old keys of {name}'}."
    told = tell_members(folder, nodes=register.concerns_nodes)
    emit({"revoked": names} | told, [line], as_json=as_json)
