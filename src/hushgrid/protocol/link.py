"""The link between a home and its collector: fixed-size sealed packets, and verifiable coins."""

import hmac
import secrets

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.keys import Identity, derive, label
from hushgrid.protocol.topics import VERSION

UP_BYTES = 512
DOWN_BYTES = 256
FRAME_BYTES = 1 + 12 + 2 + 16
"""Version, nonce, length and tag: what a packet holds besides its message and padding."""


class Link:
    """The keys that a home and its collector share. Either side derives the same ones."""

    __slots__ = ("coin_key", "down_key", "up_key")

    def __init__(
        self, own: Identity, peer_link_key: bytes, programme: str, collector: str, home: str
    ) -> None:
        """Raises ProtocolError if the peer's key is a point of small order."""
        try:
            shared = own.linking.exchange(X25519PublicKey.from_public_bytes(peer_link_key))
        except ValueError:
            raise ProtocolError(Reason.MALFORMED, "unusable link_key") from None
        keys = derive(shared, label("link", programme, collector, home), 96)
        self.up_key, self.down_key, self.coin_key = keys[:32], keys[32:64], keys[64:]


def coin(coin_key: bytes, request_id: bytes, nonce: bytes) -> int:
    """Return a 16-bit coin that the home cannot choose and its collector can recompute."""
    return int.from_bytes(hmac.digest(coin_key, request_id + nonce, "sha256")[:2])


def seal_packet(key: bytes, topic: str, body: bytes, size: int) -> bytes:
    """Return a packet of exactly `size` bytes, valid on `topic` alone.

    Raises:
        ValueError: `body` does not fit.
    """
    if len(body) > size - FRAME_BYTES:
        raise ValueError(f"a message of {len(body)} bytes does not fit a packet of {size}")
    # Random, because a counter could repeat after a device loses its state.
    nonce = secrets.token_bytes(12)
    padded = len(body).to_bytes(2) + body.ljust(size - FRAME_BYTES, b"\0")
    return bytes([VERSION]) + nonce + ChaCha20Poly1305(key).encrypt(nonce, padded, topic.encode())


def open_packet(key: bytes, topic: str, packet: bytes, size: int) -> bytes:
    """Return a packet's message. Raises ProtocolError."""
    if len(packet) != size or size < FRAME_BYTES:
        reason = Reason.OVERSIZED if len(packet) > size else Reason.MALFORMED
        raise ProtocolError(reason, f"{len(packet)} bytes, not {size}")
    if packet[0] != VERSION:
        raise ProtocolError(Reason.VERSION, f"protocol version {packet[0]}")
    try:
        padded = ChaCha20Poly1305(key).decrypt(packet[1:13], packet[13:], topic.encode())
    except InvalidTag:
        raise ProtocolError(Reason.FORGED, "a link packet does not open") from None
    length = int.from_bytes(padded[:2])
    if length > len(padded) - 2:
        raise ProtocolError(Reason.MALFORMED, "the length runs past the packet")
    return padded[2 : 2 + length]
