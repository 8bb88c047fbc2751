"""From a home's requests to their accounts for a period: what each may draw, and what it earns."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.nodes.collector import replay
from hushgrid.nodes.collector.requests import RequestRecord
from hushgrid.nodes.programme import Programme
from hushgrid.verification.settlement import FASTEST, Account
from hushgrid.verification.tolerances import DEFAULT_TOLERANCES

MAX_UNHEARD_SHARE = 0.25
"""A request that missed more of its dispatches earns nothing, so deafness does not pay."""
VAGUE_SLOTS = 2
"""An owner's act shows as a departure up to this many slots later."""
CATCH_UP_SLOTS = 2
SLOWEST = 1.5
"""A restated run that can no longer wait earns for this multiple of its planned length."""
MAX_RESTATINGS = 8
"""How often a request can hand its flexibility on to a restated remainder."""


@dataclass(frozen=True)
class Hearing:
    """What a collector has in hand when it judges one home and period."""

    programme: Programme
    period: range
    told: replay.Told
    coin_key: bytes
    full_slack_slots: int
    vouched_since: Callable[[int], bool]
    """Whether the home's meter was found in order from a slot up to the period."""

    def accounts(self, records: Sequence[RequestRecord]) -> list[Account]:
        """Return the account of each verifiable request that may have drawn power in the period."""
        cases: dict[bytes, _Case] = {}
        begun = {(each.category, each.first_slot) for each in records}
        for record in records:
            if self.programme.categories[record.category].replayable:
                replaced = (record.category, record.end_slot) in begun
                cases[record.id] = _Case(self, record, cases.get(record.restates or b""), replaced)
        return [case.account() for case in cases.values() if case.may_matter]


def may_overlap(record: RequestRecord, slots: range, lifetime_slots: int) -> bool:
    """Whether a request was open in any of the slots."""
    end_slot = record.first_slot + lifetime_slots if record.end_slot is None else record.end_slot
    return record.first_slot < slots.stop and max(end_slot, record.first_slot + 1) > slots.start


class _Claim(NamedTuple):
    flexibility: float
    until: float = math.inf
    """The slot from which it earns nothing more."""


