"""`hushgrid node`: runs one node."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hushgrid.cli.deploying import LogFormatOption, LogLevelOption
from hushgrid.cli.serving import become_node


def command(
    role: Annotated[
        Literal["hems", "collector", "aggregator"],
        typer.Argument(metavar="ROLE", help="hems (a home), collector or aggregator."),
    ],
    config: Annotated[Path, typer.Option(metavar="FILE", help="The node's node.toml.")],
    log_format: LogFormatOption = "json",
    log_level: LogLevelOption = "info",
) -> None:
    """Run one node on the wall clock, until SIGTERM or Ctrl-C.

    Example: `hushgrid node collector --config runs/trial/nodes/c00/node.toml`
    """
    become_node(role, config, log_format, log_level)
