"""A collector's picture of an appliance against the appliance, and bookings against a search."""

from itertools import product

import numpy as np
import pytest

from hushgrid.model.categories import make_category
from hushgrid.model.guard.book import Book, Entry, expected_load_kw
from hushgrid.model.guard.booking import Place
from hushgrid.model.guard.transformer import Transformer, continued
from hushgrid.nodes.reaction import place_of
from hushgrid.protocol.guard import Guard, level_at, pack_steps
from hushgrid.testbed.workloads import workload_of

DAY_S, SLOT_S = 86_400, 900
CAR_GRID = {"pulses": [{"power_w": [7000], "duration_s": [1800]}], "slack_slots": [0, 2, 6]}
CARS = make_category("deferrable", SLOT_S, CAR_GRID).booking()
PRICE = np.array([50.0, 40, 30, 10, 10, 20, 30, 40, 50, 50])


def car(slack, movable=True):
    return Entry(CARS, 0, Place([0, 2, 6].index(slack), 2 * slack), movable)


@pytest.mark.parametrize("name", ["deferrable", "interruptible", "battery"])
def test_the_collector_foresees_every_step_of_the_appliance(name):
    category, rng = make_category(name, SLOT_S), np.random.default_rng(1)
    booking, steps = category.booking(), 0
    for time_s, request in zip(*workload_of(name).draw(rng, 25, 0, DAY_S, 2 * DAY_S), strict=True):
        slot = int(time_s) // SLOT_S + 1
        fleet = category.fleet([request], np.array([slot]))
        # Cluster 0 may hide a store that is emptier than its ladder.
        while not fleet.done[0] and (place := place_of(fleet, slot)).cluster:
            level, coin = rng.choice([None, -1, 1, *[0] * 9]), int(rng.integers(65_536))
            command = booking.command(place, level)
            if rng.random() < 0.2:
                command, level = rng.integers(booking.command(place, 1) + 1), "called"
            fleet.step(slot, command, np.array([coin * (level == "called")]))
            if level == "called":
                level = booking.called(slot, place, command, coin)
            assert fleet.done[0] or booking.after(slot, place, level) == place_of(fleet, slot + 1)
            slot, steps = slot + 1, steps + 1
        assert fleet.shortfall_kwh[0] or slot * SLOT_S < request["deadline_s"] + SLOT_S
    assert steps > 200


def test_a_store_is_booked_as_cheaply_as_a_search_finds():
    kinds = [
        {"level_w": 1000, "levels_below_target": 5, "levels_above_target": 0, "discharge_levels": 0}
        | {"charge_levels": rate}
        for rate in (2, 1)
    ]
    grid = {"kinds": kinds, "deadline_step_slots": 5, "deadline_steps": 1}
    booking = make_category("battery", SLOT_S, grid | {"states_per_arrival_cell": 1}).booking()
    for seed in range(20):
        linear, square = np.random.default_rng(seed).uniform(0, 5, (2, 5))

        def cost(slots, load_kw, linear=linear, square=square):
            return linear[slots] * load_kw + square[slots] * load_kw**2

        levels = booking.cheapest(0, Place(1, 4), cost).levels
        ways = [np.array(each) for each in product(range(3), repeat=5) if sum(each) == 4]
        least = min(cost(np.arange(5), each).sum() for each in ways)
        assert cost(np.arange(len(levels)), np.array(levels)).sum() == pytest.approx(least)


def test_cars_take_the_cheapest_slots_that_have_room():
    book = Book(PRICE, np.full(10, 14.0), [car(6) for _ in range(4)])
    book.settle([])
    assert book.booked_kw.max() == 14
    assert book.booked_kw[3:5].tolist() == [14, 14]


def test_a_car_that_cannot_wait_displaces_those_that_can():
    patient, room_kw = car(6), np.full(10, 7.0)
    Book(-np.arange(10.0)[::-1], room_kw, [patient]).settle([])
    assert patient.taken == 1
    book = Book(PRICE, room_kw, [patient, car(0)])
    book.settle([])
    assert (patient.taken, book.booked_kw.max()) == (0, 7)


def test_calls_are_granted_as_far_as_they_fit():
    cars = [car(6), car(6), car(6, movable=False)]
    book = Book(PRICE, np.full(10, 14.0), cars)
    book.settle([(each, 1) for each in cars])
    assert [each.taken for each in cars] == [1, 0, 1]


@pytest.mark.parametrize(
    ("room_kw", "firm", "starts"), [(14, False, 0), (8, False, 1), (8, True, 0)]
)
def test_only_a_firm_dispatch_puts_load_off_into_the_last_of_the_room(room_kw, firm, starts):
    entry = car(6)
    Book(np.arange(10.0), np.full(10, float(room_kw)), [entry]).settle([(entry, 0)], firm=firm)
    assert entry.taken == starts


def test_the_expected_load_has_the_forecast_energy_within_the_room():
    rates = np.zeros((1, 3))
    rates[0, 2] = 20
    load_kw = expected_load_kw(0, PRICE, np.full(10, 70.0), [], {CARS: rates}, 2)
    assert load_kw.sum() == pytest.approx(20 * 14)
    assert 60 < load_kw.max() <= 70


def test_a_series_goes_on_as_its_last_day():
    assert continued(np.arange(5.0), 3, 6, day_slots=3).tolist() == [3, 4, 2, 3, 4, 2]
    assert continued(np.array([1.0, 3.0]), 0, 5, day_slots=3).tolist() == [1, 3, 2, 1, 3]


def test_a_limit_under_base_load_is_refused():
    with pytest.raises(ValueError, match=r"base load alone, 12\.0 kW, exceeds the limit of 10\.0"):
        Transformer(0, np.array([10.0, 10.0]), np.array([3.0, 12.0]))


def test_steps_carry_any_levels_up_to_their_limit():
    levels = [0] * 600 + [-32, 32, 1, 1]
    assert [level_at(pack_steps(levels), at) for at in range(605)] == [*levels, None]
    assert level_at(pack_steps([0, 1] * 20), 24) is None


def test_no_slot_is_in_two_bids():
    rules = Guard(origin_slot=7, period_slots=5, lead_slots=3)
    assert [slot for tally in range(20) for slot in rules.bid_slots(tally)] == list(range(7, 25))
