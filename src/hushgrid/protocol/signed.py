"""Signed packets: version, signer's name, Ed25519 signature, body.

The signer stands outside the body so that nothing is decoded before it is authenticated.
"""

from collections.abc import Mapping
from typing import NamedTuple

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.keys import Identity, label
from hushgrid.protocol.topics import VERSION

SIGNATURE_BYTES = 64
MAX_DISPATCH_BYTES = 256 * 1024
MAX_DOCUMENT_BYTES = 8 * 1024 * 1024


class Signed(NamedTuple):
    signer: str
    signature: bytes
    body: bytes


def sign(identity: Identity, signer: str, body: bytes) -> bytes:
    """Return the packet that carries `body`."""
    signature = identity.signing.sign(_signed_bytes(signer, body))
    return bytes([VERSION, len(signer)]) + signer.encode() + signature + body


def split(packet: bytes) -> Signed:
    """Take a packet apart, without checking its signature. Raises ProtocolError."""
    if len(packet) < 2 or len(packet) < 2 + packet[1] + SIGNATURE_BYTES:
        raise ProtocolError(Reason.MALFORMED, "too short for a signed packet")
    if packet[0] != VERSION:
        raise ProtocolError(Reason.VERSION, f"protocol version {packet[0]}")
    name_end = 2 + packet[1]
    body_start = name_end + SIGNATURE_BYTES
    signer = packet[2:name_end].decode("ascii", errors="replace")
    return Signed(signer, packet[name_end:body_start], packet[body_start:])


def verify(packet: bytes, sign_keys: Mapping[str, bytes], max_bytes: int) -> Signed:
    """Raises ProtocolError unless one of `sign_keys`, by name, signed the packet."""
    if len(packet) > max_bytes:
        raise ProtocolError(Reason.OVERSIZED, f"{len(packet)} bytes, over {max_bytes}")
    signed = split(packet)
    key = sign_keys.get(signed.signer)
    if not (key and is_signed(key, signed.signature, _signed_bytes(signed.signer, signed.body))):
        raise ProtocolError(Reason.FORGED, f"no valid signature by {signed.signer!r:.40}")
    return signed


def is_signed(sign_key: bytes, signature: bytes, data: bytes) -> bool:
    try:
        Ed25519PublicKey.from_public_bytes(sign_key).verify(signature, data)
    except InvalidSignature:
        return False
    return True


def _signed_bytes(signer: str, body: bytes) -> bytes:
    return label("signed", signer, "") + body
