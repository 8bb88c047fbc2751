"""A change of the authority's key, which the old key and the new one both sign, as in TUF."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Self

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from hushgrid.protocol.keys import Identity, label
from hushgrid.protocol.schema import Record, binary


@dataclass(frozen=True)
class Handover(Record):
    old_key: Annotated[bytes, binary(32)]
    new_key: Annotated[bytes, binary(32)]
    old_signature: Annotated[bytes, binary(64)]
    new_signature: Annotated[bytes, binary(64)]

    @classmethod
    def between(cls, old: Identity, new: Identity) -> Self:
        text = _text(old.sign_key, new.sign_key)
        return cls(old.sign_key, new.sign_key, old.signing.sign(text), new.signing.sign(text))

    @property
    def is_signed(self) -> bool:
        text = _text(self.old_key, self.new_key)
        try:
            Ed25519PublicKey.from_public_bytes(self.old_key).verify(self.old_signature, text)
            Ed25519PublicKey.from_public_bytes(self.new_key).verify(self.new_signature, text)
        except (InvalidSignature, ValueError):
            return False
        return True


def _text(old_key: bytes, new_key: bytes) -> bytes:
    return label("handover", old_key.hex(), new_key.hex())


def follow(trusted_key: bytes, handovers: Sequence[Handover]) -> bytes:
    """Return the key to which signed handovers lead from `trusted_key`: itself, if none does."""
    for each in handovers:
        if each.old_key == trusted_key and each.is_signed:
            trusted_key = each.new_key
    return trusted_key
