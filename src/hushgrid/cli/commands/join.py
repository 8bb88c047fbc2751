"""`hushgrid join`: a member installs the authority's grant."""

from pathlib import Path
from typing import Annotated

import typer

from hushgrid.cli.deploying import MemberArgument
from hushgrid.cli.output import JsonFlag, emit


def command(
    folder: MemberArgument,
    grant_file: Annotated[
        Path, typer.Argument(metavar="GRANT", help="A grant.json from `hushgrid enrol`.")
    ],
    as_json: JsonFlag = False,
) -> None:
    """Install a grant: certificates, the roster and, the first time, a configuration.

    Example: `hushgrid join runs/elm-12 runs/elm-12/grant.json`
    """
    from hushgrid.deploy import files
    from hushgrid.deploy.enrolment.applicant import join
    from hushgrid.deploy.enrolment.documents import Grant, fingerprint

    grant = files.read_record(grant_file, Grant)
    join(folder, grant)
    roster, authority = grant.programme().roster, fingerprint(grant.authority_key)
    start = f"hushgrid node {grant.role} --config {folder / 'node.toml'}"
    if grant.role == "broker":
        start = f"hushgrid broker {folder}"
    privacy = roster.codebook.privacy
    lines = [
        f"{grant.name} has joined {roster.programme}, at privacy level {privacy}.",
        f"Fingerprint of the authority: {authority}",
        f"Unless it is running, start it with `{start}`.",
    ]
    result = {"name": grant.name, "programme": roster.programme, "privacy": privacy}
    emit(result | {"authority": authority}, lines, as_json=as_json)
