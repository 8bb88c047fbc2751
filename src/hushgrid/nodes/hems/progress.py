"""How far a job has really come, and what that means for its plan. See spec/feedback.md.

The plan is the job's fleet, which knows only the stated request and the dispatch, so that the
collector can replay it. The truth is kept here. When the two part, the request is stated anew.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from hushgrid.model.category import Category, Request
from hushgrid.model.storage.store import WS_PER_WH
from hushgrid.nodes.hems.gauge import LEAST_PACE, STEPS_TO_LEARN, Gauge

LEARNING_S = 300
SILENCE_S = 900
"""After this much running without a reading, the estimate of the energy is taken for true."""
PATIENCE_S = 3600
"""An appliance that has drawn nothing for this long, though told to, ends at its deadline."""
OVERRUN = 0.02
"""How much more than its energy an appliance is let draw while no reading confirms it."""
LAZY_SHARE = 0.15
"""While there is time to spare, a plan may be wrong by this share of the running that is left."""
SPARE_SLOTS = 2
CLOSING_SLOTS = 2
FASTEST = 1.4
"""With `CLOSING_SLOTS`, a little less than a collector allows. See spec/verification.md."""


class Room(NamedTuple):
    """What the home's limit leaves to one job."""

    limit_w: float = math.inf
    free_w: float = math.inf
    """The limit less the usual load of the rest of the home."""
    queue_s: float = 0.0
    """For how long earlier jobs will need it."""
    least_w: float | None = None
    """The job's own: the least that it can be dimmed to, if it can be."""


class Terms(NamedTuple):
    """What a request was stated with. Its powers are those asked, times `pace` and `share`."""

    pace: float = 1.0
    share: float = 1.0
    """What the limit leaves of the appliance's power."""
    reserve_s: float = 0.0
    """By how much its deadline was brought forward."""


@dataclass(slots=True)
class Account:
    """All of a job's progress that is stored. Energies count from the owner's request."""

    asked: Request
    at_s: float
    delivered_ws: float
    """As of `at_s`: the last reading, and the estimate since."""
    learnt_pace: float | None = None
    """From earlier requests of the appliance."""
    terms: Terms = field(default_factory=Terms)
    restatements: int = 0
    wanted_w: float = 0.0
    told_w: float = 0.0
    goal_ws: float | None = None
    """Where the job ends, once its plan is in its last slot."""
    started: bool = False
    on: bool = True
    full: bool = False
    idle_s: float = 0.0
    unread_s: float = 0.0
    """For how long it has been wanted since the last reading. In a pause, a meter may be silent."""
    closing_slots: int = 0
    """How many slots it has begun since its plan's last but one."""
    shortfall_ws: float = 0.0
    gauge: Gauge = field(default_factory=Gauge)

    def to_row(self) -> dict[str, Any]:
        return asdict(self) | {"terms": list(self.terms)}

    @classmethod
    def from_row(cls, row: Mapping[str, Any]) -> "Account":
        return cls(**{**row, "terms": Terms(*row["terms"]), "gauge": Gauge(**row["gauge"])})


