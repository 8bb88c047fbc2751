"""A collector's record of its homes' verdicts, from which they are paid."""

from collections.abc import Iterator

from hushgrid.nodes.state import State, Table
from hushgrid.protocol.messages import Ruling


class Statements:
    def __init__(self, state: State) -> None:
        self.latest: Table[str, Ruling] = state.table("verdicts", Ruling.from_wire, Ruling.to_wire)
        """The last verdict that each enrolled home was sent."""
        self._kept: Table[tuple[str, int], Ruling] = state.table(
            "statements", Ruling.from_wire, Ruling.to_wire
        )
        # An earlier release kept only the latest.
        for home, ruling in self.latest.items():
            if self.get(home, ruling.period) is None:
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
