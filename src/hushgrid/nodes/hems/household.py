"""The side of a home that faces its appliances: their requests, and when each takes a step."""

import math
import secrets
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hushgrid.model.category import Request
from hushgrid.nodes.hems.job import Job
from hushgrid.nodes.hems.outbox import MAX_REQUEST_BYTES
from hushgrid.nodes.node import Node
from hushgrid.nodes.programme import Programme
from hushgrid.nodes.state import State, Table
from hushgrid.protocol.codec import pack
from hushgrid.protocol.keys import Identity

MAX_APPLIANCES = 32


class ApplianceStatus(NamedTuple):
    power_kw: float
    """What the appliance is to draw now. Negative is discharge."""
    active: bool = False
    """Whether it has a request that is not finished."""
    overridden: bool = False
    shortfall_kwh: float = 0.0
    """What it will lack at its deadline even flat out."""


class Household(Node):
    """All of a home that works with the network dead. `Hems` adds the network."""

    def __init__(
        self,
        name: str,
        identities: Sequence[Identity],
        enrolled: Programme,
        state: State | None,
        spread: float | None,
    ) -> None:
        super().__init__(name, identities, enrolled, state)
        self._spread = secrets.randbelow(1000) / 1000 if spread is None else spread
        self._jobs: Table[int, Job] = self.state.table(
            "jobs", partial(Job.from_row, self.programme), Job.to_row
        )

    def plug_in(self, now_ms: int, appliance: str, category: str, request: Request) -> None:
        """Open a request, in place of any that the appliance had.

        Raises:
            ValueError: the category is not in the codebook, or the request is malformed.
        """
        if category not in self.programme.categories:
            raise ValueError(f"this programme has no category {category!r}")
        slot = self.programme.codebook.open_slot(now_ms)
        job = Job.open(appliance, self.programme.categories[category], dict(request), slot)
        try:
            too_large = len(pack(dict(request))) > MAX_REQUEST_BYTES
        except (TypeError, ValueError, OverflowError):
            raise ValueError("a request holds only whole numbers and lists of them") from None
        if too_large:
            raise ValueError(f"a request may take at most {MAX_REQUEST_BYTES} bytes")
        if len({each.appliance for each in self._jobs.values()} - {appliance}) >= MAX_APPLIANCES:
            raise ValueError(f"a home manages at most {MAX_APPLIANCES} appliances")
        self.unplug(now_ms, appliance)
        self._jobs[max(self._jobs, default=0) + 1] = job
        self._plan(job)

    def unplug(self, now_ms: int, appliance: str) -> None:
        """End the appliance's request, if it has one. It draws nothing from now on."""
        if job := self._change(now_ms, appliance):
            job.unplugged = True
            job.end("unplug", self.programme.codebook.open_slot(now_ms))
            self._plan(job)
            if job.closed or job.last_report is None:
                self._jobs.remove(lambda _, each: each is job)

    def override(self, now_ms: int, appliance: str) -> None:
        """Take the appliance out of the programme for this request, and let it run unmanaged."""
        if job := self._change(now_ms, appliance):
            job.fleet.override(np.ones(1, np.bool_))
            job.end("override", self.programme.codebook.open_slot(now_ms))
            self._plan(job)

    def sense(self, now_ms: int, appliance: str, readings: Mapping[str, int]) -> None:
        """Pass on sensor readings. Raises ValueError if the appliance cannot use them."""
        if job := self._change(now_ms, appliance):
            job.fleet.sense(
                now_ms / 1000, {key: np.array([each]) for key, each in readings.items()}
            )
            self._plan(job)

    def status(self, appliance: str) -> ApplianceStatus:
        for job in self._jobs.values():
            if job.appliance == appliance and not job.unplugged:
                power_kw, shortfall_kwh = job.fleet.power_kw[0], job.fleet.shortfall_kwh[0]
                overridden = job.cause == "override"
                return ApplianceStatus(float(power_kw), True, overridden, float(shortfall_kwh))
        return ApplianceStatus(0.0)

    def _change(self, now_ms: int, appliance: str) -> Job | None:
        """Return the appliance's job, brought up to the present and marked for storing."""
        # What falls due at this very instant comes after the change.
        self._advance(now_ms, due_by_ms=now_ms - 1)
        for key, job in self._jobs.items():
            if job.appliance == appliance and not job.unplugged:
                self._jobs.touch(key)
                return job
        return None

    def _follow_timetable(self) -> None:
        codebook = self.programme.codebook
        self._report_lead_ms = codebook.lead_ms - int(self._spread * codebook.phase_ms / 4)
        self._begin_lead_ms = int(self._spread * codebook.stagger_ms)
        for job in self._jobs.values():
            self._plan(job)

    def _plan(self, job: Job) -> None:
        """Work out the job's next step. Call it whenever the job or the timetable has changed."""
        codebook = self.programme.codebook
        job.reports_next = job.report_due(codebook.lifetime_slots)
        start_ms = job.next_slot * codebook.slot_ms
        if job.reports_next:
            job.due_ms = start_ms - self._report_lead_ms
            return
        # Early, never late: homes then switch at different instants and still meet deadlines.
        job.due_ms = start_ms - self._begin_lead_ms
        if earliest_s := job.fleet.earliest_begin_s(job.next_slot):
            job.due_ms = max(job.due_ms, math.ceil(earliest_s * 1000))

    def _advance(self, now_ms: int, due_by_ms: int) -> None:
        for key, job in list(self._jobs.items()):
            while job.due_ms <= due_by_ms:
                self._jobs.touch(key)
                step = self._report if job.reports_next else self._begin
                if not step(now_ms, job):
                    del self._jobs[key]
                    break
                self._plan(job)

    @abstractmethod
    def _report(self, now_ms: int, job: Job) -> bool:
        """Queue the job's events. Returns whether the job is still needed."""

    @abstractmethod
    def _begin(self, now_ms: int, job: Job) -> bool:
        """Begin the job's next slot. Returns whether the job is still needed."""
