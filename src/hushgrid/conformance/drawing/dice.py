"""What the recipes share. They favour round numbers and near misses, where rules part ways."""

import random
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from hushgrid.conformance.stage import Wire

LATEST_DEADLINE_S = 2**40
MOST_W = 1_000_000


@dataclass
class Dice:
    draw: random.Random
    slot_s: int
    ranges: list[tuple[int, int]] | None = None
    """If a list, every figure of a grid is at its lower limit, and its range is noted here."""
    raised: tuple[int, int] | None = None
    """Figures of this range are at their upper limit instead."""

    def figure(self, least: int, most: int, usual: range) -> int:
        if self.ranges is None:
            return self.draw.choice(usual)
        self.ranges.append((least, most))
        return most if (least, most) == self.raised else least

    def rising(self, count: int, figure: Callable[[], int]) -> list[int]:
        """As many distinct figures as asked for. Where they meet, the next free one is taken."""
        found: set[int] = set()
        while len(found) < count:
            value = figure()
            while value in found:
                value += 1
            found.add(value)
        return sorted(found)

    def near(self, value: int) -> int:
        return value + self.draw.choice((-1, 0, 0, 0, 1))

    def power_w(self) -> int:
        """On a level of the usual grids, half way between two, or just beside either."""
        return self.near(self.draw.randrange(500, 9000, 500))

    def level_w(self) -> int:
        return self.figure(1, MOST_W, range(1000, 9000, 1000))

    def deadline_s(self, first_slot: int) -> int:
        slots = self.draw.choice((self.draw.randint(-2, 6), self.draw.randint(4, 16), 40))
        offset_s = self.draw.choice((self.near(0), self.draw.randrange(self.slot_s)))
        return (first_slot + slots) * self.slot_s + offset_s


class Recipe(ABC):
    """A grid or request that it makes may be malformed; the caller draws again."""

    limits: ClassVar[Mapping[str, tuple[int, int]]]
    """The range of each field of a request, or of the entries of its list."""
    refusal: ClassVar[str]
    """The requirement that says which requests to refuse."""
    reporting: ClassVar[str]
    reacting: ClassVar[str]
    """The requirements that decide its events, and its power."""

    @abstractmethod
    def grid(self, dice: Dice) -> Wire: ...

    @abstractmethod
    def request(self, dice: Dice, grid: Wire, first_slot: int) -> Wire: ...

    @abstractmethod
    def ranks(self, grid: Wire) -> list[int]:
        """For each threshold of a command, the multiple of 65,536 that calls every appliance."""

    def fullest(self, slot_s: int) -> list[Wire]:
        """Changes to a grid that bring a product of its figures to its limit."""
        return []

    def borderline(self, request: Wire) -> list[Wire]:
        """Changes to a request, at and beyond the limits that are no simple range."""
        return []

    def readings(self, dice: Dice, request: Wire) -> Wire | None:
        return None

    def is_clear(self, request: Wire, grid: Wire, sensed_s: float) -> bool:
        """Whether these readings keep clear of the edges at which two answers conform."""
        return True
