"""The authority's side of enrolment: its register of members, and all that follows from it."""

import contextlib
import secrets
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from hushgrid.deploy import files, mosquitto
from hushgrid.deploy.enrolment.certificates import CertificateAuthority, login_of, serial_of
from hushgrid.deploy.enrolment.documents import (
    KEYS_FILE,
    LOCAL,
    MAIN,
    Address,
    Grant,
    Request,
    Role,
    read_identities,
)
from hushgrid.deploy.records import build
from hushgrid.errors import InputError
from hushgrid.nodes.authority import Authority
from hushgrid.nodes.node import Publish
from hushgrid.nodes.programme import Programme
from hushgrid.nodes.state import State, Stored, Table
from hushgrid.protocol.codebook import Codebook
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import seal
from hushgrid.protocol.link import Link
from hushgrid.protocol.roster import AGGREGATOR, AUTHORITY, Card
from hushgrid.runtime.store import Store

BACKBONE = "backbone"
REGISTER_FILE = "register.db"


@dataclass(frozen=True)
class Credentials:
    request: Request
    certificates: dict[str, str]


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


@contextlib.contextmanager
def open_register(programme_folder: Path, *, create: bool = False) -> Iterator["Register"]:
    """Hold the register. What the block changes is stored if it ends well, or not at all.

    Raises:
        InputError: there is no register, or the block raised ValueError.
    """
    path = programme_folder / AUTHORITY / REGISTER_FILE
    if not create and not path.is_file():
        raise InputError(f"{programme_folder} holds no programme; make one with hushgrid init")
    with contextlib.closing(Store(path, AUTHORITY)) as store:
        state = store.load()
        try:
            register = Register(programme_folder, state)
            yield register
            register.roster()
        except ValueError as error:
            raise InputError(str(error)) from None
        store.save(state.take_changes())
        register.write_broker_files()


