"""`hushgrid announce`: the authority publishes its documents again."""

import typer

from hushgrid.cli.deploying import ProgrammeArgument, tell_members


def command(folder: ProgrammeArgument) -> None:
    """Publish the roster, the lists of homes and the grants, and check that the brokers hold them.

    Example: `hushgrid announce runs/trial`
    """
    if not tell_members(folder, nodes=True)["announced"]:
        raise typer.Exit(1)
    print("The backbone holds the roster and the lists of homes.")
