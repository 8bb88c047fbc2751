"""audit.html, for a reader who does not know the protocol: verdict, evidence, and limits."""

from collections.abc import Iterator
from pathlib import Path

from hushgrid.audit.findings import Audit
from hushgrid.audit.parties import allied_mixes
from hushgrid.audit.report.evidence import evidence
from hushgrid.audit.report.inventories import inventories
from hushgrid.audit.report.verdict import verdict
from hushgrid.pages import Block, Bullets, Heading, write_page
from hushgrid.testbed.adversaries import ADVERSARIES


def write_report(path: Path, audit: Audit) -> Path:
    lead = (
        f"What could each party learn from a run of {audit.homes:,} homes in "
        f"{audit.collectors} neighbourhoods, over {audit.slots} time slots? This audit reads the "
        "bytes that each one received, opens them with its keys, and attacks what it finds."
    )
    blocks: list[Block] = [
        *verdict(audit),
        *evidence(audit),
        *inventories(audit),
        Heading("What was not tested"),
        Bullets(list(_not_tested(audit))),
    ]
    return write_page(path, "Privacy audit", lead, blocks)


def _not_tested(audit: Audit) -> Iterator[str]:
    yield (
        "Better attacks. One that fails here is evidence, and no proof that all would. The "
        "protocol has had no independent security review, and its ciphers are taken to be sound."
    )
    for name in audit.untried:
        yield f"The adversary “{name}”: {ADVERSARIES[name].story}."
    yield "A collector that lies about its own counts. It could spoil a total, but not read one."
    allies = allied_mixes(audit.codebook)
    yield f"The aggregator with more mixes on its side than {allies}. No promise holds then."
    yield (
        "An aggregator that also reads household meters, as a supplier may. It could change its "
        "instructions and watch which homes react."
    )
    yield (
        "Real networks and devices. Times are the testbed's, so delays, addresses and radio "
        "signals that could tell homes apart are absent. So are stolen keys and databases."
    )
    yield "Patterns over weeks, and what other records say about a home."
    if not audit.has_truth:
        yield "Whether and when a home plugged in: the folder has no truth/ to score guesses with."
    if audit.codebook.verification is None:
        yield "Meter readings and verdicts: this run had none."
    for check in audit.checks:
        if check.status == "too little data":
            yield f"“{check.promise}”, for lack of data."
