"""The aggregator's side of the guard: it publishes prices, and bids what the collectors expect."""

from collections.abc import Mapping

import numpy as np

from hushgrid.model.arrays import Ints
from hushgrid.model.category import Outlook, Population
from hushgrid.nodes.aggregator.market import MarketBook, Position
from hushgrid.nodes.programme import Programme
from hushgrid.protocol.guard import BOOKED_STEP_KW, MAX_PRICE, PRICE_STEPS
from hushgrid.protocol.onion import CHECK_CELL


def populations(programme: Programme) -> dict[str, Population]:
    """Return new models for the categories whose tallies say what really started."""
    return {name: programme.bookings[name].population() for name in programme.layout.starts}


def bid(
    programme: Programme,
    market: MarketBook,
    present: Mapping[str, Population],
    open_slot: int,
    slot: int,
    cells: Ints,
) -> None:
    """If `cells`, the total for `slot`, hold the day's booked load, bid it from `open_slot` on."""
    rules, booked = programme.codebook.guard, cells[programme.layout.booked]
    if rules is None or not booked.size or cells[CHECK_CELL] <= 0:
        return
    window = rules.bid_slots(slot)
    if open_slot < window.stop:
        # The collectors that are missing are taken to be like the others.
        scale = BOOKED_STEP_KW * len(programme.roster.collectors) / cells[CHECK_CELL]
        booked_kw = scale * booked[open_slot - slot :].clip(0)
        kept_slots = max(window.start - open_slot, 0)
        market.rebid(open_slot, booked_kw, programme.bookings, present, kept_slots)


def published_prices(programme: Programme, market: MarketBook, slot: int) -> tuple[int, ...] | None:
    """Return the prices for the dispatch of `slot`: none without a guard, or if none is known."""
    rules = programme.codebook.guard
    prices: list[float] = []
    while rules and len(prices) < rules.horizon_slots and slot + len(prices) in market.positions:
        prices.append(market.positions[slot + len(prices)].price_per_mwh)
    steps = np.rint(np.array(prices) * PRICE_STEPS).clip(-MAX_PRICE, MAX_PRICE)
    return tuple(steps.astype(np.int64).tolist()) or None


def is_firm(programme: Programme, outlook: Outlook, position: Position | None) -> bool | None:
    """Return True if more than a price is at stake, and else None, which is not sent."""
    regulates = position is not None and position.regulation_kw > 0
    firm = outlook.limit_kw is not None or outlook.demand_charges or regulates
    return True if programme.codebook.guard and firm else None
