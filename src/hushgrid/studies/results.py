"""The two files that a study leaves behind."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from hushgrid import pages


def write_results(
    folder: Path,
    summary: Mapping[str, object],
    title: str,
    lead: str,
    blocks: Sequence[pages.Block],
) -> Path:
    """Write `report.html` and `summary.json`, and return the page's path."""
    page = pages.write_page(folder / "report.html", title, lead, blocks)
    (folder / "summary.json").write_text(json.dumps(summary, indent=2), encoding="utf-8")
    return page
