"""Assembles the commands."""

import importlib
import pkgutil
from types import ModuleType

import typer

from hushgrid.cli import commands, studies
from hushgrid.cli.process import process


def _group(package: ModuleType, summary: str) -> typer.Typer:
    group = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )
    for found in pkgutil.iter_modules(package.__path__):
        module = importlib.import_module(f"{package.__name__}.{found.name}")
        group.command(found.name.replace("_", "-"))(module.command)
    return group


def build_app() -> typer.Typer:
    """Return the command tree."""
    app = _group(
        commands,
        "Anonymous demand response: testbed, privacy audit and conformance suite.\n\n"
        "Example: `hushgrid run --out runs/demo`",
    )
    study = _group(studies, "Run a study and draw its figures.\n\nExample: `hushgrid study ev`")
    app.add_typer(study, name="study")
    return app


def main() -> None:
    """Run the command line."""
    with process():
        build_app()(prog_name="hushgrid")
