"""The authority's side of enrolment: its register of members, and all that follows from it."""

import contextlib
import secrets
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from hushgrid.deploy import files, mosquitto
from hushgrid.deploy.enrolment import access, applicant, certificates, post
from hushgrid.deploy.enrolment.access import BACKBONE, Credentials, Member
from hushgrid.deploy.enrolment.documents import (
    KEYS_FILE,
    LOCAL,
    MAIN,
    MEMBERSHIP_FILE,
    Grant,
    Request,
    Role,
)
from hushgrid.deploy.enrolment.office import Office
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
from hushgrid.protocol.topics import Topics
from hushgrid.runtime.store import Store, read_state

__all__ = ["BACKBONE", "REGISTER_FILE", "Member", "Register", "open_register", "read_register"]

REGISTER_FILE = "register.db"
FEWEST_MAX_HOMES = 64


@contextlib.contextmanager
def open_register(programme_folder: Path, *, create: bool = False) -> Iterator["Register"]:
    """Hold the register. What the block changes is stored if it ends well, or not at all.

    Raises:
        InputError: there is no register, or the block raised ValueError.
    """
    path = programme_folder / AUTHORITY / REGISTER_FILE if create else _existing(programme_folder)
    with contextlib.closing(Store(path, AUTHORITY)) as store:
        state = store.load()
        try:
            register = Register(programme_folder, state)
            yield register
            register.roster()
        except ValueError as error:
            raise InputError(str(error)) from None
        store.save(state.take_changes())
        register.write_files()


def read_register(programme_folder: Path) -> "Register":
    """Return a copy of the register, whose changes are not stored. Raises InputError."""
    return Register(programme_folder, read_state(_existing(programme_folder)))


def _existing(programme_folder: Path) -> Path:
    path = programme_folder / AUTHORITY / REGISTER_FILE
    if not path.is_file():
        raise InputError(f"{programme_folder} holds no programme; make one with hushgrid init")
    return path


