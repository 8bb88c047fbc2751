"""The population models against a search over every schedule of every appliance.

The schedules are listed from the paper's definitions, with none of the models' code.
"""

import itertools

import numpy as np
import pytest

from hushgrid.model.category import Outlook
from tests.model.stategraph_support import HOUR_S, SMALL, Loop, arrivals_by_slot, optimise

SLOTS = 5


def interruptible(rng, first, due):
    power, work = int(rng.choice([1, 3])), int(rng.integers(1, min(3, due - first) + 1))
    request = {"power_w": 1000 * power, "energy_wh": 1000 * power * work}
    runs = itertools.product((0, power), repeat=due - first)
    return request, [run for run in runs if sum(run) == power * work]


def walks(stored, capacity, target, steps, slots):
    return [
        run
        for run in itertools.product(steps, repeat=slots)
        if all(0 <= level <= capacity for level in itertools.accumulate(run, initial=stored))
        and stored + sum(run) >= target
    ]


def battery(rng, first, due):
    stored, discharge = int(rng.integers(1, 5)), int(rng.integers(2))
    request = {
        "capacity_wh": 4000,
        "stored_wh": 1000 * stored,
        "target_percent": 75,
        "charge_w": 2000,
        "discharge_w": 1000 * discharge,
    }
    return request, walks(stored, 4, 3, range(-discharge, 3), due - first)


def ideal(rng, first, due):
    capacity = int(rng.integers(1, 3))
    stored = int(rng.integers(capacity + 1))
    request = {
        "capacity_wh": 1000 * capacity,
        "stored_wh": 1000 * stored,
        "target_percent": 0,
        "charge_w": 9000,
        "discharge_w": 9000,
    }
    # It never leaves, so the horizon must end with no less in store than it began with.
    return request, walks(stored, capacity, stored, range(-2, 3), due - first)


def automaton(rng, first, due):
    def runs(mode, slots):
        if mode == 2:
            yield (0,) * slots
        elif slots:
            yield from ((0, *rest) for rest in runs(mode, slots - 1))
            for stage in SMALL["automaton"].grid["stages"]:
                profile = [power_w // 1000 for power_w in stage["profile_w"]]
                if stage["from"] == mode and len(profile) <= slots:
                    yield from ((*profile, *r) for r in runs(stage["to"], slots - len(profile)))

    mode = int(rng.integers(2))
    return {"start_mode": mode}, list(runs(mode, due - first))


def small_fleet(name, rng):
    """Return requests, first slots, and every total load that they can draw."""
    requests, first_slots, totals = [], [], np.zeros((1, SLOTS), dtype=int)
    for copies in (2, 1):
        first = int(rng.integers(3))
        due = SLOTS if name == "ideal" else int(rng.integers(first + 2, min(first + 4, SLOTS) + 1))
        request, runs = globals()[name](rng, first, due)
        loads = np.pad(runs, ((0, 0), (first, SLOTS - due)))
        for _ in range(copies):
            requests.append(request | ({} if name == "ideal" else {"deadline_s": due * HOUR_S}))
            first_slots.append(first)
            totals = np.array(list(set(map(tuple, (totals[:, None] + loads).reshape(-1, SLOTS)))))
    return requests, np.array(first_slots), totals


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("name", SMALL)
def test_optima_equal_a_brute_force_search(name, seed):
    rng, category = np.random.default_rng(seed), SMALL[name]
    requests, first_slots, totals = small_fleet(name, rng)
    loop = Loop(category, requests, first_slots)
    loop.observe(0, loop.count(0))
    coming = arrivals_by_slot(category, requests, first_slots, 0, SLOTS)
    coming[0] = 0
    price = rng.integers(-30, 90, SLOTS).astype(float)
    outlook = Outlook(0, price, {category.name: coming})

    load_kw, _ = optimise(loop.population, outlook, integer=True)
    assert load_kw @ price == pytest.approx((totals @ price).min())
    assert category.cheapest_kw(requests, first_slots, outlook) @ price == pytest.approx(
        (totals @ price).min()
    )

    target_kw = rng.uniform(-1, 6, SLOTS)
    load_kw, taken = optimise(loop.population, outlook, target_kw, integer=True)
    assert np.abs(totals - load_kw).sum(axis=1).min() == pytest.approx(0, abs=1e-5)
    assert np.abs(load_kw - target_kw).sum() == pytest.approx(
        np.abs(totals - target_kw).sum(axis=1).min(), abs=1e-3
    )
    options = loop.population.options(outlook)
    assert options.floor_kw + taken @ options.power_kw == pytest.approx(load_kw[0], abs=1e-5)


@pytest.mark.parametrize("name", ["interruptible", "battery", "ideal"])
def test_load_lemma(name):
    """L(t) = Σ_x [Σ_{x' ≥ x} ∂n_{x'}(t) − (x + 1) ∂a_x(t)], for states of charge x."""
    rng, category = np.random.default_rng(1), SMALL[name]
    first_slots = rng.integers(4, size=60)
    requests = [{**globals()[name](rng, 0, 3)[0], "deadline_s": 8 * HOUR_S} for _ in first_slots]
    if name == "interruptible":
        requests = [{**request, "power_w": 1000, "energy_wh": 3000} for request in requests]
    loop, ladder = Loop(category, requests, first_slots), category.graph
    charge = ladder.empty_depth - ladder.depth

    def by_charge(slot, which):
        return np.bincount(charge[loop.fleet.report(slot)[1]][which], minlength=5)

    loads_kw = []
    for slot in range(8):
        before, arrived = by_charge(slot, first_slots < slot), by_charge(slot, first_slots == slot)
        loop.observe(slot, loop.count(slot))
        loads_kw.append(loop.dispatch_share(slot, rng.random())[1])
        change = by_charge(slot + 1, first_slots <= slot) - before
        lemma = sum(change[x:].sum() - (x + 1) * arrived[x] for x in range(5))
        assert loads_kw[-1] == pytest.approx(lemma)
    assert np.count_nonzero(loads_kw) > 4


@pytest.mark.parametrize("name", ["interruptible", "battery", "automaton"])
def test_work_due_after_the_horizon_keeps_pace(name):
    request = {
        "interruptible": {"power_w": 1000, "energy_wh": 2000},
        "battery": {"capacity_wh": 4000, "stored_wh": 1000, "target_percent": 75}
        | {"charge_w": 2000, "discharge_w": 1000},
        "automaton": {"start_mode": 1},
    }[name]
    loop = Loop(SMALL[name], [{**request, "deadline_s": 8 * HOUR_S}], [0])
    loop.observe(0, loop.count(0))
    load_kw, _ = optimise(loop.population, Outlook(0, np.full(4, 50.0)))
    assert load_kw.sum() == pytest.approx(1)
