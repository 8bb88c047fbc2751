"""A neighbourhood's bookings: who runs when, so that the transformer is not overloaded."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.guard.booking import Booking, Place, Schedule

USABLE_SHARE = 0.9
"""Of the limit. The rest is for errors of the base-load forecast and of the clusters."""

CROWDING_SIGMAS = 1.0
"""A full slot seems dearer by so many standard deviations of the prices."""

DEFERRAL_SHARE = 0.6
"""Of the room: how far load that the broadcast puts off may fill a later slot. The aggregator
knows no limit, and would else use up cheap hours that tonight's arrivals will need."""

_OVERLOAD_SIGMAS = 1000.0
_LEAST_SIGMA_PER_MWH = 0.01
_ROUNDING_KW = 1e-6


@dataclass(slots=True)
class Entry:
    """One request, as of `slot`. One that is not `movable` does what the broadcast says."""

    booking: Booking
    slot: int
    place: Place
    movable: bool = True
    schedule: Schedule | None = None
    """None until it is booked, and again when it turns out to be elsewhere than expected."""

    @property
    def laxity(self) -> int:
        return self.booking.laxity(self.slot, self.place)

    @property
    def level(self) -> int | None:
        """What it is told in `slot`; without a schedule, to rest."""
        levels = self.schedule.levels if self.schedule else [0]
        return levels[0] if levels else None

    @property
    def taken(self) -> int:
        return self.booking.taken(self.slot, self.place, self.level)

    def advance(self, slot: int) -> None:
        """Move on to `slot`, as the appliance does if it keeps to its schedule."""
        while self.slot < slot:
            self.place = self.booking.after(self.slot, self.place, self.level)
            if self.schedule:
                self.schedule = Schedule(self.schedule.levels[1:], self.schedule.load_kw[1:])
            self.slot += 1


class Book:
    """The room in each slot from now on, and the load of the entries that are booked into it."""

    def __init__(self, price_per_mwh: Floats, room_kw: Floats, entries: Iterable[Entry]) -> None:
        self._price, self._room_kw = price_per_mwh, room_kw
        self._sigma = max(float(price_per_mwh.std()), _LEAST_SIGMA_PER_MWH)
        self._crowding = CROWDING_SIGMAS * self._sigma / np.maximum(room_kw, 1.0)
        self.booked_kw = np.zeros(len(room_kw))
        self._entries = list(entries)
        for entry in self._entries:
            self._add(entry, 1)

    def settle(
        self, calls: Sequence[tuple[Entry, int]], *, afresh: bool = False, firm: bool = False
    ) -> None:
        """Book the new entries, clear any overload, and follow the broadcast as far as fits.

        Args:
            calls: Entries, each with the level that the broadcast asks of it now.
            afresh: Book the others anew as well, since prices and room may have changed.
            firm: The broadcast holds load back for more than its price, and may use all the room.
        """
        for entry, level in calls:
            if not entry.movable:
                self.place(entry, first=level)
        urgent_first = sorted(self._entries, key=lambda entry: entry.laxity)
        for entry in urgent_first:
            if entry.schedule is None:
                self.place(entry)
        if afresh or (self.booked_kw > self._room_kw + _ROUNDING_KW).any():
            for entry in reversed(urgent_first):
                if entry.movable and entry.laxity and (afresh or not self._fits(entry)):
                    self.place(entry)
        moves = [(level - entry.taken, entry, level) for entry, level in calls if entry.movable]
        # Those that give way come first, and leave room for those that are called.
        moves.sort(key=lambda move: (move[0] > 0, move[1].laxity))
        for change, entry, level in moves:
            if change:
                booked = entry.schedule
                self.place(entry, first=level)
                if not self._fits(entry, DEFERRAL_SHARE if change < 0 and not firm else 1.0):
                    self._assign(entry, booked)

    def place(self, entry: Entry, first: int | None = None, offset: int = 0) -> None:
        """Book an entry anew. Its slot is `offset` slots from now."""
        self._add(entry, -1, offset)

        def cost(slots: Ints, load_kw: Floats) -> Floats:
            slots = slots + offset
            if not entry.movable:
                return self._price[slots] * load_kw
            booked_kw = self.booked_kw[slots]
            price = self._price[slots] + self._crowding[slots] * booked_kw
            over_kw = booked_kw - self._room_kw[slots]
            # Squared, so that what cannot be avoided is spread thinly.
            harm = np.maximum(over_kw + load_kw, 0) ** 2 - np.maximum(over_kw, 0) ** 2
            return np.asarray(price * load_kw + _OVERLOAD_SIGMAS * self._sigma * harm)

        entry.schedule = entry.booking.cheapest(entry.slot, entry.place, cost, first)
        self._add(entry, 1, offset)

    def _assign(self, entry: Entry, schedule: Schedule | None) -> None:
        self._add(entry, -1)
        entry.schedule = schedule
        self._add(entry, 1)

    def _add(self, entry: Entry, sign: int, offset: int = 0) -> None:
        if entry.schedule:
            load_kw = entry.schedule.load_kw
            self.booked_kw[offset : offset + len(load_kw)] += sign * load_kw

    def _fits(self, entry: Entry, share: float = 1.0) -> bool:
        """Whether bookings are within this share of the room wherever the entry draws."""
        draws = np.flatnonzero(entry.schedule.load_kw > 0 if entry.schedule else [])
        return bool((self.booked_kw[draws] <= share * self._room_kw[draws] + _ROUNDING_KW).all())


def expected_load_kw(
    slot: int,
    price_per_mwh: Floats,
    room_kw: Floats,
    entries: Sequence[Entry],
    arrivals: Mapping[Booking, Floats],
    samples: int,
) -> Floats:
    """Return the mean booked load from `slot` on, over samples of the arrivals to come.

    `arrivals` are rates, slots × arrival cells. Prices and room must reach past their schedules.
    """
    rng, total_kw = np.random.default_rng(slot), np.zeros(len(room_kw))
    for _ in range(samples):
        book, coming = Book(price_per_mwh, room_kw, entries), []
        for booking, rates in arrivals.items():
            if not (mean := rates.sum()) > 0:
                continue
            # Only who comes is left to chance, so that a few samples have the right energy.
            count = int(mean + rng.random())
            counts = rng.multinomial(count, rates.ravel() / mean).reshape(rates.shape)
            for offset, cell in np.repeat(np.argwhere(counts), counts[counts > 0], axis=0).tolist():
                coming.append(Entry(booking, slot + offset, booking.arriving(cell, rng)))
        for entry in sorted(coming, key=lambda each: (each.slot, each.laxity)):
            book.place(entry, offset=entry.slot - slot)
        total_kw += book.booked_kw
    return total_kw / samples
