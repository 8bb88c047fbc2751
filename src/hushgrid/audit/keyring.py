"""Opening a cascade's layers, whatever their size, with the keys that a party holds."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hushgrid.audit.recording import Recording
from hushgrid.audit.sight import Attempt
from hushgrid.protocol import masks
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import label
from hushgrid.protocol.masks import MASK_SEED_BYTES, Vector
from hushgrid.protocol.messages import RECEIPT_BYTES


class Peeled(NamedTuple):
    """A packet, opened as far as the keys go."""

    packets: list[bytes]
    """The packet itself, and then each one inside it."""
    heads: list[bytes]
    """What each mix's layer holds for that mix: a seed and, in edition 2, who vouches for it."""
    core: bytes | None
    """What the aggregator's layer holds."""
    cells: Vector | None
    """The core's cells, less the masks of those seeds."""

    @property
    def receipt(self) -> bytes:
        return (self.core or b"")[:RECEIPT_BYTES]

    @property
    def seeds(self) -> list[bytes]:
        return [head[:MASK_SEED_BYTES] for head in self.heads]


class Keyring:
    """The keys of the hops in `held`, for one attempt."""

    def __init__(self, recording: Recording, attempt: Attempt, held: Collection[int]) -> None:
        self._attempt, self._codebook = attempt, recording.codebook
        self.cascade = recording.programme.cascade(attempt.slot, attempt.number)
        self.held = set(held)
        self._keys = {hop: recording.identities[self.cascade.route[hop].name] for hop in held}

    def peel(self, hop: int, packet: bytes) -> Peeled:
        peeled, head_bytes = Peeled([packet], [], None, None), self.cascade.head_bytes
        while (plain := self._open(hop, "layer", hop, peeled.packets[-1])) is not None:
            if hop == self.cascade.hops:
                cells = np.subtract(self.vector(plain[RECEIPT_BYTES:]), self.mask(peeled.seeds))
                return peeled._replace(core=plain, cells=cells)
            peeled.heads.append(plain[:head_bytes])
            peeled.packets.append(plain[head_bytes:])
            hop += 1
        return peeled

    def sum_from(self, mix: int) -> bytes | None:
        """The sum of masks that a mix gave out, if it opens; empty at a level without masks.

        In edition 1 it includes the earlier mixes' sums.
        """
        if not self._codebook.masked:
            return b""
        if self._codebook.edition == 1:
            batch = self._attempt.batches.get(mix + 1)
            return self._open(mix + 1, "masks", mix + 1, batch.masks) if batch else None
        share = self._attempt.shares.get(self.cascade.route[mix].name)
        return self._open(self.cascade.hops, "share", mix, share) if share else None

    def mask(self, seeds: Collection[bytes]) -> Vector:
        total = np.zeros(self.cascade.cells, np.uint32)
        for seed in seeds:
            if len(seed) == MASK_SEED_BYTES:
                total += masks.expand(seed, self.cascade.cells)
        return total

    def vector(self, data: bytes) -> Vector:
        size = 4 * self.cascade.cells
        return masks.from_bytes(data[:size].ljust(size, b"\0"))

    def _open(self, holder: int, purpose: str, hop: int, sealed: bytes) -> bytes | None:
        if holder not in self._keys:
            return None
        info = label(purpose, *self.cascade.header, hop)
        try:
            return self._keys[holder].unseal(self._codebook.suite, sealed, info)
        except ProtocolError:
            return None
