"""The authority's own keys and certificates, and the stages of a change of its key."""

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from hushgrid.deploy import files
from hushgrid.deploy.enrolment import certificates
from hushgrid.deploy.enrolment.certificates import CertificateAuthority
from hushgrid.deploy.enrolment.documents import KEYS_FILE, read_identities, write_identities
from hushgrid.deploy.enrolment.handover import Handover
from hushgrid.nodes.state import State, Stored
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.roster import AUTHORITY

LOGIN_FILE, NEXT_LOGIN_FILE = "tls.pem", "tls-next.pem"
TRUST_FILE, FORMER_TRUST_FILE = "ca.pem", "ca-former.pem"
"""After a handover, a broker shows its old certificate until it has been given the new one."""

# A handover goes in stages, so that nobody is shown a certificate that it cannot yet check.
#
#   stage      members trust   clients' certificates   brokers' certificates, and the roster
#   SETTLED    one root        that root's             that root's
#   TRUSTING   old and new     old                     old
#   MOVED      old and new     new                     old
#
# A member that follows none of this works until the stage is SETTLED again, under the new key.
SETTLED, TRUSTING, MOVED = "settled", "trusting", "moved"


class Office:
    """Methods raise ValueError."""

    stage = Stored(SETTLED)
    _ca = Stored("")
    _next_ca = Stored("")
    _handovers = Stored[Sequence[Mapping[str, Any]]](())

    def __init__(self, folder: Path, state: State) -> None:
        self.folder, self.state = folder, state
        self._identities = read_identities(folder / KEYS_FILE)
        self._login_is_due = False
        self._issuer = cache(self._make_issuer)

    @property
    def handovers(self) -> list[Handover]:
        return [Handover.from_wire(each) for each in self._handovers]

    @cached_property
    def identity(self) -> Identity:
        """The keys that sign the roster."""
        return self._identity_of(self._ca) if self._ca else self._identities[0]

    @property
    def roots(self) -> str:
        return self._ca + self._next_ca

    def found(self, programme: str) -> None:
        self._ca = certificates.make_root(self.identity, f"Hushgrid {programme}")
        self.renew_login()

    def renew_login(self) -> None:
        """Have `write_files` replace the certificate with which the authority logs in."""
        self._login_is_due = True

    def issuer(self, *, for_broker: bool = False) -> CertificateAuthority:
        return self._issuer(self._next_ca if self.stage == MOVED and not for_broker else self._ca)

    def revocation_lists(self, serials: Sequence[str], version: int) -> str:
        """One for each root, since a certificate is refused if its issuer has none."""
        numbers = [int(each) for each in serials]
        roots = filter(None, (self._ca, self._next_ca))
        return "".join(self._issuer(each).revocation_list(numbers, version) for each in roots)

    def begin_handover(self, programme: str) -> None:
        new = Identity()
        self._identities = [self.identity, new]
        write_identities(self.folder / KEYS_FILE, self._identities)
        name = f"Hushgrid {programme} key {len(self._handovers) + 2}"
        self.stage, self._next_ca = TRUSTING, certificates.make_root(new, name)

    def move_clients(self) -> None:
        self.stage = MOVED
        self.renew_login()

    def finish_handover(self) -> None:
        files.write(self.folder / FORMER_TRUST_FILE, files.read_text(self.folder / TRUST_FILE))
        new = self._identity_of(self._next_ca)
        self._handovers = [*self._handovers, Handover.between(self.identity, new).to_wire()]
        self.stage, self._ca, self._next_ca, self.identity = SETTLED, self._next_ca, "", new

    def write_files(self, trust: str) -> None:
        """Bring the folder into line with what has been stored. `trust` is its `ca.pem`."""
        if self.stage == SETTLED and len(self._identities) > 1:
            write_identities(self.folder / KEYS_FILE, [self.identity])
        files.write(self.folder / TRUST_FILE, trust)
        login, following = self.folder / LOGIN_FILE, self.folder / NEXT_LOGIN_FILE
        if self._login_is_due:
            self._write_login(login, self._next_ca if self.stage == MOVED else self._ca)
        if self.stage == TRUSTING:
            self._write_login(following, self._next_ca)
        else:
            following.unlink(missing_ok=True)

    def _write_login(self, path: Path, root: str) -> None:
        identity = self._identity_of(root)
        certificate = self._issuer(root).issue(AUTHORITY, certificates.public_tls_key(identity))
        files.write(path, certificates.with_private_key(identity, certificate), files.PRIVATE)

    def _make_issuer(self, root: str) -> CertificateAuthority:
        return CertificateAuthority(self._identity_of(root), root)

    def _identity_of(self, root: str) -> Identity:
        for each in self._identities:
            if certificates.is_root_of(each, root):
                return each
        raise ValueError(f"{self.folder / KEYS_FILE}: these are not the keys of this register")
