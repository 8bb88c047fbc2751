"""What the commands share: common options, and results as text or JSON."""

import json
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated

import typer

JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print one JSON object; progress goes to standard error.")
]
OutOption = Annotated[Path, typer.Option(metavar="DIR", help="Output folder.")]
SeedOption = Annotated[int, typer.Option(min=0, help="Seed of the simulated world, never of keys.")]
TimezoneOption = Annotated[
    str | None,
    typer.Option(metavar="ZONE", help="IANA zone of local times in files, such as Europe/Oslo."),
]


def note(message: str) -> None:
    """Tell the user about progress, on standard error."""
    print(message, file=sys.stderr, flush=True)


def emit(result: Mapping[str, object], lines: Iterable[str], *, as_json: bool) -> None:
    """Print a command's result: `result` for programs, or `lines` for people."""
    print(json.dumps(result, indent=2, allow_nan=False) if as_json else "\n".join(lines))
