"""The aggregator's prices and commitments, and the outlook that follows from them."""

import logging
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Category, DemandCharge, Outlook, Population
from hushgrid.model.linear import SolveError
from hushgrid.model.peaks import PLANNED_SHARE
from hushgrid.model.planning import Bid, plan_bid
from hushgrid.nodes.aggregator.forecast import FixedForecast, LearntForecast
from hushgrid.nodes.aggregator.terms import Terms
from hushgrid.nodes.state import State, Table

log = logging.getLogger("hushgrid.aggregator")


class Position(NamedTuple):
    """One slot's market facts, and what was committed for it."""

    price_per_mwh: float
    ambient_c: float | None = None
    bid_kw: float | None = None
    """None where planning failed."""
    regulation_kw: float = 0.0


class MarketBook:
    def __init__(
        self,
        state: State,
        categories: Mapping[str, Category],
        forecast: FixedForecast | LearntForecast,
        rng: np.random.Generator,
        terms: Terms,
    ) -> None:
        self.positions: Table[int, Position] = state.table("positions", lambda row: Position(*row))
        self._categories, self._forecast, self._rng = categories, forecast, rng
        self.terms = terms
        self._peaks: Table[int, float] = state.table("peaks")
        """The highest load so far, by the first slot of each billing period."""

    def outlook(self, first_slot: int, most_slots: int, *, counted: bool) -> Outlook:
        """Look as far ahead as prices are known. If `counted`, `first_slot`'s counts are in."""
        known: list[Position] = []
        while len(known) < most_slots and first_slot + len(known) in self.positions:
            known.append(self.positions[first_slot + len(known)])
        if not known:
            # A price that rises with time makes every appliance run as soon as it can.
            known = [Position(float(step)) for step in range(1, most_slots + 1)]
        price, ambient, bid, _ = np.array(known, dtype=np.float64).T
        arrivals = self._forecast.expected(first_slot, len(known))
        for rates in arrivals.values():
            rates[0] *= not counted
        slots = range(first_slot, first_slot + len(known))
        return Outlook(
            first_slot,
            price,
            arrivals,
            _if_complete(bid),
            _if_complete(ambient),
            self.terms.slot_s,
            self.terms.limit_kw(slots),
            list(self._demand_charges(slots, bidding=not counted)),
        )

    def _demand_charges(self, slots: range, *, bidding: bool) -> Iterator[DemandCharge]:
        """A peak that is reached or bid for is paid for, and costs no more in the same period."""
        for period in self.terms.billing_periods(slots):
            billed = range(max(slots.start, period.start), min(slots.stop, period.stop))
            bids_kw = (self.positions[each].bid_kw for each in billed if each in self.positions)
            paid_kw = max([self._peaks.get(period.start, 0.0), *filter(None, bids_kw)])
            # A higher peak would serve the rest of the period too, which so bears its share.
            share = len(billed) / (period.stop - billed.start) if bidding else 1.0
            steps = slice(billed.start - slots.start, billed.stop - slots.start)
            yield DemandCharge(self.terms.demand_charge_per_kw * share, paid_kw, steps)

    def record(self, slot: int, load_kw: float) -> None:
        """Note the load that was dispatched, for the demand charge."""
        for period in self.terms.billing_periods(range(slot, slot + 1)):
            if load_kw > self._peaks.get(period.start, 0.0):
                self._peaks[period.start] = load_kw

    def commit(
        self,
        offered: Mapping[int, Position],
        next_slot: int,
        populations: Mapping[str, Population] | None,
        regulation_price_per_mwh: float | None,
    ) -> None:
        """Bid for the offered slots from `next_slot` on. Earlier bids stand."""
        new = [slot for slot in offered if slot >= next_slot and slot not in self.positions]
        for slot in new:
            self.positions[slot] = offered[slot]
        if not new:
            return
        # Appliances that arrive before the new slots can be shifted into them.
        first = min(new)
        while first > next_slot and first - 1 in self.positions:
            first -= 1
        outlook = self.outlook(first, max(new) + 1 - first, counted=False)
        populations = populations if first == next_slot else None
        if bid := self._plan(self._categories, outlook, populations, regulation_price_per_mwh):
            for slot in sorted(new):
                self._enter(slot, bid.energy_kw[slot - first], bid.regulation_kw[slot - first])

    def rebid(
        self,
        first_slot: int,
        booked_kw: Floats,
        booked: Collection[str],
        populations: Mapping[str, Population] | None,
        kept_slots: int = 0,
    ) -> None:
        """Replace the bids from `first_slot` on, now that the `booked` categories' load is known.

        The other categories are planned around it. Offers of regulation stand, and so do the bids
        of the first `kept_slots`.
        """
        if first_slot not in self.positions:
            return
        outlook = self.outlook(first_slot, len(booked_kw), counted=False)
        most_kw = np.full(outlook.slots, np.inf) if outlook.limit_kw is None else outlook.limit_kw
        for charge in outlook.demand_charges:
            paid_kw = (charge.paid_kw or np.inf) / PLANNED_SHARE
            most_kw[charge.steps] = np.minimum(most_kw[charge.steps], paid_kw)
        # Those who booked know neither limit nor charge, so dispatch will put their excess off.
        booked_kw = _put_off(booked_kw[: outlook.slots], PLANNED_SHARE * most_kw)
        others = {name: each for name, each in self._categories.items() if name not in booked}
        room_kw = most_kw - booked_kw if np.isfinite(most_kw).any() else None
        outlook = replace(outlook, limit_kw=room_kw, demand_charges=())
        if bid := self._plan(others, outlook, populations, None, booked_kw):
            for slot, bid_kw in enumerate(bid.energy_kw + booked_kw, first_slot):
                if slot >= first_slot + kept_slots:
                    self._enter(slot, bid_kw, self.positions[slot].regulation_kw)

    def _plan(
        self,
        categories: Mapping[str, Category],
        outlook: Outlook,
        populations: Mapping[str, Population] | None,
        regulation_price_per_mwh: float | None,
        inflexible_kw: Floats | None = None,
    ) -> Bid | None:
        arrivals = {name: outlook.arrivals[name] for name in categories}
        try:
            return plan_bid(
                list(categories.values()),
                replace(outlook, arrivals=arrivals, target_kw=None),
                rng=self._rng,
                block_slots=self.terms.block_slots,
                block_offset=self.terms.place_in_block(outlook.first_slot),
                inflexible_kw=inflexible_kw,
                regulation_price_per_mwh=regulation_price_per_mwh,
                populations=populations and {name: populations[name] for name in categories},
            )
        except SolveError as error:
            log.warning("no bid for %d slots from %d: %s", outlook.slots, outlook.first_slot, error)
            return None

    def _enter(self, slot: int, bid_kw: float, regulation_kw: float) -> None:
        """A block that was begun under an earlier bid keeps its level."""
        before = self.positions.get(slot - 1) if self.terms.place_in_block(slot) else None
        if before and before.bid_kw is not None:
            bid_kw, regulation_kw = before.bid_kw, before.regulation_kw
        self.positions[slot] = self.positions[slot]._replace(
            bid_kw=float(bid_kw), regulation_kw=float(regulation_kw)
        )


def _put_off(load_kw: Floats, most_kw: Floats) -> Floats:
    """Move whatever exceeds `most_kw` to the next slots that have room."""
    kept_kw, waiting_kw = np.empty_like(load_kw), 0.0
    for step, wanted_kw in enumerate(load_kw):
        kept_kw[step] = min(wanted_kw + waiting_kw, most_kw[step])
        waiting_kw += wanted_kw - kept_kw[step]
    return kept_kw


def _if_complete(values: Floats) -> Floats | None:
    return None if np.isnan(values).any() else values
