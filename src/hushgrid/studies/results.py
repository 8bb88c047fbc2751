"""What a study prints, and the two files that it leaves behind."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from hushgrid import pages


def table_lines(table: pages.Table) -> list[str]:
    """Return a page's table as aligned text."""
    rows = [[str(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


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
