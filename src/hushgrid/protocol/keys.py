"""A node's private keys, all derived from one seed, and sealing with HPKE (RFC 9180)."""

import secrets
from functools import cached_property, lru_cache

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hashes, hpke
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.mlkem import MLKEM768PrivateKey, MLKEM768PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.roster import Card

SEED_BYTES = 32
SEAL_OVERHEAD = {"x25519": 32 + 16, "mlkem768-x25519": 1120 + 16}

_SUITES = {
    name: hpke.Suite(kem, hpke.KDF.HKDF_SHA256, hpke.AEAD.CHACHA20_POLY1305)
    for name, kem in (("x25519", hpke.KEM.X25519), ("mlkem768-x25519", hpke.KEM.MLKEM768_X25519))
}


def label(purpose: str, *parts: object) -> bytes:
    """Return a domain separator. No part holds a space, so no two lists give the same bytes."""
    return " ".join(["hushgrid/1", purpose, *map(str, parts)]).encode()


def derive(secret: bytes, info: bytes, length: int) -> bytes:
    """HKDF-SHA256 without salt."""
    return HKDF(hashes.SHA256(), length, None, info).derive(secret)


class Identity:
    """Private keys. Each is derived on first use, since a home needs only one of them."""

    def __init__(self, seed: bytes | None = None) -> None:
        """Take a stored seed, or draw a new one from the system's secure generator."""
        self.seed = secrets.token_bytes(SEED_BYTES) if seed is None else seed
        if len(self.seed) != SEED_BYTES:
            raise ValueError(f"a seed has {SEED_BYTES} bytes")

    def _secret(self, use: str, length: int = 32) -> bytes:
        return derive(self.seed, label("key", use), length)

    @cached_property
    def signing(self) -> Ed25519PrivateKey:
        return Ed25519PrivateKey.from_private_bytes(self._secret("sign"))

    @cached_property
    def linking(self) -> X25519PrivateKey:
        return X25519PrivateKey.from_private_bytes(self._secret("link"))

    @cached_property
    def _sealing(self) -> X25519PrivateKey:
        return X25519PrivateKey.from_private_bytes(self._secret("seal"))

    @cached_property
    def _hybrid(self) -> tuple[MLKEM768PrivateKey, X25519PrivateKey]:
        return (
            MLKEM768PrivateKey.from_seed_bytes(self._secret("hybrid-mlkem", 64)),
            X25519PrivateKey.from_private_bytes(self._secret("hybrid-x25519")),
        )

    @cached_property
    def sign_key(self) -> bytes:
        return self.signing.public_key().public_bytes_raw()

    @cached_property
    def link_key(self) -> bytes:
        return self.linking.public_key().public_bytes_raw()

    def card(self, name: str, suite: str) -> Card:
        """Return the public keys that a roster lists."""
        parts = (self._sealing,) if suite == "x25519" else self._hybrid
        seal_key = b"".join(part.public_key().public_bytes_raw() for part in parts)
        return Card(name, self.sign_key, seal_key, self.link_key)

    def unseal(self, suite: str, sealed: bytes, info: bytes) -> bytes:
        """Raises ProtocolError unless `sealed` was made for this identity with this `info`."""
        key = self._sealing if suite == "x25519" else hpke.MLKEM768X25519PrivateKey(*self._hybrid)
        try:
            return _SUITES[suite].decrypt(sealed, key, info)
        except (InvalidTag, ValueError):
            raise ProtocolError(Reason.FORGED, "a sealed packet does not open") from None


def seal(suite: str, seal_key: bytes, plaintext: bytes, info: bytes) -> bytes:
    """Encrypt to a card's `seal_key`. Raises ProtocolError if the key is unusable."""
    try:
        return _SUITES[suite].encrypt(plaintext, _public(seal_key), info)
    except ValueError:
        raise ProtocolError(Reason.MALFORMED, "the roster lists an unusable seal_key") from None


@lru_cache(maxsize=64)
def _public(seal_key: bytes) -> X25519PublicKey | hpke.MLKEM768X25519PublicKey:
    curve = X25519PublicKey.from_public_bytes(seal_key[-32:])
    if len(seal_key) == 32:
        return curve
    return hpke.MLKEM768X25519PublicKey(MLKEM768PublicKey.from_public_bytes(seal_key[:-32]), curve)
