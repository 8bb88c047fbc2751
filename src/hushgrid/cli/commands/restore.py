"""`hushgrid restore`: puts a backup back."""

from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli.deploying import FolderArgument
from hushgrid.cli.output import JsonFlag, emit


def command(
    file: Annotated[Path, typer.Argument(help="A file from `hushgrid backup`.")],
    folder: FolderArgument,
    as_json: JsonFlag = False,
) -> None:
    """Restore a backup into its own folder or a new one, and say what was lost.

    Stop the node first, wherever it runs. Once restored, it counts nothing twice.

    Example: `hushgrid restore runs/c00.zip runs/trial/nodes/c00`
    """
    from hushgrid.deploy.restoring import restore

    made, lost = restore(file, folder)
    lines = [f"Restored {folder} as it was at {made}."]
    lines += [f"{name}: {loss}" for name, losses in lost.items() for loss in losses]
    emit({"folder": str(folder), "made": made, "lost": lost}, lines, as_json=as_json)
