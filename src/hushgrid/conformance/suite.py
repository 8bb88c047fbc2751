"""A whole run of the suite, from starting the broker to clearing up."""

import contextlib
import secrets
from collections.abc import Callable, Collection, Sequence

from hushgrid.adapter.bench import Bench
from hushgrid.adapter.process import PATIENCE_S, ClientError
from hushgrid.conformance.case import Case
from hushgrid.conformance.device import Device, DeviceSetup
from hushgrid.conformance.runner import DEVICE, Outcome, Program, Result, run_cases
from hushgrid.nodes.programme import Programme


def run_suite(
    client: str | DeviceSetup,
    cases: Sequence[Case],
    *,
    broker: str = "auto",
    known_failures: Collection[str] = (),
    patience_s: float = PATIENCE_S,
    seed: int | None = None,
    strict: bool = False,
    programme: Programme | None = None,
    progress: Callable[[Result | str], None] = lambda _: None,
) -> Outcome:
    """Test a command, or a device that connects by itself. Raises InputError."""
    seed = secrets.randbelow(1_000_000) if seed is None else seed
    if isinstance(client, str):
        cases = [case for case in cases if case.needs != "device"]
    with Bench(broker) as bench, contextlib.ExitStack() as stack:
        outcome = Outcome(client if isinstance(client, str) else DEVICE, bench.kind, seed, strict)
        subject: Program | Device
        try:
            if isinstance(client, str):
                subject = Program(bench, client, patience_s, seed, programme)
                stack.callback(subject.close)
            else:
                subject = Device(bench, client, patience_s, progress)
                stack.callback(subject.close)
                progress(f"Enrol the device with {subject.enrolment_path}")
                progress(f"Waiting {client.wait_s:g} s for it at {subject.tap.address}")
                subject.await_connection(client.wait_s)
            outcome.hello = subject.hello
            for result in run_cases(subject, cases, known_failures):
                outcome.results.append(result)
                progress(result)
        except ClientError as error:
            outcome.error = str(error)
            left = cases[len(outcome.results) :]
            outcome.results += [Result(case, "not-run", got=outcome.error) for case in left]
    return outcome
