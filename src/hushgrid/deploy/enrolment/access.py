"""Who is in a programme, and which topics that gives each of them on each broker."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hushgrid.deploy import mosquitto
from hushgrid.deploy.enrolment.certificates import login_of
from hushgrid.deploy.enrolment.documents import LOCAL, MAIN, Address, Request, Role
from hushgrid.protocol.roster import AGGREGATOR, AUTHORITY
from hushgrid.protocol.topics import Topics

BACKBONE = "backbone"


@dataclass(frozen=True)
class Credentials:
    request: Request
    certificates: dict[str, str]
    superseded: list[str] = field(default_factory=list)
    """Serial numbers of earlier certificates for these keys, which are revoked with them."""


@dataclass(frozen=True)
class Member:
    role: Role
    collector: str | None = None
    """A home's."""
    broker: str = BACKBONE
    """Where a collector meets its homes."""
    address: Address | None = None
    """A broker's."""
    credentials: list[Credentials] = field(default_factory=list)
    """Oldest first; two while the member changes its keys."""


def main_broker(members: Mapping[str, Member], name: str) -> str:
    """Return the broker at which a member uses its main certificate, and gets its post."""
    member = members[name]
    if member.collector:
        return members[member.collector].broker
    return name if member.address else BACKBONE


def acl(members: Mapping[str, Member], broker: str, programmes: Sequence[Topics]) -> str:
    """The last of `programmes` is the present one. Under the others there is only post."""
    topics = programmes[-1]
    logins = {AUTHORITY: mosquitto.authority_rights(programmes, on_backbone=broker == BACKBONE)}
    for name, member in members.items():
        is_here = main_broker(members, name) == broker
        for each in member.credentials:
            if is_here:
                rights = _main_rights(topics, name, member)
                post = [one.post(each.request.link_key.hex()) for one in programmes]
                read = [*rights["read"], *post]
                logins[login_of(each.certificates[MAIN])] = {**rights, "read": read}
            if member.role == "collector" and member.broker == broker:
                local = mosquitto.neighbourhood_rights(topics, name)
                logins[login_of(each.certificates[LOCAL])] = local
    return mosquitto.acl_text(logins)


def _main_rights(topics: Topics, name: str, member: Member) -> mosquitto.Rights:
    if member.collector:
        return mosquitto.home_rights(topics, member.collector, name)
    if member.role == "collector":
        return mosquitto.backbone_rights(topics, name)
    return mosquitto.aggregator_rights(topics) if name == AGGREGATOR else {"read": []}
