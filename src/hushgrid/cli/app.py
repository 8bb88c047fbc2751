"""Assembles the commands and turns errors into exit statuses."""

import importlib
import os
import pkgutil
import signal
import sys
from types import ModuleType

import typer

from hushgrid.cli import commands, studies
from hushgrid.errors import InputError

EXIT_BAD_INPUT = 2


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
    # The matrices here are small: a BLAS thread pool costs more time and memory than it saves.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # As an exception, so that brokers and unfinished files are cleaned up as after Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        build_app()(prog_name="hushgrid")
    except InputError as error:
        _fail(str(error))
    except OSError as error:
        if error.filename is None:
            raise
        _fail(f"{error.filename}: {error.strerror}")


def _fail(message: str) -> None:
    print(f"hushgrid: {message}", file=sys.stderr)
    sys.exit(EXIT_BAD_INPUT)
