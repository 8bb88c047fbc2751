"""Choosing cases, playing them against a client, and judging the outcome."""

import contextlib
import time
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Literal, Protocol

from hushgrid.adapter.bench import Bench
from hushgrid.adapter.process import ClientError, ClientProcess, Hello, printable
from hushgrid.conformance.case import Case, NonconformanceError, NotApplicableError
from hushgrid.conformance.cases import all_cases
from hushgrid.conformance.household import Household
from hushgrid.conformance.session import Session
from hushgrid.conformance.specimens import specimens
from hushgrid.errors import InputError

MAX_BREAKDOWNS_IN_A_ROW = 3
MAX_LIST_BYTES = 1 << 20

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


@dataclass
class Outcome:
    client: str
    broker: str
    hello: Hello | None = None
    error: str | None = None
    """Why the run stopped early."""
    results: list[Result] = field(default_factory=list)

    @property
    def counts(self) -> Counter[Status]:
        return Counter(result.status for result in self.results)

    @property
    def ok(self) -> bool:
        """A run in which no case ran shows nothing, and so is no success."""
        counts = self.counts
        ran = counts["passed"] + counts["known-failure"]
        return bool(ran) and not any(counts[status] for status in BAD)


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

    def __init__(self, bench: Bench, command: str, patience_s: float) -> None:
        self._bench, self._command, self._patience_s = bench, command, patience_s
        self.process: ClientProcess | None = None
        self._running()

    def obstacle(self, case: Case) -> str | None:
        if case.category and case.category not in self.hello.categories:
            return f"the client does not declare {case.category}"
        if case.needs in ("appliance", "meter") and not self._categories:
            return "the client declares no category that the suite knows"
        if case.needs == "meter" and not self.hello.meter:
            return "the client does not declare a meter"
        return None

    def session(self, case: Case) -> Session:
        category = case.category or (self._categories or list(specimens()))[0]
        return Household(self._bench, self._running(), self.hello, case, specimens()[category])

    def discard(self) -> None:
        if self.process:
            self.process.close()
            self.process = None

    close = discard

    @property
    def _categories(self) -> list[str]:
        return [name for name in specimens() if name in self.hello.categories]

    def _running(self) -> ClientProcess:
        if self.process is None:
            with contextlib.ExitStack() as stack:
                process = ClientProcess(self._command, self._patience_s)
                stack.callback(process.close)
                self.hello, self.process = process.hello(), process
                stack.pop_all()
        return self.process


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
        broken, broke_down = case.requirements, False
        try:
            session.open()
            case.play(session)
            session.listen()
        except NotApplicableError as reason:
            return Result(case, "skipped", got=str(reason)), False
        except NonconformanceError as failure:
            broken = (failure.requirement,) if failure.requirement else broken
            expected, got = failure.expected, failure.got
        except ClientError as error:
            subject.discard()
            expected, got, broke_down = "the client to go on working", str(error), True
        else:
            return Result(case, "passed"), False
        exchange = session.transcript.lines()
        return Result(case, "failed", broken, expected, printable(got), exchange), broke_down
