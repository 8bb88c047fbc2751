"""A statement as JSON, text, CSV files and a page."""

import csv
import datetime as dt
import io
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from hushgrid import pages
from hushgrid.deploy import files
from hushgrid.deploy.statement.reading import FLAGGED_SHARE, Line, Statement, Total
from hushgrid.errors import InputError

FORMAT = 1
MOST_HOMES_IN_DETAIL = 50

_COLUMNS = (
    *("home", "collector", "period", "start", "end", "verdict", "reason"),
    *("told_kwh", "paid_kwh", "credit_cents"),
)


def _row(statement: Statement, line: Line) -> dict[str, Any]:
    ruling = line.ruling
    times = (dt.datetime.fromtimestamp(at, statement.zone) for at in (line.start_s, line.end_s))
    energies_kwh = (None if wh is None else wh / 1000 for wh in (ruling.told_wh, ruling.paid_wh))
    values = (
        *(line.home, line.collector, ruling.period, *(each.isoformat() for each in times)),
        *(ruling.verdict, ruling.reason, *energies_kwh, ruling.credit_cents),
    )
    return dict(zip(_COLUMNS, values, strict=True))


def summary(statement: Statement) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "month": statement.month,
        "timezone": statement.zone.key,
        "credit_cents": sum(line.ruling.credit_cents for line in statement.lines),
        "homes": [each._asdict() for each in statement.totals()],
        "periods": [_row(statement, line) for line in statement.lines],
        "notes": statement.notes,
    }


def text_lines(statement: Statement) -> Iterator[str]:
    totals = statement.totals()
    cents = sum(each.credit_cents for each in totals)
    homes = f"{len(totals):,} home{'s' * (len(totals) != 1)}"
    yield f"{statement.month} ({statement.zone.key}): {cents:,} cents in all, for {homes}."
    if flagged := _flagged(totals):
        yield f"Nearly always undecidable: {flagged}."
    yield from statement.notes


def write_statement(statement: Statement, folder: Path) -> Path:
    """Write `statement.csv`, `homes.csv` and the page, whose path it returns. Raises InputError.

    They say what homes did, so only their owner may read them.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
    rows = (_row(statement, line).values() for line in statement.lines)
    files.write(folder / "statement.csv", _csv(_COLUMNS, rows), files.PRIVATE)
    files.write(folder / "homes.csv", _csv(Total._fields, statement.totals()), files.PRIVATE)
    lead = f"From the records of {statement.issuer}. Times are in {statement.zone.key}."
    page = pages.render_page(f"Statement for {statement.month}", lead, list(_blocks(statement)))
    files.write(folder / "statement.html", page, files.PRIVATE)
    return folder / "statement.html"


def _csv(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([header, *(map(_cell, row) for row in rows)])
    return text.getvalue()


def _cell(value: object) -> object:
    """A home's reasons are its collector's words, which must not become a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"'{value}" if isinstance(value, str) and not value[:1].isalnum() else value


def _flagged(totals: Sequence[Total]) -> str:
    names = [each.home for each in totals if each.flagged]
    more = len(names) - MOST_HOMES_IN_DETAIL
    return ", ".join(names[:MOST_HOMES_IN_DETAIL]) + (f" and {more:,} more" if more > 0 else "")


def _blocks(statement: Statement) -> Iterator[pages.Block]:
    totals, cents = statement.totals(), [line.ruling.credit_cents for line in statement.lines]
    earned = sum(each for each in cents if each > 0)
    yield pages.Stats(
        [
            pages.Stat("To pay", f"{sum(cents):,} cents", "credit less penalties"),
            pages.Stat("Credit", f"{earned:,} cents"),
            pages.Stat("Penalties", f"{earned - sum(cents):,} cents"),
            pages.Stat("Energy paid for", f"{sum(each.paid_kwh for each in totals):,.1f} kWh"),
        ]
    )
    yield from map(pages.Text, statement.notes)
    if flagged := _flagged(totals):
        advice = (
            f"{flagged}: at least {FLAGGED_SHARE:.0%} of the periods with requests could not be "
            "judged. The reasons show whether a meter or a connection needs mending. A home can "
            "also bring this about to avoid penalties."
        )
        yield pages.Banner("Nearly always undecidable", advice, "warn")
    yield pages.Heading("Homes")
    yield pages.Table(
        ["Home", "Followed", "Violated", "Undecidable", "Told (kWh)", "Paid (kWh)", "Cents"],
        [
            [*each[:4], f"{each.told_kwh:.1f}", f"{each.paid_kwh:.1f}", each.credit_cents]
            for each in totals
        ],
        "Only periods with a request are counted. Told is the energy that the home's appliances "
        "were told to draw, and paid is the part that they drew and had left to the dispatch.",
    )
    yield pages.Heading("Periods")
    if len(totals) > MOST_HOMES_IN_DETAIL:
        yield pages.Text("They are in statement.csv. Use --home for one home's page.")
        return
    for home, lines in statement.by_home().items():
        yield pages.Heading(home, 3)
        yield pages.Table(
            ["From", "Verdict", "Told (kWh)", "Paid (kWh)", "Cents", "Reason"],
            [_shown(_row(statement, line), line.had_requests) for line in lines],
        )


def _shown(row: dict[str, Any], had_requests: bool) -> list[object]:
    start = row["start"][:16].replace("T", " ")
    energies = ("" if row[key] is None else f"{row[key]:.1f}" for key in ("told_kwh", "paid_kwh"))
    verdict = row["verdict"] if had_requests else "no request"
    return [start, verdict, *energies, row["credit_cents"], row["reason"] * had_requests]
