"""What the authority puts on its brokers, where it is retained: roster, lists and grants."""

import asyncio
import contextlib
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
from hushgrid.protocol.roster import AUTHORITY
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


def read_announced(register: Register) -> dict[str, bytes] | None:
    """Return the roster and lists that the backbone holds, by topic, if it can be reached."""
    topics = register.topics
    wanted = [Subscription(topics.roster), Subscription(topics.enrolment("+"))]
    with contextlib.suppress(errands.ErrandError):
        return errands.run(errands.retained(endpoint(register, BACKBONE), label(register), wanted))
    return None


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
