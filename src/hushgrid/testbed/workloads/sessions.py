"""Charging sessions by local time of day, replayed as deferrable requests."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.jobs import Jobs
from hushgrid.model.category import Request
from hushgrid.model.fields import MAX_POWER_W
from hushgrid.testbed.workloads.owners import Deadlines, stated_stays_s

if TYPE_CHECKING:
    from hushgrid.readers import Sessions

DAY_S = 86_400
CHARGER_KW = 7.2
LEAST_DAYS = 2

LONGEST_WAIT_S = 3900
"""Until a job has been reported and reached a slot boundary, with slots of up to an hour."""


@dataclass(frozen=True, eq=False)
class Stays:
    """Sessions as columns. `clock_s` is the arrival on the local clock, from midnight."""

    clock_s: Floats
    stay_s: Floats
    energy_kwh: Floats
    charger_kw: Floats
    stated_s: Floats | None = None
    """The stay that the owner announces; NaN, or none at all, for the true one."""

    def __getitem__(self, rows: Ints) -> "Stays":
        columns = self.clock_s, self.stay_s, self.energy_kwh, self.charger_kw
        stated_s = None if self.stated_s is None else self.stated_s[rows]
        return replace(Stays(*(column[rows] for column in columns)), stated_s=stated_s)


class SessionSource(ABC):
    """Where a simulated day's cars come from."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Stays:
        """Return `count` independent sessions."""

    def draw(
        self, rng: np.random.Generator, count: int, midnight_s: float, day_s: float, end_s: float
    ) -> tuple[Floats, list[Request]]:
        """Return plug-in times within the day, and requests that are due by `end_s`.

        Where an owner announces another time than the true one, `leaves_s` holds the true one.
        """
        stays = self.sample(rng, count)
        plug_in_s, jobs = _jobs(stays, midnight_s, day_s, end_s, 0)
        requests = jobs.requests()
        if stays.stated_s is not None:
            for row in np.flatnonzero(~np.isnan(stays.stated_s)):
                due_s = int(min(plug_in_s[row] + max(stays.stated_s[row], 0), end_s))
                leaves_s = requests[row]["deadline_s"]
                requests[row] = {**requests[row], "deadline_s": due_s, "leaves_s": leaves_s}
        return plug_in_s, requests

    def draw_jobs(
        self,
        rng: np.random.Generator,
        count: int,
        midnight_s: float,
        day_s: float,
        end_s: float,
        lead_s: int = 0,
    ) -> tuple[Floats, Jobs]:
        """Do as `draw` does, in columns, for owners who know when they will leave."""
        return _jobs(self.sample(rng, count), midnight_s, day_s, end_s, lead_s)


def _jobs(
    stays: Stays, midnight_s: float, day_s: float, end_s: float, lead_s: int
) -> tuple[Floats, Jobs]:
    """Return plug-in times, and jobs that are due when their cars really leave.

    A charger is as much faster as its session needed, and a stay too short to allow a start
    `lead_s` after plugging in is lengthened.
    """
    plug_in_s = midnight_s + stays.clock_s * (day_s / DAY_S)
    ready_s = np.ceil(plug_in_s) + lead_s
    longest_s = np.maximum(np.minimum(stays.stay_s, end_s - plug_in_s - LONGEST_WAIT_S), 1)
    power_w = 1000 * np.maximum(stays.charger_kw, stays.energy_kwh * 3600 / longest_s)
    power_w = np.ceil(power_w).clip(1, MAX_POWER_W)
    duration_s = np.floor(stays.energy_kwh * 3_600_000 / power_w).clip(1, longest_s // 1)
    deadline_s = np.minimum(np.maximum(plug_in_s + stays.stay_s, ready_s + duration_s), end_s)
    columns = power_w[:, None], duration_s[:, None], deadline_s
    return plug_in_s, Jobs(*(column.astype(np.int64) for column in columns))


@dataclass(frozen=True, eq=False)
class SessionPool(SessionSource):
    """Real sessions, drawn with replacement. `days` counts from 1970 on the local clock."""

    stays: Stays
    days: frozenset[int]

    def sample(self, rng: np.random.Generator, count: int) -> Stays:
        return self.stays[rng.integers(len(self.stays.clock_s), size=count)]


def local_stays(sessions: "Sessions") -> tuple[Ints, Stays]:
    """Return each session's local day, and the sessions."""
    frame = sessions.frame
    wall = frame["arrival"].dt.tz_convert(sessions.zone).dt.tz_localize(None)
    day, clock_s = np.divmod(wall.to_numpy().astype("datetime64[s]").astype(np.int64), DAY_S)
    stay_s = (frame["departure"] - frame["arrival"]).dt.total_seconds()
    columns = clock_s, stay_s, frame["energy_kwh"], frame["power_kw"].fillna(CHARGER_KW)
    return day, Stays(*(np.asarray(column, dtype=np.float64) for column in columns))


def split_sessions(
    sessions: "Sessions", rng: np.random.Generator, deadlines: Deadlines = "known"
) -> tuple[SessionPool, SessionPool]:
    """Deal the file's days at random into those to replay and those to plan from.

    Raises:
        InputError: the sessions all begin on one day.
    """
    day, stays = local_stays(sessions)
    stays = replace(stays, stated_s=stated_stays_s(sessions, stays.clock_s, deadlines))
    days = np.unique(day)
    if len(days) < LEAST_DAYS:
        raise sessions.report.error(
            f"all sessions begin on one day; at least {LEAST_DAYS} days are needed, "
            "because the plan is made from other days than those replayed"
        )
    # Dealing from pairs of like days, busiest first, keeps the halves alike in size.
    busiest = days[np.argsort(-np.bincount(days.searchsorted(day)), kind="stable")]
    hand = (np.arange(len(days)) + rng.integers(2, size=len(days)).repeat(2)[: len(days)]) % 2
    replay, training = (
        SessionPool(stays[np.flatnonzero(np.isin(day, dealt))], frozenset(dealt.tolist()))
        for dealt in (busiest[hand == 0], busiest[hand == 1])
    )
    return replay, training
