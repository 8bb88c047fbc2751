"""What one request must report and draw: the table of spec/home.md over the reference's rules."""

from typing import Any, NamedTuple

import numpy as np

from hushgrid.conformance.stage import Stage, Wire
from hushgrid.model.category import Category
from hushgrid.protocol.link import coin
from hushgrid.protocol.messages import NONCE_BYTES, Event


class Told(NamedTuple):
    """An event without its numbers."""

    kind: str
    cause: str | None
    slot: int
    category: str
    cluster: int
    state: int
    request: Any = None

    @classmethod
    def of(cls, event: Event) -> "Told":
        return cls(*(getattr(event, name) for name in cls._fields))

    def __repr__(self) -> str:
        what = f"{self.kind} {self.cause or ''}".strip()
        more = f" with {self.request}" if self.request else ""
        return f"{what} ({self.cluster}, {self.state}) of {self.category} for {self.slot}{more}"


class Shadow:
    """Call `report` and `begin` for each slot in turn. Raises ValueError for a bad request."""

    def __init__(self, stage: Stage, category: Category, request: Wire, first_slot: int) -> None:
        self.request, self.first_slot = dict(request), first_slot
        self.fleet = category.fleet([request], np.array([first_slot]))
        self.id = b""
        """Of its latest arrival, which the caller has to set."""
        self.active = True
        self._stage, self._category = stage, category
        self._disclosed = request if stage.codebook.verification and category.replayable else None
        self._last: Told | None = None
        self._renewal_slot = first_slot + stage.codebook.lifetime_slots
        self._leaving: tuple[str, int] | None = None
        self._closed = False
        self._cut_short = False
        """An override left it nothing to do. Whether it is active until it departs is open."""

    def leave(self, cause: str, open_slot: int) -> None:
        self._leaving = self._leaving or (cause, open_slot)
        if cause == "override":
            self.fleet.override(np.ones(1, np.bool_))
        else:
            self.active = False
            self._closed |= open_slot <= self.first_slot

    def report(self, slot: int) -> list[Told]:
        if self._closed or slot < self.first_slot:
            return []
        cluster, state = (int(each[0]) for each in self.fleet.report(slot))
        now = Told("switch", None, slot, self._category.name, cluster, state)
        arrival = now._replace(kind="arrival")
        events = [] if self._last else [arrival._replace(request=self._disclosed)]
        cause = "done" if self.fleet.done[0] else None
        if self._leaving and self._leaving[1] <= slot:
            cause = self._leaving[0]
        if cause:
            events.append(now._replace(kind="departure", cause=cause))
            self._closed = True
        elif slot == self._renewal_slot:
            events += [now._replace(kind="departure", cause="renewal"), arrival]
            self._renewal_slot += self._stage.codebook.lifetime_slots
        elif self._last and self._category.occupancy_cells:
            told = np.array([[self._last.cluster], [self._last.state], [self._last.slot]])
            implied = self._category.aged(told[0], told[1], told[2], slot)
            events += [now] * ((cluster, state) != (implied[0][0], implied[1][0]))
        self._last = events[-1] if events else self._last
        return events

    def coin(self, slot: int, dispatch: Wire) -> int | None:
        back = slot - int(self.fleet.coin_slot(slot)[0])
        nonce = dispatch["nonces"][back * NONCE_BYTES :][:NONCE_BYTES]
        return coin(self._stage.link().coin_key, self.id, nonce) if nonce else None

    def begin(self, slot: int, dispatch: Wire | None) -> None:
        if slot < self.first_slot:
            return
        if self.fleet.done[0]:
            self._cut_short |= self.active and not self._closed
            self.active = False
            return
        thrown = self.coin(slot, dispatch) if dispatch else None
        heard = dispatch and thrown is not None and dispatch["commands"][self._category.name]
        self.fleet.step(slot, np.array(heard) if heard else None, np.array([thrown or 0]))

    def status(self) -> dict[str, float]:
        if self._cut_short:
            return {"power_w": 0}
        return {
            "power_w": float(self.fleet.power_kw[0]) * 1000 * self.active,
            "active": self.active,
            "shortfall_wh": float(self.fleet.shortfall_kwh[0]) * 1000 * self.active,
        }
