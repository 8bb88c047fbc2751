"""A member's side of enrolment, on its own machine. Functions raise InputError."""

from pathlib import Path

from hushgrid.deploy import files, mosquitto
from hushgrid.deploy.config import CONFIG_FILE
from hushgrid.deploy.enrolment import certificates
from hushgrid.deploy.enrolment.documents import (
    KEYS_FILE,
    LOCAL,
    MAIN,
    MEMBERSHIP_FILE,
    REQUEST_FILE,
    Address,
    Grant,
    Membership,
    Request,
    Role,
    read_identities,
    write_identities,
)
from hushgrid.errors import InputError
from hushgrid.protocol.codebook import SUITES
from hushgrid.protocol.keys import Identity


def make_keys(folder: Path, role: Role, name: str) -> Request:
    """Make a new member's keys, and the request that goes to the authority."""
    if (folder / KEYS_FILE).exists():
        raise InputError(f"{folder} holds keys already; use --rotate to add new ones")
    return _add_identity(folder, [], role, name)


def rotate_keys(folder: Path) -> Request:
    """Add new keys beside those in use, which serve until the authority has the new ones."""
    grant = files.read_record(folder / MEMBERSHIP_FILE, Membership).grant
    return _add_identity(folder, read_identities(folder / KEYS_FILE), grant.role, grant.name)


def _add_identity(folder: Path, held: list[Identity], role: Role, name: str) -> Request:
    new = Identity()
    seal_keys = {suite: new.card(name, suite).seal_key for suite in SUITES}
    tls_key = certificates.public_tls_key(new)
    try:
        request = Request(role, name, new.sign_key, new.link_key, seal_keys, tls_key)
    except ValueError as error:
        raise InputError(str(error)) from None
    folder.mkdir(0o700, parents=True, exist_ok=True)
    write_identities(folder / KEYS_FILE, [*held, new])
    files.write_record(folder / REQUEST_FILE, request)
    return request


def join(folder: Path, grant: Grant) -> None:
    """Install a grant. A configuration is written only if the folder has none."""
    identities = read_identities(folder / KEYS_FILE)
    link_keys = [each.link_key for each in identities]
    if grant.link_key not in link_keys:
        raise InputError(f"the grant for {grant.name} is not for any key in {folder}")
    identities = identities[link_keys.index(grant.link_key) :]
    membership = Membership(grant, _enrolled_roster(folder, grant))
    try:
        logins = {
            name: certificates.with_private_key(identities[0], certificate)
            for name, certificate in grant.certificates.items()
        }
    except ValueError as error:
        raise InputError(f"the grant for {grant.name} is unusable: {error}") from None
    files.write(folder / "ca.pem", grant.ca)
    for name, text in logins.items():
        files.write(folder / f"{name}.pem", text, files.PRIVATE)
    # A running node reloads when these two change, so its certificates come first.
    files.write_record(folder / MEMBERSHIP_FILE, membership, files.PRIVATE)
    write_identities(folder / KEYS_FILE, identities)
    if grant.role == "broker":
        _configure_broker(folder, grant)
    elif not (folder / CONFIG_FILE).exists():
        files.write(folder / CONFIG_FILE, _config_text(grant), files.PRIVATE)


def _enrolled_roster(folder: Path, grant: Grant) -> bytes:
    if not (folder / MEMBERSHIP_FILE).exists():
        return grant.roster
    held = files.read_record(folder / MEMBERSHIP_FILE, Membership)
    if any(getattr(held.grant, k) != getattr(grant, k) for k in ("authority_key", "name", "role")):
        raise InputError(f"{folder} is enrolled already, with another authority or name")
    if grant.programme().codebook.weakens(grant.programme(held.enrolled_roster).codebook):
        raise InputError(f"the grant offers less privacy than {grant.name} enrolled with")
    return held.enrolled_roster


def _configure_broker(folder: Path, grant: Grant) -> None:
    first_versions = {
        mosquitto.ACL_FILE: grant.acl or "",
        mosquitto.REVOKED_FILE: grant.revoked or "",
        mosquitto.CONFIG_FILE: mosquitto.config_text(folder, grant.broker.host, grant.broker.port),
    }
    for name, text in first_versions.items():
        if not (folder / name).exists():
            files.write(folder / name, text, files.PRIVATE)


def broker_table(table: str, address: Address, certificate: str = MAIN) -> str:
    """Return the lines of a configuration that say how to reach a broker."""
    return f"""
[{table}]
url = "{address.url}"
ca_file = "ca.pem"
cert_file = "{certificate}.pem"
"""


def _config_text(grant: Grant) -> str:
    text = f"""\
format = {files.FORMAT}
role = "{grant.role}"
keys = "{KEYS_FILE}"
membership = "{MEMBERSHIP_FILE}"
state = "state.db"
{broker_table("broker", grant.broker)}"""
    if grant.neighbourhood:
        text += broker_table("neighbourhood", grant.neighbourhood, LOCAL)
    return text
