"""One request of one appliance, from its arrival to its departure."""

import secrets
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from hushgrid.model.category import Category, Fleet, Request
from hushgrid.nodes.programme import Programme
from hushgrid.protocol.messages import REQUEST_ID_BYTES

# For each slot in turn a job is first reported, at the round's cut-off, and then begun.
#
#   new --arrival--> open --departure--> closed --> forgotten
#                    |  ^
#                    switch; or, at the end of its lifetime, departure and arrival under a new id
#
# An overridden job runs on while closed. An unplugged one draws nothing but is stepped until it
# is closed, so that its departure names the state in which the aggregator expects it.

EventFields = dict[str, Any]


def new_request_id() -> bytes:
    return secrets.token_bytes(REQUEST_ID_BYTES)


@dataclass(slots=True)
class Job:
    appliance: str
    category: Category
    fleet: Fleet
    request: Request
    first_slot: int
    arrival_slot: int
    """The first slot under the present id."""
    next_slot: int
    """The next slot to begin."""
    id: bytes = field(default_factory=new_request_id)
    reported_for: int = -1
    last_report: list[int] | None = None
    """Cluster, state and slot, as the collector last heard them."""
    cause: str | None = None
    """Why the owner ended the request, as of `end_slot`."""
    end_slot: int = 0
    closed: bool = False
    unplugged: bool = False
    due_ms: int = field(default=0, init=False)
    reports_next: bool = field(default=False, init=False)
    """With `due_ms`, the job's next step. The HEMS works both out, so they are not stored."""

    @classmethod
    def open(cls, appliance: str, category: Category, request: Request, slot: int) -> Self:
        """Raises ValueError for a malformed request."""
        # It may go to the collector for verification, so whatever else its owner put in is cut out.
        request = {key: value for key, value in request.items() if key in category.request_fields}
        fleet = category.fleet([request], np.array([slot]))
        return cls(appliance, category, fleet, request, slot, slot, slot)

    def to_row(self) -> dict[str, Any]:
        row = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        return row | {"category": self.category.name, "fleet": self.fleet.snapshot()}

    @classmethod
    def from_row(cls, programme: Programme, row: dict[str, Any]) -> Self:
        category = programme.categories[row["category"]]
        fleet = category.fleet([row["request"]], np.array([row["first_slot"]]))
        fleet.restore(row["fleet"])
        return cls(**row | {"category": category, "fleet": fleet})

    @property
    def done(self) -> bool:
        return bool(self.fleet.done[0])

    def end(self, cause: str, slot: int) -> None:
        if self.cause is None:
            self.cause, self.end_slot = cause, slot

    def report_due(self, lifetime_slots: int) -> bool:
        """Whether the next slot's cut-off may bring an event."""
        return (
            not self.closed
            and self.reported_for < self.next_slot
            and (
                self.last_report is None
                or self.category.occupancy_cells > 0
                or self._departure_cause(lifetime_slots) is not None
            )
        )

    def _departure_cause(self, lifetime_slots: int) -> str | None:
        if self.cause is not None and self.next_slot >= self.end_slot:
            return self.cause
        if self.done:
            return "done"
        return "renewal" if self.next_slot >= self.arrival_slot + lifetime_slots else None

    def report(self, lifetime_slots: int, verified: bool) -> list[EventFields]:
        """Return the events for the next slot."""
        slot = self.reported_for = self.next_slot
        cluster, state = (int(each[0]) for each in self.fleet.report(slot))
        common = {"slot": slot, "category": self.category.name, "cluster": cluster, "state": state}
        events = []

        def add(kind: str, **more: object) -> None:
            events.append({"kind": kind, "id": self.id, **common, **more})
            self.last_report = [cluster, state, slot]

        if self.last_report is None:
            add("arrival", request=self.request if verified and self.category.replayable else None)
        cause = self._departure_cause(lifetime_slots)
        if cause is not None:
            add("departure", cause=cause)
            self.closed = cause != "renewal"
            if not self.closed:
                self.id, self.arrival_slot = new_request_id(), slot
                add("arrival")
        elif self.category.occupancy_cells and (cluster, state) != self._assumed(slot):
            add("switch")
        return events

    def _assumed(self, slot: int) -> tuple[int, ...]:
        """What the collector will count this job as, if it hears nothing."""
        cluster, state, reported_slot = np.array(self.last_report)[:, None]
        return tuple(
            int(each[0]) for each in self.category.aged(cluster, state, reported_slot, slot)
        )
