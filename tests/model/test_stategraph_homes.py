"""Whatever is broadcast, an appliance keeps to what its owner asked."""

import numpy as np
import pytest

from hushgrid.model.categories import make_category
from hushgrid.model.categories.battery import ideal_grid
from hushgrid.model.category import COIN_RANGE, Outlook
from tests.model.stategraph_support import NAMES, SMALL, household_day, kind, stage

COUNT, SLOTS = 300, 100
TEMPERS = ["silent", "never", "always", "random", "overridden"]
BATTERIES = {
    "default": make_category("battery", 900),
    "fine": make_category(
        "battery",
        900,
        make_category("battery", 900).grid
        | {"kinds": [kind(1000, 30, 9, 4, 3), kind(1500, 40, 2, 3), kind(3000, 9)]},
    ),
    "ideal": make_category("battery", 900, ideal_grid(1000, [3, 8])),
}


def run(category, requests, first_slots, temper, rng):
    """Return the fleet, its power by slot and appliance, and when it was done."""
    fleet, power_kw, done = category.fleet(requests, first_slots), [], []
    for slot in range(SLOTS):
        category.occupancy_cell(*fleet.report(slot))
        scale = {"never": 0, "always": 1 << 16, "random": rng.integers(80)}.get(temper, 2)
        command = scale * rng.integers(1, COIN_RANGE, category.command_length)
        if temper == "overridden":
            fleet.override((first_slots <= slot) & (rng.random(len(requests)) < 0.1))
        coins = rng.integers(COIN_RANGE, size=len(requests))
        fleet.step(slot, None if temper == "silent" else command, coins)
        power_kw.append(fleet.power_kw)
        done.append(fleet.done)
    power_kw, done = np.array(power_kw), np.array(done)
    assert not power_kw[np.arange(SLOTS)[:, None] < first_slots].any()
    assert not power_kw[1:][done[:-1]].any()
    return fleet, power_kw, done


