"""One attempt's cascade: wrapping a tally, mixing a batch, and opening the result."""

import secrets
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from hushgrid.protocol import masks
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
    collector: int | None = None
    """From edition 2 on, the number of the collector that vouches for the seed."""


class Cascade:
    """The route, sizes and keys of one attempt. Hop number `hops` is the aggregator.

    Methods that take a peer's bytes raise ProtocolError.
    """

    def __init__(self, roster: Roster, slot: int, attempt: int, cells: int) -> None:
        self.roster, self.slot, self.attempt, self.cells = roster, slot, attempt, cells
        self.codebook = roster.codebook
        self.route = roster.route(slot, attempt)
        self.hops = self.codebook.mixes
        self.first_hop = self.hops if self.codebook.privacy == "plain" else 0
        self._seed_bytes = MASK_SEED_BYTES if self.codebook.masked else 0

    @property
    def head_bytes(self) -> int:
        """How much of a mix's layer is for that mix."""
        return self._seed_bytes

    @property
    def header(self) -> tuple[str, int, int, int]:
        """The leading fields of every message of this attempt."""
        return self.roster.programme, self.slot, self.roster.version, self.attempt

    def packet_bytes(self, hop: int) -> int:
        """The one size of every packet that `hop` receives."""
        overhead = SEAL_OVERHEAD[self.codebook.suite]
        core = RECEIPT_BYTES + 4 * self.cells + overhead
        return core + (self.hops - hop) * (overhead + self.head_bytes)

    def wrap(self, tally: Tally) -> bytes:
        """Return the packet for the first hop, under fresh masks."""
        return self._wrap(tally, lambda _hop, seed: seed)

    def _wrap(self, tally: Tally, head: Callable[[int, bytes], bytes]) -> bytes:
        seeds = [new_mask_seed()[: self._seed_bytes] for _ in range(self.first_hop, self.hops)]
        cells = tally.cells
        for seed in filter(None, seeds):
            cells = cells + masks.expand(seed, self.cells)
        packet = self._seal("layer", self.hops, tally.receipt + masks.to_bytes(cells))
        for hop, seed in reversed(list(enumerate(seeds))):
            packet = self._seal("layer", hop, head(hop, seed) + packet)
        return packet

    def peel(self, identity: Identity, hop: int, packet: bytes) -> Layer:
        """Open a mix's layer."""
        plain = self._open_layer(identity, hop, packet)
        return Layer(plain[: self._seed_bytes], plain[self._seed_bytes :])

    def open_tally(self, identity: Identity, packet: bytes) -> Tally:
        """Open the aggregator's layer. Its cells are still masked at `sum` and `dp`."""
        plain = self._open_layer(identity, self.hops, packet)
        return Tally(plain[:RECEIPT_BYTES], masks.from_bytes(plain[RECEIPT_BYTES:]))

    def open_masks(self, identity: Identity, batch: Batch) -> Vector:
        """Return the running sum of masks that came with a batch; zeros at `onion`."""
        if not self.codebook.masked:
            return np.zeros(self.cells, np.uint32)
        return self._open_masks(identity, batch.masks or b"", self._info("masks", batch.hop))

    def _open_masks(self, identity: Identity, sealed: bytes, info: bytes) -> Vector:
        plain = identity.unseal(self.codebook.suite, sealed, info)
        if len(plain) != 4 * self.cells:
            raise ProtocolError(Reason.MALFORMED, "the sum of masks has the wrong length")
        return masks.from_bytes(plain)

    def mix(self, hop: int, layers: Sequence[Layer], running: Vector) -> Batch:
        """Shuffle the peeled packets, and add their masks to the `running` sum."""
        self.check_size(len(layers))
        sealed = None
        if self.codebook.masked:
            sealed = self._seal("masks", hop + 1, self._add_masks(layers, running))
        return Batch(*self.header, hop + 1, shuffled([layer.inner for layer in layers]), sealed)

    def _add_masks(self, layers: Sequence[Layer], running: Vector) -> bytes:
        for layer in layers:
            running = running + masks.expand(layer.mask_seed, self.cells)
        return masks.to_bytes(running)

    def check_size(self, count: int) -> None:
        if count < self.codebook.min_batch:
            raise ProtocolError(Reason.SMALL_BATCH, f"{count} of {self.codebook.min_batch} tallies")

    def _open_layer(self, identity: Identity, hop: int, packet: bytes) -> bytes:
        if len(packet) != self.packet_bytes(hop):
            raise ProtocolError(Reason.MALFORMED, f"a packet of hop {hop} has the wrong size")
        return identity.unseal(self.codebook.suite, packet, self._info("layer", hop))

    def _seal(self, purpose: str, hop: int, plain: bytes) -> bytes:
        return seal(self.codebook.suite, self._seal_key(hop), plain, self._info(purpose, hop))

    def _seal_key(self, hop: int) -> bytes:
        return self.route[hop].seal_key

    def _info(self, purpose: str, hop: int) -> bytes:
        return label(purpose, *self.header, hop)


def new_mask_seed() -> bytes:
    return secrets.token_bytes(MASK_SEED_BYTES)


def shuffled(packets: Sequence[bytes]) -> tuple[bytes, ...]:
    return tuple(secrets.SystemRandom().sample(packets, len(packets)))
