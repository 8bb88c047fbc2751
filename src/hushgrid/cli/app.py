"""Assembles the commands."""

import importlib
import pkgutil
from typing import Annotated

import typer

from hushgrid.cli import commands, studies
from hushgrid.cli.process import process

_TESTBED, _DEPLOYMENT = "Testbed", "Deployment"
_USES = {
    _TESTBED: ("run",),
    "Audit": ("audit",),
    "Conformance": ("conform", "conform_client", "decode"),
    "Files": ("inspect", "verify"),
    _DEPLOYMENT: ("init", "up", "node", "keygen", "enrol", "join"),
}
"""The sections of `--help`. Commands that are not named follow in the last."""


def _group(summary: str) -> typer.Typer:
    return typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
    )


def _add(group: typer.Typer, package: str, name: str, use: str | None = None) -> None:
    module = importlib.import_module(f"{package}.{name}")
    group.command(name.replace("_", "-"), rich_help_panel=use)(module.command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"hushgrid {version('hushgrid')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def build_app() -> typer.Typer:
    """Return the command tree."""
    app = _group(
        "Anonymous demand response: testbed, privacy audit and conformance suite.\n\n"
        "Example: `hushgrid run --out runs/demo`"
    )
    app.callback()(_options)
    uses = {name: use for use, names in _USES.items() for name in names}
    for found in pkgutil.iter_modules(commands.__path__):
        uses.setdefault(found.name, _DEPLOYMENT)
    for name, use in uses.items():
        _add(app, commands.__name__, name, use)
    study = _group("Run a study and draw its figures.\n\nExample: `hushgrid study ev`")
    for found in pkgutil.iter_modules(studies.__path__):
        _add(study, studies.__name__, found.name)
    app.add_typer(study, name="study", rich_help_panel=_TESTBED)
    return app


def main() -> None:
    """Run the command line."""
    with process():
        build_app()(prog_name="hushgrid")
