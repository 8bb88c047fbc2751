"""`hushgrid backup`: copies a folder into one file."""

from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli.deploying import FolderArgument
from hushgrid.cli.output import JsonFlag, emit


def command(
    folder: FolderArgument,
    file: Annotated[Path, typer.Argument(help="The backup to write, or to replace.")],
    as_json: JsonFlag = False,
) -> None:
    """Back up a node, a broker, the authority or a whole programme, even while it runs.

    Example: `hushgrid backup runs/trial/nodes/c00 runs/c00.zip`
    """
    from hushgrid.deploy.backups import back_up

    backup, lacking = back_up(folder, file)
    counts = {"files": len(backup.files), "databases": len(backup.databases)}
    lines = [
        f"Wrote {file}, with {counts['files']} files and {counts['databases']} databases.",
        "It holds private keys and is not encrypted: guard it as you do the folder.",
        *(f"It lacks {each}, which is outside the folder or too large." for each in lacking),
    ]
    result = {"backup": str(file), "kind": backup.manifest.kind, "lacks": list(map(str, lacking))}
    emit({**result, **counts}, lines, as_json=as_json)