def requests_from(**columns):
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def by_deadline(running_total, deadline_s):
    return np.vstack([0 * running_total[0], running_total])[deadline_s // 900, np.arange(COUNT)]


@pytest.mark.parametrize("temper", TEMPERS)
def test_an_interruptible_load_gets_exactly_its_energy(temper):
    rng = np.random.default_rng(0)
    power_w, deadline_s = rng.integers(500, 12_000, COUNT), rng.integers(80 * 900, size=COUNT)
    energy_wh = (power_w * rng.uniform(-0.5, 12, COUNT)).clip(0).astype(int)
    requests = requests_from(power_w=power_w, energy_wh=energy_wh, deadline_s=deadline_s)
    first_slots = rng.integers(10, size=COUNT)
    fleet, power_kw, done = run(
        make_category("interruptible", 900), requests, first_slots, temper, rng
    )
    given_wh = power_kw.cumsum(axis=0) * 250
    reachable_wh = power_w / 4 * (deadline_s // 900 - first_slots).clip(0)
    assert done[-1].all()
    assert given_wh[-1] == pytest.approx(energy_wh)
    assert by_deadline(given_wh, deadline_s) == pytest.approx(np.minimum(energy_wh, reachable_wh))
    assert fleet.shortfall_kwh * 1000 == pytest.approx((energy_wh - reachable_wh).clip(0))
    part_power = (power_kw > 0) & ~np.isclose(power_kw * 1000, power_w)
    assert not (part_power & ~done).any()


@pytest.mark.parametrize("temper", TEMPERS)
@pytest.mark.parametrize("grid", BATTERIES)
def test_a_battery_keeps_its_true_bounds_and_meets_its_target(grid, temper):
    rng = np.random.default_rng(1)
    capacity_wh, target = rng.integers(5000, 90_000, COUNT), rng.integers(30, 101, COUNT)
    asked = {
        "capacity_wh": capacity_wh,
        "stored_wh": rng.integers(capacity_wh + 1),
        "target_percent": target,
        "reserve_percent": rng.integers(30, size=COUNT),
        "charge_w": rng.integers(2000, 22_000, COUNT),
        "discharge_w": rng.integers(-5000, 22_000, COUNT).clip(0),
        "deadline_s": rng.integers(SLOTS * 900, size=COUNT),
    }
    first_slots = rng.integers(10, size=COUNT)
    fleet, power_kw, _ = run(BATTERIES[grid], requests_from(**asked), first_slots, temper, rng)
    assert (power_kw * 1000 <= asked["charge_w"] + 1e-6).all()
    assert (power_kw * 1000 >= -asked["discharge_w"] - 1e-6).all()
    gained_wh = power_kw.cumsum(axis=0) * 250
    stored_wh = asked["stored_wh"] + gained_wh
    floor_wh = np.minimum(asked["stored_wh"], capacity_wh * asked["reserve_percent"] / 100)
    assert (stored_wh >= floor_wh - 1e-6).all() and (stored_wh <= capacity_wh + 1e-6).all()

    lacking_wh = capacity_wh * target / 100 - asked["stored_wh"]
    reachable_wh = asked["charge_w"] / 4 * (asked["deadline_s"] // 900 - first_slots).clip(0)
    assert (
        by_deadline(gained_wh, asked["deadline_s"]) >= np.minimum(lacking_wh, reachable_wh) - 1e-6
    ).all()
    assert fleet.shortfall_kwh * 1000 == pytest.approx((lacking_wh - reachable_wh).clip(0))
    if temper in ("silent", "never"):
        assert (power_kw < 0).any() == (temper == "never")


@pytest.mark.parametrize("temper", TEMPERS)
def test_laundry_is_washed_then_dried_without_a_break_in_either(temper):
    rng, category = np.random.default_rng(2), make_category("automaton", 900)
    first_slots, deadline_s = rng.integers(10, size=COUNT), rng.integers(80 * 900, size=COUNT)
    requests = [{"start_mode": 0, "deadline_s": int(each)} for each in deadline_s]
    fleet, power_kw, done = run(category, requests, first_slots, temper, rng)
    washer_w, dryer_w = (stage["profile_w"] for stage in category.grid["stages"])
    for load_kw, first, deadline in zip(power_kw.T, first_slots, deadline_s // 900, strict=True):
        on = np.flatnonzero(load_kw)
        assert np.rint(load_kw[on] * 1000).tolist() == washer_w + dryer_w
        assert (np.delete(np.diff(on), len(washer_w) - 1) == 1).all()
        assert on[-1] < max(deadline, first + len(on))
    late_kwh = (power_kw.sum(axis=0) - by_deadline(power_kw.cumsum(axis=0), deadline_s)) / 4
    assert fleet.shortfall_kwh == pytest.approx(late_kwh)
    assert done[-1].all()


@pytest.mark.parametrize("name", ["battery", "automaton"])
def test_the_aggregator_knows_the_odds_of_every_move(name):
    rng, category = np.random.default_rng(3), SMALL[name]
    graph, coins = category.graph, np.arange(0, COIN_RANGE, 256)
    for _ in range(60):
        command = 256 * rng.integers(256 * (graph.rank.max() + 1), size=category.command_length)
        cluster, state = rng.integers([[9], [graph.size]])
        many = [np.repeat(each, len(coins)) for each in (cluster, state, cluster)]
        moves = np.bincount(graph.choose(*many, command, coins), minlength=graph.width)
        assert graph.chances(cluster, state, cluster, command)[0] == pytest.approx(moves / 256)


@pytest.mark.parametrize("slot_s", [10, 60, 300, 420, 900, 3600, 86_400])
@pytest.mark.parametrize("name", NAMES)
def test_default_grids_take_household_requests_at_any_slot_length(name, slot_s):
    category, requests, first_slots = household_day(name, 20, slot_s=slot_s)
    fleet = category.fleet(requests, first_slots)
    assert (category.arrival_cell(*fleet.report(int(first_slots.min()))) >= 0).all()
    assert slot_s > 3600 or not fleet.shortfall_kwh.any()


@pytest.mark.parametrize("name", NAMES)
def test_the_price_response_to_an_impossible_request_is_flat_out(name):
    category, requests, _ = household_day(name, 5)
    requests, first_slots = [{**each, "deadline_s": 0} for each in requests], np.arange(5)
    _, power_kw, _ = run(category, requests, first_slots, "silent", np.random.default_rng(0))
    response_kw = category.cheapest_kw(requests, first_slots, Outlook(0, -np.arange(100.0)))
    assert response_kw == pytest.approx(power_kw.sum(axis=1))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("interruptible", {"powers_w": []}, "powers_w"),
        ("interruptible", {"deadline_steps": 0}, "deadline_steps"),
        ("interruptible", {"max_work_slots": 4000}, "states"),
        ("interruptible", {"max_work_slots": 1000, "deadline_steps": 200}, "cells"),
        ("battery", {"kinds": [3]}, "kinds"),
        ("battery", {"kinds": [kind(1000, 3, 1)]}, "must include"),
        ("battery", {"deadline_steps": 0}, "levels_below_target"),
        ("automaton", {"stages": [stage(1, 1, 5)]}, "to must"),
        ("automaton", {"stages": [stage(0, 1, 5), stage(0, 1, 4)]}, "stage 1"),
        ("automaton", {"stages": [stage(0, 1, *[5] * 4096)]}, "states"),
    ],
)
def test_a_bad_grid_is_refused(name, change, cause):
    with pytest.raises(ValueError, match=cause):
        make_category(name, 900, make_category(name, 900).grid | change)


@pytest.mark.parametrize("name", NAMES)
def test_bad_requests_reports_and_commands_are_refused(name):
    category, (request,), first_slots = household_day(name, 1)
    for field in request:
        for value in (-1, 1.5, 1 << 60, None):
            with pytest.raises(ValueError, match=field):
                category.fleet([{**request, field: value}], first_slots)
    for cell in (category.arrival_cell, category.departure_cell, category.occupancy_cell):
        for pair in ((-1, 0), (category.clock.clusters, 0), (0, category.graph.size)):
            with pytest.raises(ValueError, match="clusters"):
                cell(*np.array(pair)[:, None])
    for command in ([0], [-1] * category.command_length, [1 << 32] * category.command_length):
        with pytest.raises(ValueError, match="command"):
            category.check_command(np.array(command))
