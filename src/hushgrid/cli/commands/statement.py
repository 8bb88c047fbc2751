"""`hushgrid statement`: what homes are owed for a month."""

from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli.output import JsonFlag, OutOption, emit


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A collector's, a home's or a programme's folder.")
    ],
    month: Annotated[
        str | None, typer.Option(metavar="YYYY-MM", help="The latest with a verdict, unless given.")
    ] = None,
    home: Annotated[str | None, typer.Option(metavar="NAME", help="Only this home.")] = None,
    timezone: Annotated[
        str, typer.Option(metavar="ZONE", help="IANA zone of the month and the times.")
    ] = "UTC",
    out: OutOption = Path("runs/statement"),
    as_json: JsonFlag = False,
) -> None:
    """Write a month's verdicts, energy and credit as CSV and a page. The node may be running.

    Example: `hushgrid statement runs/pilot/nodes/c00 --month 2026-03`
    """
    from hushgrid.deploy.statement import reading, writing

    statement = reading.read_statement(folder, month, timezone, home)
    page = writing.write_statement(statement, out)
    lines = [*writing.text_lines(statement), f"Statement: {page}, with CSV files beside it"]
    emit(writing.summary(statement) | {"page": str(page)}, lines, as_json=as_json)
