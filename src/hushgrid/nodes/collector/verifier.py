"""Measurement and verification at the collector: each home's verdict and credit for a period."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.nodes.collector.accounts import Hearing, may_overlap
from hushgrid.nodes.collector.guard import NeighbourhoodGuard
from hushgrid.nodes.collector.ledger import Ledger
from hushgrid.nodes.collector.replay import Told
from hushgrid.nodes.collector.requests import HomeRecord, RequestRecord
from hushgrid.nodes.layout import VERDICT_CELLS
from hushgrid.nodes.node import Node
from hushgrid.nodes.programme import Broadcast
from hushgrid.nodes.state import Stored, Table
from hushgrid.nodes.statements import NO_REQUEST, Calendar, Statements
from hushgrid.protocol import metering
from hushgrid.protocol.codebook import DAY_S, Verification
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.messages import MAX_REASON_BYTES, VERDICTS, MeterReport, Ruling
from hushgrid.protocol.metering import pack_readings, unpack_readings
from hushgrid.verification import Finding, Tolerances, Verdict, check_household, inflexible_load
from hushgrid.verification.household import MAX_HISTORY_DAYS
from hushgrid.verification.settlement import (
    Account,
    Settlement,
    certain_kw,
    settle_household,
    settle_submeter,
)

LEAST_PAID_KWH = 0.1
"""Less flexible energy than this in a period earns nothing, not even a flat credit."""

_EPOCH_ORDINAL = 719_163


class Verifier:
    _first_period = Stored[int | None](None)
    """The first period of which the statements are complete."""

    def __init__(
        self, node: Node, ledger: Ledger, rules: Verification, guard: NeighbourhoodGuard | None
    ) -> None:
        self._guard = guard
        self._node, self._ledger, self._rules, self.state = node, ledger, rules, node.state
        self.broadcasts: Table[int, Broadcast] = node.state.table(
            "broadcasts", node.programme.reopen_broadcast, lambda broadcast: broadcast.packet
        )
        self._calendar = Calendar.record(node.state, node.programme.codebook, rules)
        self.statements = Statements(node.state)
        self.rulings = self.statements.latest
        self._history: Table[str, list[Any]] = node.state.table("history")
        # A database may be an old copy, so only what came after this start is surely all there.
        self._complete_from: int | None = None if node.state.fields else 0

    def import_history(self, home: str, periods: Sequence[int], load_kw: Floats) -> None:
        """Take a home's inflexible load from before it enrolled, one row for each period."""
        self._history[home] = [
            [period, pack_readings(row)] for period, row in zip(periods, load_kw, strict=True)
        ][-MAX_HISTORY_DAYS:]

    def judge(
        self, now_ms: int, name: str, home: HomeRecord, report: MeterReport, coin_key: bytes
    ) -> Ruling:
        """Return the home's verdict, the same one if it asks again. Raises ProtocolError."""
        codebook, earlier = self._node.programme.codebook, self.rulings.get(name)
        if earlier is not None and earlier.period == report.period:
            return earlier
        ended = self._rules.period_of(codebook.round_slot(now_ms)) - 1
        if not ended - 1 <= report.period <= ended or (earlier and earlier.period > report.period):
            raise ProtocolError(Reason.STALE, f"a meter report for period {report.period}")
        # A clock that has been behind took the latest verdict away, but not its statement.
        if (counted := self.statements.get(name, report.period)) and counted.told_wh is not None:
            return counted
        period = self._rules.slots_of(report.period)
        # Under cover the wait must not depend on the events: its end would show the last one.
        if home.heard_slot < period.stop + 2 if codebook.cover else home.seq < report.through:
            raise ProtocolError(Reason.STALE, "the period's events may not all have come")
        accounts, settlement = self._settle(name, home, report, coin_key)
        ruling = self._ruling(report.period, accounts, settlement)
        if ruling.told_wh is not None:
            self._ledger.add(VERDICT_CELLS.start + VERDICTS.index(ruling.verdict), period.stop)
        self.rulings[name] = ruling
        self.statements.add(name, ruling)
        return ruling

    def _settle(
        self, name: str, home: HomeRecord, report: MeterReport, coin_key: bytes
    ) -> tuple[list[Account], Settlement]:
        programme, rules = self._node.programme, self._rules
        period, slot_s = rules.slots_of(report.period), programme.codebook.slot_s
        window = metering.heard_window(programme.codebook, rules, report.period)
        household_kw = unpack_readings(report.household_w, len(period))
        submeter_kw = unpack_readings(report.submeter_w, len(period))
        if len(report.unheard) != len(window):
            raise ProtocolError(Reason.MALFORMED, f"unheard must cover {len(window)} slots")
        flags = dict(zip(window, report.unheard, strict=True))
        told = Told(
            self.broadcasts,
            {slot for slot in window if flags[slot] & metering.UNHEARD},
            programme.bookings,
            self._guard.told(name, window) if self._guard else {},
            {slot for slot in window if flags[slot] & metering.BOOKED},
        )
        submetered = not np.isnan(submeter_kw).all()
        vouched = partial(self._vouched, name, report.period, submetered)
        hearing = Hearing(programme, period, told, coin_key, rules.full_slack_slots or 1, vouched)
        accounts = hearing.accounts(home.requests)
        if home.seq < report.through:
            return accounts, _undecidable("some of the home's events had not come")
        periods, history_kw = self._history_of(name)
        try:
            if not any(each.present for each in accounts):
                settlement = _undecidable(NO_REQUEST)
            elif submetered:
                settlement = settle_submeter(submeter_kw, accounts, slot_s, self._tolerances)
            else:
                *dates, date = (self._date(each) for each in (*periods, report.period))
                given = (history_kw, dates, date, household_kw)
                check = partial(check_household, *given, tolerances=self._tolerances)
                settlement = settle_household(check, accounts, slot_s)
            if settlement.finding.verdict == Verdict.VIOLATED:
                doubt = self._doubt(home, report, window, told)
                return accounts, _undecidable(doubt) if doubt else settlement
            if not np.isnan(household_kw).all():
                row = inflexible_load(history_kw, household_kw, certain_kw(accounts, len(period)))
                self.import_history(name, [*periods, report.period], np.vstack([history_kw, row]))
        except ValueError as error:
            return accounts, _undecidable(str(error))
        return accounts, settlement

    @property
    def _tolerances(self) -> Tolerances:
        """A home switches up to the codebook's stagger early, which may be over the usual error."""
        stagger_s = self._node.programme.codebook.stagger_ms / 1000
        return Tolerances(timing_s=max(Tolerances.timing_s, stagger_s + 60))

    def _vouched(self, name: str, period: int, submetered: bool, first_slot: int) -> bool:
        """Whether a request's earlier part was seen, so that withholding a report does not pay."""
        # The household's meter often cannot see the short start of a request.
        good = ("followed",) if submetered else ("followed", "undecidable")
        earlier = range(max(self._rules.period_of(first_slot), 0), period)
        rulings = (self.statements.get(name, each) for each in earlier)
        return all(each is not None and each.verdict in good for each in rulings)

    def _doubt(self, home: HomeRecord, report: MeterReport, window: range, told: Told) -> str:
        """Why the collector's records may not be all that the home knew, if so."""
        refused = home.refused_slots
        if refused and refused[0] < window.stop + 2 and refused[1] >= window.start:
            return "the collector refused some of this home's events"
        if report.digest is None:
            if self._complete_from is None or self._complete_from > window.start:
                return "the collector has restarted, and may have lost some of this home's events"
            if any(each.late and each.first_slot in window for each in self._verifiable(home)):
                return "a request came late, so its first coins may have come from other keys"
        elif report.digest != self._digest(home, window, told):
            return "the home's record of its requests and dispatches differs from the collector's"
        return ""

    def _digest(self, home: HomeRecord, window: range, told: Told) -> bytes:
        events: list[metering.Mark] = []
        open_slots: set[int] = set()
        for record in self._verifiable(home):
            ends = [] if record.end_slot is None else [record.end_slot]
            for slot in (record.first_slot, *ends):
                events.append(metering.event_mark(slot, record.id, record.coin_key))
            open_slots.update(range(record.first_slot, min(ends, default=window.stop)))
        heard = (open_slots & self.broadcasts.keys()) - told.unheard
        dispatches = (metering.dispatch_mark(slot, self.broadcasts[slot].packet) for slot in heard)
        return metering.digest(events, dispatches, window)

    def _verifiable(self, home: HomeRecord) -> list[RequestRecord]:
        categories = self._node.programme.categories
        return [each for each in home.requests if categories[each.category].replayable]

    def _ruling(self, period: int, accounts: list[Account], settlement: Settlement) -> Ruling:
        rules, (finding, paid_kwh) = self._rules, settlement
        reason = finding.reason.encode()[:MAX_REASON_BYTES].decode(errors="ignore")
        if not any(each.present for each in accounts):
            return Ruling(period, finding.verdict.value, reason, 0)
        slot_h = self._node.programme.codebook.slot_s / 3600
        told_kwh = sum(np.abs(each.told_kw).sum() for each in accounts) * slot_h
        paid_kwh *= paid_kwh >= LEAST_PAID_KWH
        told_wh, paid_wh = (min(round(1000 * each), 2**32 - 1) for each in (told_kwh, paid_kwh))
        violated = finding.verdict == Verdict.VIOLATED
        cents = -rules.penalty_cents if violated else rules.credit(paid_wh)
        return Ruling(period, finding.verdict.value, reason, cents, told_wh, paid_wh)

    def _date(self, period: int) -> int:
        """The ordinal of a day-long period's date, which tells weekdays from weekends."""
        noon_s = self._calendar.origin_s + DAY_S // 2
        return _EPOCH_ORDINAL + noon_s // DAY_S + period

    def _history_of(self, home: str) -> tuple[list[int], Floats]:
        rows, slots = self._history.get(home, []), self._rules.period_slots
        load_kw = np.array([unpack_readings(packed, slots) for _, packed in rows])
        return [period for period, _ in rows], load_kw.reshape(len(rows), slots)

    def close_periods(self, slot: int, homes: Mapping[str, HomeRecord]) -> None:
        """Put on record the periods with requests for which no meter report can come any more."""
        codebook, rules = self._node.programme.codebook, self._rules
        if self._complete_from is None or self._complete_from > slot:
            self._complete_from = slot
        now = rules.period_of(slot)
        if self._first_period is None or self._first_period > max(now, 0):
            self._first_period = max(now, 0)
        for name, home in homes.items():
            for record in self._verifiable(home):
                first = max(rules.period_of(record.first_slot), self._first_period)
                last = rules.period_of(record.first_slot + codebook.lifetime_slots)
                for period in range(first, min(last + 1, now - 2)):
                    was_open = may_overlap(record, rules.slots_of(period), codebook.lifetime_slots)
                    if was_open and self.statements.get(name, period) is None:
                        reason = "no meter report is on record"
                        self.statements.add(name, Ruling(period, "undecidable", reason, 0))
        self.statements.keep(self._calendar.kept_periods)

    def prune(self, oldest_slot: int, enrolled: dict[str, Any]) -> None:
        self.broadcasts.remove(lambda slot, _: slot < oldest_slot)
        self.rulings.remove(lambda home, _: home not in enrolled)
        self._history.remove(lambda home, _: home not in enrolled)


def _undecidable(reason: str) -> Settlement:
    return Settlement(Finding(Verdict.UNDECIDABLE, reason))
