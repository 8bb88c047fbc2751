"""The aggregator's terms, its book of bids, and the forecast that it learns."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from hushgrid.model.categories import make_category
from hushgrid.model.category import Counts
from hushgrid.nodes.aggregator.forecast import FixedForecast, LearntForecast
from hushgrid.nodes.aggregator.market import MarketBook, Position
from hushgrid.nodes.aggregator.terms import Terms
from hushgrid.nodes.state import State
from hushgrid.runtime.store import Store

NAME, SLOT_S = "deferrable", 900
GRID = {"pulses": [{"power_w": [1000], "duration_s": [900]}], "slack_slots": [0, 8]}
CARS = {NAME: make_category(NAME, SLOT_S, GRID)}
SYDNEY, DELHI = ZoneInfo("Australia/Sydney"), ZoneInfo("Asia/Kolkata")


def slot_at(*moment, zone=dt.UTC):
    return int(dt.datetime(*moment, tzinfo=zone).timestamp()) // SLOT_S


def book_of(first_slot=0, state=None, **terms):
    """It expects 100 cars in `first_slot`, each of which can wait for 8 slots."""
    forecast = FixedForecast(first_slot, {NAME: np.array([[0, 100.0]])})
    rng = np.random.default_rng(0)
    return MarketBook(state or State(), CARS, forecast, rng, Terms(SLOT_S, **terms))


def bid(book, first_slot, prices):
    offered = {slot: Position(price) for slot, price in enumerate(prices, first_slot)}
    book.commit(offered, first_slot, None, None)
    return [book.positions[slot].bid_kw for slot in offered]


def test_a_limit_by_the_hour_follows_the_local_clock_when_it_changes():
    terms, first = Terms(SLOT_S, SYDNEY, list(range(24))), slot_at(2025, 10, 5, zone=SYDNEY)
    assert terms.limit_kw(range(first, first + 16, 4)).tolist() == [0, 1, 3, 4]


def test_blocks_are_the_local_hours_whenever_the_bid_is_made():
    first = slot_at(2025, 1, 1, 9, 45, zone=DELHI)
    book = book_of(first, zone=DELHI, hourly_blocks=True)
    bids_kw = bid(book, first, [90, 50, 50, 50, 50, 10, 10]) + bid(book, first + 7, [10, 10, 10])
    assert [len(set(bids_kw[hour : hour + 4])) for hour in (1, 5)] == [1, 1]
    assert bids_kw[5] > 10 > max(bids_kw[4], bids_kw[9])


def test_the_months_peak_outlives_a_restart_and_ends_with_the_month():
    store, last = Store(None, "test"), slot_at(2025, 2, 1, zone=SYDNEY) - 1
    terms = {"zone": SYDNEY, "demand_charge_per_kw": 9.0}
    book = book_of(state=(state := store.load()), **terms)
    book.record(last - 2000, 70.0)
    book.record(last - 1000, 40.0)
    store.save(state.take_changes())
    book = book_of(state=store.load(), **terms)
    store.close()
    dispatching = book.outlook(last, 3, counted=True).demand_charges
    assert [(each.price_per_kw, each.paid_kw, each.steps) for each in dispatching] == [
        (9, 70, slice(0, 1)),
        (9, 0, slice(1, 3)),
    ]
    (bidding,) = book.outlook(last + 1, 96, counted=False).demand_charges
    assert bidding.price_per_kw == pytest.approx(9 / 28)


def test_booked_load_replaces_the_bid_within_the_limit():
    book = book_of(fleet_limit_kw=40 / 0.92)
    bid(book, 0, [30.0] * 10)
    book.rebid(1, np.array([0, 100.0, 0, 0, 5]), [NAME], None)
    assert [book.positions[slot].bid_kw for slot in range(1, 6)] == pytest.approx(
        [0, 40, 40, 20, 5]
    )


def teach(forecast, slot, cars):
    forecast.learn(slot, {NAME: Counts(np.array([0.0, cars]), np.zeros(0))})


def expected(forecast, slot):
    return forecast.expected(slot, 1)[NAME].sum()


def test_the_learnt_forecast_tells_local_weekends_from_weekdays():
    store, monday = Store(None, "test"), slot_at(2025, 6, 2, 8, zone=SYDNEY)
    forecast = LearntForecast(state := store.load(), CARS, SLOT_S, SYDNEY)
    for day in range(14):
        if day == 5:
            assert expected(forecast, monday + 96 * day) == 10
        teach(forecast, monday + 96 * day, 10 if day % 7 < 5 else 2)
    store.save(state.take_changes())
    forecast = LearntForecast(store.load(), CARS, SLOT_S, SYDNEY)
    store.close()
    assert [expected(forecast, monday + 96 * day) for day in range(14, 21)] == [10] * 5 + [2] * 2


def test_means_stored_for_all_days_serve_until_each_type_has_its_own():
    forecast = LearntForecast(State({"arrival_rates": {(NAME, 0): [14, [0, 9.0]]}}), CARS, SLOT_S)
    friday, saturday = slot_at(2025, 6, 6), slot_at(2025, 6, 7)
    assert (expected(forecast, friday), expected(forecast, saturday)) == (9, 9)
    teach(forecast, saturday, 0)
    assert (expected(forecast, friday), expected(forecast, saturday)) == (9, 6)
