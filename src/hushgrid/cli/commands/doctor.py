"""`hushgrid doctor`: checks a folder."""

import typer

from hushgrid.cli.deploying import FolderArgument
from hushgrid.cli.output import JsonFlag, emit


def command(folder: FolderArgument, as_json: JsonFlag = False) -> None:
    """Check permissions, expiry, clock, broker, subscriptions, packet limit and database.

    It changes nothing and disturbs no running node. It exits 1 if a check has failed.

    Example: `hushgrid doctor runs/trial/nodes/c00`
    """
    from hushgrid.deploy.doctor import examine

    findings = examine(folder)
    failed = sum(each.status == "failed" for each in findings)
    warned = sum(each.status == "warning" for each in findings)
    # A programme's nodes would bury what matters under what is well.
    first = findings[0].member
    shown = [e for e in findings if e.member == first or e.status in ("warning", "failed")]
    lines = [f"{e.status:<8}{e.member:<12} {e.check:<14}{e.detail}" for e in shown]
    lines.append(f"{len(findings)} checks: {failed} failed, {warned} with a warning.")
    emit({"ok": not failed, "checks": [e._asdict() for e in findings]}, lines, as_json=as_json)
    if failed:
        raise typer.Exit(1)
