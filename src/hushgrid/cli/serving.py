"""A node's process, without the command line's libraries, which would take a quarter of it."""

import importlib
import os
import sys
from pathlib import Path

from hushgrid.cli.process import process

# Named, not imported, so that a node loads only what its role needs.
_SERVICES = {
    "hems": ("hushgrid.deploy.home.service", "HomeService"),
    "collector": ("hushgrid.deploy.collector", "CollectorService"),
    "aggregator": ("hushgrid.deploy.aggregator", "AggregatorService"),
}


def become_node(role: str, config: Path, log_format: str, log_level: str) -> None:
    """Start afresh under the same process id, where the system can."""
    arguments = [role, str(config), log_format, log_level]
    if os.name == "posix":
        os.execv(sys.executable, [sys.executable, "-P", "-m", __name__, *arguments])
    _serve(*arguments)


def _serve(role: str, config: str, log_format: str, log_level: str) -> None:
    module, name = _SERVICES[role]
    # A signal that comes while the node is still starting is as clean a stop as any.
    with process(interrupted_status=0):
        service = getattr(importlib.import_module(module), name)
        service.serve(Path(config), log_style=log_format, log_level=log_level)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
