"""How many mechanical faults in the JavaScript client does the conformance suite catch?

Mutants are taken in a seeded random order. wire.mjs, which shares nothing with the suite, says
whether one behaves differently from the client. Only those that do are put to the suite.
"""

import argparse
import contextlib
import json
import queue
import random
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from scipy.stats import binomtest

from hushgrid.adapter.bench import Bench
from hushgrid.adapter.process import ClientError
from hushgrid.conformance.case import Case
from hushgrid.conformance.cases import all_cases
from hushgrid.conformance.runner import Program, run_cases

HERE = Path(__file__).resolve().parent
CLIENT = HERE.parents[1] / "examples" / "js-client"
RESULTS = Path("build/mutants.json")
PATIENCE_S, WIRE_PATIENCE_S, TARGET = 5.0, 120, 0.9

_STUB = "export function MqttClient(...parts) { return globalThis.newMqttClient(...parts); }"
_LIKELIEST = {
    "outbox": ("manners", "outbox", "privacy"),
    "messages": ("limits", "ack", "dispatch"),
    "roster": ("limits", "roster"),
    "dispatches": ("dispatch",),
    "encoding": ("dispatch",),
    "shapes": ("limits", "dispatch", "deferrable"),
    "connection": ("manners", "network"),
    "timetable": ("manners", "events"),
    "packets": ("outbox", "ack", "dispatch"),
    "room": ("thermostat",),
}
"""By file, the groups of cases to try first. A category's file has its own group."""


@dataclass(frozen=True)
class Mutant:
    file: str
    kind: str
    start: int
    end: int
    text: str

    def source(self) -> str:
        source = (CLIENT / self.file).read_text(encoding="utf-8")
        return source[: self.start] + self.text + source[self.end :]

    def __str__(self) -> str:
        source = (CLIENT / self.file).read_text(encoding="utf-8")
        line, old = source.count("\n", 0, self.start) + 1, source[self.start : self.end]
        column = self.start - source.rfind("\n", 0, self.start)
        return f"{self.file}:{line}:{column} {' '.join(old.split()):.60} -> {self.text}"


def all_mutants() -> list[Mutant]:
    """client.mjs is left alone: it is the test adapter, which no product has."""
    files = sorted(each.relative_to(CLIENT).as_posix() for each in CLIENT.glob("[hc]*/*.mjs"))
    listed = subprocess.check_output(["node", HERE / "mutate.mjs", *files], cwd=CLIENT)
    return [Mutant(**each) for each in json.loads(listed)]


class Workshop:
    """Two copies of the client: one for the suite, and one with a stub in place of MQTT."""

    _killers: ClassVar[dict[str, Counter[str]]] = defaultdict(Counter)

    def __init__(self, folder: Path, bench: Bench, seed: int) -> None:
        self._real, self._stubbed, self._bench, self._seed = folder / "a", folder / "b", bench, seed
        self._baseline = folder.with_name("baseline.json")
        for copy in (self._real, self._stubbed):
            shutil.copytree(CLIENT, copy, ignore=shutil.ignore_patterns("node_modules"))
        (self._real / "node_modules").symlink_to(CLIENT / "node_modules")
        stub = self._stubbed / "node_modules" / "mqtt"
        stub.mkdir(parents=True)
        (stub / "package.json").write_text('{"type": "module", "main": "index.js"}')
        (stub / "index.js").write_text(_STUB)
        (stub.parent / "@msgpack").symlink_to(CLIENT / "node_modules" / "@msgpack")
        self._wire: list[str | Path] = ["node", HERE / "wire.mjs", self._stubbed]
        if not self._baseline.exists():
            self._baseline.write_bytes(subprocess.check_output(self._wire))

    @contextlib.contextmanager
    def planted(self, mutant: Mutant) -> Iterator[None]:
        for copy in (self._real, self._stubbed):
            (copy / mutant.file).write_text(mutant.source(), encoding="utf-8")
        yield
        for copy in (self._real, self._stubbed):
            shutil.copy(CLIENT / mutant.file, copy / mutant.file)

    def differs(self, file: str) -> bool:
        command = [*self._wire, self._baseline, file]
        try:
            return bool(
                subprocess.run(command, capture_output=True, timeout=WIRE_PATIENCE_S).returncode
            )
        except subprocess.TimeoutExpired:
            return True

    def verdict(self, file: str) -> tuple[str, str]:
        """Stop at the first case that fails or warns. Returns what happened, and in which case."""
        command = shlex.join(["node", str(self._real / "client.mjs")])
        try:
            with contextlib.closing(
                Program(self._bench, command, PATIENCE_S, self._seed)
            ) as client:
                for result in run_cases(client, self._order(file)):
                    # A loaded machine can be slow once.
                    if re.search(r"within [\d.]+ s", f"{result.got} {result.warnings}"):
                        [result] = run_cases(client, [result.case])
                    if result.status == "failed" or result.warnings:
                        self._killers[file][result.case.id] += 1
                        return "failed" if result.status == "failed" else "warned", result.case.id
        except ClientError:
            return "failed", "hello"
        return "survived", ""

    def _order(self, file: str) -> list[Case]:
        stem = Path(file).stem
        groups = _LIKELIEST.get(stem, (stem, "events", "interruptible"))

        def place(case: Case) -> tuple[int, int]:
            group = case.id.partition(".")[0]
            return -self._killers[file][case.id], [*groups, group].index(group)

        # To leave cases out can only lower the figure, and a survivor costs a whole run.
        narrow = file.startswith("categories/") and stem != "arithmetic"
        wanted = (groups[0], "clock", "guard") if narrow else ""
        cases = [c for c in all_cases() if c.id.startswith(wanted) and c.needs != "device"]
        return sorted(cases, key=place)


