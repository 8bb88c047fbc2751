"""`hushgrid handover`: the authority changes its own key."""

from typing import Annotated

import typer

from hushgrid.cli.deploying import ProgrammeArgument, tell_members
from hushgrid.cli.output import JsonFlag, emit, note


def command(
    folder: ProgrammeArgument,
    finish: Annotated[
        bool, typer.Option("--finish", help="Retire the old key, and whoever has not followed.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Change the authority's key and root certificate. The old ones serve until `--finish`.

    Example: `hushgrid handover runs/trial`
    """
    from hushgrid.deploy.enrolment import renewal
    from hushgrid.deploy.enrolment.documents import fingerprint
    from hushgrid.deploy.enrolment.register import read_register

    if finish:
        renewal.finish_handover(folder)
    elif failures := renewal.begin_handover(folder):
        for broker, failure in failures.items():
            note(f"hushgrid: the broker {broker} does not yet trust the new key: {failure}")
        note("Nothing has stopped. See that it runs and has its latest grant, then try again.")
        raise typer.Exit(1)
    office = read_register(folder).office
    key = fingerprint(office.identity.sign_key)
    line = (
        f"The old key is destroyed. Back up the authority again. Its fingerprint is now {key}."
        if finish
        else "Members are being given the new root and certificates. When all have been online, "
        f"run `hushgrid handover {folder} --finish`."
    )
    result = {"finished": finish, "authority": key}
    emit(result | tell_members(folder, nodes=True, patient=True), [line], as_json=as_json)
