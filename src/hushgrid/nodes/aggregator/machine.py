"""The aggregator: takes one total a slot, schedules the population, and broadcasts."""

import logging
import secrets
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Counts
from hushgrid.model.controller import Controller
from hushgrid.model.schedulers import Scheduler, make_scheduler
from hushgrid.nodes.aggregator import counting, guard
from hushgrid.nodes.aggregator.bounds import implausibility
from hushgrid.nodes.aggregator.edition import Edition
from hushgrid.nodes.aggregator.edition1 import Edition1
from hushgrid.nodes.aggregator.edition2 import Edition2
from hushgrid.nodes.aggregator.forecast import FixedForecast, LearntForecast
from hushgrid.nodes.aggregator.market import MarketBook, Position
from hushgrid.nodes.aggregator.terms import Terms
from hushgrid.nodes.layout import VERDICT_CELLS
from hushgrid.nodes.node import Subscription
from hushgrid.nodes.programme import Programme
from hushgrid.nodes.rosters import Rosters
from hushgrid.nodes.state import State, Stored, Table
from hushgrid.nodes.timeline import BackboneNode
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.messages import (
    NONCE_BYTES,
    VERDICTS,
    Dispatch,
)
from hushgrid.protocol.roster import AGGREGATOR

HORIZON_SLOTS = 96

log = logging.getLogger("hushgrid.aggregator")


class Round(NamedTuple):
    """What the aggregator knows of one slot. Counts are noisy at `dp`."""

    receipts: Sequence[bytes]
    arrivals: int
    expected_kw: float | None = None
    target_kw: float | None = None
    fallback: str | None = None
    """Why the dispatch is not the scheduler's answer to the counts, if it is not."""


