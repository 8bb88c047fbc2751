"""`hushgrid study traffic`: the paper's estimate of radio traffic, and ours."""

from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli.output import JsonFlag, OutOption, SeedOption, emit, note


def command(
    homes: Annotated[
        int, typer.Option(min=3, max=5000, help="Homes to run; figures are scaled to 1,000.")
    ] = 200,
    seed: SeedOption = 0,
    out: OutOption = Path("runs/study-traffic"),
    as_json: JsonFlag = False,
) -> None:
    """Set the paper's MAC throughput formula beside measured packets and bytes.

    Example: `hushgrid study traffic --homes 1000`
    """
    from hushgrid.studies.traffic import TrafficStudy

    study = TrafficStudy(homes, seed, note)
    page = study.write(out)
    emit(study.summary(), [*study.lines(), "", f"Page: {page}"], as_json=as_json)
