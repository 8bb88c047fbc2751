"""`hushgrid node`: runs one node."""

import contextlib
import importlib
from pathlib import Path
from typing import Annotated, Literal

import typer

from hushgrid.cli.deploying import LogFormatOption, LogLevelOption

# Named, not imported, so that a node loads only what its role needs.
_SERVICES = {
    "hems": ("hushgrid.deploy.home.service", "HomeService"),
    "collector": ("hushgrid.deploy.collector", "CollectorService"),
    "aggregator": ("hushgrid.deploy.aggregator", "AggregatorService"),
}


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
    module, name = _SERVICES[role]
    # A signal that comes while the node is still starting is as clean a stop as any.
    with contextlib.suppress(KeyboardInterrupt):
        getattr(importlib.import_module(module), name)(config).run(log_format, log_level)
