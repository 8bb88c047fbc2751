"""What the commands of a deployment share."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from hushgrid.cli.output import note

ProgrammeArgument = Annotated[
    Path, typer.Argument(metavar="DIR", help="The programme's folder, made by `hushgrid init`.")
]
MemberArgument = Annotated[
    Path, typer.Argument(metavar="DIR", help="The member's own folder, on its own machine.")
]
FolderArgument = Annotated[
    Path, typer.Argument(help="The folder of a node, a broker, the authority or a programme.")
]
LogFormatOption = Annotated[
    Literal["json", "text"], typer.Option(help="A JSON object or a line of text for each record.")
]
LogLevelOption = Annotated[
    Literal["debug", "info", "warning", "error"], typer.Option(help="The least that is logged.")
]


def tell_members(folder: Path, *, nodes: bool = False, patient: bool = False) -> dict[str, Any]:
    """Tell running members of a change, and the user of any who could not be told.

    Args:
        nodes: Post every node its grant too, and not only the brokers theirs.
        patient: Wait for brokers that are restarting.
    """
    from hushgrid.deploy.enrolment.announcing import announce_all
    from hushgrid.deploy.enrolment.register import read_register
    from hushgrid.deploy.enrolment.renewal import expiry_warnings

    failure, unposted = announce_all(folder, to_nodes=nodes, patient=patient)
    if failure:
        note(f"The nodes have not been told ({failure}).")
    for broker, cause in unposted.items():
        if cause != failure:
            note(f"The broker {broker} has not been given the new grants ({cause}).")
    if failure or unposted:
        note(f"Once the broker runs, use `hushgrid announce {folder}`; `hushgrid up` does it too.")
    for warning in expiry_warnings(read_register(folder)):
        note(warning)
    return {"announced": failure is None} | ({"unposted": sorted(unposted)} if unposted else {})
