import itertools
import json
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushgrid.model.categories import make_category
from hushgrid.model.categories.deferrable import Deferrable, schedules
from hushgrid.model.category import COIN_RANGE, NO_CELL, Counts, Outlook
from hushgrid.model.linear import LinearProgram
from tests.support import ROOT

SLOT_S = 600
PULSES = [
    {"power_w": [1000], "duration_s": [600]},
    {"power_w": [3000, 0, 500], "duration_s": [600, 600, 300]},
    {"power_w": [2000], "duration_s": [1200]},
]
SMALL = Deferrable({"pulses": PULSES, "slack_slots": [0, 1, 3]}, SLOT_S)
quick = settings(max_examples=40, deadline=None, derandomize=True)

segments = st.lists(st.tuples(st.integers(0, 20_000), st.integers(1, 9000)), min_size=1, max_size=8)
# Arrival slot, pulse and slack.
on_grid = st.lists(
    st.tuples(st.integers(0, 3), st.integers(0, 2), st.sampled_from([0, 1, 3])),
    min_size=1,
    max_size=4,
)


def request_on_grid(first, pulse, slack):
    return {
        **PULSES[pulse],
        "deadline_s": (first + slack) * SLOT_S + sum(PULSES[pulse]["duration_s"]),
    }


def load_by_the_second(request, start, slots, slot_s=SLOT_S):
    watts = np.append(
        np.zeros(start * slot_s), np.repeat(request["power_w"], request["duration_s"])
    )
    return np.pad(watts, (0, slots * slot_s - len(watts))).reshape(slots, -1).mean(axis=1) / 1000


def tally(cells, size):
    return 1.0 * np.bincount(cells[cells != NO_CELL], minlength=size)


def observe(population, slot, arrivals=(), departures=(), category=SMALL):
    counts = Counts(
        tally(np.array(arrivals, dtype=int), category.arrival_cells),
        tally(np.array(departures, dtype=int), category.departure_cells),
    )
    population.observe(slot, counts, np.zeros(category.arrival_cells))


@quick
@given(segments, st.integers(-2000, 60_000), st.sampled_from([420, 900, 3600]), st.integers(0, 99))
def test_whatever_is_commanded_the_own_pulse_runs_in_time(pulse, spare_s, slot_s, seed):
    rng, category, first = np.random.default_rng(seed), make_category("deferrable", slot_s), 5
    power_w, duration_s = map(list, zip(*pulse, strict=True))
    deadline_s = first * slot_s + sum(duration_s) + spare_s
    request = {"power_w": power_w, "duration_s": duration_s, "deadline_s": deadline_s}
    fleet = category.fleet([request], np.array([first]))
    assert category.clusters.slack_of[fleet.cluster[0]] * slot_s <= max(spare_s, 0)
    load_kw, ticket = [], rng.integers(COIN_RANGE, size=1)
    while not fleet.done[0]:
        category.departure_cell(*fleet.report(len(load_kw)))
        command = rng.integers((category.clusters.slack_of + 1) * COIN_RANGE)
        fleet.step(len(load_kw), command if rng.random() < 0.1 else None, ticket)
        load_kw.append(fleet.power_kw[0])
    start = int(fleet.start_slot[0])
    assert 0 <= (start - first) * slot_s <= max(spare_s, 0)
    assert load_kw == pytest.approx(load_by_the_second(request, start, len(load_kw), slot_s))
    late_w = np.repeat(power_w, duration_s)[max(sum(duration_s) + spare_s, 0) :]
    assert fleet.shortfall_kwh[0] == pytest.approx(late_w.sum() / 3.6e6)


def least_distance(population, outlook, target_kw, integer):
    program = LinearProgram()
    rows = program.add_rows(outlook.slots, lower=target_kw, upper=target_kw)
    gaps = program.add_variables((2, outlook.slots), cost=1.0)
    program.add_terms(rows, gaps, [[1], [-1]])
    population.constrain(program, rows, outlook)
    return program.solve(integer=integer)[gaps].sum()