def verdicts(mutants: list[Mutant], seed: int, jobs: int) -> Generator[tuple[str, str], None, None]:
    """Yield each mutant's verdict and the case that gave it, in order."""
    idle: queue.SimpleQueue[Workshop] = queue.SimpleQueue()

    def judge(mutant: Mutant) -> tuple[str, str]:
        workshop = idle.get()
        try:
            with workshop.planted(mutant):
                differs = workshop.differs(mutant.file)
                return workshop.verdict(mutant.file) if differs else ("alike", "")
        finally:
            idle.put(workshop)

    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for job in range(jobs):
            idle.put(Workshop(folder / str(job), stack.enter_context(Bench("auto")), seed))
        pool = ThreadPoolExecutor(jobs)
        stack.callback(pool.shutdown, cancel_futures=True)
        # If the client itself differed or failed, every mutant would look caught.
        control = Workshop(folder / "control", stack.enter_context(Bench("auto")), seed)
        checks = pool.submit(control.differs, ""), pool.submit(control.verdict, "")
        results = pool.map(judge, mutants)
        if checks[0].result():
            sys.exit("The client differs from itself.")
        if case := checks[1].result()[1]:
            sys.exit(f"The client itself fails or is warned in {case}.")
        yield from results


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mutants", description=__doc__)
    parser.add_argument("--sample", type=int, default=150, help="how many that differ to try")
    parser.add_argument("--seed", type=int, default=2, help="of the order, and of the suite")
    parser.add_argument("--jobs", type=int, default=2, help="how many to try at once")
    options = parser.parse_args()
    if min(options.sample, options.jobs) < 1:
        parser.error("--sample and --jobs must be at least 1")
    mutants = all_mutants()
    random.Random(options.seed).shuffle(mutants)
    counts: Counter[str] = Counter()
    rows = []
    with contextlib.closing(verdicts(mutants, options.seed, options.jobs)) as results:
        for mutant, (verdict, case) in zip(mutants, results, strict=True):
            counts[verdict] += 1
            rows.append(
                {"mutant": str(mutant), "kind": mutant.kind, "verdict": verdict, "case": case}
            )
            print(f"{verdict:9}{mutant}  {case}", flush=True)
            if counts.total() - counts["alike"] == options.sample:
                break
    RESULTS.parent.mkdir(exist_ok=True)
    summary = {"seed": options.seed, "all": len(mutants), **counts, "mutants": rows}
    RESULTS.write_text(json.dumps(summary, indent=1) + "\n")
    caught, tried = counts["failed"] + counts["warned"], counts.total() - counts["alike"]
    low, high = binomtest(caught, tried).proportion_ci(method="wilson")
    print(f"{counts.total()} of {len(mutants)} mutants drawn; {tried} behave differently.")
    print(f"The suite fails {counts['failed']} of those and warns of {counts['warned']}: ", end="")
    print(f"{caught / tried:.1%} caught (95% interval {low:.1%} to {high:.1%}).")
    parser.exit(caught < TARGET * tried)


if __name__ == "__main__":
    main()