class Register:
    """Methods raise ValueError."""

    _programme = Stored("")
    _codebook = Stored[Mapping[str, Any]]({})
    _ca = Stored("")
    _revoked = Stored[Sequence[str]](())
    """Serial numbers of certificates."""
    _listed = Stored[Sequence[object]](())
    """The cards in the roster of `_roster_version`."""
    _roster_version = Stored(0)
    _lists_version = Stored(0)

    def __init__(self, programme_folder: Path, state: State) -> None:
        self._folder = folder = programme_folder
        self.identity = read_identities(folder / AUTHORITY / KEYS_FILE)[-1]
        self.state = state
        self.members: Table[str, Member] = state.table(
            "members", lambda row: build(Member, row, folder / AUTHORITY / REGISTER_FILE), asdict
        )

    def found(self, programme: str, codebook: Codebook, tls_key: bytes) -> str:
        """Begin a new programme. Returns the certificate with which the authority announces."""
        self._programme, self._codebook = programme, codebook.to_wire()
        self._ca, self._revoked = self._certifier.root(), []
        self._roster_version, self._lists_version = 0, 0
        return self._certifier.issue(AUTHORITY, tls_key)

    def admit(self, request: Request, member: Member) -> None:
        """Add a member. The same request again changes nothing, so a grant can be made anew."""
        if held := self.members.get(request.name):
            if held.credentials[-1].request != request:
                raise ValueError(f"{request.name} is enrolled with other keys; use --rotate")
            if replace(held, credentials=[]) != member:
                raise ValueError(f"{request.name} is enrolled elsewhere; revoke it to move it")
            return
        if member.role == "hems":
            self._member(member.collector or "", "collector")
        if member.role == "collector":
            self._member(member.broker, "broker")
        self._add_credentials(request, member)

    def rotate(self, request: Request) -> None:
        """Give a member new keys. The old ones serve until `retire`."""
        member = self._member(request.name, request.role)
        if member.credentials[-1].request == request:
            return
        if len(member.credentials) > 1:
            raise ValueError(f"{request.name} has two keys already; first revoke --old-keys")
        self._add_credentials(request, member)

    def retire(self, name: str) -> None:
        """Withdraw all of a member's keys but the newest."""
        member = self._member(name)
        self._withdraw(member.credentials[:-1])
        self.members[name] = replace(member, credentials=member.credentials[-1:])
        self._lists_changed()

    def revoke(self, name: str) -> list[str]:
        """Strike off a member, and a collector's homes with it. Returns their names."""
        self._member(name)
        if name in (AGGREGATOR, BACKBONE):
            raise ValueError(f"a programme needs its {name}; rotate its keys instead")
        if users := [each for each, other in self.members.items() if other.broker == name]:
            raise ValueError(f"{', '.join(users)} still use the broker {name}")
        names = [name, *self._homes(name)]
        for each in names:
            self._withdraw(self.members[each].credentials)
            del self.members[each]
        self._lists_changed()
        return names

    def roster(self) -> Programme:
        """Return the signed roster, whose version rises whenever its cards have changed."""
        cards = [self._card(name) for name in (AGGREGATOR, *self._names("collector"))]
        listed = [card.to_wire() for card in cards]
        if listed != self._listed:
            self._listed = listed
            self._roster_version += 1
        version = self._roster_version
        return self._authority.issue_roster(version, cards[0], cards[1:], self._parsed_codebook)

    def announcements(self) -> list[Publish]:
        """Return the roster, and each collector's list of homes."""
        lists = [self._enrolment(name) for name in self._names("collector")]
        return [self._authority.announce(self.roster()), *lists]

    def grant(self, name: str) -> Grant:
        member = self.members[name]
        newest, is_broker = member.credentials[-1], member.role == "broker"
        is_collector = member.role == "collector"
        local = self.members[self.members[member.collector or name].broker].address
        address = member.address or (local if member.collector else self.members[BACKBONE].address)
        assert address is not None
        return Grant(
            member.role,
            name,
            newest.request.link_key,
            self.identity.sign_key,
            self.roster().packet,
            self._ca,
            newest.certificates,
            address,
            neighbourhood=local if is_collector else None,
            collector=member.collector,
            enrolment=self._enrolment(name).payload if is_collector else None,
            acl=self._acl(name) if is_broker else None,
            revoked=self._revocation_list() if is_broker else None,
        )

    def write_broker_files(self) -> None:
        """Bring each broker's ACL and revocation list up to date."""
        for name in self._names("broker"):
            folder = self._folder / "brokers" / name
            folder.mkdir(0o700, parents=True, exist_ok=True)
            acl, text = folder / mosquitto.ACL_FILE, self._acl(name)
            # So that the ACL changes whenever the revocation list does.
            text += f"\n# {len(self._revoked)} certificates are revoked.\n"
            if not acl.exists() or files.read_text(acl) != text:
                files.write(folder / mosquitto.REVOKED_FILE, self._revocation_list())
                files.write(acl, text, files.PRIVATE)

    @property
    def _authority(self) -> Authority:
        return Authority(self._programme, self.identity)

    @property
    def _certifier(self) -> CertificateAuthority:
        return CertificateAuthority(self.identity, self._programme)

    @property
    def _parsed_codebook(self) -> Codebook:
        return Codebook.from_wire(self._codebook)

    def _member(self, name: str, role: str | None = None) -> Member:
        if name not in self.members or role not in (None, self.members[name].role):
            raise ValueError(f"this programme has no {role or 'member'} {name!r:.40}")
        return self.members[name]

    def _names(self, role: Role) -> list[str]:
        return sorted(name for name, member in self.members.items() if member.role == role)

    def _homes(self, collector: str) -> list[str]:
        return sorted(name for name, each in self.members.items() if each.collector == collector)

    def _add_credentials(self, request: Request, member: Member) -> None:
        self._check_keys(request)
        # A login is never used twice, so old keys gain nothing when their name returns.
        host = member.address.host if member.address else None
        logins = {MAIN: f"{request.name}.{secrets.token_hex(6)}"}
        if member.role == "collector":
            logins[LOCAL] = f"{logins[MAIN]}.local"
        issue = self._certifier.issue
        new = Credentials(request, {k: issue(v, request.tls_key, host) for k, v in logins.items()})
        self.members[request.name] = replace(member, credentials=[*member.credentials, new])
        self._lists_changed()

    def _check_keys(self, request: Request) -> None:
        """One unusable key in a roster would stop every round."""
        suite = self._parsed_codebook.suite
        try:
            Link(self.identity, request.link_key, "", "", "")
            seal(suite, Card.from_wire(self._card_of(request).to_wire()).seal_key, b"", b"")
        except (ProtocolError, ValueError):
            raise ValueError(f"the request of {request.name} holds an unusable key") from None
        for name, member in self.members.items():
            if any(each.request.link_key == request.link_key for each in member.credentials):
                raise ValueError(f"these keys are enrolled already, for {name}")

    def _withdraw(self, credentials: list[Credentials]) -> None:
        serials = [serial_of(pem) for each in credentials for pem in each.certificates.values()]
        self._revoked = [*self._revoked, *map(str, serials)]

    def _revocation_list(self) -> str:
        return self._certifier.revocation_list([int(each) for each in self._revoked])

    def _lists_changed(self) -> None:
        # Following the clock keeps a register that is restored from a backup ahead of the nodes.
        self._lists_version = max(self._lists_version + 1, int(time.time()))

    def _card(self, name: str) -> Card:
        return self._card_of(self.members[name].credentials[-1].request)

    def _card_of(self, request: Request) -> Card:
        seal_key = request.seal_keys.get(self._parsed_codebook.suite, b"")
        return Card(request.name, request.sign_key, seal_key, request.link_key)

    def _enrolment(self, collector: str) -> Publish:
        homes = {
            name: [each.request.link_key for each in self.members[name].credentials]
            for name in self._homes(collector)
        }
        return self._authority.enrol(self._lists_version, collector, homes)

    def _acl(self, broker: str) -> str:
        topics = self._authority.topics
        logins = {AUTHORITY: mosquitto.authority_rights(topics)} if broker == BACKBONE else {}
        for name, member in self.members.items():
            rights: dict[str, mosquitto.Rights] = {}
            if member.collector and self.members[member.collector].broker == broker:
                rights[MAIN] = mosquitto.home_rights(topics, member.collector, name)
            if member.role == "collector" and member.broker == broker:
                rights[LOCAL] = mosquitto.neighbourhood_rights(topics, name)
            if member.role == "collector" and broker == BACKBONE:
                rights[MAIN] = mosquitto.backbone_rights(topics, name)
            if member.role == AGGREGATOR and broker == BACKBONE:
                rights[MAIN] = mosquitto.aggregator_rights(topics)
            for each in member.credentials:
                logins |= {login_of(each.certificates[use]): rights[use] for use in rights}
        return mosquitto.acl_text(logins)
