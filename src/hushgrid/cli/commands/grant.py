"""`hushgrid grant`: writes a member's latest grant to a file."""

from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli.deploying import ProgrammeArgument


def command(
    folder: ProgrammeArgument,
    name: Annotated[str, typer.Argument(help="A member.")],
    out: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write its grant.")],
) -> None:
    """Write a member's latest grant, for one that cannot fetch it from its broker.

    Example: `hushgrid grant runs/trial home0001 runs/grant.json`
    """
    from hushgrid.deploy import files
    from hushgrid.deploy.enrolment.register import open_register

    with open_register(folder) as register:
        grant = register.grant(name)
    files.write_record(out, grant)
    print(f"Send {out} to {name}, which installs it with `hushgrid join`.")
