"""The aggregator's prices and commitments, and the outlook that follows from them."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Category, Outlook, Population
from hushgrid.model.linear import SolveError
from hushgrid.model.planning import plan_bid
from hushgrid.nodes.aggregator.forecast import FixedForecast, LearntForecast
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
    ) -> None:
        self.positions: Table[int, Position] = state.table("positions", lambda row: Position(*row))
        self._categories, self._forecast, self._rng = categories, forecast, rng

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
        return Outlook(first_slot, price, arrivals, _if_complete(bid), _if_complete(ambient))

    def commit(
        self,
        offered: Mapping[int, Position],
        next_slot: int,
        populations: Mapping[str, Population] | None,
        regulation_price_per_mwh: float | None,
    ) -> None:
        """Bid for the offered slots from `next_slot` on. A bid once made is never changed."""
        new = [slot for slot in offered if slot >= next_slot and slot not in self.positions]
        for slot in new:
            self.positions[slot] = offered[slot]
        if not new:
            return
        # Appliances that arrive before the new slots can be shifted into them.
        first = min(new)
        while first > next_slot and first - 1 in self.positions:
            first -= 1
        known = self.outlook(first, max(new) + 1 - first, counted=False)
        outlook = Outlook(first, known.price_per_mwh, known.arrivals, None, known.ambient_c)
        try:
            bid = plan_bid(
                list(self._categories.values()),
                outlook,
                rng=self._rng,
                populations=populations if first == next_slot else None,
                regulation_price_per_mwh=regulation_price_per_mwh,
            )
        except SolveError as error:
            log.warning("no bid for slots %d to %d: %s", min(new), max(new), error)
            return
        for slot in new:
            self.positions[slot] = offered[slot]._replace(
                bid_kw=float(bid.energy_kw[slot - first]),
                regulation_kw=float(bid.regulation_kw[slot - first]),
            )


def _if_complete(values: Floats) -> Floats | None:
    return None if np.isnan(values).any() else values
