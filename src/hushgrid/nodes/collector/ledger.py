"""Increments on their way to being counted exactly once.

    due --tally--> in doubt --in a total--> counted, and forgotten
     ^                |
     +--in no total---+

An increment in doubt is never sent again, however long the doubt lasts. That is why no lost
message can make it count twice. The editions differ in whose word ends the doubt.
"""

import secrets
from collections import Counter
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from hushgrid.nodes.state import State, Stored, Table
from hushgrid.protocol.messages import RECEIPT_BYTES
from hushgrid.protocol.onion import CHECK_CELL, Tally

Increments = Counter[tuple[int, int]]
"""By cell and by the number of tallies that they have already been in."""

_NEXT_TALLY = 0


class Doubt(NamedTuple):
    sent_as: Any
    """In edition 1 the receipt id; in edition 2 the roster version and the attempt."""
    increments: Increments


def _to_rows(increments: Increments) -> list[list[int]]:
    return [[cell, sends, count] for (cell, sends), count in increments.items()]


def _from_rows(rows: Iterable[list[int]]) -> Increments:
    return Counter({(cell, sends): count for cell, sends, count in rows})


def _doubts(state: State, name: str) -> Table[int, Doubt]:
    return state.table(
        name,
        lambda row: Doubt(row[0], _from_rows(row[1])),
        lambda doubt: [doubt.sent_as, _to_rows(doubt.increments)],
    )


class Ledger:
    _restored_slot = Stored(0)

    def __init__(self, state: State) -> None:
        self.state = state
        self._due: Table[int, Increments] = state.table("due", _from_rows, _to_rows)
        self.in_doubt = _doubts(state, "in_doubt")
        """By slot, the tallies of edition 1, which wait for the aggregator's receipts."""
        self.with_mixes = _doubts(state, "with_mixes")
        """Those of edition 2, kept apart so that no receipts can ever make them due again."""
        self.abandoned = 0
        """Increments given up on since the node started."""

    def add(self, cell: int, slot: int = _NEXT_TALLY, count: int = 1, sends: int = 0) -> None:
        """Count something in the first tally for `slot` or later."""
        if _NEXT_TALLY < slot <= self._restored_slot:
            self.abandoned += count
            return
        self._due.setdefault(slot, Counter())[cell, sends] += count
        self._due.touch(slot)

    def tally(self, slot: int, cells: int) -> tuple[Tally, Increments]:
        """Take all that is due. The caller puts it in doubt."""
        increments: Increments = Counter()
        for due in self._due.remove(lambda due_slot, _: due_slot <= slot):
            increments.update(due)
        vector = np.zeros(cells, np.uint32)
        vector[CHECK_CELL] = 1
        for (cell, _), count in increments.items():
            # A roster that raises the level to `dp` takes the guard's cells off the end.
            if cell < cells:
                vector[cell] += count
        return Tally(secrets.token_bytes(RECEIPT_BYTES), vector), increments

    def send_again(self, increments: Increments, most_sends: int | None = None) -> None:
        """Make increments due again, except those that have been in `most_sends` tallies."""
        for (cell, sends), count in increments.items():
            if most_sends and sends + 1 >= most_sends:
                self.abandoned += count
            else:
                self.add(cell, count=count, sends=sends + 1 if most_sends else 0)

    def give_up(self, before_slot: int) -> None:
        """Abandon what has been in doubt since before a slot."""
        for doubts in (self.in_doubt, self.with_mixes):
            for doubt in doubts.remove(lambda slot, _: slot < before_slot):
                self.abandoned += doubt.increments.total()

    def restored(self, slot: int) -> None:
        """Abandon all that a lost history may have tallied by `slot`, even if it comes again."""
        self.give_up(slot + 1)
        due = self._due.remove(lambda due_slot, _: due_slot <= slot)
        self.abandoned += sum(each.total() for each in due)
        self._restored_slot = max(self._restored_slot, slot)

    def give_up_after(self, slot: int) -> None:
        """Abandon what was tallied or booked while the clock was ahead."""
        for doubts in (self.in_doubt, self.with_mixes):
            for doubt in doubts.remove(lambda each, _: each > slot):
                self.abandoned += doubt.increments.total()
        self.abandoned += sum(due.total() for due in self._due.remove(lambda each, _: each > slot))

    @property
    def outstanding(self) -> int:
        """Increments not yet known to have counted."""
        doubts = (*self.in_doubt.values(), *self.with_mixes.values())
        groups = [*self._due.values(), *(doubt.increments for doubt in doubts)]
        return sum(group.total() for group in groups)
