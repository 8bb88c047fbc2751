"""`hushgrid doctor`: what is wrong with a folder, and what will be. It changes nothing."""

from pathlib import Path

from hushgrid.deploy import folders
from hushgrid.deploy.doctor import authority, broker, node
from hushgrid.deploy.doctor.findings import Finding, Findings

__all__ = ["Finding", "examine"]


def examine(folder: Path) -> list[Finding]:
    """In a programme's folder only the authority visits the brokers. Raises InputError."""
    kind, found = folders.kind_of(folder), []
    for part, place in folders.parts(folder, kind):
        findings = Findings(place.resolve().name)
        with findings.checking("configuration"):
            if part == "node":
                node.examine(findings, place, may_connect=kind == "node")
            else:
                (broker if part == "broker" else authority).examine(findings, place)
        found += findings.all
    return found
