"""`hushgrid conform`: test a home client against the specification."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli.output import JsonFlag, emit, note
from hushgrid.errors import InputError

_DEVICE, _OUTPUT = "A device without the adapter", "Output"


def _option(summary: str, metavar: str, panel: str | None = None, *names: str) -> object:
    return typer.Option(*names, help=summary, metavar=metavar, rich_help_panel=panel)


def command(
    client: Annotated[
        str | None, _option("Starts the client; see spec/adapter.md.", "COMMAND")
    ] = None,
    case: Annotated[
        list[str] | None, _option("A case, group, requirement or glob; repeatable.", "PATTERN")
    ] = None,
    known_failures: Annotated[
        Path | None, _option("Cases that are expected to fail, one a line.", "FILE")
    ] = None,
    list_cases: Annotated[bool, typer.Option("--list", help="List the cases and stop.")] = False,
    broker: Annotated[
        str, _option("auto, mosquitto, embedded or mqtt://HOST:PORT.", "NAME|URL")
    ] = "auto",
    timeout: Annotated[float, _option("How long an answer may take.", "SECONDS")] = 5.0,
    seed: Annotated[int | None, _option("Repeats a run's dates and codebooks.", "NUMBER")] = None,
    strict: Annotated[bool, typer.Option("--strict", help="A warning fails the run.")] = False,
    programme: Annotated[
        Path | None, _option("A grant of the programme that its limits must hold.", "FILE")
    ] = None,
    device: Annotated[str | None, _option("Its public link key.", "HEX", _DEVICE)] = None,
    listen: Annotated[str, _option("Where it connects.", "HOST:PORT", _DEVICE)] = "127.0.0.1:18830",
    wait: Annotated[float, _option("How long to wait for it.", "SECONDS", _DEVICE)] = 300.0,
    plug_wait: Annotated[
        float, _option("How long to wait for an appliance; 0 for none.", "SECONDS", _DEVICE)
    ] = 120.0,
    out: Annotated[
        Path, _option("For results.json, junit.xml and report.html.", "DIR", _OUTPUT)
    ] = Path("runs/conform"),
    junit: Annotated[Path | None, _option("Put the JUnit XML here.", "FILE", _OUTPUT)] = None,
    html: Annotated[Path | None, _option("Put the page here.", "FILE", _OUTPUT)] = None,
    as_json: JsonFlag = False,
) -> None:
    """Test a home client over a real broker. Exits with 1 if a case fails, or none runs.

    Example: `hushgrid conform --client 'hushgrid conform-client' --case dispatch`
    """
    from hushgrid.conformance import reports
    from hushgrid.conformance.device import DeviceSetup
    from hushgrid.conformance.runner import Result, read_known_failures, select
    from hushgrid.conformance.sizes import read_programme
    from hushgrid.conformance.suite import run_suite
    from hushgrid.runtime.mqtt import Endpoint

    cases = select(case or ["*"])
    if list_cases:
        rows = [{"id": c.id, "requirements": c.requirements, "title": c.title} for c in cases]
        lines = (f"{c.id}  [{', '.join(c.requirements)}]  {c.title}" for c in cases)
        emit({"format": reports.RESULT_FORMAT, "cases": rows}, lines, as_json=as_json)
        return
    if (client is None) == (device is None):
        raise InputError("give either --client COMMAND or --device LINK_KEY")
    if not (0 < timeout <= 3600 and 0 < wait <= 86_400):
        raise InputError("--timeout must be above 0 and at most 3600, and --wait at most 86400")
    if not 0 <= plug_wait <= 86_400:
        raise InputError("--plug-wait must be from 0 to 86400")
    known = read_known_failures(known_failures) if known_failures else set()
    sized = read_programme(programme) if programme else None
    subject = (
        client or ""
        if device is None
        else DeviceSetup(device, out, Endpoint.parse(f"mqtt://{listen}"), wait, plug_wait)
    )
    junit, html = junit or out / "junit.xml", html or out / "report.html"
    for folder in (out, junit.parent, html.parent):
        folder.mkdir(parents=True, exist_ok=True)

    def progress(news: Result | str) -> None:
        if isinstance(news, str):
            note(news)
        elif sys.stderr.isatty() and news.status != "skipped":
            note(f"{news.status:8} {news.case.id}")

    outcome = run_suite(
        subject,
        cases,
        broker=broker,
        known_failures=known,
        patience_s=timeout,
        seed=seed,
        strict=strict,
        programme=sized,
        progress=progress,
    )
    result = reports.to_json(outcome)
    emit(result, reports.console_lines(outcome), as_json=as_json)
    (out / "results.json").write_text(json.dumps(result, indent=2) + "\n", encoding="utf-8")
    reports.write_junit(outcome, junit)
    reports.write_html(outcome, html)
    note(f"Report: {html.resolve()}")
    if not outcome.ok:
        raise typer.Exit(1)
