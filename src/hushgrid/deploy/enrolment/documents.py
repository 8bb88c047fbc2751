"""The files of enrolment. Only `Keys` is secret."""

import hashlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from hushgrid.deploy import files
from hushgrid.deploy.config import require_name
from hushgrid.deploy.enrolment import certificates
from hushgrid.deploy.enrolment.handover import Handover
from hushgrid.errors import InputError
from hushgrid.nodes.programme import Programme, load_programme
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import SEED_BYTES, Identity
from hushgrid.protocol.roster import AGGREGATOR, AUTHORITY

Role = Literal["hems", "collector", "aggregator", "broker"]

KEYS_FILE, REQUEST_FILE, MEMBERSHIP_FILE = "keys.json", "request.json", "membership.json"
MAIN, LOCAL = "tls", "tls-local"
"""The names of a member's certificates. A collector has a second, for its neighbourhood."""


@dataclass(frozen=True)
class Keys:
    seeds: list[bytes] = field(repr=False)
    """Oldest first."""

    def __post_init__(self) -> None:
        if {len(seed) for seed in self.seeds} != {SEED_BYTES}:
            raise ValueError(f"seeds must list one or more seeds of {SEED_BYTES} bytes")


def read_identities(path: Path) -> list[Identity]:
    """Raises InputError, also if other users could read the file."""
    keys = files.read_record(path, Keys)
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"{path}: other users can get at these private keys; chmod 600 the file")
    return [Identity(seed) for seed in keys.seeds]


def write_identities(path: Path, identities: list[Identity]) -> None:
    files.write_record(path, Keys([each.seed for each in identities]), files.PRIVATE)


def fingerprint(*public: bytes) -> str:
    """Return 128 bits that two people can compare by telephone."""
    return hashlib.sha256(b"".join(public)).digest()[:16].hex("-", 2)


@dataclass(frozen=True)
class Request:
    """Public keys, on their way to the authority."""

    role: Role
    name: str
    link_key: bytes
    tls_key: bytes
    sign_key: bytes = b""
    seal_keys: dict[str, bytes] = field(default_factory=dict)
    """By suite, since the node does not yet know the programme's."""

    def __post_init__(self) -> None:
        require_name("name", self.name)
        if self.name == AUTHORITY or (self.name == AGGREGATOR) != (self.role == AGGREGATOR):
            raise ValueError(f"name: the {AGGREGATOR} and the {AUTHORITY} bear their roles' names")
        if self.on_backbone and not (self.sign_key and self.seal_keys):
            raise ValueError(f"sign_key and seal_keys must be given for the role {self.role}")

    @property
    def on_backbone(self) -> bool:
        """Whether the roster will list it. Other members neither sign nor unseal."""
        return self.role in ("collector", AGGREGATOR)

    @property
    def fingerprint(self) -> str:
        seal_keys = (self.seal_keys[suite] for suite in sorted(self.seal_keys))
        return fingerprint(self.sign_key, self.link_key, *seal_keys, self.tls_key)


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    def __post_init__(self) -> None:
        if not 0 < self.port < 65_536:
            raise ValueError("port must be from 1 to 65535")
        plain = self.host.isascii() and self.host.translate(str.maketrans("", "", ".:-")).isalnum()
        if not plain:
            raise ValueError("host must be a DNS name or an IP address")

    @property
    def url(self) -> str:
        return f"mqtts://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


@dataclass(frozen=True)
class Grant:
    """The authority's answer to a request."""

    role: Role
    name: str
    link_key: bytes
    """Which of the node's keys this is for."""
    authority_key: bytes
    roster: bytes
    ca: str
    certificates: dict[str, str]
    broker: Address
    neighbourhood: Address | None = None
    collector: str | None = None
    enrolment: bytes | None = None
    """A collector's first list of homes."""
    acl: str | None = None
    revoked: str | None = None
    """A revocation list for each root in `ca`."""
    handovers: list[Handover] = field(default_factory=list)
    """Every change of the authority's key, oldest first."""

    def __post_init__(self) -> None:
        require_name("name", self.name)
        if self.certificates.keys() != ({MAIN, LOCAL} if self.role == "collector" else {MAIN}):
            raise ValueError("certificates are not those of this role")
        if self.role == "hems" and self.collector not in self.programme().roster.cards:
            raise ValueError("collector is not in the roster")
        self.programme()
        try:
            _ = self.version, self.expiry_warnings()
        except ValueError:
            raise ValueError("ca, certificates or revoked is damaged") from None

    @property
    def version(self) -> int:
        """It rises with every change that a member must install."""
        return certificates.version_of(self.revoked) if self.revoked else 0

    @property
    def first_authority_key(self) -> bytes:
        return self.handovers[0].old_key if self.handovers else self.authority_key

    @property
    def post_topic(self) -> str:
        return self.programme().topics.post(self.link_key.hex())

    def expiry_warnings(self) -> list[str]:
        warnings = (
            certificates.expiry_warning(f"The certificate of {self.name}", self.certificates[MAIN]),
            certificates.expiry_warning("The root certificate", self.ca, "hushgrid handover"),
        )
        return [each for each in warnings if each]

    def replaces(self, earlier: "Grant") -> bool:
        """Whether it is of another key or programme, so that a node must begin anew with it."""
        names = {each.programme().roster.programme for each in (self, earlier)}
        return self.authority_key != earlier.authority_key or len(names) > 1

    def programme(self, roster: bytes | None = None) -> Programme:
        """Raises ValueError unless the authority signed `roster`, by default the grant's own."""
        try:
            return load_programme(self.authority_key, roster or self.roster)
        except (ProtocolError, ValueError) as error:
            raise ValueError(f"roster is unusable: {error}") from None


@dataclass(frozen=True)
class Membership:
    grant: Grant
    """The latest."""
    enrolled_roster: bytes
    """From the first grant of this programme and key. It sets the least privacy accepted."""

    def __post_init__(self) -> None:
        self.grant.programme(self.enrolled_roster)
