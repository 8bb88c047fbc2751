"""Where each count stands in a tally."""

from collections.abc import Mapping
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import NO_CELL, Category, Counts
from hushgrid.model.guard.booking import Booking
from hushgrid.protocol.codebook import Codebook
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.masks import Vector
from hushgrid.protocol.messages import VERDICTS
from hushgrid.protocol.noise import Budget, total_variance
from hushgrid.protocol.onion import CHECK_CELL

MAX_CELLS = 1 << 16
VERDICT_CELLS = slice(CHECK_CELL + 1, CHECK_CELL + 1 + len(VERDICTS))


class Section(NamedTuple):
    arrivals: slice
    departures: slice
    occupancy: slice


def bookings_of(codebook: Codebook, categories: Mapping[str, Category]) -> dict[str, Booking]:
    """Return the categories that collectors book: none unless the programme has a guard."""
    found = {name: each.booking() for name, each in categories.items()} if codebook.guard else {}
    return {name: booking for name, booking in found.items() if booking}


class TallyLayout:
    """The check cell, the verdict cells, a section for each category in codebook order, and then
    the guard's cells.
    """

    def __init__(self, codebook: Codebook, categories: Mapping[str, Category]) -> None:
        self._codebook = codebook
        self._categories = categories
        self.size: int = VERDICT_CELLS.stop
        self.sections = {
            name: Section(
                self._take(category.arrival_cells),
                self._take(category.departure_cells),
                self._take(category.occupancy_cells),
            )
            for name, category in categories.items()
        }
        bookings = bookings_of(codebook, categories)
        private = codebook.privacy == "dp"
        self.starts = {
            name: self._take(booking.start_cells)
            for name, booking in bookings.items()
            if booking.start_cells and not private
        }
        self.booked = self._take(
            codebook.guard.horizon_slots if codebook.guard and not private else 0
        )
        self.arrivals_only = frozenset(bookings if private else ())
        """One request can move all its neighbours' bookings, which no budget of `dp` allows for.
        So of these categories a tally holds first arrivals alone, and it holds no verdicts."""
        if self.size > MAX_CELLS:
            raise ProtocolError(Reason.OVERSIZED, f"{self.size} tally cells, over {MAX_CELLS}")
        self.event_cell = lru_cache(maxsize=8192)(self._event_cell)

    def _take(self, count: int) -> slice:
        self.size += count
        return slice(self.size - count, self.size)

    def _event_cell(self, kind: str, name: str, cluster: int, state: int) -> int:
        """Return the cell that an event increments, or NO_CELL. Raises ProtocolError."""
        if name not in self._categories:
            raise ProtocolError(Reason.MALFORMED, f"the codebook has no category {name}")
        category, section = self._categories[name], self.sections[name]
        place = (np.array([cluster]), np.array([state]))
        try:
            category.occupancy_cell(*place)
            if kind == "switch":
                return NO_CELL
            if kind == "arrival":
                cell, start = category.arrival_cell(*place)[0], section.arrivals.start
            else:
                cell, start = category.departure_cell(*place)[0], section.departures.start
        except ValueError as error:
            raise ProtocolError(Reason.MALFORMED, f"{name} {kind}: {error}") from None
        return NO_CELL if cell == NO_CELL else int(start + cell)

    def withhold(self, cells: Vector) -> None:
        """Clear the cells of a tally that depend on bookings, where the budget forbids them."""
        for name in self.arrivals_only:
            section = self.sections[name]
            cells[section.departures] = cells[section.occupancy] = cells[VERDICT_CELLS] = 0

    def noise_scales(self, slot: int) -> Floats:
        """Return the Laplace scale of each cell: zero below `dp`, and for cells that are public."""
        return self._scales[self._codebook.reports_occupancy(slot)]

    @cached_property
    def _scales(self) -> dict[bool, Floats]:
        events, with_occupancy = np.zeros(self.size), np.zeros(self.size)
        if self._codebook.privacy == "dp":
            budget = Budget(self._codebook)
            if self._codebook.verification:
                events[VERDICT_CELLS] = budget.verdict_scale
            for name, section in self.sections.items():
                scale = budget.event_scale(self._categories[name].occupancy_cells > 0)
                events[section.arrivals] = events[section.departures] = scale
                with_occupancy[section.occupancy] = budget.occupancy_scale
        return {False: events, True: events + with_occupancy}

    def counts(self, slot: int, total: Ints, tallies: int, collectors: int) -> dict[str, Counts]:
        """Split the total of `tallies` tallies by category."""
        scales = self.noise_scales(slot) * (tallies > 0)
        occupied = tallies > 0 and self._codebook.reports_occupancy(slot)
        # A total from under an earlier roster at `dp` lacks the guard's cells.
        cells = np.pad(total.astype(np.float64), (0, max(self.size - len(total), 0)))
        variance = partial(total_variance, mixes=self._codebook.mixes)
        return {
            name: Counts(
                arrivals=cells[section.arrivals],
                departures=cells[section.departures],
                occupancy=cells[section.occupancy]
                if occupied and name not in self.arrivals_only
                else None,
                coverage=tallies / collectors,
                event_variance=variance(scales[section.arrivals].max(initial=0)),
                occupancy_variance=variance(scales[section.occupancy].max(initial=0)),
                starts=cells[self.starts[name]] if name in self.starts else None,
            )
            for name, section in self.sections.items()
        }