class Aggregator(BackboneNode):
    """Its only inputs are the protocol's messages, market data and a forecast.

    Args:
        scheduler: Model-predictive control unless given.
        forecast: Arrival rates fitted beforehand. Without one it learns them from its counts.
        horizon_slots: How far the scheduler looks ahead.
        terms: A limit on the fleet, a demand charge and purchase blocks, if there are any.
        seed: For the bid's arrival samples, never for nonces.
    """

    closed_slot = Stored(0)
    dispatched_slot = Stored(0)
    _dispatch = Stored(b"")
    """The signed dispatch for `dispatched_slot`."""
    _nonces = Stored(b"")
    forgotten_slot = Stored(0)
    _totals = Stored[Mapping[str, int]]({})

    def __init__(
        self,
        identities: Sequence[Identity],
        enrolled: Programme,
        state: State | None = None,
        *,
        scheduler: Scheduler | None = None,
        forecast: FixedForecast | None = None,
        horizon_slots: int = HORIZON_SLOTS,
        terms: Terms | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(AGGREGATOR, identities, enrolled, state)
        categories = self.programme.categories
        self.regulation_signal = 0.0
        """The share of its regulation capacity, -1 to 1, to add to the bid in the next slot."""
        self.rounds: Table[int, Round] = self.state.table("rounds", lambda row: Round(*row))
        terms = terms or Terms(self.programme.codebook.slot_s)
        self._forecast = forecast or LearntForecast(
            self.state, categories, terms.slot_s, terms.zone
        )
        self.market = MarketBook(
            self.state, categories, self._forecast, np.random.default_rng(seed), terms
        )
        self._scheduler = scheduler or make_scheduler("mpc")
        self._horizon_slots = horizon_slots
        self._model: Table[str, Controller] = self.state.table(
            "model", self._controller_from, Controller.snapshot
        )
        self._late: Table[int, counting.Late] = self.state.table(
            "late", counting.Late.from_row, counting.Late.to_row
        )
        self.rosters = Rosters(self)
        self._edition1 = Edition1(self)
        self._edition2 = Edition2(self)
        self._editions: tuple[Edition, ...] = (self._edition1, self._edition2)
        self._awaited = 0

    def _controller_from(self, snapshot: object = None) -> Controller:
        controller = Controller(list(self.programme.categories.values()), self._scheduler)
        controller.populations |= guard.populations(self.programme)
        if isinstance(snapshot, dict):
            controller.restore(snapshot)
        return controller

    @property
    def controller(self) -> Controller:
        if "controller" not in self._model:
            self._model["controller"] = self._controller_from()
        return self._model["controller"]

    @property
    def totals(self) -> dict[str, int]:
        """All `arrivals`, `departures` before completion, and verdicts ever counted."""
        return {name: self._totals.get(name, 0) for name in ("arrivals", "departures", *VERDICTS)}

    def set_prices(
        self,
        now_ms: int,
        first_slot: int,
        price_per_mwh: Floats,
        ambient_c: Floats | None = None,
        regulation_price_per_mwh: float | None = None,
    ) -> None:
        """Take day-ahead prices, one a slot, and bid for the slots that have no bid yet."""
        self.follow_clock(now_ms)
        ambient = [None] * len(price_per_mwh) if ambient_c is None else ambient_c.tolist()
        offered = {
            first_slot + step: Position(*facts)
            for step, facts in enumerate(zip(price_per_mwh.tolist(), ambient, strict=True))
        }
        closed = self.closed_slot
        next_slot = max(self.programme.codebook.round_slot(now_ms), closed + 1)
        current = self.dispatched_slot == next_slot - 1
        populations = self.controller.populations if current else None
        self.market.commit(offered, next_slot, populations, regulation_price_per_mwh)

    def subscriptions(self) -> list[Subscription]:
        topics = self.programme.topics
        return [Subscription(topics.roster), Subscription(topics.aggregator)]

    def connected(self, now_ms: int) -> None:
        self.follow_clock(now_ms)
        if self._dispatch and self.dispatched_slot == self.programme.codebook.round_slot(now_ms):
            self.publish(self.programme.topics.dispatch, self._dispatch, retain=True)

    def restored(self, now_ms: int) -> None:
        """Dispatch no slot so far again, and call no tally of those slots uncounted."""
        super().restored(now_ms)
        self._skip_to(max(self.programme.codebook.round_slot(now_ms), self.closed_slot))

    def _resume_after(self, slot: int, now_slot: int) -> None:
        self._skip_to(slot)
        self._edition2.resume_after(slot)

    def _skip_to(self, slot: int) -> None:
        if slot < self.closed_slot:
            self._model["controller"] = self._controller_from()
            self.rounds.remove(lambda each, _: each > slot)
        else:
            self._catch_up(slot + 1)
            self._model.touch("controller")
        self.closed_slot = self.dispatched_slot = self.forgotten_slot = slot
        self._awaited = 0

    def _infer_past(self) -> tuple[int, Iterable[int]]:
        counted = (slot for slot, round_ in self.rounds.items() if round_.receipts)
        return max(counted, default=0), [*self.rounds]

    def _keys_changed(self) -> None:
        self.rosters.note()

    def _handle(self, now_ms: int, topic: str, payload: bytes) -> None:
        self.follow_clock(now_ms)
        if topic == self.programme.topics.roster:
            self._adopt_roster(payload)
            return
        if topic != self.programme.topics.aggregator:
            raise ProtocolError(Reason.MISADDRESSED, "not a topic of the aggregator")
        owners = {kind: each for each in self._editions for kind in each.MESSAGES}
        signer, message = self.rosters.open(payload, *owners)
        if opened := owners[type(message)].receive(now_ms, signer, message):
            slot, total = opened
            if self.closed_slot < slot == self.programme.codebook.round_slot(now_ms):
                self._close(slot, total)
            else:
                self._late[len(self._late)] = counting.Late(slot, total)

    # A slot is closed, by its total or at the last call, and then dispatched. The two are
    # separate steps so that the receipts go out before the solve.

    def wake_at(self) -> int | None:
        if self.closed_slot > self.dispatched_slot:
            return 0
        return self.programme.codebook.last_call_ms(self._awaited)

    def wake(self, now_ms: int) -> None:
        self.follow_clock(now_ms)
        codebook, closed = self.programme.codebook, self.closed_slot
        try:
            if closed > self.dispatched_slot:
                self._schedule(closed)
                return
            slot = max(codebook.round_slot(now_ms), closed + 1)
            self._awaited = slot
            if now_ms >= codebook.last_call_ms(slot):
                self._awaited = slot + 1
                self._close(slot, self._edition1.named_total(slot))
        except ProtocolError as error:
            self.reject(error)

    def _close(self, slot: int, total: counting.Total) -> None:
        self._catch_up(slot)
        expected = self._expected(slot)
        counts, refusal = self._count(slot, total, slot)
        learnable = total.receipts and not refusal
        for late in self._late.remove(lambda *_: True):
            events, late_refusal = self._count(*late, slot)
            counts, refusal = counting.with_late(counts, events), refusal or late_refusal
        self.controller.observe(slot, counts, expected)
        self._model.touch("controller")
        if learnable:
            self._forecast.learn(slot, counts)
        arrivals = round(sum(each.arrivals.sum() for each in counts.values()))
        self.rounds[slot] = Round(total.receipts, arrivals, fallback=refusal)
        self.closed_slot, self._awaited = slot, slot + 1
        self._prune(slot)
        for edition in self._editions:
            edition.closed(slot)

    def _count(
        self, slot: int, total: counting.Total, open_slot: int
    ) -> tuple[dict[str, Counts], str | None]:
        """Return a total's counts, or else the forecast and the reason for using that."""
        layout, collectors = self.programme.layout, len(self.programme.roster.collectors)
        if total.receipts and (flaw := implausibility(self.programme, slot, total)):
            unheard = layout.counts(slot, np.zeros(layout.size, np.int64), 0, collectors)
            refusal = f"the forecast stands in for a total with {flaw}"
            return counting.with_forecast(unheard, self._expected(slot)), refusal
        present = self.controller.populations
        guard.bid(self.programme, self.market, present, open_slot, slot, total.cells)
        sections = layout.sections.values()
        found = dict(zip(VERDICTS, total.cells[VERDICT_CELLS].tolist(), strict=True))
        found["arrivals"] = sum(int(total.cells[each.arrivals].sum()) for each in sections)
        found["departures"] = sum(int(total.cells[each.departures].sum()) for each in sections)
        self._totals = {name: count + found[name] for name, count in self.totals.items()}
        return layout.counts(slot, total.cells, len(total.receipts), collectors), None

    def _expected(self, slot: int) -> dict[str, Floats]:
        return {name: rates[0] for name, rates in self._forecast.expected(slot, 1).items()}

    def _catch_up(self, slot: int) -> None:
        """Take the model through the slots that passed in silence while this node was down."""
        closed = self.closed_slot
        if slot - closed > self.programme.codebook.lifetime_slots:
            self._model["controller"] = self._controller_from()
            return
        for missed in range(closed, slot):
            if missed > closed:
                self.controller.observe(missed, {}, self._expected(missed))
            if missed > self.dispatched_slot:
                outlook = self.market.outlook(missed, 1, counted=True)
                for population in self.controller.populations.values():
                    population.commit(np.zeros_like(population.options(outlook).count), outlook)

    def _schedule(self, slot: int) -> None:
        programme, position = self.programme, self.market.positions.get(slot)
        outlook = self.market.outlook(slot, self._horizon_slots, counted=True)
        target_kw = None
        if position is not None and outlook.target_kw is not None:
            outlook.target_kw[0] += position.regulation_kw * self.regulation_signal
            target_kw = float(outlook.target_kw[0])
        decision = self.controller.dispatch(outlook)
        self.market.record(slot, decision.expected_kw)
        self._model.touch("controller")
        unpriced = None if position else "no price is known for this slot"
        fallback = self.rounds[slot].fallback or decision.fallback or unpriced
        if fallback:
            log.warning("slot %d falls back: %s", slot, fallback)
        self.rounds[slot] = self.rounds[slot]._replace(
            expected_kw=float(decision.expected_kw), target_kw=target_kw, fallback=fallback
        )
        commands = {name: tuple(each.tolist()) for name, each in decision.commands.items()}
        nonces, expires_ms = self._draw_nonces(slot), programme.codebook.start_ms(slot)
        self.dispatched_slot = slot
        prices = guard.published_prices(programme, self.market, slot)
        firm = guard.is_firm(programme, outlook, position)
        name = programme.roster.programme
        self._dispatch = self.signed(
            Dispatch(name, slot, expires_ms, nonces, commands, bool(fallback), prices, firm)
        )
        self.publish(programme.topics.dispatch, self._dispatch, retain=True)

    def _draw_nonces(self, slot: int) -> bytes:
        """Draw a nonce for every slot since the last dispatch, and keep those that coins need."""
        memory = max(each.coin_memory_slots for each in self.programme.categories.values())
        fresh = min(slot - self.dispatched_slot, memory)
        nonces = secrets.token_bytes(NONCE_BYTES * fresh) + self._nonces
        self._nonces = nonces[: NONCE_BYTES * memory]
        return self._nonces

    def _prune(self, slot: int) -> None:
        oldest = slot - self.programme.codebook.receipt_slots
        if self.rounds.remove(lambda each, _: each < oldest):
            self.forgotten_slot = oldest - 1
        self.rosters.prune(slot)
        self.market.positions.remove(lambda each, _: each < oldest)
