"""One request of one appliance, from its arrival to its departure."""

import math
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from hushgrid.model.category import Category, Fleet, Request
from hushgrid.model.fields import whole
from hushgrid.model.guard.booking import Booking, Place
from hushgrid.model.storage.store import MAX_ENERGY_WH
from hushgrid.nodes.hems.gauge import Gauge
from hushgrid.nodes.hems.progress import Account, Progress, Room
from hushgrid.nodes.programme import Programme
from hushgrid.nodes.reaction import HeldPlan, place_of
from hushgrid.protocol.messages import REQUEST_ID_BYTES

# For each slot in turn a job is first reported, at the round's cut-off, and then begun.
#
#   new --arrival--> open --departure--> closed --> forgotten
#                    |  ^
#                    switch; or departure and arrival under a new id, at the end of its lifetime
#                    or when it is stated anew
#
# An overridden job runs on while closed. An unplugged one draws nothing but is stepped until it
# is closed, so that its departure names the state in which the aggregator expects it.

EventFields = dict[str, Any]

MAX_RESTATEMENTS = 4
"""Each counts against the requests that a home may make in a day."""

_FEEDBACK_RANGES = {
    "delivered_wh": (-MAX_ENERGY_WH, MAX_ENERGY_WH),
    "stored_wh": (0, MAX_ENERGY_WH),
    "on": (0, 1),
    "full": (0, 1),
}


def new_request_id() -> bytes:
    return secrets.token_bytes(REQUEST_ID_BYTES)


