"""The limit on what a home draws, and how its appliances share what there is."""

import math
from collections.abc import Sequence

from hushgrid.model.fields import MAX_POWER_W
from hushgrid.nodes.hems.job import Job
from hushgrid.nodes.hems.progress import Room
from hushgrid.nodes.state import State, Stored

PEAK_HOLD_S = 60
"""A meter lags behind switching, so a fall in the other load is believed only after this long."""
USUAL_LOAD_S = 3600


def watts(name: str, power_kw: object) -> float:
    """Raises ValueError, naming `name`, unless `power_kw` could be a power in a home."""
    most_kw = MAX_POWER_W // 1000
    if isinstance(power_kw, bool) or not isinstance(power_kw, int | float):
        power_kw = math.nan
    if not 0 <= power_kw <= most_kw:
        raise ValueError(f"{name} must be a number from 0 to {most_kw} kW")
    return 1000.0 * power_kw


class Limit:
    """The limit comes before deadlines, comfort and least runs, but starts no unit early."""

    limit_w = Stored[float | None](None)
    other_load_w = Stored(0.0)
    """What the home draws beside the appliances that it controls."""

    def __init__(self, state: State) -> None:
        self.state = state
        self._peak_s = -math.inf
        self._read_s: float | None = None
        self._usual_w = self.other_load_w

    @property
    def room_w(self) -> float:
        return math.inf if self.limit_w is None else max(self.limit_w - self.other_load_w, 0)

    def read_other_load(self, now_s: float, power_w: float) -> None:
        since_s = math.inf if self._read_s is None else abs(now_s - self._read_s)
        self._usual_w = power_w + (self._usual_w - power_w) * math.exp(-since_s / USUAL_LOAD_S)
        self._read_s = now_s
        if power_w >= self.other_load_w or abs(now_s - self._peak_s) >= PEAK_HOLD_S:
            self.other_load_w, self._peak_s = power_w, now_s

    def share(self, now_s: float, jobs: Sequence[Job]) -> None:
        """Let each job draw what it wants and what still fits. Discharge makes no room."""
        room_w = self.room_w
        for job in sorted(jobs, key=_precedence):
            room_w -= job.grant(now_s, room_w)

    def room(self, job: Job, jobs: Sequence[Job]) -> Room:
        """Return what a job should plan with. `jobs` are all that are open, the oldest first."""
        if self.limit_w is None:
            return Room()
        earlier = [each for each in jobs[: jobs.index(job)] if each.progress]
        # Nobody knows when a thermostat will want its power.
        standing_w = sum(each.peak_w for each in jobs if not each.progress)
        room = Room(self.limit_w, self.limit_w - self._usual_w - standing_w, 0.0, job.least_w)
        if job.peak_w + sum(each.peak_w for each in earlier) <= room.free_w:
            return room
        queue_s = sum(each.progress.crowded_s(room) for each in earlier if each.progress)
        return room._replace(queue_s=queue_s)


def _precedence(job: Job) -> tuple[bool, bool, bool, float]:
    """What a pause would harm comes first, and what can make do with the rest comes last."""
    dimmable = job.least_w is not None
    yields = dimmable or job.category.pausable
    return yields, dimmable, yields or not job.drawing, job.deadline_s
