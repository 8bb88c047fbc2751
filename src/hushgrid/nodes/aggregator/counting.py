"""From the totals that reach the aggregator to the counts that its model takes in."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import Counts
from hushgrid.protocol import masks
from hushgrid.protocol.masks import Vector
from hushgrid.protocol.onion import CHECK_CELL, Tally


class Total(NamedTuple):
    receipts: tuple[bytes, ...]
    cells: Ints

    @property
    def adds_up(self) -> bool:
        """Whether the tallies were distinct and the masks have cancelled."""
        return bool(self.cells[CHECK_CELL] == len(set(self.receipts)) == len(self.receipts))


class Late(NamedTuple):
    """A total that opened after its slot was closed, and waits for the next one."""

    slot: int
    total: Total

    def to_row(self) -> list[Any]:
        return [self.slot, self.total.receipts, masks.to_bytes(self.total.cells.astype(np.uint32))]

    @classmethod
    def from_row(cls, row: list[Any]) -> Self:
        return cls(row[0], Total(tuple(row[1]), masks.to_signed(masks.from_bytes(row[2]))))


def add_up(tallies: Sequence[Tally], mask_sum: Vector) -> Total:
    cells = masks.to_signed(sum((tally.cells for tally in tallies), -mask_sum))
    # Sorted, so that the list says nothing of the order of the batch.
    return Total(tuple(sorted(tally.receipt for tally in tallies)), cells)


def with_late(counts: Mapping[str, Counts], late: Mapping[str, Counts]) -> dict[str, Counts]:
    """Add the events of an earlier slot's total. Its occupancy is out of date."""
    return {
        name: replace(
            each,
            arrivals=each.arrivals + late[name].arrivals,
            departures=each.departures + late[name].departures,
            event_variance=each.event_variance + late[name].event_variance,
            starts=_added(each.starts, late[name].starts),
        )
        for name, each in counts.items()
    }


def _added(own: Floats | None, late: Floats | None) -> Floats | None:
    return own if own is None or late is None else own + late


def with_forecast(
    counts: Mapping[str, Counts], expected: Mapping[str, Floats]
) -> dict[str, Counts]:
    """Add the expected arrivals, in place of a total that is of no use and will not come again."""
    return {
        name: replace(each, arrivals=each.arrivals + expected.get(name, 0))
        for name, each in counts.items()
    }
