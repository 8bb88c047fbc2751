"""One attempt's cascade: wrapping a tally, mixing a batch, and opening the result."""

import secrets
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushgrid.protocol import masks
from hushgrid.protocol.codebook import HOPS
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.keys import SEAL_OVERHEAD, Identity, label, seal
from hushgrid.protocol.masks import MASK_SEED_BYTES, Vector
from hushgrid.protocol.messages import RECEIPT_BYTES, Batch
from hushgrid.protocol.roster import Roster

CHECK_CELL = 0
"""Holds 1 in every tally, so a total whose masks did not cancel gives itself away."""


class Tally(NamedTuple):
    receipt: bytes
    cells: Vector


class Layer(NamedTuple):
    mask_seed: bytes
    inner: bytes


class Cascade:
    """The route, sizes and keys of one attempt. Hops 0 to 2 are mixes; hop 3 is the aggregator.

    Methods that take a peer's bytes raise ProtocolError.
    """

    def __init__(self, roster: Roster, slot: int, attempt: int, cells: int) -> None:
        self.roster, self.slot, self.attempt, self.cells = roster, slot, attempt, cells
        self.codebook = roster.codebook
        self.route = roster.route(slot, attempt)
        self.first_hop = HOPS if self.codebook.privacy == "plain" else 0
        self._seed_bytes = MASK_SEED_BYTES if self.codebook.masked else 0

    @property
    def header(self) -> tuple[str, int, int, int]:
        """The leading fields of every message of this attempt."""
        return self.roster.programme, self.slot, self.roster.version, self.attempt

    def packet_bytes(self, hop: int) -> int:
        """The one size of every packet that `hop` receives."""
        overhead = SEAL_OVERHEAD[self.codebook.suite]
        core = RECEIPT_BYTES + 4 * self.cells + overhead
        return core + (HOPS - hop) * (overhead + self._seed_bytes)

    def wrap(self, tally: Tally) -> bytes:
        """Return the packet for the first hop, under fresh masks."""
        seeds = [new_mask_seed()[: self._seed_bytes] for _ in range(self.first_hop, HOPS)]
        cells = tally.cells
        for seed in filter(None, seeds):
            cells = cells + masks.expand(seed, self.cells)
        packet = self._seal("layer", HOPS, tally.receipt + masks.to_bytes(cells))
        for hop, seed in reversed(list(enumerate(seeds))):
            packet = self._seal("layer", hop, seed + packet)
        return packet

    def peel(self, identity: Identity, hop: int, packet: bytes) -> Layer:
        """Open a mix's layer."""
        plain = self._open_layer(identity, hop, packet)
        return Layer(plain[: self._seed_bytes], plain[self._seed_bytes :])

    def open_tally(self, identity: Identity, packet: bytes) -> Tally:
        """Open the aggregator's layer. Its cells are still masked at `sum` and `dp`."""
        plain = self._open_layer(identity, HOPS, packet)
        return Tally(plain[:RECEIPT_BYTES], masks.from_bytes(plain[RECEIPT_BYTES:]))

    def open_masks(self, identity: Identity, batch: Batch) -> Vector:
        """Return the running sum of masks that came with a batch; zeros at `onion`."""
        if not self.codebook.masked:
            return np.zeros(self.cells, np.uint32)
        plain = identity.unseal(
            self.codebook.suite, batch.masks or b"", self._info("masks", batch.hop)
        )
        if len(plain) != 4 * self.cells:
            raise ProtocolError(Reason.MALFORMED, "the sum of masks has the wrong length")
        return masks.from_bytes(plain)

    def mix(self, hop: int, layers: Sequence[Layer], running: Vector) -> Batch:
        """Shuffle the peeled packets, and add their masks to the `running` sum."""
        self.check_size(len(layers))
        sealed = None
        if self.codebook.masked:
            for layer in layers:
                running = running + masks.expand(layer.mask_seed, self.cells)
            sealed = self._seal("masks", hop + 1, masks.to_bytes(running))
        return Batch(*self.header, hop + 1, shuffled([layer.inner for layer in layers]), sealed)

    def check_size(self, count: int) -> None:
        if count < self.codebook.min_batch:
            raise ProtocolError(Reason.SMALL_BATCH, f"{count} of {self.codebook.min_batch} tallies")

    def _open_layer(self, identity: Identity, hop: int, packet: bytes) -> bytes:
        if len(packet) != self.packet_bytes(hop):
            raise ProtocolError(Reason.MALFORMED, f"a packet of hop {hop} has the wrong size")
        return identity.unseal(self.codebook.suite, packet, self._info("layer", hop))

    def _seal(self, purpose: str, hop: int, plain: bytes) -> bytes:
        return seal(self.codebook.suite, self.route[hop].seal_key, plain, self._info(purpose, hop))

    def _info(self, purpose: str, hop: int) -> bytes:
        return label(purpose, *self.header, hop)


def new_mask_seed() -> bytes:
    return secrets.token_bytes(MASK_SEED_BYTES)


def shuffled(packets: Sequence[bytes]) -> tuple[bytes, ...]:
    return tuple(secrets.SystemRandom().sample(packets, len(packets)))
