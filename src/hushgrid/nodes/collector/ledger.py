"""Increments on their way to being counted exactly once.

    due --tally--> in doubt --receipt listed--> counted, and forgotten
     ^                |
     +--not listed----+

An increment in doubt is never sent again, however long the doubt lasts. That is why no lost
message can make it count twice.
"""

import secrets
from collections import Counter
from collections.abc import Iterable

import numpy as np

from hushgrid.nodes.state import State, Table
from hushgrid.protocol.codebook import Codebook
from hushgrid.protocol.messages import RECEIPT_BYTES, Receipts
from hushgrid.protocol.onion import CHECK_CELL, Tally

Increments = Counter[tuple[int, int]]
"""By cell and by the number of tallies that they have already been in."""

_NEXT_TALLY = 0


def _to_rows(increments: Increments) -> list[list[int]]:
    return [[cell, sends, count] for (cell, sends), count in increments.items()]


def _from_rows(rows: Iterable[list[int]]) -> Increments:
    return Counter({(cell, sends): count for cell, sends, count in rows})


class Ledger:
    def __init__(self, state: State) -> None:
        self._due: Table[int, Increments] = state.table("due", _from_rows, _to_rows)
        self.in_doubt: Table[int, tuple[bytes, Increments]] = state.table(
            "in_doubt",
            lambda row: (row[0], _from_rows(row[1])),
            lambda sent: [sent[0], _to_rows(sent[1])],
        )
        self.abandoned = 0
        """Increments given up on since the node started."""

    def add(self, cell: int, slot: int = _NEXT_TALLY, count: int = 1, sends: int = 0) -> None:
        """Count something in the first tally for `slot` or later."""
        self._due.setdefault(slot, Counter())[cell, sends] += count
        self._due.touch(slot)

    def tally(self, slot: int, cells: int, codebook: Codebook) -> Tally:
        """Move all that is due into doubt, and return it as a dense vector."""
        oldest = slot - codebook.receipt_slots
        for _, lost in self.in_doubt.remove(lambda sent, _: sent < oldest):
            self.abandoned += lost.total()
        increments: Increments = Counter()
        for due in self._due.remove(lambda due_slot, _: due_slot <= slot):
            increments.update(due)
        vector = np.zeros(cells, np.uint32)
        vector[CHECK_CELL] = 1
        for (cell, _), count in increments.items():
            vector[cell] += count
        receipt = secrets.token_bytes(RECEIPT_BYTES)
        # Even an empty tally stays in doubt, or a recall would show that it held something.
        self.in_doubt[slot] = (receipt, increments)
        return Tally(receipt, vector)

    def settle(self, receipts: Receipts, codebook: Codebook) -> bool:
        """Resolve a slot's doubt. Returns whether this collector's tally counted."""
        if receipts.slot not in self.in_doubt:
            return False
        receipt, increments = self.in_doubt[receipts.slot]
        del self.in_doubt[receipts.slot]
        if receipt in receipts.ids:
            return True
        releases = codebook.releases if codebook.privacy == "dp" else None
        for (cell, sends), count in increments.items():
            if receipts.forgotten or (releases and sends + 1 >= releases):
                self.abandoned += count
            else:
                self.add(cell, count=count, sends=sends + 1 if releases else 0)
        return False

    @property
    def outstanding(self) -> int:
        """Increments not yet known to have counted."""
        groups = [*self._due.values(), *(sent for _, sent in self.in_doubt.values())]
        return sum(group.total() for group in groups)
