"""What a home remembers of each appliance from one request to the next."""

from typing import Any, NamedTuple

from hushgrid.model.fields import MAX_WAIT_S
from hushgrid.nodes.state import State, Table

MAX_REMEMBERED = 64


class Switch(NamedTuple):
    on: bool
    time_s: float


class Habits:
    """Only appliances that give feedback are in it."""

    def __init__(self, state: State) -> None:
        self._paces: Table[str, float] = state.table("paces")
        self._switches: Table[str, Switch] = state.table("switches", Switch._make, list)

    def pace(self, appliance: str) -> float | None:
        return self._paces.get(appliance)

    def learn(self, appliance: str, pace: float | None) -> None:
        if pace is None:
            self._paces.remove(lambda name, _: name == appliance)
        else:
            _keep(self._paces, appliance, pace)

    def saw(self, appliance: str, now_s: float, on: bool) -> None:
        last = self._switches.get(appliance)
        if last is None or last.on != on:
            # A unit that is first seen at rest has not been seen to stop.
            _keep(self._switches, appliance, Switch(on, now_s if last or on else 0.0))

    def recent_switch(self, appliance: str, now_s: float) -> Switch | None:
        """The last real switching, if a lock-out could still be running from it."""
        last = self._switches.get(appliance)
        return last if last and 0 <= now_s - last.time_s < MAX_WAIT_S else None


def _keep(table: Table[str, Any], appliance: str, value: object) -> None:
    if appliance not in table and len(table) >= MAX_REMEMBERED:
        del table[next(iter(table))]
    table[appliance] = value
