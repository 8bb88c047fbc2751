"""From what reaches the aggregator to one slot's total."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Ints
from hushgrid.protocol import masks
from hushgrid.protocol.codebook import HOPS
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.masks import Vector
from hushgrid.protocol.messages import Batch
from hushgrid.protocol.onion import CHECK_CELL, Cascade, Tally


class Total(NamedTuple):
    receipts: tuple[bytes, ...]
    cells: Ints


def add_up(tallies: Sequence[Tally], mask_sum: Vector) -> Total:
    """Raises ProtocolError unless the tallies are distinct and the masks cancel."""
    cells = masks.to_signed(sum((tally.cells for tally in tallies), -mask_sum))
    # Sorted, so that the list says nothing of the order of the batch.
    receipts = tuple(sorted({tally.receipt for tally in tallies}))
    if not cells[CHECK_CELL] == len(receipts) == len(tallies):
        raise ProtocolError(Reason.MALFORMED, "the check cell does not match the tallies")
    return Total(receipts, cells)


def nothing(cells: int) -> Total:
    return Total((), np.zeros(cells, np.int64))


def open_batch(cascade: Cascade, identity: Identity, signer: str, batch: Batch) -> Total:
    """Return the total of the last mix's batch. Raises ProtocolError."""
    if batch.hop != HOPS or signer != cascade.route[HOPS - 1].name:
        raise ProtocolError(Reason.MISADDRESSED, "a batch that is not the last mix's")
    cascade.check_size(len(batch.packets))
    tallies = [cascade.open_tally(identity, packet) for packet in batch.packets]
    return add_up(tallies, cascade.open_masks(identity, batch))