@quick
@given(on_grid, st.lists(st.integers(0, 5), min_size=9, max_size=9))
def test_the_integer_optimum_is_that_of_a_search_over_single_appliances(jobs, target):
    target_kw, firsts = np.array(target, float), np.array([job[0] for job in jobs])
    choices = [
        [load_by_the_second(PULSES[pulse], first + wait, 9) for wait in range(slack + 1)]
        for first, pulse, slack in jobs
    ]
    searched = min(np.abs(sum(loads) - target_kw).sum() for loads in itertools.product(*choices))
    cluster = SMALL.fleet([request_on_grid(*job) for job in jobs], firsts).cluster
    to_come = np.zeros((9, SMALL.arrival_cells))
    np.add.at(to_come, (firsts, cluster), firsts > 0)
    population = SMALL.population()
    observe(population, 0, cluster[firsts == 0])
    outlook = Outlook(0, np.ones(9), {"deferrable": to_come})
    assert least_distance(population, outlook, target_kw, True) == pytest.approx(searched, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_policies_promise_no_more_than_the_exact_model_and_reach_its_least_cost(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    rates = rng.random((30, SMALL.arrival_cells))
    outlook = Outlook(0, rng.normal(10, 20, 30), {"deferrable": rates})
    target_kw = rng.uniform(0, 50, 30)

    def optima():
        program = LinearProgram()
        rows = program.add_rows(30)
        load = program.add_variables(30, cost=outlook.price_per_mwh)
        program.add_terms(rows, load, -1.0)
        SMALL.population().constrain(program, rows, outlook)
        cost = program.solve()[load] @ outlook.price_per_mwh
        return cost, least_distance(SMALL.population(), outlook, target_kw, False)

    exact_cost, exact_distance = optima()
    monkeypatch.setattr(schedules, "EXACT_CELLS", 0)
    cost, distance = optima()
    assert cost == pytest.approx(exact_cost)
    assert distance >= exact_distance - 1e-6


@quick
@given(segments, st.integers(0, 20), st.integers(0, 99))
def test_the_cheapest_load_is_the_best_of_all_starts(pulse, slack, seed):
    power_w, duration_s = map(list, zip(*pulse, strict=True))
    request = {"power_w": power_w, "duration_s": duration_s}
    request["deadline_s"] = (52 + slack) * SLOT_S + sum(duration_s)
    price = np.random.default_rng(seed).normal(5, 30, 145)
    costs = [load_by_the_second(request, 2 + wait, 145) @ price for wait in range(slack + 1)]
    load_kw = SMALL.cheapest_kw([request], np.array([52]), Outlook(50, price))
    assert load_kw @ price == pytest.approx(min(costs), abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("late_overrides", [False, True])
def test_counts_stay_exact_through_unplugs_overrides_and_impossible_requests(seed, late_overrides):
    rng, count = np.random.default_rng(seed), 200
    firsts = rng.integers(8, size=count) + 5
    jobs = zip(
        firsts.tolist(),
        rng.integers(3, size=count),
        rng.integers(-2, 5, count).tolist(),
        strict=True,
    )
    fleet = SMALL.fleet([request_on_grid(*job) for job in jobs], firsts)
    population, tickets = SMALL.population(), rng.integers(COIN_RANGE, size=count)
    gone, overridden = np.zeros((2, count), bool)
    for slot in range(5, 20):
        here = (firsts <= slot) & ~gone
        overridden |= here & (rng.random(count) < 0.07)
        fleet.override(overridden)
        leaving = here & (fleet.done | overridden | (rng.random(count) < 0.07))
        cluster, state = fleet.report(slot)
        arrivals = SMALL.arrival_cell(cluster, state)[firsts == slot]
        observe(population, slot, arrivals, SMALL.departure_cell(cluster, state)[leaving])
        gone |= leaving
        here &= ~gone
        assert population.present() == pytest.approx(here.sum())
        # Whole cohorts go, so that no ticket decides and the match is exact.
        outlook = Outlook(slot, np.ones(3))
        options = population.options(outlook)
        taken = options.count * (options.laxity_slots <= rng.integers(4))
        command = population.commit(taken, outlook)
        SMALL.check_command(command)
        # This override comes too late for the slot's report.
        overridden |= here & (rng.random(count) < 0.05 * late_overrides)
        fleet.override(overridden)
        fleet.step(slot, command, tickets)
        planned_kw = options.floor_kw + taken @ options.power_kw
        if not late_overrides:
            assert fleet.power_kw[here].sum() == pytest.approx(planned_kw)
    assert gone.all()


def test_a_cohort_served_in_parts_starts_the_numbers_asked_and_heals_a_lost_command():
    count, outlook = 4096, Outlook(0, np.ones(9))
    fleet = SMALL.fleet([request_on_grid(0, 0, 3)] * count, np.zeros(count, int))
    population, tickets = SMALL.population(), np.arange(count) * (COIN_RANGE // count)
    started = []
    for slot, (wanted, heard) in enumerate([(1000, True), (500, False), (0, True), (0, True)]):
        observe(population, slot, fleet.cluster if slot == 0 else ())
        options = population.options(outlook)
        command = population.commit(np.minimum(options.count, wanted), outlook)
        fleet.step(slot, command if heard else None, tickets)
        started.append(int((fleet.start_slot == slot).sum()))
    assert started == [1000, 0, 500, 2596]


def test_a_job_that_was_not_counted_is_called_in_its_turn():
    outlook, population = Outlook(0, np.ones(9)), SMALL.population()
    fleet = SMALL.fleet([request_on_grid(0, 0, 1), request_on_grid(0, 1, 1)], np.zeros(2, int))
    observe(population, 0, [2] * 10)
    command = population.commit(np.minimum(population.options(outlook).count, 5), outlook)
    SMALL.check_command(command)
    fleet.step(0, command, np.full(2, COIN_RANGE - 1))
    assert (fleet.start_slot == 0).tolist() == [True, False]


def test_noise_invents_no_appliances_and_hides_no_crowd():
    rng, population = np.random.default_rng(0), SMALL.population()
    for slot in range(40):
        arrivals, departures = (
            rng.normal(0, 10, n) for n in (SMALL.arrival_cells, SMALL.departure_cells)
        )
        arrivals[2] += 500 * (slot == 39)
        assert population.present() == 0
        population.observe(slot, Counts(arrivals, departures, event_variance=100), np.zeros(9))
    assert population.present() == pytest.approx(500, abs=30)


def test_a_late_departure_leaves_no_negative_count():
    population = SMALL.population()
    observe(population, 0, [2], range(SMALL.departure_cells))
    assert population.present() == 0


def test_an_override_powers_up_at_once_and_survives_a_restart():
    requests, firsts = [request_on_grid(0, 2, 3)], np.array([0])
    fleet, restarted = SMALL.fleet(requests, firsts), SMALL.fleet(requests, firsts)
    fleet.step(0, None, firsts)
    fleet.override(np.array([True]))
    assert fleet.power_kw[0] == 2
    restarted.restore(fleet.snapshot())
    for slot in 1, 2:
        restarted.step(slot, None, firsts)
        assert (restarted.power_kw[0], restarted.done[0]) == (2, slot == 2)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"power_w": [1.5]}, "power_w"),
        ({"power_w": [1, 2]}, "equally long"),
        ({"duration_s": [0]}, "duration_s"),
        ({"power_w": [1] * 9, "duration_s": [1] * 9}, "1 to 8"),
        ({"deadline_s": None}, "deadline_s"),
    ],
)
def test_a_malformed_request_is_refused_by_field(change, named):
    with pytest.raises(ValueError, match=named):
        SMALL.fleet([request_on_grid(0, 0, 0) | change], np.array([0]))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"slack_slots": [1, 2]}, "start at 0"),
        ({"slack_slots": [0, 145]}, "slack_slots"),
        ({"pulses": [3]}, "pulses"),
        ({"pulses": [{"power_w": [1], "duration_s": [90_000]}]}, "must end within"),
        ({"pulses": PULSES * 20, "slack_slots": list(range(20))}, "at most 1024"),
    ],
)
def test_a_malformed_grid_is_refused_by_field(change, named):
    with pytest.raises(ValueError, match=named):
        Deferrable({**SMALL.grid, **change}, SLOT_S)


