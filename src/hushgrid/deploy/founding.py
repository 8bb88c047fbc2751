"""A whole new programme in one folder, made by the same steps as any later enrolment."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hushgrid.deploy import codebooks, files, limits, samples
from hushgrid.deploy.config import CONFIG_FILE, require_name
from hushgrid.deploy.enrolment import announcing, applicant
from hushgrid.deploy.enrolment.documents import KEYS_FILE, Address, write_identities
from hushgrid.deploy.enrolment.register import BACKBONE, Member, open_register
from hushgrid.deploy.mosquitto import is_loopback
from hushgrid.errors import InputError
from hushgrid.nodes.programme import Programme
from hushgrid.protocol.codebook import Codebook
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.roster import AGGREGATOR, AUTHORITY
from hushgrid.runtime.servers import LOOPBACK, free_port

MQTTS_PORT, MONITOR_PORT = 8883, 9480


@dataclass(frozen=True)
class Plan:
    name: str = "pilot"
    collectors: int = 4
    homes: int = 4
    slot_s: int = 900
    privacy: str = "sum"
    epsilon: float = 1.0
    categories: Sequence[str] = ("deferrable",)
    rules: Mapping[str, Any] = field(default_factory=dict)
    """Further fields of the codebook, and `grids` by category."""
    host: str = LOOPBACK
    port: int | None = None
    monitor_port: int | None = None
    neighbourhood_broker: bool = False
    samples: bool = True


def found(folder: Path, plan: Plan) -> dict[str, Any]:
    """Fill a new or empty folder, and return what a user needs to know of it.

    Raises:
        InputError: the folder holds something, or the plan is unworkable. Nothing is left.
    """
    existed = folder.exists()
    if existed and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} exists and is not an empty folder; nothing was changed")
    try:
        require_name("--name", plan.name)
        codebook, members = _codebook(plan), _members(plan)
    except ValueError as error:
        raise InputError(str(error)) from None
    (folder / AUTHORITY).mkdir(0o700, parents=True)
    try:
        programme = _enrol_all(folder, plan.name, codebook, members)
        monitor_port = _configure(folder, plan, members)
    except BaseException:
        for made in folder.iterdir() if existed else [folder]:
            shutil.rmtree(made)
        raise
    return {
        "programme": plan.name,
        "slot_s": codebook.slot_s,
        "privacy": codebook.privacy,
        "brokers": {name: each.address.url for name, each in members.items() if each.address},
        "nodes": [name for name, each in members.items() if not each.address],
        "page": f"http://{LOOPBACK}:{monitor_port}/",
        "packet_bytes": limits.packet_bytes(programme),
        "cautions": codebooks.cautions(programme),
    }


def _codebook(plan: Plan) -> Codebook:
    rules = (samples.TRIAL_RULES if samples.is_trial(plan.slot_s) else {}) | dict(plan.rules)
    grids = {name: codebooks.default_grid(name, plan.slot_s) for name in plan.categories}
    level = {"privacy": plan.privacy, "epsilon": plan.epsilon}
    return codebooks.draft(plan.slot_s, grids, plan.collectors, rules, **level)


def _members(plan: Plan) -> dict[str, Member]:
    here = plan.host if is_loopback(plan.host) else LOOPBACK
    port = plan.port or free_port(MQTTS_PORT, here)
    members = {BACKBONE: Member("broker", address=Address(plan.host, port))}
    local = "neighbourhood" if plan.neighbourhood_broker else BACKBONE
    if plan.neighbourhood_broker:
        members[local] = Member(
            "broker", address=Address(plan.host, free_port(port % 65_535 + 1, here))
        )
    members[AGGREGATOR] = Member("aggregator")
    collectors = [f"c{index:02}" for index in range(plan.collectors)]
    members |= {name: Member("collector", broker=local) for name in collectors}
    for index in range(plan.homes):
        members[f"home{index:04}"] = Member("hems", collectors[index % len(collectors)])
    return members


def _enrol_all(
    folder: Path, programme: str, codebook: Codebook, members: Mapping[str, Member]
) -> Programme:
    office = folder / AUTHORITY
    write_identities(office / KEYS_FILE, [Identity()])
    places = {
        name: folder / ("brokers" if member.address else "nodes") / name
        for name, member in members.items()
    }
    with open_register(folder, create=True) as register:
        register.found(programme, codebook)
        for name, member in members.items():
            register.admit(applicant.make_keys(places[name], member.role, name), member)
        for name, place in places.items():
            applicant.join(place, register.grant(name))
        backbone = register.grant(BACKBONE)
    config = f"format = {files.FORMAT}\n{applicant.broker_table('broker', backbone.broker)}"
    files.write(office / announcing.CONFIG_FILE, config, files.PRIVATE)
    return backbone.programme()


def _configure(folder: Path, plan: Plan, members: Mapping[str, Member]) -> int:
    """Add what enrolment does not know of to the configurations. Returns the page's port."""
    nodes, port = folder / "nodes", plan.monitor_port or free_port(MONITOR_PORT)
    for inbox in ("prices", "weather"):
        (nodes / AGGREGATOR / inbox).mkdir()
    market = f"""
[monitor]
port = {port}

[market]
prices = "prices"
weather = "weather"
# Made-up prices, until the folder first holds a file.
sample_prices = {str(plan.samples).lower()}
horizon_slots = {samples.TRIAL_HORIZON_SLOTS if samples.is_trial(plan.slot_s) else 96}
"""
    path = nodes / AGGREGATOR / CONFIG_FILE
    files.write(path, files.read_text(path) + market, files.PRIVATE)
    car = "# A made-up car. Remove this before attaching a real appliance.\nsample_car = true\n"
    for name, member in members.items():
        if member.role == "hems" and plan.samples and samples.CAR_CATEGORY in plan.categories:
            path = nodes / name / CONFIG_FILE
            text = files.read_text(path).replace("\n[broker]", f"{car}\n[broker]")
            files.write(path, text, files.PRIVATE)
    return port
