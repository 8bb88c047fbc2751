"""The home's side of the slow channel: meter readings out, verdicts in."""

import numpy as np

from hushgrid.nodes.programme import Broadcast
from hushgrid.nodes.state import State, Table
from hushgrid.nodes.statements import Calendar, verdict_table
from hushgrid.protocol import metering
from hushgrid.protocol.codebook import Codebook, Verification
from hushgrid.protocol.messages import MeterReport, Ruling

LATE_MS = 300_000
"""A slot that is begun later than this was not run as the collector will replay it."""


class MeterLog:
    def __init__(self, state: State, codebook: Codebook, rules: Verification) -> None:
        self._codebook, self._rules = codebook, rules
        self._readings: Table[int, list[float]] = state.table("readings")
        self._unheard: Table[int, bool] = state.table("unheard")
        self._booked: Table[int, bool] = state.table("booked")
        self._events: Table[metering.Mark, bool] = state.table("event_marks")
        self._dispatches: Table[metering.Mark, bool] = state.table("dispatch_marks")
        """What the home acted on, by slot. A collector that knows less may not accuse it."""
        self._tidied_for: int | None = None
        self.rulings: Table[int, Ruling] = verdict_table(state)
        self._kept_periods = Calendar.record(state, codebook, rules).kept_periods

    def record(self, slot: int, household_kw: float, submeter_kw: float) -> None:
        period = self._rules.period_of(slot)
        if period >= 0 and period not in self.rulings:
            self._readings[slot] = [household_kw, submeter_kw]
        self._tidy(slot)

    def note_event(self, slot: int, request_id: bytes, coin_key: bytes) -> None:
        """Remember a verifiable request's arrival or departure."""
        self._events[metering.event_mark(slot, request_id, coin_key)] = True

    def note_begun(
        self, now_ms: int, slot: int, broadcast: Broadcast | None, *, replayed: bool
    ) -> None:
        """Remember what a request began a slot with. The collector has `replayed` open ones."""
        if broadcast is None:
            self._unheard[slot] = True
        elif replayed:
            self._dispatches[metering.dispatch_mark(slot, broadcast.packet)] = True
        if now_ms > self._codebook.start_ms(slot) + LATE_MS:
            self.note_adrift(slot)
        self._tidy(slot)

    def note_booked(self, slot: int) -> None:
        """Remember taking a plan from the booking for `slot`."""
        self._booked[slot] = True

    def note_adrift(self, slot: int) -> None:
        """Remember doing what no replay can show. The digests will then differ."""
        self._events[slot, bytes(8)] = True

    def _tidy(self, slot: int) -> None:
        """The collector judges only the two periods that ended last."""
        period = self._rules.period_of(slot) - 2
        if period != self._tidied_for:
            self._tidied_for = period
            window = metering.heard_window(self._codebook, self._rules, period)
            first = self._rules.slots_of(period).start
            self._readings.remove(lambda slot, _: slot < first)
            for flags in (self._unheard, self._booked):
                flags.remove(lambda slot, _: slot < window.start)
            for marks in (self._events, self._dispatches):
                marks.remove(lambda mark, _: mark[0] < window.start)

    def due_period(self, slot: int, cover: bool) -> int | None:
        """The period to report at the cut-off for `slot`. Its last events have gone before."""
        period = self._rules.period_of(slot - 2) - 1
        if cover:
            # A submeter may give readings only while its appliance runs.
            return period if period >= 0 and period not in self.rulings else None
        slots = self._rules.slots_of(period)
        return period if any(each in slots for each in self._readings) else None

    def report(self, period: int, through: int) -> MeterReport:
        missing = [np.nan, np.nan]
        rows = [self._readings.get(slot, missing) for slot in self._rules.slots_of(period)]
        household_w, submeter_w = map(metering.pack_readings, np.array(rows, dtype=np.float64).T)
        window = metering.heard_window(self._codebook, self._rules, period)
        unheard = bytes(
            metering.UNHEARD * (slot in self._unheard) + metering.BOOKED * (slot in self._booked)
            for slot in window
        )
        digest = metering.digest(self._events, self._dispatches, window)
        return MeterReport(period, through, household_w, submeter_w, unheard, digest)

    def accept(self, ruling: Ruling) -> None:
        self.rulings[ruling.period] = ruling
        self.rulings.remove(lambda period, _: period <= ruling.period - self._kept_periods)
        self._readings.remove(lambda slot, _: self._rules.period_of(slot) == ruling.period)

    @property
    def has_readings(self) -> bool:
        return bool(self._readings)
