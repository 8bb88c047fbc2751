"""What the commands of a deployment share."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hushgrid.cli.output import note

ProgrammeArgument = Annotated[
    Path, typer.Argument(metavar="DIR", help="The programme's folder, made by `hushgrid init`.")
]
MemberArgument = Annotated[
    Path, typer.Argument(metavar="DIR", help="The member's own folder, on its own machine.")
]
LogFormatOption = Annotated[
    Literal["json", "text"], typer.Option(help="A JSON object or a line of text for each record.")
]
LogLevelOption = Annotated[
    Literal["debug", "info", "warning", "error"], typer.Option(help="The least that is logged.")
]


def try_to_announce(folder: Path) -> bool:
    """Tell the running nodes of a change. If the broker is down, tell the user instead."""
    from hushgrid.deploy.enrolment.announcing import announce

    if failure := announce(folder):
        note(f"The nodes have not been told ({failure}).")
        note(f"Once the broker runs, use `hushgrid announce {folder}`; `hushgrid up` does it too.")
    return failure is None
