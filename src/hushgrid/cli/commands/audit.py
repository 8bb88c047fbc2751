"""`hushgrid audit`: what could each party of a run learn?"""

from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli.output import JsonFlag, emit, note


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder from `hushgrid run`.")],
    as_json: JsonFlag = False,
) -> None:
    """Attack what each party saw, and write audit.html. Exits with 1 if a promise is broken.

    Example: `hushgrid audit runs/demo`
    """
    from hushgrid.audit import audit_run
    from hushgrid.audit.report import write_report
    from hushgrid.audit.report.verdict import exposures, headline, trials

    audit = audit_run(folder, note)
    page = write_report(folder / "audit.html", audit)
    lines = [
        headline(audit),
        *trials(audit),
        *(
            f"  {check.status.upper()}: {check.promise}. {check.evidence}"
            for check in audit.checks
            if check.status != "held"
        ),
        "What gets out:",
        *(f"  {line}" for line in exposures(audit)),
        f"Report: {page.resolve()}",
    ]
    emit(audit.summary(), lines, as_json=as_json)
    if audit.verdict == "broken":
        raise typer.Exit(1)
