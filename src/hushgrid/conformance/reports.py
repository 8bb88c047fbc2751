"""An outcome as console text, JSON, JUnit XML and a page."""

import textwrap
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args
from xml.etree import ElementTree

from hushgrid.adapter.process import printable
from hushgrid.conformance.case import Advice
from hushgrid.conformance.cases import all_cases
from hushgrid.conformance.requirements import UNOBSERVABLE, by_topic, requirement_texts
from hushgrid.conformance.runner import BAD, DEVICE, Outcome, Result, Status
from hushgrid.pages import Banner, Block, Bullets, Details, Heading, Stat, Stats, Table, write_page

RESULT_FORMAT = 1
CONSOLE_EXCHANGE_LINES = 12
CONSOLE_FAILURES_ALIKE = 2


def headline(outcome: Outcome) -> str:
    counts = outcome.counts
    parts = [
        f"{counts[status]} {status.replace('-', ' ')}"
        for status in get_args(Status)
        if counts[status] or status in ("passed", "failed", "skipped")
    ]
    if count := len(outcome.warnings):
        parts.append(f"{count} warning{'s' * (count > 1)}")
    if count := len(outcome.untested):
        parts.append(f"{count} requirement{'s' * (count > 1)} not tested")
    return ", ".join(parts)


def untested_lines(outcome: Outcome) -> list[str]:
    """For each topic, the requirements that no case tried, or that the suite has no case for."""
    lines, covered = [], {name for case in all_cases() for name in case.requirements}
    for topic, names in by_topic([*outcome.untested, *UNOBSERVABLE.keys() - covered]).items():
        whole = len(names) > 3 and names == by_topic(requirement_texts())[topic]
        lines.append(f"{topic}: {f'{names[0]} to {names[-1]}' if whole else ', '.join(names)}")
    offered = {
        case.id for case in all_cases() if case.needs != "device" or outcome.client == DEVICE
    }
    if left_out := len(offered - {each.case.id for each in outcome.results}):
        lines.append(f"the cases that --case left out: {left_out} of {len(offered)}")
    return lines


def _advice_lines(advice: Advice) -> list[str]:
    rule = f"{advice.requirement}: {requirement_texts()[advice.requirement]}"
    return [rule, f"Expected: {advice.expected}", f"Got: {advice.got}"]


def findings(result: Result) -> list[str]:
    """The requirements, what was expected, and what happened."""
    if result.status == "unexpected-pass":
        return ["It passed, but is listed as a known failure. Take it off the list."]
    texts = requirement_texts()
    return [
        *(f"{each}: {texts[each]}" for each in result.broken),
        f"Expected: {result.expected}",
        f"Got: {result.got}",
    ]


def console_lines(outcome: Outcome) -> Iterator[str]:
    # One fault can fail every case, and would bury the others.
    alike: Counter[tuple[str, ...]] = Counter()
    for result in outcome.results:
        if result.status not in ("failed", "unexpected-pass"):
            continue
        alike[result.broken] += 1
        yield f"{result.status.upper()} {result.case.id}: {result.case.title}"
        if result.broken and alike[result.broken] > CONSOLE_FAILURES_ALIKE:
            yield f"  {', '.join(result.broken)} again"
            continue
        yield textwrap.indent("\n".join(findings(result)), "  ")
        if shown := result.exchange[-CONSOLE_EXCHANGE_LINES:]:
            yield f"  Exchange (last {len(shown)} of {len(result.exchange)} lines):"
            yield textwrap.indent("\n".join(shown), "    ")
        yield ""
    for case, advice in outcome.warnings.values():
        yield f"WARNING {case.id}: {case.title}"
        yield textwrap.indent("\n".join(_advice_lines(advice)), "  ") + "\n"
    if outcome.error:
        yield f"Stopped: {outcome.error}"
    reasons = Counter(each.got for each in outcome.results if each.status == "skipped")
    for reason, count in reasons.items():
        yield f"Skipped {count}: {reason}"
    if not outcome.error:
        yield "Not tested:"
        yield textwrap.indent("\n".join(untested_lines(outcome)), "  ")
    if outcome.client != DEVICE:
        yield f"The same dates and codebooks again: --seed {outcome.seed}"
    yield f"{_name(outcome)} on {outcome.broker}: {headline(outcome)}"


