"""The aggregator's side of the guard: it publishes prices, and bids what the collectors expect."""

import numpy as np

from hushgrid.model.arrays import Ints
from hushgrid.model.category import Population
from hushgrid.nodes.aggregator.market import MarketBook
from hushgrid.nodes.programme import Programme
from hushgrid.protocol.guard import BOOKED_STEP_KW, MAX_PRICE, PRICE_STEPS
from hushgrid.protocol.onion import CHECK_CELL


def populations(programme: Programme) -> dict[str, Population]:
    """Return new models for the categories whose tallies say what really started."""
    return {name: programme.bookings[name].population() for name in programme.layout.starts}


def bid(programme: Programme, market: MarketBook, open_slot: int, slot: int, cells: Ints) -> None:
    """If `cells`, the total for `slot`, hold the day's booked load, bid it from `open_slot` on."""
    rules, booked = programme.codebook.guard, cells[programme.layout.booked]
    if rules is None or not booked.size or cells[CHECK_CELL] <= 0:
        return
    window = rules.bid_slots(slot)
    first = max(window.start, open_slot)
    if first < window.stop:
        # The collectors that are missing are taken to be like the others.
        scale = BOOKED_STEP_KW * len(programme.roster.collectors) / cells[CHECK_CELL]
        market.rebid(first, scale * booked[first - slot :].clip(0), programme.bookings, None)


def published_prices(programme: Programme, market: MarketBook, slot: int) -> tuple[int, ...] | None:
    """Return the prices for the dispatch of `slot`: none without a guard, or if none is known."""
    rules = programme.codebook.guard
    prices: list[float] = []
    while rules and len(prices) < rules.horizon_slots and slot + len(prices) in market.positions:
        prices.append(market.positions[slot + len(prices)].price_per_mwh)
    steps = np.rint(np.array(prices) * PRICE_STEPS).clip(-MAX_PRICE, MAX_PRICE)
    return tuple(steps.astype(np.int64).tolist()) or None
