"""Opening a cascade's layers, whatever their size, with the keys that a party holds."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from hushgrid.audit.recording import Recording
from hushgrid.audit.sight import Attempt
from hushgrid.protocol import masks
from hushgrid.protocol.codebook import HOPS
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import label
from hushgrid.protocol.masks import MASK_SEED_BYTES, Vector
from hushgrid.protocol.messages import RECEIPT_BYTES

EVERY_HOP = range(HOPS + 1)


class Peeled(NamedTuple):
    """A packet, opened as far as the keys go."""

    packets: list[bytes]
    """The packet itself, and then each one inside it."""
    seeds: list[bytes]
    core: bytes | None
    """What the aggregator's layer holds."""
    cells: Vector | None
    """The core's cells, less the masks of `seeds`."""

    @property
    def receipt(self) -> bytes:
        return (self.core or b"")[:RECEIPT_BYTES]


class Keyring:
    """The keys of the hops in `held`, for one attempt."""

    def __init__(self, recording: Recording, attempt: Attempt, held: Collection[int]) -> None:
        self._attempt, self._codebook = attempt, recording.codebook
        self.cascade = recording.programme.cascade(attempt.slot, attempt.number)
        self._keys = {hop: recording.identities[self.cascade.route[hop].name] for hop in held}

    def peel(self, hop: int, packet: bytes) -> Peeled:
        packets = [packet]
        seeds: list[bytes] = []
        seed_bytes = MASK_SEED_BYTES if self._codebook.masked else 0
        while (plain := self._open("layer", hop, packets[-1])) is not None:
            if hop == HOPS:
                cells = np.subtract(self.vector(plain[RECEIPT_BYTES:]), self.mask(seeds))
                return Peeled(packets, seeds, plain, cells)
            seeds.append(plain[:seed_bytes])
            packets.append(plain[seed_bytes:])
            hop += 1
        return Peeled(packets, seeds, None, None)

    def running_sum(self, hop: int) -> bytes | None:
        """The sum of masks that came with the batch for `hop`; empty where none is due."""
        if hop == 0 or not self._codebook.masked:
            return b""
        batch = self._attempt.batches.get(hop)
        return self._open("masks", hop, batch.masks) if batch else None

    def mask(self, seeds: Collection[bytes]) -> Vector:
        total = np.zeros(self.cascade.cells, np.uint32)
        for seed in seeds:
            if len(seed) == MASK_SEED_BYTES:
                total += masks.expand(seed, self.cascade.cells)
        return total

    def vector(self, data: bytes) -> Vector:
        size = 4 * self.cascade.cells
        return masks.from_bytes(data[:size].ljust(size, b"\0"))

    def _open(self, purpose: str, hop: int, sealed: bytes) -> bytes | None:
        if hop not in self._keys:
            return None
        info = label(purpose, *self.cascade.header, hop)
        try:
            return self._keys[hop].unseal(self._codebook.suite, sealed, info)
        except ProtocolError:
            return None
