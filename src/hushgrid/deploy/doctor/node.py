"""The checks of a home, a collector or the aggregator."""

import time
from collections import Counter
from pathlib import Path

from hushgrid.deploy import databases, limits
from hushgrid.deploy.config import CONFIG_FILE, NodeConfig, read_config
from hushgrid.deploy.doctor.findings import Findings
from hushgrid.deploy.enrolment.documents import MAIN, Grant, read_identities
from hushgrid.deploy.roll import call_roll
from hushgrid.errors import InputError
from hushgrid.nodes.node import Subscription
from hushgrid.nodes.programme import Programme
from hushgrid.nodes.state import State
from hushgrid.protocol.errors import ProtocolError
from hushgrid.runtime import errands, store

LATE_SLOTS = 2


def examine(findings: Findings, folder: Path, *, may_connect: bool) -> None:
    config, membership = read_config(folder / CONFIG_FILE), databases.read_membership(folder)
    grant, state = membership.grant, State({})
    logins = [config.broker, config.neighbourhood or config.broker]
    secret = (path for each in logins for path in each.secret_files)
    findings.check_permissions(folder, [config.keys, config.state, *secret])
    findings.check_expiry(grant.expiry_warnings(), grant.certificates[MAIN])
    with findings.checking("configuration"):
        if grant.link_key not in [each.link_key for each in read_identities(config.keys)]:
            raise InputError(f"{config.keys}: these are not the keys of {grant.name}")
        for each in logins:
            each.endpoint()
        findings.add("configuration", "ok", f"It is the {grant.role} {grant.name}.")
    with findings.checking("database"):
        state = _check_database(findings, config.state, databases.owner(membership))
    programme = databases.held_programme(state, grant)
    if programme.weakness:
        findings.add("privacy", "warning", programme.weakness)
    if grant.role == "collector" and "enrolment" in state.fields:
        _check_homes(findings, folder)
    is_running = store.is_in_use(config.state)
    if is_running:
        _report_running(findings, state)
    clock_faults = [_slots_ahead(programme, state)]
    # Mosquitto takes a certificate's name as the client's id, and would throw the node off.
    if may_connect and not (is_running and config.broker.cert_file):
        with findings.checking("broker", config.broker.url):
            clock_faults.append(_visit(findings, config, grant, programme))
        if local := config.neighbourhood:
            with findings.checking("broker", local.url):
                wanted = [Subscription(programme.topics.up(grant.name, "+"))]
                errands.run(errands.retained(local.endpoint(), f"{grant.name}.doctor", wanted))
                findings.add("broker", "ok", f"{local.url} admits this node, for its homes.")
    else:
        why = "the node is using its login" if is_running else "this is the programme's folder"
        findings.add("visit", "skipped", f"The broker was not visited as this node: {why}.")
    findings.judge("clock", "warning", clock_faults, "Nothing that was seen is ahead of the clock.")


def _check_database(findings: Findings, path: Path, owner: str) -> State:
    if not path.exists():
        lost = f"{path} has gone. Restore a backup, or the node will start without its past."
        findings.judge("database", "warning", [lost] * databases.is_lost(path), "It has never run.")
        return State({})
    state, found = store.read_state(path), store.read_owner(path)
    if found != owner:
        raise InputError(f"{path}: it belongs to {found}, not {owner}")
    findings.add("database", "ok", f"{path} is whole.")
    return state


def _check_homes(findings: Findings, folder: Path) -> None:
    counts = Counter(each.status for each in call_roll(folder).values())
    text = ", ".join(f"{counts[each]} {each}" for each in ("heard", "silent", "refused"))
    detail = f"{text}; see `hushgrid homes {folder}`."
    findings.add("homes", "warning" if counts["refused"] else "ok", detail)


def _report_running(findings: Findings, state: State) -> None:
    of_brokers, others = databases.noted_warnings(state)
    findings.judge("broker", "failed", of_brokers, "The node is connected, and is subscribed.")
    findings.judge("node", "warning", others, "It is running, and has no warning.")


def _slots_ahead(programme: Programme, state: State) -> str | None:
    now_slot = programme.codebook.open_slot(int(time.time() * 1000))
    ahead = max(state.fields.get(mark, 0) for mark in ("present_slot", "beat")) - now_slot
    if ahead <= 0:
        return None
    return f"The node has been {ahead} slots further than the clock is: one of them is wrong."


def _visit(
    findings: Findings, config: NodeConfig, grant: Grant, programme: Programme
) -> str | None:
    """Log in as the node. Returns what the last dispatch says against the clock."""
    topics, label = programme.topics, f"{programme.roster.programme}.{grant.name}.doctor"
    roster, dispatch = topics.roster, topics.dispatch
    if grant.collector:
        roster, dispatch = (
            f(grant.collector) for f in (topics.local_roster, topics.local_dispatch)
        )
    is_collector, endpoint = grant.role == "collector", config.broker.endpoint()
    expected = [roster, *[topics.enrolment(grant.name)] * is_collector]
    wanted = [*expected, *[dispatch] * (grant.role != "aggregator")]
    heard = errands.run(errands.retained(endpoint, label, list(map(Subscription, wanted))))
    findings.add("broker", "ok", f"{endpoint} admits this node.")
    faults = (
        f"Nothing came on {topic}: the ACL denies it, or it has not been announced."
        for topic in expected
        if topic not in heard
    )
    findings.judge("subscriptions", "failed", faults, "The broker delivers what it retains.")
    if is_collector:
        size = limits.packet_bytes(programme)
        findings.check_packet_limit(endpoint, label, topics.probe(grant.name), size)
    return _against_dispatch(programme, heard[dispatch]) if dispatch in heard else None


def _against_dispatch(programme: Programme, packet: bytes) -> str | None:
    try:
        slot = programme.open_broadcast(packet).dispatch.slot
    except ProtocolError:
        return None
    late = programme.codebook.round_slot(int(time.time() * 1000)) - slot
    if late < 0:
        return f"The last dispatch is {-late} slots ahead: this clock is behind the aggregator's."
    if late > LATE_SLOTS:
        return f"The last dispatch is {late} slots old: the clock is ahead, or rounds stopped."
    return None
