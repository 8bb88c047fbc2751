"""Grants that come through a broker, signed, so that nobody has to carry files to members."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from hushgrid.deploy import files
from hushgrid.deploy.enrolment import certificates
from hushgrid.deploy.enrolment.documents import Grant
from hushgrid.deploy.enrolment.handover import Handover, follow
from hushgrid.errors import InputError
from hushgrid.protocol import signed
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.roster import AUTHORITY
from hushgrid.protocol.schema import Binary, Message, array, decode

MAX_HANDOVERS = 64


@dataclass(frozen=True)
class Post(Message):
    TYPE = "post"

    handovers: Annotated[tuple[Handover, ...], array(Handover.from_wire, MAX_HANDOVERS)]
    """Apart from the grant, which is not read before its signer is known."""
    grant: Binary


def sign_grant(identity: Identity, grant: Grant) -> bytes:
    post = Post(tuple(grant.handovers), files.record_text(grant).encode())
    return signed.sign(identity, AUTHORITY, post.encode())


def newer_grant(packet: bytes, held: Grant) -> Grant | None:
    """Return a posted grant, unless it is no later than `held`.

    Raises:
        InputError: it is not the authority's grant for the same keys, or not valid yet.
    """
    place = Path("the posted grant")
    try:
        post = decode(signed.split(packet).body, Post)
        keys = {AUTHORITY: follow(held.authority_key, post.handovers)}
        signed.verify(packet, keys, signed.MAX_DOCUMENT_BYTES)
    except ProtocolError as error:
        raise InputError(f"{place}: {error.detail}") from None
    grant = files.parse_record(post.grant.decode(errors="replace"), Grant, place)
    if (grant.name, grant.link_key) != (held.name, held.link_key):
        raise InputError(f"{place}: it is for other keys")
    if grant.version <= held.version:
        return None
    # Installed, it would shut the member out of the broker by which a better one must come.
    if certificates.is_premature(*grant.certificates.values(), revocation_list=grant.revoked):
        raise InputError(f"{place}: it is not valid yet, so this clock or the authority's is wrong")
    return grant
