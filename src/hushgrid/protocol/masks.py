"""Vectors of counts modulo 2³², and the masks that hide them."""

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from numpy.typing import NDArray

MASK_SEED_BYTES = 32

Vector = NDArray[np.uint32]
"""Unsigned addition wraps, which is the arithmetic that masking needs."""


def to_bytes(vector: Vector) -> bytes:
    return vector.astype("<u4", copy=False).tobytes()


def from_bytes(data: bytes) -> Vector:
    return np.frombuffer(data, "<u4").astype(np.uint32)


def to_signed(vector: Vector) -> NDArray[np.int64]:
    """Read a total as two's complement, since noise can take it below zero."""
    return vector.view(np.int32).astype(np.int64)


def expand(seed: bytes, cells: int) -> Vector:
    """Return the mask of a seed: ChaCha20's key stream. A seed is used once, so the nonce is 0."""
    stream = Cipher(algorithms.ChaCha20(seed, bytes(16)), mode=None).encryptor()
    return from_bytes(stream.update(bytes(4 * cells)))
