"""`hushgrid homes`: a collector's operator sees which homes are silent or refused."""

from hushgrid.cli.deploying import MemberArgument
from hushgrid.cli.output import JsonFlag, emit


def command(folder: MemberArgument, as_json: JsonFlag = False) -> None:
    """List a collector's homes: when each was last heard, and why any is silent or refused.

    Example: `hushgrid homes runs/trial/nodes/c00`
    """
    from hushgrid.deploy.roll import call_roll

    homes = call_roll(folder)
    lines = [
        f"{name:<16} {each.status:<8} {each.last_heard or 'never':<26} {each.why}".rstrip()
        for name, each in homes.items()
    ]
    result = {"homes": {name: each._asdict() for name, each in homes.items()}}
    emit(result, lines or ["This collector has no homes."], as_json=as_json)
