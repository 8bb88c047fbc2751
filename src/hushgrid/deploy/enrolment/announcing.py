"""What the authority puts on its brokers, where it is retained: roster, lists and grants."""

import asyncio
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from hushgrid.deploy import files
from hushgrid.deploy.config import AuthorityConfig, BrokerConfig
from hushgrid.deploy.enrolment.office import (
    FORMER_TRUST_FILE,
    LOGIN_FILE,
    NEXT_LOGIN_FILE,
    TRUST_FILE,
)
from hushgrid.deploy.enrolment.register import BACKBONE, Register, open_register
from hushgrid.nodes.node import Publish, Subscription
from hushgrid.nodes.programme import Programme
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.roster import AUTHORITY, Enrolment, Roster
from hushgrid.runtime import errands
from hushgrid.runtime.mqtt import Endpoint

CONFIG_FILE = "authority.toml"


def announce_all(
    programme_folder: Path, *, to_nodes: bool, patient: bool = False
) -> tuple[str | None, dict[str, str]]:
    """Post the brokers' grants, announce the roster and lists, and then post the nodes' grants.

    Returns why the backbone does not hold the roster and lists, if it does not, and why brokers
    do not hold the grants.

    Args:
        patient: Keep trying for a while, since the brokers are restarting.

    Raises:
        InputError: the register or the authority's configuration is unusable.
    """
    with open_register(programme_folder) as register:
        to_brokers, documents = register.posts(to_brokers=True), register.announcements()
        grants = register.posts(to_brokers=False) if to_nodes else {}
    former = register.office.folder / FORMER_TRUST_FILE
    trust = FORMER_TRUST_FILE if former.exists() else TRUST_FILE
    unposted = _hand_in(register, to_brokers, patient=patient, trust=trust)
    if not unposted:
        former.unlink(missing_ok=True)
    again = patient and BACKBONE not in unposted
    failure = _hand_in(register, {BACKBONE: documents}, patient=again).get(BACKBONE)
    reachable = {broker: each for broker, each in grants.items() if broker not in unposted}
    return failure, unposted | _hand_in(register, reachable, patient=patient)


def introduce_next_key(programme_folder: Path) -> dict[str, str]:
    """Post the brokers' grants. Returns those that then refuse the new key's login, and why."""
    with open_register(programme_folder) as register:
        grants = register.posts(to_brokers=True)
    probes = {name: [Publish(register.topics.probe(AUTHORITY), b"new key")] for name in grants}
    unposted = _hand_in(register, grants, patient=True)
    return unposted or _hand_in(register, probes, patient=True, login=NEXT_LOGIN_FILE)


def differences(register: Register) -> list[str] | None:
    """Return how the backbone's roster and lists differ from the register's, if it has any."""
    topics, programme = register.topics, register.roster()
    wanted = [Subscription(topics.roster), Subscription(topics.enrolment("+"))]
    try:
        held = errands.run(errands.retained(endpoint(register, BACKBONE), label(register), wanted))
        theirs = _members(programme, held)
    except (errands.ErrandError, KeyError, ProtocolError):
        return None
    ours = _members(programme, {each.topic: each.payload for each in register.announcements()})
    groups = {
        "The backbone lists, and the register lacks": theirs.keys() - ours.keys(),
        "The register has, and the backbone does not list": ours.keys() - theirs.keys(),
        "The backbone differs on": {k for k in ours.keys() & theirs.keys() if ours[k] != theirs[k]},
    }
    return [f"{text}: {', '.join(sorted(names))}." for text, names in groups.items() if names]


def _members(programme: Programme, documents: Mapping[str, bytes]) -> dict[str, object]:
    roster = programme.open_document(documents[programme.topics.roster], Roster)
    members: dict[str, object] = {"the codebook": roster.codebook, **roster.cards}
    for name in roster.cards:
        if packet := documents.get(programme.topics.enrolment(name)):
            homes = programme.open_document(packet, Enrolment).homes
            members |= {home.name: (name, home.link_keys) for home in homes}
    return members


def label(register: Register) -> str:
    return f"{register.programme}.{AUTHORITY}"


def endpoint(
    register: Register, broker: str, login: str = LOGIN_FILE, trust: str = TRUST_FILE
) -> Endpoint:
    """Return how the authority reaches a broker. Raises InputError."""
    folder, address = register.office.folder, register.members[broker].address
    assert address is not None
    config = BrokerConfig(address.url, folder / TRUST_FILE, folder / LOGIN_FILE)
    if broker == BACKBONE:
        config = files.read_record(folder / CONFIG_FILE, AuthorityConfig, "TOML").broker
    if config.cert_file == folder / LOGIN_FILE:
        config = replace(config, cert_file=folder / login)
    if config.ca_file == folder / TRUST_FILE:
        config = replace(config, ca_file=folder / trust)
    return config.endpoint()


def _hand_in(
    register: Register,
    documents: Mapping[str, Sequence[Publish]],
    *,
    patient: bool,
    **pem_files: str,
) -> dict[str, str]:
    failures = {}

    async def visit(broker: str) -> None:
        place = endpoint(register, broker, **pem_files)
        try:
            await errands.hand_in(place, label(register), documents[broker], patient=patient)
        except errands.ErrandError as error:
            failures[broker] = f"{place}: {error}"

    async def visit_all() -> None:
        await asyncio.gather(*map(visit, documents))

    errands.run(visit_all())
    return failures
