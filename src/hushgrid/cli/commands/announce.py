"""`hushgrid announce`: the authority publishes its documents again."""

import typer

from hushgrid.cli.deploying import ProgrammeArgument
from hushgrid.cli.output import note


def command(folder: ProgrammeArgument) -> None:
    """Publish the roster and the lists of homes, and check that the broker holds them.

    Example: `hushgrid announce runs/trial`
    """
    from hushgrid.deploy.enrolment.announcing import announce

    if failure := announce(folder):
        note(f"hushgrid: not announced: {failure}")
        raise typer.Exit(1)
    print("The broker holds the roster and the lists of homes.")
