"""`hushgrid members`: lists the authority's register."""

from hushgrid.cli.deploying import ProgrammeArgument
from hushgrid.cli.output import JsonFlag, emit


def command(folder: ProgrammeArgument, as_json: JsonFlag = False) -> None:
    """List a programme's members, where each belongs, and the fingerprints of their keys.

    Example: `hushgrid members runs/trial`
    """
    from hushgrid.deploy.enrolment.register import open_register

    with open_register(folder) as register:
        members = sorted(register.members.items())
    result, lines = {}, []
    for name, member in members:
        place = member.address.url if member.address else member.collector or member.broker
        keys = [each.request.fingerprint for each in member.credentials]
        result[name] = {"role": member.role, "at": place, "keys": keys}
        lines.append(f"{name:<16} {member.role:<10} {place:<24} {' '.join(keys)}")
    emit({"members": result}, lines, as_json=as_json)