@dataclass(slots=True)
class Job:
    appliance: str
    category: Category
    fleet: Fleet
    request: Request
    """As last stated to the programme."""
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
    least_w: float | None = None
    """The least that it can be dimmed to; None if it is only on or off."""
    planned_ws: float = 0.0
    """The energy of the slots begun, by its plans."""
    progress: Progress | None = None
    """None until feedback or a limit could part the appliance from its plan."""
    drawing: bool = False
    """Whether the home's limit last let it draw."""
    restated: tuple[Request, float] | None = field(default=None, init=False)
    """The request that the next report is to state, and the energy before it."""
    booking: Booking | None = None
    """Under a guard: how it follows `plan`, in place of the dispatch."""
    plan: HeldPlan | None = None
    due_ms: int = field(default=0, init=False)
    reports_next: bool = field(default=False, init=False)
    """With `due_ms`, the job's next step. The HEMS works both out, so they are not stored."""
    idle_slots: int = field(default=0, init=False)
    """So many slots from `next_slot` on change nothing, and the home does not wake for them."""

    @classmethod
    def open(cls, appliance: str, category: Category, request: Request, slot: int) -> Self:
        """Raises ValueError for a malformed request."""
        # It may go to the collector for verification, so whatever else its owner put in is cut out.
        request = {key: value for key, value in request.items() if key in category.request_fields}
        fleet = category.fleet([request], np.array([slot]))
        return cls(appliance, category, fleet, request, slot, slot, slot)

    def to_row(self) -> dict[str, Any]:
        row = {each.name: getattr(self, each.name) for each in fields(self) if each.init}
        return row | {
            "category": self.category.name,
            "fleet": self.fleet.snapshot(),
            "progress": self.progress and self.progress.account.to_row(),
            "booking": self.booking is not None,
            "plan": self.plan and list(self.plan),
        }

    @classmethod
    def from_row(cls, programme: Programme, row: dict[str, Any]) -> Self:
        category = programme.categories[row["category"]]
        fleet = category.fleet([row["request"]], np.array([row["first_slot"]]))
        fleet.restore(row["fleet"])
        job = cls(**row | {"category": category, "fleet": fleet, "progress": None})
        job.booking = programme.bookings[category.name] if row.get("booking") else None
        job.plan = HeldPlan(*row["plan"]) if row.get("plan") else None
        if row.get("progress"):
            job.progress = Progress(category, Account.from_row(row["progress"]))
        return job

    @property
    def done(self) -> bool:
        return self.progress.finished if self.progress else bool(self.fleet.done[0])

    @property
    def power_kw(self) -> float:
        if self.progress:
            return self.progress.account.told_w / 1000
        return float(self.fleet.power_kw[0])

    @property
    def shortfall_kwh(self) -> float:
        if self.progress:
            return self.progress.account.shortfall_ws / 3_600_000
        return float(self.fleet.shortfall_kwh[0])

    @property
    def adrift(self) -> bool:
        """Whether it may be drawing what no collector could tell from disobedience."""
        if self.progress is None or self.unplugged:
            return False
        return self.progress.adrift or (self.cause == "override" and bool(self.fleet.done[0]))

    @property
    def peak_w(self) -> float:
        return self.progress.work.peak_w if self.progress else float(self.request["power_w"])

    @property
    def deadline_s(self) -> float:
        return self.progress.deadline_s if self.progress else 0.0

    @property
    def _plan_w(self) -> float:
        return 1000 * float(self.fleet.power_kw[0])

    # What the appliance really does.

    def dim_to(self, least_w: float | None) -> None:
        if self.category.feedback_fields:
            self.least_w = 0.0 if least_w is None and self.category.dimmable else least_w

    def track(self, now_s: float, next_begin_s: float, learnt_pace: float | None = None) -> None:
        """Keep account of the work from now on, taking it that the plan has held so far."""
        if self.progress or not self.category.feedback_fields:
            return
        delivered_ws = self.planned_ws - self._plan_w * max(next_begin_s - now_s, 0)
        if self._plan_w > 0 and not self.planned_ws:  # Started within the slot, by an override.
            delivered_ws = 0.0
        account = Account(self.request, now_s, delivered_ws, learnt_pace, started=delivered_ws > 0)
        account.gauge = Gauge(pending_ws=max(delivered_ws, 0))
        self.progress = Progress(self.category, account)
        self._follow_plan()

    def sense(self, now_s: float, next_begin_s: float, readings: Mapping[str, int]) -> None:
        """Raises ValueError for readings that the appliance cannot use, and takes none of them."""
        known = self.category.feedback_fields
        if not known:
            self.fleet.sense(now_s, {key: np.array([each]) for key, each in readings.items()})
            return
        for name in readings:
            if name not in known:
                raise ValueError(f"this appliance reads {', '.join(known)}, not {name!r:.40}")
            whole(readings, name, *_FEEDBACK_RANGES[name])
        if readings.get("delivered_wh", 0) < 0 and "stored_wh" not in known:
            raise ValueError("delivered_wh cannot be negative")
        self.track(now_s, next_begin_s)
        assert self.progress is not None
        self.progress.read(readings)

    def grant(self, now_s: float, room_w: float) -> float:
        """Let the appliance draw what it wants if that fits. Returns the room that it takes."""
        if self.progress:
            taken_w = self.progress.grant(room_w, self.least_w)
        else:
            # Under a limit, only a job without work of its own is left untracked.
            self.fleet.block(now_s, np.array([room_w < math.inf and self.peak_w > room_w]))
            taken_w = self._plan_w
        self.drawing = taken_w > 0
        return taken_w

    def began(self) -> None:
        """Note that the fleet has been stepped."""
        self.planned_ws += self._plan_w * self.category.slot_s
        self._follow_plan()

    def slots_to_sleep(self, lifetime_slots: int) -> int:
        """How many of the next slots need neither a step nor a report, unless a dispatch calls."""
        if self.progress or self.booking or self.cause or self.category.occupancy_cells:
            return 0
        before_renewal = self.arrival_slot + lifetime_slots - 1 - self.next_slot
        return max(min(self.fleet.idle_slots(self.next_slot, None), before_renewal), 0)

    def sleep(self, until_ms: int) -> None:
        """Begin the idle slots that are due by then."""
        slot_s = self.category.slot_s
        slots = min(self.idle_slots, (until_ms - self.due_ms) // (1000 * slot_s) + 1)
        if slots > 0:
            self.next_slot += slots
            self.fleet.rest(self.next_slot - 1)
            self.planned_ws += self._plan_w * slot_s * slots

    def override(self, slot: int) -> None:
        self.fleet.override(np.ones(1, np.bool_))
        self.end("override", slot)
        # A plan that has just been stated anew says nothing about the present slot.
        if self.progress and (self._plan_w or self.fleet.done[0]):
            self._follow_plan()

    def _follow_plan(self) -> None:
        if self.progress:
            planned_ws = self.planned_ws if self.fleet.done[0] else None
            self.progress.follow(self._plan_w, planned_ws, self.cause == "override")

    def revise(self, now_s: float, next_begin_s: float, room: Room) -> None:
        """Before a report, bring the plan back to the truth if it has strayed too far."""
        progress, plan_done = self.progress, bool(self.fleet.done[0])
        overtaken = now_s > self.next_slot * self.category.slot_s and not plan_done
        if progress is None or self.cause is not None or overtaken:
            return
        terms = progress.terms(next_begin_s, room)
        if self.last_report is None:
            if restated := progress.restate(next_begin_s, terms):
                self._replan(*restated)
        elif progress.strays(next_begin_s, terms, self.planned_ws, plan_done):
            progress.account.restatements += 1
            if progress.account.restatements <= MAX_RESTATEMENTS:
                self.restated = progress.restate(next_begin_s, terms)
            if self.restated is None:
                self.override(self.next_slot)

    def _replan(self, request: Request, delivered_ws: float) -> None:
        self.request, self.planned_ws, self.first_slot = request, delivered_ws, self.next_slot
        self.fleet = self.category.fleet([request], np.array([self.first_slot]))
        self.plan = None

    # What the collector is told.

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
                or self.progress is not None
                or self.category.occupancy_cells > 0
                or self._departure_cause(lifetime_slots) is not None
                or self._start_is_news()
            )
        )

    def _start_is_news(self) -> bool:
        """A booking can be lost, so the collector is told when a booked job really starts."""
        booking, last = self.booking, self.last_report
        if booking is None or last is None or booking.started(Place(*last[:2])):
            return False
        return booking.started(place_of(self.fleet, self.next_slot))

    def _departure_cause(self, lifetime_slots: int) -> str | None:
        if self.cause is not None and self.next_slot >= self.end_slot:
            return self.cause
        if self.restated:
            return "renewal"
        if self.fleet.done[0]:
            return "done"
        return "renewal" if self.next_slot >= self.arrival_slot + lifetime_slots else None

    def report(self, lifetime_slots: int, verified: bool) -> list[EventFields]:
        """Return the events for the next slot."""
        slot = self.reported_for = self.next_slot
        cluster, state = (int(each[0]) for each in self.fleet.report(slot))
        common = {"slot": slot, "category": self.category.name, "cluster": cluster, "state": state}
        events = []

        def add(kind: str, **more: object) -> None:
            if kind == "arrival" and self.booking:
                more["bookable"] = True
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
                if restated := self.restated:
                    self.restated = self.last_report = None
                    self._replan(*restated)
                    return events + self.report(lifetime_slots, verified)
                add("arrival")
        elif self._start_is_news() or (
            self.category.occupancy_cells and (cluster, state) != self._assumed(slot)
        ):
            add("switch")
        return events

    def _assumed(self, slot: int) -> tuple[int, ...]:
        """What the collector will count this job as, if it hears nothing."""
        cluster, state, reported_slot = np.array(self.last_report)[:, None]
        return tuple(
            int(each[0]) for each in self.category.aged(cluster, state, reported_slot, slot)
        )
