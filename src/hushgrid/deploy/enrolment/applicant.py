"""A member's side of enrolment, on its own machine. Functions raise InputError."""

from pathlib import Path

from hushgrid.deploy import files, limits, mosquitto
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
from hushgrid.deploy.enrolment.handover import follow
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
        request = Request(role, name, new.link_key, tls_key, new.sign_key, seal_keys)
    except ValueError as error:
        raise InputError(str(error)) from None
    folder.mkdir(0o700, parents=True, exist_ok=True)
    write_identities(folder / KEYS_FILE, [*held, new])
    files.write_record(folder / REQUEST_FILE, request)
    return request


def join(folder: Path, grant: Grant) -> None:
    """Install a grant. A configuration is written only if the folder has none."""
    install(grant, folder / KEYS_FILE, folder / MEMBERSHIP_FILE)
    if grant.role == "broker" and not (folder / mosquitto.CONFIG_FILE).exists():
        needed = limits.packet_bytes(grant.programme())
        text = mosquitto.config_text(folder, grant.broker.host, grant.broker.port, needed)
        files.write(folder / mosquitto.CONFIG_FILE, text, files.PRIVATE)
    elif grant.role != "broker" and not (folder / CONFIG_FILE).exists():
        files.write(folder / CONFIG_FILE, _config_text(grant), files.PRIVATE)


def install(grant: Grant, keys_file: Path, membership_file: Path) -> None:
    """Write a grant's certificates beside the membership, unless a later grant is there."""
    folder, identities = membership_file.parent, read_identities(keys_file)
    link_keys = [each.link_key for each in identities]
    if grant.link_key not in link_keys:
        raise InputError(f"the grant for {grant.name} is not for any key in {keys_file.parent}")
    held = files.read_record(membership_file, Membership) if membership_file.exists() else None
    membership = Membership(grant, _enrolled_roster(folder, grant, held) if held else grant.roster)
    if held and held.grant.link_key == grant.link_key and held.grant.version > grant.version:
        raise InputError(f"{folder} holds a later grant than this one; nothing was changed")
    identities = identities[link_keys.index(grant.link_key) :]
    try:
        logins = {
            name: certificates.with_private_key(identities[0], certificate)
            for name, certificate in grant.certificates.items()
        }
    except ValueError as error:
        raise InputError(f"the grant for {grant.name} is unusable: {error}") from None
    if grant.role == "broker":
        write_broker_files(folder, grant)
    else:
        files.update(folder / "ca.pem", grant.ca + (grant.revoked or ""))
    for name, text in logins.items():
        files.update(folder / f"{name}.pem", text, files.PRIVATE)
    # A running node reloads when these two change, so its certificates come first.
    files.write_record(membership_file, membership, files.PRIVATE)
    if len(identities) < len(link_keys):
        write_identities(keys_file, identities)


def _enrolled_roster(folder: Path, grant: Grant, held: Membership) -> bytes:
    was = held.grant
    trusted_key = follow(was.authority_key, grant.handovers)
    if (trusted_key, was.name, was.role) != (grant.authority_key, grant.name, grant.role):
        raise InputError(f"{folder} is enrolled already, with another authority or name")
    offered, enrolled = grant.programme(), was.programme(held.enrolled_roster)
    if offered.codebook.weakens(enrolled.codebook):
        raise InputError(f"the grant offers less privacy than {grant.name} enrolled with")
    return grant.roster if grant.replaces(was) else held.enrolled_roster


def write_broker_files(folder: Path, grant: Grant) -> None:
    """The ACL comes last, since a change to it is what makes a broker reload."""
    files.update(folder / "ca.pem", grant.ca)
    files.update(folder / mosquitto.REVOKED_FILE, grant.revoked or "")
    files.update(folder / mosquitto.ACL_FILE, grant.acl or "", files.PRIVATE)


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
