"""`hushgrid study privacy`: the privacy levels side by side."""

from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli.output import JsonFlag, SeedOption, emit, note


def command(
    homes: Annotated[int, typer.Option(help="How many homes, each with a car.")] = 2000,
    collectors: Annotated[int, typer.Option(help="How many neighbourhoods.")] = 10,
    epsilon: Annotated[float, typer.Option(help="At dp, a request's budget for a lifetime.")] = 1.0,
    scenario: Annotated[
        str, typer.Option(metavar="NAME|FILE", help="What to run, as for `hushgrid run`.")
    ] = "ev",
    seed: SeedOption = 1,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Output folder.")] = Path(
        "runs/study-privacy"
    ),
    as_json: JsonFlag = False,
) -> None:
    """Run and audit one day at each privacy level, against parties that look and that lie.

    Example: `hushgrid study privacy --homes 500`
    """
    from hushgrid.studies.privacy import PrivacyStudy

    settings = {"homes": homes, "collectors": collectors, "seed": seed}
    study = PrivacyStudy(scenario, settings, epsilon, note)
    page = study.write(out)
    emit(study.summary(), [*study.lines(), "", f"Page: {page}"], as_json=as_json)
