"""The verdicts that a home and its collector keep, from which the home is paid."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple, Self

from hushgrid.nodes.state import State, Table
from hushgrid.protocol.codebook import DAY_S, Codebook, Verification
from hushgrid.protocol.messages import Ruling

KEPT_DAYS = 100
NO_REQUEST = "nothing was dispatched"
"""The reason given for a period in which the home had no request."""


class Calendar(NamedTuple):
    """When periods begin. A database holds its own, so that it can be read after its programme."""

    origin_s: int
    period_s: int

    @classmethod
    def record(cls, state: State, codebook: Codebook, rules: Verification) -> Self:
        calendar = cls.of(codebook, rules)
        table: Table[str, list[int]] = state.table("calendar")
        table["periods"] = list(calendar)
        return calendar

    @classmethod
    def of(cls, codebook: Codebook, rules: Verification) -> Self:
        return cls(rules.origin_slot * codebook.slot_s, rules.period_slots * codebook.slot_s)

    @classmethod
    def stored(cls, state: State) -> Self | None:
        row = state.table("calendar").get("periods")
        return cls(*row) if row else None

    def start_s(self, period: int) -> int:
        return self.origin_s + period * self.period_s

    @property
    def kept_periods(self) -> int:
        return min(max(math.ceil(KEPT_DAYS * DAY_S / self.period_s), 90), 2400)


def verdict_table(state: State, name: str = "verdicts") -> Table[Any, Ruling]:
    """By period in a home, and the latest by home in a collector."""
    return state.table(name, Ruling.from_wire, Ruling.to_wire)


class Statements:
    """A collector's verdicts for all its homes."""

    def __init__(self, state: State) -> None:
        self.latest: Table[str, Ruling] = verdict_table(state)
        """The last verdict that each enrolled home was sent."""
        self._kept: Table[tuple[str, int], Ruling] = verdict_table(state, "statements")
        # A database from before there were statements has only the latest.
        if not self._kept:
            for home, ruling in self.latest.items():
                self.add(home, ruling)

    def get(self, home: str, period: int) -> Ruling | None:
        return self._kept.get((home, period))

    def add(self, home: str, ruling: Ruling) -> None:
        self._kept[home, ruling.period] = ruling

    def __iter__(self) -> Iterator[tuple[str, Ruling]]:
        return ((home, ruling) for (home, _), ruling in self._kept.items())

    def keep(self, periods: int) -> None:
        """Count back from the newest verdict: a wrong clock must not erase what is owed."""
        newest = max((period for _, period in self._kept), default=0)
        self._kept.remove(lambda key, _: key[1] <= newest - periods)
