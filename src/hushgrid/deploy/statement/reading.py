"""From a folder to a month's lines and each home's total."""

import datetime as dt
import glob
import re
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from hushgrid.deploy import files
from hushgrid.deploy.config import CONFIG_FILE, NodeConfig, read_config
from hushgrid.deploy.enrolment.documents import Grant, Membership
from hushgrid.errors import InputError
from hushgrid.nodes.state import State
from hushgrid.nodes.statements import NO_REQUEST, Calendar, Statements, verdict_table
from hushgrid.protocol.messages import Ruling
from hushgrid.runtime.store import read_state

FLAGGED_SHARE = 0.8
FLAGGED_PERIODS = 5
"""A home is flagged if it had requests in this many periods, and that share were undecidable."""
OPEN_PERIODS = 3
"""A meter report can come for two periods after its own, and is noted as missing in the third."""


class Line(NamedTuple):
    home: str
    collector: str
    calendar: Calendar
    ruling: Ruling

    @property
    def start_s(self) -> int:
        return self.calendar.start_s(self.ruling.period)

    @property
    def end_s(self) -> int:
        return self.start_s + self.calendar.period_s

    @property
    def had_requests(self) -> bool:
        return self.ruling.reason != NO_REQUEST


class Total(NamedTuple):
    """The verdicts are those of the periods in which the home had requests."""

    home: str
    followed: int
    violated: int
    undecidable: int
    told_kwh: float
    paid_kwh: float
    credit_cents: int
    flagged: bool


@dataclass(frozen=True)
class Statement:
    issuer: str
    month: str
    zone: ZoneInfo
    lines: list[Line]
    """By home, and then by time."""
    notes: list[str]

    def by_home(self) -> dict[str, list[Line]]:
        return {home: list(lines) for home, lines in groupby(self.lines, lambda line: line.home)}

    def totals(self) -> list[Total]:
        return [_total(home, lines) for home, lines in self.by_home().items()]


def _total(home: str, lines: list[Line]) -> Total:
    rulings = [line.ruling for line in lines if line.had_requests]
    counts = Counter(each.verdict for each in rulings)
    return Total(
        home,
        counts["followed"],
        counts["violated"],
        counts["undecidable"],
        sum(each.told_wh or 0 for each in rulings) / 1000,
        sum(each.paid_wh or 0 for each in rulings) / 1000,
        sum(each.credit_cents for each in rulings),
        len(rulings) >= FLAGGED_PERIODS and counts["undecidable"] >= FLAGGED_SHARE * len(rulings),
    )


def read_statement(
    folder: Path, month: str | None, zone_name: str, home: str | None = None
) -> Statement:
    """Read a home's or a collector's folder, or all collectors in a programme's.

    Without a `month`, it is the latest that has a verdict.

    Raises:
        InputError: the folder is none of those, nothing verifies, or an argument is wrong.
    """
    zone = _zone(zone_name)
    if month is not None and not re.fullmatch(r"2\d{3}-(0[1-9]|1[0-2])", month, re.ASCII):
        raise InputError(f"--month must be a year and a month, such as 2026-03, not {month!r:.40}")
    names, lines = [], []
    for config in _configs(folder):
        grant = files.read_record(config.membership, Membership).grant
        names.append(grant.name)
        lines += _lines(config, grant)
    if home is not None and all(line.home != home for line in lines):
        raise InputError(f"{folder}: there is no verdict for a home named {home!r:.40}")
    # By its middle, a day's period falls in the right month whatever its zone.
    months = [_month_of((line.start_s + line.end_s) / 2, zone) for line in lines]
    month = month or max(months, default=_month_of(time.time(), zone))
    chosen = [
        line
        for line, its_month in zip(lines, months, strict=True)
        if its_month == month and home in (None, line.home)
    ]
    chosen.sort(key=lambda line: (line.home, line.start_s))
    notes = [] if chosen else ["There is no verdict for this month."]
    notes += _caveats(lines, month, zone) if lines else []
    return Statement(", ".join(names), month, zone, chosen, notes)


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"--timezone must be a zone such as Europe/Oslo, not {name!r:.40}"
        ) from None


def _month_of(time_s: float, zone: ZoneInfo) -> str:
    return f"{dt.datetime.fromtimestamp(time_s, zone):%Y-%m}"


def _configs(folder: Path) -> list[NodeConfig]:
    own = folder if folder.is_file() else folder / CONFIG_FILE
    paths = [own] if own.exists() else sorted(folder.glob(f"nodes/*/{CONFIG_FILE}"))
    roles = ("hems", "collector") if own.exists() else ("collector",)
    configs = [config for config in map(read_config, paths) if config.role in roles]
    if not configs:
        raise InputError(f"{folder}: not the folder of a home, a collector or a programme")
    return configs


def _lines(config: NodeConfig, grant: Grant) -> list[Line]:
    """The node's verdicts, with those of the programmes that its own succeeded."""
    codebook, path = grant.programme().codebook, config.state
    formers = sorted(path.parent.glob(f"{glob.escape(path.name)}.of-*"))
    formers = [each for each in formers if not each.name.endswith(("-wal", "-shm"))]
    lines = [line for each in formers for line in _read(read_state(each), grant, None)]
    if codebook.verification is None and not lines:
        raise InputError(f"{config.membership}: this programme's codebook has no verification")
    if codebook.verification and path.exists():
        lines += _read(read_state(path), grant, Calendar.of(codebook, codebook.verification))
    return lines


def _read(state: State, grant: Grant, calendar: Calendar | None) -> list[Line]:
    calendar = calendar or Calendar.stored(state)
    if calendar is None:
        return []
    if grant.role == "collector":
        return [Line(home, grant.name, calendar, ruling) for home, ruling in Statements(state)]
    rulings = verdict_table(state)
    lines = (Line(grant.name, grant.collector or "", calendar, each) for each in rulings.values())
    # A home keeps whatever period its collector names, even one beyond any calendar.
    return [line for line in lines if line.end_s < 2**37]


def _caveats(lines: list[Line], month: str, zone: ZoneInfo) -> Iterator[str]:
    newest = max(lines, key=lambda line: line.start_s)
    period_s = newest.calendar.period_s
    if _month_of(time.time() - OPEN_PERIODS * period_s, zone) <= month:
        yield "More verdicts for this month can still come, so its totals are not final."
    forgotten_s = newest.start_s - newest.calendar.kept_periods * period_s
    if forgotten_s >= newest.calendar.origin_s and _month_of(forgotten_s, zone) >= month:
        yield (
            f"Verdicts are kept for {newest.calendar.kept_periods} periods, so some or all of "
            "this month's have been deleted."
        )