class Progress:
    """Call `settle` first at each new time."""

    def __init__(self, category: Category, account: Account) -> None:
        work = category.work(account.asked)
        assert work is not None
        self.work, self.account, self._category = work, account, category
        self.deadline_s: float = account.asked.get("deadline_s", math.inf)
        learning_ws = work.peak_w * min(category.slot_s / 2, LEARNING_S)
        self._window_ws = max(learning_ws, STEPS_TO_LEARN * work.reading_step_ws)

    # What happens.

    def settle(self, now_s: float) -> None:
        """Count what has been drawn since the last call, by estimate."""
        account = self.account
        elapsed_s = max(now_s - account.at_s, 0)
        account.delivered_ws = self._delivered_by(now_s)
        account.gauge.tell(account.told_w * account.on, elapsed_s)
        if account.wanted_w:
            account.unread_s += elapsed_s
        if account.told_w > 0:
            account.idle_s = 0.0 if self.drawn_w else account.idle_s + elapsed_s
        account.at_s = now_s

    def read(self, readings: Mapping[str, int]) -> None:
        """Take checked readings. Raises ValueError for energy that has run backwards."""
        account, reading_wh = self.account, readings.get("delivered_wh")
        if "stored_wh" in readings:
            reading_wh = readings["stored_wh"] - self.work.stored_wh
        if reading_wh is not None:
            reading_ws = reading_wh * WS_PER_WH
            if reading_ws < (account.gauge.reading_ws or 0) and not self.work.lingers:
                raise ValueError("delivered_wh counts from the request on, and cannot fall")
            account.gauge.read(reading_ws, self._window_ws)
            account.delivered_ws, account.unread_s = reading_ws, 0.0
        account.on = bool(readings.get("on", account.on))
        account.full = bool(readings.get("full", account.full))

    def follow(self, plan_w: float, planned_ws: float | None, overridden: bool) -> None:
        """Take the plan's present power and, if this is its last slot, its whole energy."""
        account, work = self.account, self.work
        share = 1.0 if overridden else account.terms.share
        wanted_w = plan_w
        if plan_w > 0:
            wanted_w *= share / (account.terms.pace * account.terms.share)
        account.goal_ws = None if planned_ws is None else min(planned_ws, work.most_ws)
        if overridden and work.most_ws < math.inf:
            account.goal_ws = work.energy_ws
        if planned_ws is not None and plan_w >= 0:
            # The mean over a last slot would run past a deadline within it.
            wanted_w = max(wanted_w, work.closing_w * share)
        account.closing_slots = account.closing_slots + 1 if planned_ws is not None else 0
        account.wanted_w = min(wanted_w, work.peak_w)
        account.started |= wanted_w > 0

    def grant(self, room_w: float, least_w: float | None) -> float:
        """Tell the appliance what it wants and `room_w` allows. Returns the room that it takes."""
        account = self.account
        wanted_w = account.wanted_w if self._to_go_ws() > 0 else 0.0
        if wanted_w <= 0:
            account.told_w = wanted_w
            return 0.0
        needed_w = self._needed_w(least_w)
        account.told_w = min(wanted_w, room_w) if needed_w <= room_w else 0.0
        return max(account.told_w, needed_w) if account.told_w else 0.0

    # What follows.

    @property
    def pace(self) -> float:
        return self.account.gauge.present_pace(self._window_ws) or self.account.learnt_pace or 1.0

    @property
    def pace_to_keep(self) -> float | None:
        """What the appliance's next request should start from; None if it gives no readings."""
        gauge, learnt = self.account.gauge, self.account.learnt_pace
        if gauge.reading_ws is None:
            return None if self.account.started else learnt
        return gauge.mean_pace(self._window_ws) or learnt or 1.0

    @property
    def drawn_w(self) -> float:
        """What the appliance is taken to draw now."""
        account = self.account
        if not account.on or self._stalled:
            return 0.0
        return account.told_w * self.pace if account.told_w > 0 else account.told_w

    @property
    def finished(self) -> bool:
        account = self.account
        given_up = account.idle_s > PATIENCE_S and account.at_s > self.deadline_s
        return account.full or given_up or self.has_its_energy

    @property
    def has_its_energy(self) -> bool:
        account = self.account
        if account.wanted_w < 0 or (account.goal_ws is None and self.work.lingers):
            return False
        if account.gauge.reading_ws is not None and self._read_lately:
            return account.gauge.reading_ws >= self._goal_ws - WS_PER_WH / 2
        return account.delivered_ws >= self._goal_ws - 1

    @property
    def adrift(self) -> bool:
        """Whether it is all but stopped, may be too fast, or has run on for too long."""
        account = self.account
        if account.closing_slots > CLOSING_SLOTS:
            return True
        if account.wanted_w <= 0 or self._to_go_ws() <= 0:
            return False
        # An appliance that was stated as slow, and is not being read, may have become fast.
        most_pace = self.pace if self._read_lately else 1.0
        return self.drawn_w < account.wanted_w / 4 or most_pace > FASTEST * account.terms.pace

    @property
    def understated(self) -> bool:
        """Whether it was stated at less than its power, all of which an override lets it draw."""
        return self.account.terms.pace * self.account.terms.share < 1

    @property
    def stop_s(self) -> float:
        """When the appliance must be stopped unless a reading comes first."""
        drawn_w = abs(self.drawn_w)
        return self.account.at_s + self._to_go_ws() / drawn_w if drawn_w else math.inf

    def crowded_s(self, room: Room) -> float:
        """How long the rest takes beside the usual load of the home."""
        return self._running_s(self.account.delivered_ws, self.pace * self._crowded_share(room))

    def foresee(self, next_begin_s: float, room: Room) -> None:
        """Work out what will be lacking at the deadline, even flat out from now on."""
        account, work = self.account, self.work
        start_s = account.at_s if account.wanted_w > 0 else max(next_begin_s, account.at_s)
        left_s = max(self.deadline_s - start_s - room.queue_s, 0)
        stuck = self._stalled or self._share(room) == 0
        rate_w = work.mean_w * self.pace * self._crowded_share(room)
        reach_ws = 0.0 if stuck or not rate_w else rate_w * left_s
        lacking_ws = work.energy_ws - account.delivered_ws - reach_ws
        account.shortfall_ws = lacking_ws if lacking_ws >= WS_PER_WH / 2 else 0.0

    # Stating the request anew.

    def terms(self, start_s: float, room: Room) -> Terms:
        """Return the terms that are true for a plan from `start_s` on."""
        account, pace = self.account, self.pace
        delivered_ws, share = self._delivered_by(start_s), self._share(room) or 1.0
        # A limit that comes and goes must not cost a statement each time.
        kept = min(share, account.terms.share)
        if start_s + self._running_s(delivered_ws, pace * kept) + room.queue_s <= self.deadline_s:
            share = kept
        crowded_s = self._running_s(delivered_ws, pace * self._crowded_share(room))
        reserve_s = room.queue_s + max(crowded_s - self._running_s(delivered_ws, pace * share), 0)
        if account.gauge.reading_ws is not None or account.learnt_pace is not None:
            reserve_s += self._category.slot_s / 2
        return Terms(pace, share, reserve_s)

    def strays(self, start_s: float, terms: Terms, planned_ws: float, plan_done: bool) -> bool:
        """Whether the plan, which has `planned_ws` behind it by `start_s`, is too far off."""
        account, slot_s = self.account, self._category.slot_s
        if account.wanted_w > 0 and self.drawn_w <= 0 and not plan_done:
            return False  # There is no telling when it will draw again.
        needed_s = self._running_s(self._delivered_by(start_s), terms.pace * terms.share)
        gap_s = needed_s - self._running_s(planned_ws, account.terms.pace * account.terms.share)
        if self._may_wait:
            gap_s += max(terms.reserve_s - max(account.terms.reserve_s, slot_s / 2), 0)
        spare_s = self.deadline_s - terms.reserve_s - start_s - needed_s
        pressing = plan_done or spare_s < SPARE_SLOTS * slot_s or not self._may_wait
        return abs(gap_s) > max(slot_s / 2, 0 if pressing and gap_s > 0 else LAZY_SHARE * needed_s)

    def restate(self, start_s: float, terms: Terms) -> tuple[Request, float] | None:
        """Return the request for what is left at `start_s`, and the energy before it."""
        delivered_ws = self._delivered_by(start_s)
        rest = self._category.remainder(self.account.asked, delivered_ws, terms.pace * terms.share)
        if rest is None:
            return None
        if "deadline_s" in rest:
            due_s = rest["deadline_s"] - math.ceil(terms.reserve_s) if self._may_wait else 0
            rest = {**rest, "deadline_s": max(due_s, 0)}
        self.account.terms = terms
        return rest, delivered_ws

    @property
    def _may_wait(self) -> bool:
        return self._category.pausable or not self.account.started

    @property
    def _read_lately(self) -> bool:
        return self.account.gauge.reading_ws is not None and self.account.unread_s < SILENCE_S

    @property
    def _stalled(self) -> bool:
        return self.account.gauge.stalled and self._read_lately

    @property
    def _goal_ws(self) -> float:
        return self.work.most_ws if self.account.goal_ws is None else self.account.goal_ws

    def _to_go_ws(self) -> float:
        """How much more it may charge, or discharge if that is what the plan wants."""
        account = self.account
        if account.wanted_w < 0:
            return max(account.delivered_ws - self.work.least_ws, 0)
        overrun_ws = OVERRUN * abs(self.work.energy_ws) * self._read_lately
        to_go_ws = self._goal_ws + overrun_ws - account.delivered_ws
        return to_go_ws if to_go_ws >= 1 else 0.0

    def _delivered_by(self, time_s: float) -> float:
        drawn_w = self.drawn_w
        moved_ws = min(abs(drawn_w) * max(time_s - self.account.at_s, 0), self._to_go_ws())
        return self.account.delivered_ws + math.copysign(moved_ws, drawn_w)

    def _running_s(self, delivered_ws: float, speed: float) -> float:
        rate_w = self.work.mean_w * speed
        return (self.work.energy_ws - delivered_ws) / rate_w if rate_w else 0.0

    def _needed_w(self, least_w: float | None) -> float:
        """The least room in which it can run. A relay passes the peak, whatever is planned."""
        return self.work.peak_w if least_w is None else min(least_w, self.work.peak_w)

    def _share(self, room: Room) -> float:
        """The share of its power that the limit leaves: 0 if the appliance cannot run at all."""
        if room.limit_w >= self.work.peak_w:
            return 1.0
        fits = room.limit_w >= self._needed_w(room.least_w)
        return room.limit_w / self.work.peak_w if fits else 0.0

    def _crowded_share(self, room: Room) -> float:
        return min(max(room.free_w / max(self.work.peak_w, 1), LEAST_PACE), 1.0)
