"""The side of a home that faces its appliances: their requests, and when each takes a step."""

import math
import secrets
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from hushgrid.model.category import Request
from hushgrid.model.fields import whole
from hushgrid.nodes.hems.habits import Habits
from hushgrid.nodes.hems.job import Job
from hushgrid.nodes.hems.limit import Limit, watts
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
        self._limit, self._habits = Limit(self.state), Habits(self.state)
        self._least_w: dict[str, float] = {}
        self._stop_ms = self._next_stop_ms()
        """When an appliance will have had its energy, if that is to be between two steps."""

    def plug_in(self, now_ms: int, appliance: str, category: str, request: Request) -> None:
        """Open a request, in place of any that the appliance had.

        Raises:
            ValueError: the category is not in the codebook, or the request is malformed.
        """
        if category not in self.programme.categories:
            raise ValueError(f"this programme has no category {category!r}")
        slot = self.programme.codebook.open_slot(now_ms)
        job = Job.open(appliance, self.programme.categories[category], dict(request), slot)
        job.booking = self.programme.bookings.get(category)
        try:
            too_large = len(pack(dict(request))) > MAX_REQUEST_BYTES
        except (TypeError, ValueError, OverflowError):
            raise ValueError("a request holds only whole numbers and lists of them") from None
        if too_large:
            raise ValueError(f"a request may take at most {MAX_REQUEST_BYTES} bytes")
        if len({each.appliance for each in self._jobs.values()} - {appliance}) >= MAX_APPLIANCES:
            raise ValueError(f"a home manages at most {MAX_APPLIANCES} appliances")
        job.dim_to(self._least_w.get(appliance))
        self.unplug(now_ms, appliance)
        self._jobs[max(self._jobs, default=0) + 1] = job
        pace = self._habits.pace(appliance)
        if pace is not None or self._limit.limit_w is not None:
            job.track(now_ms / 1000, self._begin_s(job), pace)
        if switch := self._habits.recent_switch(appliance, now_ms / 1000):
            job.fleet.resume(now_ms / 1000, np.array([switch.on]), np.array([switch.time_s]))
        self._changed(now_ms, job)

    def unplug(self, now_ms: int, appliance: str) -> None:
        """End the appliance's request, if it has one. It draws nothing from now on."""
        if job := self._change(now_ms, appliance):
            job.end("unplug", self.programme.codebook.open_slot(now_ms))
            self._retire(job)
            self._regulate(now_ms)

    def override(self, now_ms: int, appliance: str) -> None:
        """Take the appliance out of the programme for this request, and let it run unmanaged."""
        if job := self._change(now_ms, appliance):
            job.override(self.programme.codebook.open_slot(now_ms))
            self._changed(now_ms, job)

    def sense(self, now_ms: int, appliance: str, readings: Mapping[str, int]) -> None:
        """Pass on readings and feedback. Raises ValueError if the appliance cannot use them."""
        if job := self._change(now_ms, appliance):
            job.sense(now_ms / 1000, self._begin_s(job), readings)
            self._changed(now_ms, job)
        if "on" in readings:
            self._habits.saw(appliance, now_ms / 1000, bool(whole(readings, "on", 0, 1)))

    def allow_dimming(self, now_ms: int, appliance: str, least_kw: float) -> None:
        """Let the limit dim an appliance this far, where it would switch it off. Raises ValueError.

        It holds for the open request, and for later ones until the node is restarted.
        """
        self._least_w[appliance] = watts("least_kw", least_kw)
        if job := self._change(now_ms, appliance):
            job.dim_to(self._least_w[appliance])
            self._changed(now_ms, job)

    def set_limit(self, now_ms: int, limit_kw: float | None) -> None:
        """Keep the home within this power; None lifts the limit. Raises ValueError."""
        limit_w = None if limit_kw is None else watts("a limit", limit_kw)
        self._advance(now_ms, due_by_ms=now_ms - 1)
        self._limit.limit_w = limit_w
        for key, job in self._jobs.items():
            if limit_w is not None and not job.unplugged:
                job.track(now_ms / 1000, self._begin_s(job))
                self._plan(job)
            elif not job.progress:
                job.grant(now_ms / 1000, math.inf)
            self._jobs.touch(key)
        self._regulate(now_ms)

    def set_other_load(self, now_ms: int, power_kw: float) -> None:
        """Take what the home draws beside its appliances, which counts against the limit."""
        power_w = watts("the other load", max(power_kw, 0))
        self._advance(now_ms, due_by_ms=now_ms - 1)
        self._limit.read_other_load(now_ms / 1000, power_w)
        self._regulate(now_ms)

    @property
    def limit_kw(self) -> float | None:
        limit_w = self._limit.limit_w
        return None if limit_w is None else limit_w / 1000

    @property
    def spare_kw(self) -> float:
        """What the limit leaves beside the other load and all that the appliances are told."""
        return self._limit.room_w / 1000 - sum(max(job.power_kw, 0) for job in self._open_jobs)

    @property
    def drawn_kw(self) -> float:
        """What the appliances are taken to draw now, going by their feedback."""
        return sum(
            job.progress.drawn_w / 1000 if job.progress else job.power_kw for job in self._open_jobs
        )

    @property
    def verifiable_appliances(self) -> set[str]:
        """Those with an open request that a submeter must cover: all but thermostats."""
        return {job.appliance for job in self._open_jobs if job.category.replayable}

    def status(self, appliance: str) -> ApplianceStatus:
        for job in self._jobs.values():
            if job.appliance == appliance and not job.unplugged:
                overridden = job.cause == "override"
                return ApplianceStatus(job.power_kw, True, overridden, job.shortfall_kwh)
        return ApplianceStatus(0.0)

    @property
    def _open_jobs(self) -> list[Job]:
        return [job for _, job in sorted(self._jobs.items()) if not job.unplugged]

    def _change(self, now_ms: int, appliance: str) -> Job | None:
        """Return the appliance's job, brought up to the present and marked for storing."""
        # What falls due at this very instant comes after the change.
        self._advance(now_ms, due_by_ms=now_ms - 1)
        for key, job in self._jobs.items():
            if job.appliance == appliance and not job.unplugged:
                self._jobs.touch(key)
                return job
        return None

    def _changed(self, now_ms: int, job: Job) -> None:
        self._plan(job)
        self._regulate(now_ms)

    def _retire(self, job: Job) -> None:
        """Stop the appliance. The job stays until the collector has been told."""
        job.unplugged = True
        if job.progress:
            self._habits.learn(job.appliance, job.progress.pace_to_keep)
        self._plan(job)
        if job.closed or job.last_report is None:
            self._jobs.remove(lambda _, each: each is job)

    # Feedback and the limit. A home that has neither skips all of this.

    @property
    def _regulated(self) -> bool:
        for job in self._jobs.values():
            if job.progress:
                return True
        return self._limit.limit_w is not None

    def _settle(self, now_ms: int) -> None:
        """Bring every account up to the present, and retire the jobs that have finished."""
        for key, job in list(self._jobs.items()):
            if job.unplugged:
                continue
            self._jobs.touch(key)
            if job.progress:
                job.progress.settle(now_ms / 1000)
                if job.progress.finished:
                    if not (job.fleet.done[0] and job.progress.has_its_energy):
                        job.end("unplug", self.programme.codebook.open_slot(now_ms))
                    self._retire(job)

    def _regulate(self, now_ms: int) -> None:
        """Decide what each appliance is told, after anything that could change it."""
        self._stop_ms = None
        if not self._regulated:
            return
        self._settle(now_ms)
        jobs = self._open_jobs
        self._limit.share(now_ms / 1000, jobs)
        for job in jobs:
            self._plan(job)
            if job.progress:
                job.progress.foresee(self._begin_s(job), self._limit.room(job, jobs))
        self._stop_ms = self._next_stop_ms()

    def _next_stop_ms(self) -> int | None:
        stops_s = [job.progress.stop_s for job in self._open_jobs if job.progress]
        stop_s = min(stops_s, default=math.inf)
        return math.ceil(stop_s * 1000) if stop_s < math.inf else None

    # Time.

    def _begin_s(self, job: Job) -> float:
        return (job.next_slot * self.programme.codebook.slot_ms - self._begin_lead_ms) / 1000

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
        job.idle_slots = 0 if job.reports_next else self._idle_slots(job)
        start_ms = job.next_slot * codebook.slot_ms
        if job.reports_next:
            job.due_ms = start_ms - self._report_lead_ms
            return
        # Early, never late: homes then switch at different instants and still meet deadlines.
        job.due_ms = start_ms - self._begin_lead_ms
        if earliest_s := job.fleet.earliest_begin_s(job.next_slot):
            job.due_ms = max(job.due_ms, math.ceil(earliest_s * 1000))

    def _advance(self, now_ms: int, due_by_ms: int) -> None:
        regulated = self._regulated
        if regulated:
            self._settle(now_ms)
        for key, job in list(self._jobs.items()):
            while job.due_ms <= due_by_ms:
                self._jobs.touch(key)
                if job.idle_slots:
                    job.sleep(due_by_ms)
                elif not self._step(now_ms, job):
                    del self._jobs[key]
                    break
                self._plan(job)
        if regulated:
            self._regulate(now_ms)

    def _step(self, now_ms: int, job: Job) -> bool:
        """Returns whether the job is still needed."""
        if not job.reports_next:
            if needed := self._begin(now_ms, job):
                job.began()
            return needed
        if job.progress and not job.unplugged:
            job.revise(now_ms / 1000, self._begin_s(job), self._limit.room(job, self._open_jobs))
        return self._report(now_ms, job)

    @abstractmethod
    def _idle_slots(self, job: Job) -> int:
        """Return for how many of the job's next slots the home need not wake."""

    @abstractmethod
    def _report(self, now_ms: int, job: Job) -> bool:
        """Queue the job's events. Returns whether the job is still needed."""

    @abstractmethod
    def _begin(self, now_ms: int, job: Job) -> bool:
        """Begin the job's next slot. Returns whether the job is still needed."""
