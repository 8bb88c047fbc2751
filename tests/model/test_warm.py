"""A plan that sets out from the last slot's is as good as one that sets out from nothing."""

import numpy as np
import pytest

from hushgrid.model.categories.deferrable import Deferrable, policies, schedules
from hushgrid.model.categories.deferrable.starts import cheapest_start
from hushgrid.model.linear import LinearProgram, Name
from hushgrid.model.solver import Solver
from hushgrid.model.warm import WarmStart
from hushgrid.testbed.run.scenario import load_scenario
from hushgrid.testbed.run.simulation import Simulation


@pytest.mark.parametrize(
    ("scenario", "settings"),
    [
        ("ev", {}),
        ("ev", {"fleet_limit_kw": 80, "demand_charge_per_kw": 1}),
        ("mixed", {"slot_s": 3600}),
    ],
)
def test_a_warm_start_finds_the_same_least_cost_in_fewer_steps(scenario, settings, monkeypatch):
    solve, run = LinearProgram.solve, Solver.run
    steps, costs = [], []

    def counted(solver):
        answer = run(solver)
        steps.append(solver._highs.getInfo().simplex_iteration_count)
        return answer

    def both(program, *, warm=None, **options):
        if warm is None:
            return solve(program, **options)
        cost = np.hstack(program._variables)[2]
        for variables, extra in program._costs:
            np.add.at(cost, variables.astype(int), extra)
        with monkeypatch.context() as patch:
            patch.setattr(Solver, "run", counted)
            cold, warmed = solve(program, **options), solve(program, warm=warm, **options)
        costs.append((cost @ cold, cost @ warmed))
        return warmed

    monkeypatch.setattr(LinearProgram, "solve", both)
    small = {"homes": 40, "broker": "memory", "privacy": "plain"}
    Simulation(load_scenario(scenario, small | settings)).run()
    cold, warmed = np.array(costs).T
    assert warmed == pytest.approx(cold, rel=1e-5, abs=1e-5)
    assert sum(steps[1::2]) < sum(steps[::2])


@pytest.mark.parametrize("seed", range(20))
def test_names_that_mislead_cost_nothing_but_time(seed):
    rng, warm = np.random.default_rng(seed), WarmStart()
    for slot in range(4):
        program, cost = LinearProgram(slot), rng.normal(size=12)
        name = Name("alike", owner=rng.integers(3, size=12))
        lower = np.where(rng.random(12) < 0.3, -np.inf, 0)
        amounts = program.add_variables(
            12, lower=lower, upper=5, cost=cost * (lower == 0), name=name
        )
        rows = program.add_rows(6, lower=-np.inf, upper=rng.random(6), name=Name("alike"))
        program.add_terms(rows[:, None], amounts, rng.integers(-1, 3, (6, 12)))
        cost *= lower == 0
        warmed = program.solve(options={"presolve": "off"}, warm=warm)
        assert cost @ warmed[amounts] == pytest.approx(cost @ program.solve()[amounts], abs=1e-6)


def test_a_remembered_block_of_arrivals_follows_new_prices_and_rates(monkeypatch):
    monkeypatch.setattr(schedules, "EXACT_CELLS", 0)
    clusters, rng = (
        Deferrable(Deferrable.default_grid(3600), 3600).clusters,
        np.random.default_rng(1),
    )
    rates, price = rng.poisson(0.05, (48, clusters.count)).astype(float), rng.random(48)
    policies._block.cache_clear()
    for slot in range(30):
        (price if slot % 2 else rates)[rng.integers(slot, 48)] += 1
        program, ahead = LinearProgram(slot), price[slot:]
        rows = program.add_rows(len(ahead))
        load = program.add_variables(len(ahead), cost=ahead)
        program.add_terms(rows, load, -1)
        schedules.add_arrivals(program, rows, clusters, rates[slot:], ahead)
        least = 0
        for first, cluster in zip(*np.nonzero(rates[slot:]), strict=True):
            pulse_kw = np.trim_zeros(clusters.pulse_kw[clusters.pulse_of[cluster]], "b")
            last = max(min(first + clusters.slack_of[cluster], len(ahead) - len(pulse_kw)), first)
            costs = np.correlate(np.pad(ahead, (0, len(pulse_kw))), pulse_kw)[first : last + 1]
            least += rates[slot + first, cluster] * costs.min()
        assert ahead @ program.solve()[load] == pytest.approx(least)
    assert policies._block.cache_info().hits


def test_of_equally_cheap_starts_the_earliest_is_taken():
    price, first = np.array([3.0, 1, 1, 2, 1, 1, 0]), np.arange(6)
    starts = cheapest_start(np.ones((1, 1)), price, 0 * first, first, np.full(6, 5))
    assert starts.tolist() == [1, 1, 2, 4, 4, 5]
