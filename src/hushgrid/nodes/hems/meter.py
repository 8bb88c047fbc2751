"""The home's side of the slow channel: meter readings out, verdicts in."""

import numpy as np

from hushgrid.nodes.state import State, Table
from hushgrid.protocol.codebook import Codebook, Verification
from hushgrid.protocol.messages import MeterReport, Ruling
from hushgrid.protocol.metering import heard_window, pack_readings

KEPT_VERDICTS = 90


class MeterLog:
    def __init__(self, state: State, codebook: Codebook, rules: Verification) -> None:
        self._codebook, self._rules = codebook, rules
        self._readings: Table[int, list[float]] = state.table("readings")
        self._unheard: Table[int, bool] = state.table("unheard")
        self.rulings: Table[int, Ruling] = state.table("verdicts", Ruling.from_wire, Ruling.to_wire)

    def record(self, slot: int, household_kw: float, submeter_kw: float) -> None:
        period = self._rules.period_of(slot)
        if period >= 0 and period not in self.rulings:
            self._readings[slot] = [household_kw, submeter_kw]
        # The collector judges only the period that has just ended.
        self._forget_before(period - 2)

    def note_unheard(self, slot: int) -> None:
        """Remember acting without a dispatch, so that the collector can replay it."""
        self._unheard[slot] = True
        self._forget_before(self._rules.period_of(slot) - 2)

    def _forget_before(self, period: int) -> None:
        first = self._rules.slots_of(period).start
        self._readings.remove(lambda slot, _: slot < first)
        self._unheard.remove(lambda slot, _: slot < first - self._codebook.lifetime_slots)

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
        household_kw, submeter_kw = np.array(rows, dtype=np.float64).T
        window = heard_window(self._codebook, self._rules, period)
        unheard = bytes(slot in self._unheard for slot in window)
        return MeterReport(
            period, through, pack_readings(household_kw), pack_readings(submeter_kw), unheard
        )

    def accept(self, ruling: Ruling) -> None:
        self.rulings[ruling.period] = ruling
        self.rulings.remove(lambda period, _: period <= ruling.period - KEPT_VERDICTS)
        self._readings.remove(lambda slot, _: self._rules.period_of(slot) == ruling.period)

    @property
    def has_readings(self) -> bool:
        return bool(self._readings)
