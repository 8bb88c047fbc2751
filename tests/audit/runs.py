"""Small recorded runs for the audit to work on."""

from hushgrid.audit import audit_run
from hushgrid.testbed.run.folder import write_run
from hushgrid.testbed.run.scenario import load_scenario

QUICK = {"homes": 120, "slot_s": 3600, "broker": "memory", "scheduler": "edf"}


def record(folder, source="ev", **overrides):
    write_run(load_scenario(source, QUICK | overrides), folder)
    return folder


def audited(folder, source="ev", **overrides):
    return audit_run(record(folder, source, **overrides))


def broken(audit):
    """The evidence for each broken promise, by the check's name."""
    return {check.name: check.evidence for check in audit.checks if check.status == "broken"}