@pytest.mark.parametrize("pair", [(9, 0), (-1, 0), (0, 2), (0, 3), (2, -2)])
def test_a_pair_off_the_grid_is_refused(pair):
    for cell in SMALL.arrival_cell, SMALL.departure_cell:
        with pytest.raises(ValueError, match="no such"):
            cell(*np.array(pair)[:, None])


@pytest.mark.parametrize("command", [[0] * 8, [COIN_RANGE + 1] + [0] * 8])
def test_a_bad_command_is_refused(command):
    with pytest.raises(ValueError, match="threshold"):
        SMALL.check_command(np.array(command))


@pytest.mark.parametrize("slot_s", [1, 60, 900, 7200, 86_400])
def test_the_default_grid_is_valid_at_any_slot_length(slot_s):
    category = make_category("deferrable", slot_s)
    assert category.arrival_cells + category.departure_cells < 10_000


def test_the_worked_example_of_the_spec():
    text = (ROOT / "spec/categories/deferrable.md").read_text(encoding="utf-8")
    example = json.loads(text.partition("```json")[2].partition("```")[0])
    category = Deferrable(example["grid"], 900)
    fleet = category.fleet([example["request"]], np.array([100]))
    assert f"`cluster` is {fleet.cluster[0]} " in text
    for slot, state, cell, threshold, power_w in re.findall(
        r"\n\| (1\d\d)" + r" \| (\S+)" * 4, text
    ):
        report = fleet.report(int(slot))
        assert report[1][0] == int(state)
        assert category.departure_cell(*report)[0] == (NO_CELL if cell == "none" else int(cell))
        command = None if threshold == "none" else np.array([0, 0, int(threshold), 0, 0, 0])
        fleet.step(int(slot), command, np.array([30_000]))
        assert 1000 * fleet.power_kw[0] == pytest.approx(float(power_w), abs=0.01)
    assert fleet.done[0]