class _Case:
    """One request. `before` is the one whose remainder it restates, if any.

    It was `replaced` if another of its category began in the slot in which it ended.
    """

    def __init__(
        self, hearing: Hearing, record: RequestRecord, before: "_Case | None", replaced: bool
    ) -> None:
        self._hearing, self._record, self._replaced = hearing, record, replaced
        self._before = before if before and before._restatings < MAX_RESTATINGS else None
        self._restatings: int = self._before._restatings + 1 if self._before else 0
        self._category = hearing.programme.categories[record.category]
        self._slots: Ints = np.arange(hearing.period.start, hearing.period.stop)
        self._lifetime = hearing.programme.codebook.lifetime_slots
        self._first, self._last = record.first_slot, record.first_slot + self._lifetime
        self._end = self._last if record.end_slot is None else record.end_slot
        self._stop = min(self._end, hearing.period.stop)
        self._overridden = record.cause == "override"

    @property
    def may_matter(self) -> bool:
        period = self._hearing.period
        if self._overridden:
            return self._first - VAGUE_SLOTS < period.stop
        return self._first < period.stop and self._end + CATCH_UP_SLOTS > period.start

    def account(self) -> Account:
        slots, record, nothing = self._slots, self._record, np.zeros(len(self._slots))
        present = may_overlap(record, self._hearing.period, self._lifetime)
        over = slots >= (self._last if self._overridden else self._end + CATCH_UP_SLOTS)
        if not self._usable:
            known = over | (slots < self._first)
            profiles = (nothing, nothing, known, ~known, nothing, nothing, nothing)
            return Account(*profiles, 0.0, 0.0, self._bar, present)
        told_kw = self._placed(self._run.power_kw)
        vague = (slots >= self._end - VAGUE_SLOTS) & (record.end_slot is not None)
        known = over | (slots < self._doubt_slot)
        excused, extra_kw = vague & self._cut_short, nothing
        if self._overridden:
            extra_kw = np.maximum(vague * self._overridden_kw() - told_kw, 0)
            present |= bool(extra_kw.any())
        elif self._cut_short:
            # An appliance that is faster than it was thought to be ends its request early.
            known &= ~(vague & (told_kw > 0))
        if record.cause == "renewal":
            excused, extra_kw = slots >= self._first, (FASTEST - 1) * np.maximum(told_kw, 0)
        tail = (
            self._run.done & (slots >= self._finish - 1) & (slots < self._finish + CATCH_UP_SLOTS)
        )
        earlier_kw = self._run.power_kw[: max(slots[0] - self._first, 0)]
        sent_kw = self._placed(self._sent.power_kw) * (slots < self._claim.until)
        return Account(
            told_kw=told_kw,
            unmanaged_kw=self._placed(self._unmanaged_kw) * (slots < self._end),
            known=known,
            excused=excused,
            extra_kw=extra_kw,
            catch_up_kw=np.where(tail, np.maximum(self._peak_kw - told_kw, 0), 0),
            earning_kw=np.clip(told_kw, np.minimum(sent_kw, 0), np.maximum(sent_kw, 0)),
            flexibility=self._claim.flexibility,
            running_s=int(np.count_nonzero(earlier_kw)) * self._category.slot_s,
            bar=self._bar,
            present=present,
        )

    # What it was told.

    @cached_property
    def _usable(self) -> bool:
        return replay.has_usable_figures(self._record, self._category)

    @cached_property
    def _run(self) -> replay.Run:
        return replay.replay(self._record, self._category, self._hearing.told, self._stop)

    @cached_property
    def _sent(self) -> replay.Run:
        """Its run had the home missed nothing."""
        told = self._hearing.told
        _, missed = told.sent_and_missed(self._record, range(self._first, self._stop))
        if not missed:
            return self._run
        return replay.replay(self._record, self._category, told.hearing_all(), self._stop)

    @cached_property
    def _unmanaged_kw(self) -> Floats:
        request = self._record.request
        return replay.unmanaged(self._category, request, self._first, self._last).power_kw

    @property
    def _peak_kw(self) -> float:
        """A restated remainder may be too small to show its appliance's power."""
        before_kw = self._before._peak_kw if self._before and self._before._usable else 0.0
        return float(self._run.power_kw.max(initial=before_kw))

    @property
    def _finish(self) -> int:
        return self._first + len(self._run.power_kw)

    @property
    def _cut_short(self) -> bool:
        return self._record.cause not in (None, "done")

    def _placed(self, power_kw: Floats) -> Floats:
        """The period's part of a profile that begins at the request's first slot."""
        steps = self._slots - self._first
        return np.append(power_kw, 0.0)[np.where((steps >= 0) & (steps < len(power_kw)), steps, -1)]

    @property
    def _doubt_slot(self) -> int:
        """The first slot in which the home may have been told something else."""
        record, run, told = self._record, self._run, self._hearing.told
        # A home that did not finish when the replay does was not following the same orders.
        too_late = run.done and self._end > self._finish
        too_soon = record.cause == "done" and not run.done and self._end == self._stop
        if too_late or too_soon or record.coin_key != self._hearing.coin_key:
            return self._first
        unknown = (s for s in range(self._first, self._finish) if not told.is_known(record, s))
        return next(unknown, self._hearing.period.stop)

    def _overridden_kw(self) -> Floats:
        """Its peak, up to the last slot that it can need: the owner's instant is not known."""
        most_kw, stop = np.zeros(len(self._slots)), self._hearing.period.stop + 1
        record, category, told = self._record, self._category, self._hearing.told
        for slot in {max(self._end - 1, self._first), self._end}:
            run = replay.replay(record, category, told, max(stop, slot + 1), slot)
            peak_kw = run.power_kw.max(initial=replay.power_on_override_kw(record, category))
            most_kw = np.maximum(most_kw, peak_kw * (self._slots < self._first + len(run.power_kw)))
        return most_kw

    # What it earns.

    @cached_property
    def _bar(self) -> str:
        record, told = self._record, self._hearing.told
        if not self._usable:
            return "a request came without figures that give its cluster"
        if self._overridden:
            return "the owner overrode a request"
        if record.late and self._run.power_kw[: record.late_slots].any():
            return "a request reached the collector after it had started"
        if not self._hearing.vouched_since(self._first):
            return "a request began in a period that was not found in order"
        sent, missed = told.sent_and_missed(record, range(self._first, self._finish))
        # Bookings repeat each other, so one may be all that a request needed.
        held = record.bookable and missed != sent
        harmless = held and np.array_equal(self._run.power_kw, self._sent.power_kw)
        if len(missed) > MAX_UNHEARD_SHARE * len(sent) and not harmless:
            return "the home heard too few dispatches"
        return ""

    @cached_property
    def _claim(self) -> _Claim:
        if self._bar:
            return _Claim(0.0)
        record, full_slots = self._record, self._hearing.full_slack_slots
        late_slots = record.late_slots or 0
        slack = replay.slack_slots(
            self._category, record.request, self._first, full_slots + late_slots, self._lifetime
        )
        if record.cause == "unplug" and self._end <= self._hearing.period.stop + 1:
            # Slack that the owner did not stay for was never there, unless the car was just full.
            # One that is plugged in again at once was not.
            nearly_kw = (1 - DEFAULT_TOLERANCES.early_finish_share) * self._unmanaged_kw.sum()
            if self._replaced or self._run.power_kw.sum() < nearly_kw:
                slack = min(slack, self._waited_slots)
        own = _Claim(min(max(slack - late_slots, 0) / full_slots, 1.0))
        inherited = self._before._bequest(own, self._unmanaged_kw.sum()) if self._before else own
        return inherited if inherited.flexibility > own.flexibility else own

    @property
    def _waited_slots(self) -> int:
        """How far it has fallen behind an unmanaged run."""
        reached_kw = np.maximum.accumulate(np.append(0.0, self._unmanaged_kw).cumsum())
        needed_slots = int(reached_kw.searchsorted(self._run.power_kw.sum() - 1e-9))
        return max(len(self._run.power_kw) - needed_slots, 0)

    def _bequest(self, own: _Claim, wanted_kw: float) -> _Claim:
        """The claim of its restated remainder, for no more energy than it had left."""
        flexibility, until = self._claim
        if not flexibility or wanted_kw <= 0:
            return own
        if replay.draws_on(self._run, self._end):
            # Or calling itself slow would let it move the rest to any hour.
            until = min(until, self._first + self._waited_slots + SLOWEST * len(self._unmanaged_kw))
        else:
            given = own.flexibility + self._waited_slots / self._hearing.full_slack_slots
            flexibility = min(flexibility, given)
        left_kw = self._unmanaged_kw.sum() - self._run.power_kw.sum()
        return _Claim(flexibility * float(np.clip(left_kw / wanted_kw, 0, 1)), until)
