"""Measurement and verification at the collector: a verdict for each home and period."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.nodes.collector.ledger import Ledger
from hushgrid.nodes.collector.replay import Profiles, UnverifiableError, replay
from hushgrid.nodes.collector.requests import HomeRecord, RequestRecord
from hushgrid.nodes.layout import VERDICT_CELLS
from hushgrid.nodes.node import Node
from hushgrid.nodes.programme import Broadcast
from hushgrid.nodes.state import Table
from hushgrid.protocol.codebook import DAY_S, Verification
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.messages import MAX_REASON_BYTES, VERDICTS, MeterReport, Ruling
from hushgrid.protocol.metering import heard_window, pack_readings, unpack_readings
from hushgrid.verification import Finding, Verdict, check_household, check_submeter, inflexible_load
from hushgrid.verification.household import MAX_HISTORY_DAYS

MAX_UNHEARD_SHARE = 0.25
"""A home that claims more silence than this earns nothing, so feigning deafness does not pay."""

_EPOCH_ORDINAL = 719_163


class Verifier:
    def __init__(self, node: Node, ledger: Ledger, rules: Verification) -> None:
        self._node, self._ledger, self._rules = node, ledger, rules
        self.broadcasts: Table[int, Broadcast] = node.state.table(
            "broadcasts", node.programme.reopen_broadcast, lambda broadcast: broadcast.packet
        )
        self.rulings: Table[str, Ruling] = node.state.table(
            "verdicts", Ruling.from_wire, Ruling.to_wire
        )
        self._history: Table[str, list[Any]] = node.state.table("history")

    def import_history(self, home: str, periods: Sequence[int], load_kw: Floats) -> None:
        """Take a home's inflexible load from before it enrolled, one row for each period."""
        self._history[home] = [
            [period, pack_readings(row)] for period, row in zip(periods, load_kw, strict=True)
        ][-MAX_HISTORY_DAYS:]

    def judge(
        self, now_ms: int, name: str, home: HomeRecord, report: MeterReport, coin_key: bytes
    ) -> Ruling:
        """Return the home's verdict, the same one if it asks again. Raises ProtocolError."""
        earlier = self.rulings.get(name)
        if earlier is not None and earlier.period == report.period:
            return earlier
        ended = self._rules.period_of(self._node.programme.codebook.round_slot(now_ms)) - 1
        if not ended - 1 <= report.period <= ended or (earlier and earlier.period > report.period):
            raise ProtocolError(Reason.STALE, f"a meter report for period {report.period}")
        period = self._rules.slots_of(report.period)
        # Under cover the wait must not depend on the events: its end would show the last one.
        cover = self._node.programme.codebook.cover
        if home.heard_slot < period.stop + 2 if cover else home.seq < report.through:
            raise ProtocolError(Reason.STALE, "the period's events may not all have come")
        records = self._records(home, period)
        try:
            finding = self._check(name, home, records, report, coin_key)
        except (UnverifiableError, ValueError) as error:
            finding = Finding(Verdict.UNDECIDABLE, str(error))
        if records:
            self._ledger.add(VERDICT_CELLS.start + VERDICTS.index(finding.verdict))
        credits = {"followed": self._rules.credit_cents, "violated": -self._rules.penalty_cents}
        reason = finding.reason.encode()[:MAX_REASON_BYTES].decode(errors="ignore")
        verdict = finding.verdict.value
        ruling = self.rulings[name] = Ruling(
            report.period, verdict, reason, credits.get(verdict, 0)
        )
        return ruling

    def _records(self, home: HomeRecord, period: range) -> list[RequestRecord]:
        """The verifiable requests that may have drawn power in the period."""
        programme = self._node.programme

        def last_slot(record: RequestRecord) -> int:
            if record.end_slot is None or record.cause == "override":
                return record.first_slot + programme.codebook.lifetime_slots
            return record.end_slot

        return [
            record
            for record in home.requests
            if programme.categories[record.category].replayable
            # An override acts at once, which can be two slots before its request's first.
            and record.first_slot - 2 * (record.cause == "override") < period.stop
            and last_slot(record) > period.start
        ]

    def _check(
        self,
        name: str,
        home: HomeRecord,
        records: list[RequestRecord],
        report: MeterReport,
        coin_key: bytes,
    ) -> Finding:
        codebook = self._node.programme.codebook
        period = self._rules.slots_of(report.period)
        window = heard_window(codebook, self._rules, report.period)
        household_kw = unpack_readings(report.household_w, len(period))
        submeter_kw = unpack_readings(report.submeter_w, len(period))
        if len(report.unheard) != len(window):
            raise ProtocolError(Reason.MALFORMED, f"unheard must cover {len(window)} slots")
        unheard = {slot for slot, flag in zip(window, report.unheard, strict=True) if flag}
        if home.seq < report.through:
            raise UnverifiableError("some of the home's events had not come")
        _check_verifiable(home, records, window, unheard, coin_key)
        expected = self._replay(records, period, unheard)
        running_s = expected.running_slots * codebook.slot_s
        periods, history_kw = self._history_of(name)
        if not records:
            finding = Finding(Verdict.UNDECIDABLE, "nothing was dispatched")
        elif not np.isnan(submeter_kw).all():
            finding = check_submeter(
                submeter_kw, expected.dispatched_kw, codebook.slot_s, running_s=running_s
            )
        else:
            profiles = (household_kw, expected.dispatched_kw, expected.unmanaged_kw)
            *dates, date = (self._date(each) for each in (*periods, report.period))
            finding = check_household(
                history_kw, dates, date, *profiles, codebook.slot_s, running_s=running_s
            )
        if finding.verdict != Verdict.VIOLATED and not np.isnan(household_kw).all():
            row = inflexible_load(history_kw, household_kw, expected.dispatched_kw)
            self.import_history(name, [*periods, report.period], np.vstack([history_kw, row]))
        return finding

    def _replay(self, records: list[RequestRecord], period: range, unheard: set[int]) -> Profiles:
        def heard(slot: int) -> Broadcast | None:
            return None if slot in unheard else self.broadcasts.get(slot)

        categories = self._node.programme.categories
        parts = [replay(record, categories[record.category], period, heard) for record in records]
        nothing = np.zeros(len(period))
        return Profiles(
            sum((part.dispatched_kw for part in parts), nothing),
            sum((part.unmanaged_kw for part in parts), nothing),
            max((part.running_slots for part in parts), default=0),
        )

    def _date(self, period: int) -> int:
        """The ordinal of a day-long period's date, which tells weekdays from weekends."""
        noon_s = self._rules.origin_slot * self._node.programme.codebook.slot_s + DAY_S // 2
        return _EPOCH_ORDINAL + noon_s // DAY_S + period

    def _history_of(self, home: str) -> tuple[list[int], Floats]:
        rows, slots = self._history.get(home, []), self._rules.period_slots
        load_kw = np.array([unpack_readings(packed, slots) for _, packed in rows])
        return [period for period, _ in rows], load_kw.reshape(len(rows), slots)

    def prune(self, oldest_slot: int, enrolled: dict[str, Any]) -> None:
        self.broadcasts.remove(lambda slot, _: slot < oldest_slot)
        self.rulings.remove(lambda home, _: home not in enrolled)
        self._history.remove(lambda home, _: home not in enrolled)


def _check_verifiable(
    home: HomeRecord,
    records: list[RequestRecord],
    window: range,
    unheard: set[int],
    coin_key: bytes,
) -> None:
    """Raise UnverifiableError wherever an honest home could differ from a replay."""
    refused = home.refused_slots
    if refused and refused[0] < window.stop and refused[1] >= window.start:
        raise UnverifiableError("the collector refused some of this home's events")
    if any(record.cause == "override" for record in records):
        raise UnverifiableError("the owner overrode a request")
    if any(record.coin_key != coin_key for record in records):
        raise UnverifiableError("link keys changed while a request was open")
    open_slots = {
        slot
        for record in records
        for slot in range(record.first_slot, min(record.end_slot or window.stop, window.stop))
    }
    if len(open_slots & unheard) > MAX_UNHEARD_SHARE * len(open_slots):
        raise UnverifiableError("the home heard too few dispatches")