class Register:
    """Methods raise ValueError."""

    programme = Stored("")
    _former_programmes = Stored[Sequence[str]](())
    _codebook = Stored[Mapping[str, Any]]({})
    _revoked = Stored[Sequence[str]](())
    """Serial numbers of certificates."""
    _listed = Stored[Sequence[object]](())
    """The cards in the roster of `_roster_version`."""
    _roster_version = Stored(0)
    _max_homes = Stored(0)
    _lists_version = Stored(0)
    """Also the version of the brokers' grants."""
    _grants_version = Stored(1)
    """Of the nodes' grants."""

    def __init__(self, programme_folder: Path, state: State) -> None:
        self._folder = folder = programme_folder
        self.state, self.office = state, Office(folder / AUTHORITY, state)
        self.members: Table[str, Member] = state.table(
            "members", lambda row: build(Member, row, folder / AUTHORITY / REGISTER_FILE), asdict
        )
        self._holder_of = {
            each.request.link_key: name
            for name, member in self.members.items()
            for each in member.credentials
        }
        self._home_count = len(self.names("hems"))
        self.concerns_nodes = False
        """Whether something has changed since it was opened that every node must install."""
        self._opened_at = self._lists_version

    def found(self, programme: str, codebook: Codebook) -> None:
        self.programme, self._codebook = programme, codebook.to_wire()
        self.office.found(programme)

    # Members.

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
        self._home_count += member.role == "hems"
        self._bound_homes()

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
        self._withdraw(member, member.credentials[:-1])
        self.members[name] = replace(member, credentials=member.credentials[-1:])

    def revoke(self, name: str) -> list[str]:
        """Strike off a member, and a collector's homes with it. Returns their names."""
        self._member(name)
        if name in (AGGREGATOR, BACKBONE):
            raise ValueError(f"a programme needs its {name}; rotate its keys instead")
        if users := [each for each, other in self.members.items() if other.broker == name]:
            raise ValueError(f"{', '.join(users)} still use the broker {name}")
        names = [name, *self._homes(name)]
        for each in names:
            self._withdraw(self.members[each], self.members[each].credentials)
            self._home_count -= self.members[each].role == "hems"
            del self.members[each]
        return names

    def renew(self, names: Iterable[str]) -> None:
        """Certify these members' keys anew, under the same logins."""
        for name in names:
            member = self.members[name]
            renewed = [
                Credentials(
                    each.request,
                    self._certify(member, each.request, _logins(each)),
                    _serials(each),
                )
                for each in member.credentials
            ]
            self.members[name] = replace(member, credentials=renewed)
        self.grants_changed()

    def names(self, role: Role) -> list[str]:
        return sorted(name for name, member in self.members.items() if member.role == role)

    # The programme.

    @property
    def codebook(self) -> Codebook:
        return Codebook.from_wire(self._codebook)

    @property
    def topics(self) -> Topics:
        return Topics(self.programme)

    def amend(self, codebook: Codebook, successor: str | None = None) -> None:
        """Put a new codebook in the roster, and with `successor` give the programme that name."""
        if successor in (self.programme, *self._former_programmes):
            raise ValueError(f"the programme has had the name {successor} already")
        if successor:
            self._former_programmes = [*self._former_programmes, self.programme]
            self.programme = successor
            self.grants_changed()
        self._codebook = codebook.to_wire()
        self._bound_homes()
        self.roster_changed()

    def restored(self) -> None:
        """Go above every version that the lost register can have signed, by way of the clock."""
        self._roster_version = max(self._roster_version + 1, int(time.time()))
        self.grants_changed()

    def roster_changed(self) -> None:
        self._roster_version += 1

    def grants_changed(self) -> None:
        self._lists_changed()
        self._grants_version = max(self._grants_version + 1, self._lists_version)
        self.concerns_nodes = True

    # What follows from the two.

    def roster(self) -> Programme:
        """Return the signed roster, whose version rises whenever its cards have changed."""
        cards = [self._card(name) for name in (AGGREGATOR, *self.names("collector"))]
        listed = [card.to_wire() for card in cards]
        if listed != self._listed:
            self._listed = listed
            self.roster_changed()
        version = self._roster_version
        return self._authority.issue_roster(
            version, cards[0], cards[1:], self.codebook, self._max_homes or None
        )

    def announcements(self) -> list[Publish]:
        """Return the roster, and each collector's list of homes."""
        lists = [self._enrolment(name) for name in self.names("collector")]
        return [self._authority.announce(self.roster()), *lists]

    def grant(self, name: str, credentials: Credentials | None = None) -> Grant:
        """Return the grant for a member's keys, by default its newest."""
        member = self._member(name)
        credentials, is_broker = credentials or member.credentials[-1], member.role == "broker"
        is_collector = member.role == "collector"
        address = self.members[access.main_broker(self.members, name)].address
        assert address is not None
        return Grant(
            member.role,
            name,
            credentials.request.link_key,
            self.office.identity.sign_key,
            self.roster().packet,
            self.office.roots,
            credentials.certificates,
            address,
            neighbourhood=self.members[member.broker].address if is_collector else None,
            collector=member.collector,
            enrolment=self._enrolment(name).payload if is_collector else None,
            acl=self._acl(name) if is_broker else None,
            revoked=self._revocations(self._lists_version if is_broker else self._grants_version),
            handovers=self.office.handovers,
        )

    def posts(self, *, to_brokers: bool) -> dict[str, list[Publish]]:
        """Return the signed grants of the brokers or of the nodes, by where they are to go."""
        posts: dict[str, list[Publish]] = {}
        for name, member in self.members.items():
            for each in member.credentials if to_brokers == (member.role == "broker") else ():
                packet = post.sign_grant(self.office.identity, self.grant(name, each))
                # A member listens under the last name of the programme that it knows.
                posts.setdefault(access.main_broker(self.members, name), []).extend(
                    Publish(topics.post(each.request.link_key.hex()), packet, retain=True)
                    for topics in self._all_topics
                )
        return posts

    def write_files(self) -> None:
        """Bring the authority's own files, and those of each broker, up to date.

        Raises:
            InputError: a broker on this machine could not read its files.
        """
        self.office.write_files(self.office.roots + self._revocations(self._grants_version))
        for name in self.names("broker"):
            folder, grant = self._folder / "brokers" / name, self.grant(name)
            files.make_folder(folder)
            acl = folder / mosquitto.ACL_FILE
            if not acl.exists() or files.read_text(acl) != grant.acl:
                # The broker's keys are here only if it runs on this machine.
                with contextlib.suppress(InputError):
                    applicant.install(grant, folder / KEYS_FILE, folder / MEMBERSHIP_FILE)
                applicant.write_broker_files(folder, grant)
            if (folder / mosquitto.CONFIG_FILE).exists():
                mosquitto.check_readable(folder / mosquitto.CONFIG_FILE)

    @property
    def _authority(self) -> Authority:
        return Authority(self.programme, self.office.identity)

    @property
    def _all_topics(self) -> list[Topics]:
        return [Topics(each) for each in (*self._former_programmes, self.programme)]

    def _acl(self, broker: str) -> str:
        # With the version in it, the ACL changes whenever any of a broker's files does.
        text = access.acl(self.members, broker, self._all_topics)
        return f"{text}\n# version {self._lists_version}\n"

    def _revocations(self, version: int) -> str:
        return self.office.revocation_lists(self._revoked, version)

    def _member(self, name: str, role: str | None = None) -> Member:
        if name not in self.members or role not in (None, self.members[name].role):
            raise ValueError(f"this programme has no {role or 'member'} {name!r:.40}")
        return self.members[name]

    def _bound_homes(self) -> None:
        """The aggregator judges totals by this bound, which is too coarse to show who joins."""
        bound = max(FEWEST_MAX_HOMES, 1 << (self._home_count - 1).bit_length())
        if bound > self._max_homes:
            self._max_homes, self._listed = bound, []

    def _homes(self, collector: str) -> list[str]:
        return sorted(name for name, each in self.members.items() if each.collector == collector)

    def _add_credentials(self, request: Request, member: Member) -> None:
        self._check_keys(request)
        # A login is never used twice, so old keys gain nothing when their name returns.
        logins = {MAIN: f"{request.name}.{secrets.token_hex(6)}"}
        if member.role == "collector":
            logins[LOCAL] = f"{logins[MAIN]}.local"
        new = Credentials(request, self._certify(member, request, logins))
        self.members[request.name] = replace(member, credentials=[*member.credentials, new])
        self._holder_of[request.link_key] = request.name
        self._lists_changed()

    def _certify(self, member: Member, request: Request, logins: dict[str, str]) -> dict[str, str]:
        host = member.address.host if member.address else None
        issuer = self.office.issuer(for_broker=host is not None)
        try:
            return {use: issuer.issue(each, request.tls_key, host) for use, each in logins.items()}
        except ValueError:
            raise ValueError(f"the request of {request.name} holds an unusable key") from None

    def _check_keys(self, request: Request) -> None:
        """One unusable key in a roster would stop every round."""
        try:
            Link(self.office.identity, request.link_key, "", "", "")
            if request.on_backbone:
                card = Card.from_wire(self._card_of(request).to_wire())
                seal(self.codebook.suite, card.seal_key, b"", b"")
        except (ProtocolError, ValueError):
            raise ValueError(f"the request of {request.name} holds an unusable key") from None
        if holder := self._holder_of.get(request.link_key):
            raise ValueError(f"these keys are enrolled already, for {holder}")

    def _withdraw(self, member: Member, credentials: list[Credentials]) -> None:
        self._revoked = [*self._revoked, *(one for each in credentials for one in _serials(each))]
        for each in credentials:
            del self._holder_of[each.request.link_key]
        self._lists_changed()
        if member.role == "broker":
            self.grants_changed()

    def _lists_changed(self) -> None:
        # Following the clock keeps a register that is restored from a backup ahead of the nodes.
        self._lists_version = max(self._opened_at + 1, int(time.time()))

    def _card(self, name: str) -> Card:
        return self._card_of(self.members[name].credentials[-1].request)

    def _card_of(self, request: Request) -> Card:
        seal_key = request.seal_keys.get(self.codebook.suite, b"")
        return Card(request.name, request.sign_key, seal_key, request.link_key)

    def _enrolment(self, collector: str) -> Publish:
        homes = {
            name: [each.request.link_key for each in self.members[name].credentials]
            for name in self._homes(collector)
        }
        return self._authority.enrol(self._lists_version, collector, homes)


def _logins(credentials: Credentials) -> dict[str, str]:
    return {use: certificates.login_of(each) for use, each in credentials.certificates.items()}


def _serials(credentials: Credentials) -> list[str]:
    current = map(certificates.serial_of, credentials.certificates.values())
    return [*credentials.superseded, *map(str, current)]