def to_json(outcome: Outcome) -> dict[str, Any]:
    texts = requirement_texts()
    return {
        "format": RESULT_FORMAT,
        "ok": outcome.ok,
        "client": outcome.client,
        "name": outcome.hello and outcome.hello.name,
        "categories": outcome.hello.categories if outcome.hello else [],
        "broker": outcome.broker,
        "error": outcome.error,
        "seed": outcome.seed,
        "warnings": list(outcome.warnings),
        "not_tested": outcome.untested,
        **{status.replace("-", "_"): outcome.counts[status] for status in get_args(Status)},
        "cases": [
            {
                "id": result.case.id,
                "title": result.case.title,
                "requirements": result.case.requirements,
                "status": result.status,
                "seconds": round(result.seconds, 3),
                "broken": {each: texts[each] for each in result.broken},
                "expected": result.expected,
                "got": result.got,
                "exchange": result.exchange,
                "warnings": [each._asdict() for each in result.warnings],
            }
            for result in outcome.results
        ],
    }


def write_junit(outcome: Outcome, path: Path) -> None:
    counts = outcome.counts
    totals = {
        "tests": len(outcome.results),
        "failures": counts["failed"] + counts["unexpected-pass"],
        "errors": counts["not-run"],
        "skipped": counts["skipped"] + counts["known-failure"],
    }
    root = ElementTree.Element("testsuites")
    attributes = {"name": "hushgrid conform"} | {key: str(each) for key, each in totals.items()}
    suite = ElementTree.SubElement(root, "testsuite", attributes)
    for result in outcome.results:
        case, seconds = result.case, f"{result.seconds:.3f}"
        group = case.id.partition(".")[0]
        test = ElementTree.SubElement(
            suite, "testcase", classname=group, name=case.id, time=seconds
        )
        if result.warnings:
            lines = (line for each in result.warnings for line in _advice_lines(each))
            ElementTree.SubElement(test, "system-out").text = printable("\n".join(lines))
        if result.status in ("failed", "unexpected-pass"):
            failure = ElementTree.SubElement(test, "failure", message=case.title)
            failure.text = printable("\n".join([*findings(result), *result.exchange]))
        elif result.status == "known-failure":
            ElementTree.SubElement(test, "skipped", message=f"known failure: {result.got}")
        elif result.status != "passed":
            kind = "error" if result.status == "not-run" else "skipped"
            ElementTree.SubElement(test, kind, message=result.got)
    ElementTree.indent(root)
    path.parent.mkdir(parents=True, exist_ok=True)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def write_html(outcome: Outcome, path: Path) -> None:
    counts = outcome.counts
    bad = sum(counts[status] for status in BAD)
    verdict = "No case failed" if outcome.ok else "The client did not pass"
    if outcome.ok and counts["known-failure"]:
        verdict = "Only known failures"
    elif outcome.ok and outcome.untested:
        verdict += ", but not everything was tested"
    blocks: list[Block] = [
        Banner(verdict, outcome.error or headline(outcome), "good" if outcome.ok else "bad"),
        Stats(
            [
                Stat("Passed", str(counts["passed"])),
                Stat("Failed or not run", str(bad), tone="bad" if bad else "plain"),
                Stat("Known failures", str(counts["known-failure"])),
                Stat("Skipped", str(counts["skipped"]), "not counted as passed"),
                Stat("Warnings", str(len(outcome.warnings)), "fail only with --strict"),
            ]
        ),
    ]
    failures = [each for each in outcome.results if each.broken or each.status == "unexpected-pass"]
    blocks += [Heading("Failures")] if failures else []
    for result in failures:
        blocks += [Heading(f"{result.case.id}: {result.case.title}", 3), Bullets(findings(result))]
        if result.exchange:
            blocks.append(Details("The exchange", "\n".join(result.exchange)))
    blocks += [Heading("Warnings")] if outcome.warnings else []
    for case, advice in outcome.warnings.values():
        blocks += [Heading(f"{case.id}: {case.title}", 3), Bullets(_advice_lines(advice))]
    if not outcome.error:
        blocks += [Heading("Not tested"), Bullets(untested_lines(outcome))]
    rows = [
        [each.case.id, each.status, ", ".join(each.case.requirements), each.case.title]
        for each in outcome.results
    ]
    blocks += [Heading("All cases"), Table(["Case", "Result", "Requirements", "Checks"], rows)]
    declared = ", ".join(outcome.hello.categories if outcome.hello else ()) or "none"
    lead = f"{_name(outcome)}, on {outcome.broker}. Categories declared: {declared}."
    lead += "" if outcome.client == DEVICE else f" Seed {outcome.seed}."
    write_page(path, "Conformance", printable(lead), blocks)


def _name(outcome: Outcome) -> str:
    return outcome.hello.name if outcome.hello else printable(outcome.client)
