"""Choosing cases, playing them against a client, and judging the outcome."""

import contextlib
import random
import time
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal, Protocol

from hushgrid.adapter.bench import Bench
from hushgrid.adapter.process import ClientError, Hello, Launcher, printable
from hushgrid.conformance.case import Advice, Case, NonconformanceError, NotApplicableError
from hushgrid.conformance.cases import all_cases
from hushgrid.conformance.household import Household
from hushgrid.conformance.requirements import requirement_texts
from hushgrid.conformance.session import Session
from hushgrid.conformance.specimens import specimens
from hushgrid.errors import InputError
from hushgrid.nodes.programme import Programme

MAX_BREAKDOWNS_IN_A_ROW = 3
MAX_LIST_BYTES = 1 << 20
DEVICE = "device"
"""Stands for the command of a client that has none."""

Status = Literal["passed", "failed", "skipped", "known-failure", "unexpected-pass", "not-run"]
BAD: tuple[Status, ...] = ("failed", "unexpected-pass", "not-run")


@dataclass(frozen=True)
class Result:
    case: Case
    status: Status
    broken: tuple[str, ...] = ()
    """The requirements that the failure points to."""
    expected: str = ""
    got: str = ""
    """What happened instead, or why the case did not run."""
    exchange: Sequence[str] = ()
    seconds: float = 0.0
    warnings: tuple[Advice, ...] = ()


@dataclass
class Outcome:
    client: str
    broker: str
    seed: int
    strict: bool = False
    """Whether a warning fails the run."""
    hello: Hello | None = None
    error: str | None = None
    """Why the run stopped early."""
    results: list[Result] = field(default_factory=list)

    @property
    def counts(self) -> Counter[Status]:
        return Counter(result.status for result in self.results)

    @property
    def warnings(self) -> dict[str, tuple[Case, Advice]]:
        """By requirement, the first case in which the client did not follow it."""
        found: dict[str, tuple[Case, Advice]] = {}
        for result in self.results:
            for advice in result.warnings:
                found.setdefault(advice.requirement, (result.case, advice))
        return found

    @property
    def untested(self) -> list[str]:
        """The requirements of the chosen cases for which no case ran."""
        ran = [each for each in self.results if each.status not in ("skipped", "not-run")]
        tested = {name for each in ran for name in each.case.requirements}
        chosen = {name for each in self.results for name in each.case.requirements}
        return [name for name in requirement_texts() if name in chosen - tested]

    @property
    def ok(self) -> bool:
        """A run in which no case ran shows nothing, and so is no success."""
        counts = self.counts
        ran = counts["passed"] + counts["known-failure"]
        bad = any(counts[status] for status in BAD) or (self.strict and self.warnings)
        return bool(ran) and not bad


class Subject(Protocol):
    """The client under test."""

    @property
    def hello(self) -> Hello:
        """What it says of itself."""

    def obstacle(self, case: Case) -> str | None:
        """Return why the case cannot run, if so."""

    def session(self, case: Case) -> Session:
        """Return a session that is not yet open."""

    def discard(self) -> None:
        """Clear up after a ClientError."""


class Program:
    """A client behind the adapter, started anew after a breakdown. Raises ClientError."""

    def __init__(
        self,
        bench: Bench,
        command: str,
        patience_s: float,
        seed: int,
        programme: Programme | None = None,
    ) -> None:
        self._bench, self.seed, self._programme = bench, seed, programme
        self.client = Launcher(command, patience_s)

    @property
    def hello(self) -> Hello:
        return self.client.hello

    def obstacle(self, case: Case) -> str | None:
        if case.category and case.category not in self.hello.categories:
            return f"the client does not declare {case.category}"
        if case.needs == "appliance" and not self._categories:
            return "the client declares no category that the suite knows"
        if case.feature and case.feature not in self.hello.features:
            return f"the client does not declare `{case.feature}`"
        return None

    def session(self, case: Case) -> Session:
        # A case's draw does not depend on which other cases run.
        draw = random.Random(f"{self.seed} {case.id}")
        category = case.category or draw.choice(self._categories or list(specimens()))
        return Household(
            self._bench, self.client, case, specimens()[category], draw, self._programme
        )

    def discard(self) -> None:
        self.client.close()

    close = discard

    @property
    def _categories(self) -> list[str]:
        return [name for name in specimens() if name in self.hello.categories]


def select(patterns: Sequence[str], place: str = "--case") -> list[Case]:
    """Return the cases whose id, group or requirement matches a pattern. Raises InputError."""
    chosen = set()
    for pattern in patterns:
        found = {
            case.id
            for case in all_cases()
            if fnmatchcase(case.id, pattern)
            or case.id.startswith(f"{pattern}.")
            or any(fnmatchcase(each, pattern) for each in case.requirements)
        }
        if not found:
            raise InputError(f"{place}: no case matches {pattern!r:.80}; see `conform --list`")
        chosen |= found
    return [case for case in all_cases() if case.id in chosen]


def read_known_failures(path: Path) -> set[str]:
    """Read a pattern a line, with comments after `#`. Raises InputError."""
    with path.open("rb") as file:
        data = file.read(MAX_LIST_BYTES + 1)
    if len(data) > MAX_LIST_BYTES:
        raise InputError(f"{path}: a list of known failures has at most {MAX_LIST_BYTES} bytes")
    wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    lines = data.decode("utf-16" if wide else "utf-8-sig", errors="replace").splitlines()
    patterns = {line.partition("#")[0].strip(): number for number, line in enumerate(lines, 1)}
    return {
        case.id
        for pattern, number in patterns.items()
        if pattern
        for case in select([pattern], f"{path}, line {number}")
    }


def run_cases(
    subject: Subject, cases: Sequence[Case], known_failures: Collection[str] = ()
) -> Iterator[Result]:
    """Yield a result for each case. Raises ClientError once the client keeps breaking down."""
    breakdowns = 0
    for case in cases:
        if reason := subject.obstacle(case):
            yield Result(case, "skipped", got=reason)
            continue
        started = time.monotonic()
        result, broke_down = _play(subject, case)
        if case.id in known_failures and result.status in ("passed", "failed"):
            passed = result.status == "passed"
            result = replace(result, status="unexpected-pass" if passed else "known-failure")
        yield replace(result, seconds=time.monotonic() - started)
        breakdowns = breakdowns + (result.status == "failed") if broke_down else 0
        if breakdowns == MAX_BREAKDOWNS_IN_A_ROW:
            raise ClientError(f"the client broke down in {breakdowns} cases in a row")


def _play(subject: Subject, case: Case) -> tuple[Result, bool]:
    with contextlib.closing(subject.session(case)) as session:
        failure, broke_down = None, False
        try:
            session.open()
            case.play(session)
            session.listen()
        except NotApplicableError as reason:
            return Result(case, "skipped", got=str(reason)), False
        except NonconformanceError as error:
            failure = error
        except ClientError as error:
            subject.discard()
            failure, broke_down = (
                NonconformanceError("the client to go on working", str(error)),
                True,
            )
        result = Result(case, "passed")
        if failure:
            broken = tuple((failure.requirement or "").split()) or case.requirements
            if case.advisory and broken[0] in case.requirements:
                session.advise(False, failure.expected, failure.got, broken[0])
            else:
                got, exchange = printable(failure.got), session.transcript.lines()
                result = Result(case, "failed", broken, failure.expected, got, exchange)
        return replace(result, warnings=tuple(session.transcript.advice.values())), broke_down
