"""The aggregator's thermostat models, checked against simulated units."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hushgrid.model.categories import make_category
from hushgrid.model.category import COIN_RANGE, Counts, Outlook
from hushgrid.model.controller import Controller
from hushgrid.model.linear import LinearProgram, Name
from hushgrid.model.market import add_settlement
from hushgrid.model.planning import plan_bid
from hushgrid.model.schedulers import LLF, MPC
from hushgrid.model.thermal.store import Store
from hushgrid.testbed.workloads import thermostat_bins as workload

both = pytest.mark.parametrize("name", ["thermostat", "thermostat_bins"])
SLOT_S, SENSE_S = 900, 180


class Town:
    """Homes and their rooms, and an aggregator that is shown only their counts."""

    def __init__(
        self, name, scheduler, count=1000, ambient_c=5.0, cop_pct=100, windows=True, **grid
    ):
        self.rng, self.ambient_c = np.random.default_rng(0), ambient_c
        self.kind = make_category(name, SLOT_S, make_category(name, SLOT_S).grid | grid)
        draw = (workload if windows and name == "thermostat_bins" else workload.thermostat).draw
        changes = {"ambient_mc": round(ambient_c * 1000), "cop_pct": cop_pct}
        requests = [r | changes for r in draw(self.rng, count, 0, 86_400, 129_600)[1]]
        self.fleet = self.kind.fleet(requests, np.zeros(count, dtype=np.int64))
        self.plant = workload.Plant(requests, self.rng, start_s=0)
        self.controller = Controller([self.kind], scheduler)
        self.model = self.controller.populations[name]
        self.outside = []

    def tally(self, what, slot, which=slice(None)):
        cells = getattr(self.kind, f"{what}_cell")(*self.fleet.report(slot))[which]
        return 1.0 * np.bincount(cells, minlength=getattr(self.kind, f"{what}_cells"))

    def counts(self, slot, telemetry=True):
        arrivals = self.tally("arrival", slot) * (slot == 0)
        occupancy = self.tally("occupancy", slot) if telemetry or slot == 0 else None
        return Counts(arrivals, np.zeros(self.kind.departure_cells), occupancy)

    def outlook(self, slot, price, target_kw=None):
        return Outlook(slot, price, {}, target_kw, np.full(len(price), self.ambient_c))

    def bid(self, price):
        """The day-ahead bid, from an empty model with every unit as a likely arrival."""
        arrivals = np.zeros((len(price), self.kind.arrival_cells))
        arrivals[0] = self.tally("arrival", 0)
        outlook = replace(self.outlook(0, price), arrivals={self.kind.name: arrivals})
        return plan_bid([self.kind], outlook, rng=self.rng, samples=1).energy_kw

    def run(self, price, target_kw, *, telemetry=True, heard=True, horizon=24):
        """Return the expected and the true load of each slot."""
        expected_kw, load_kw = np.zeros((2, len(price)))
        for slot in range(len(price)):
            ahead = slice(slot, slot + horizon)
            self.controller.observe(slot, {self.kind.name: self.counts(slot, telemetry)}, {})
            decision = self.controller.dispatch(self.outlook(slot, price[ahead], target_kw[ahead]))
            assert decision.fallback is None
            expected_kw[slot], command = decision.expected_kw, decision.commands[self.kind.name]
            self.kind.check_command(command)
            coins = self.rng.integers(COIN_RANGE, size=len(self.fleet.on))
            self.fleet.step(slot, command if heard else None, coins)
            for now_s in range(slot * SLOT_S, (slot + 1) * SLOT_S, SENSE_S):
                load_kw[slot] += self.fleet.power_kw.sum() * SENSE_S / SLOT_S
                self.plant.advance(SENSE_S, self.fleet.power_kw, self.ambient_c)
                self.fleet.sense(now_s + SENSE_S, self.plant.readings())
                self.outside.append(self.plant.outside_band().mean())
        return expected_kw, load_kw


def deviation(a_kw, b_kw):
    return np.abs(a_kw - b_kw).sum() / b_kw.sum()


@pytest.mark.parametrize(
    ("ambient_c", "cop_pct", "mean_kw"),
    [(5.0, 100, 3200), (38.0, -300, 1200)],
    ids=["heat", "cool"],
)
def test_the_markov_chain_predicts_eight_hours_of_load_from_one_report(ambient_c, cop_pct, mean_kw):
    fine = {"power_w": [1600, 2400, 3200, 4000, 4900], "loss_w_k": [68, 105, 142]}
    town = Town("thermostat_bins", LLF(), 2000, ambient_c, cop_pct, windows=False, **fine)
    swings_kw = mean_kw * (1 + 0.3 * np.sin(np.arange(32) / 2))
    expected_kw, load_kw = town.run(np.full(32, 30.0), swings_kw, telemetry=False, horizon=1)
    assert deviation(expected_kw, load_kw) < 0.07
    assert np.corrcoef(expected_kw, load_kw)[0, 1] > 0.9


@both
def test_mpc_follows_a_bid_that_avoids_dear_hours_and_keeps_rooms_comfortable(name):
    price = np.repeat([20.0, 50.0, 20.0, 50.0], 12)
    town, alone = Town(name, MPC()), Town(name, LLF())
    bid_kw = town.bid(price)
    expected_kw, load_kw = town.run(price, bid_kw)
    _, unmanaged_kw = alone.run(price, bid_kw, heard=False, horizon=1)
    assert deviation(expected_kw, load_kw) < 0.07
    assert deviation(load_kw, bid_kw) < min(0.08, deviation(unmanaged_kw, bid_kw) / 2)
    assert np.average(price, weights=load_kw) < 0.97 * np.average(price, weights=unmanaged_kw)
    assert np.mean(town.outside) <= np.mean(alone.outside) + 0.001


@pytest.mark.parametrize("slot_s", [60, 900, 3600])
@pytest.mark.parametrize(("mean_price", "extra_kw"), [(79, -1), (81, 0), (119, 0), (121, 1)])
def test_heat_left_at_the_horizon_is_worth_the_mean_price(slot_s, mean_price, extra_kw):
    """Only the first slot is free. There, energy off the bid sells at 80 and buys at 120."""
    nothing, first, plenty = np.zeros(2), np.array([1.0, 0.0]), np.full(2, 9.0)
    price = np.array([100.0, 2 * mean_price - 100])
    outlook, program = Outlook(0, price, target_kw=nothing, slot_s=slot_s), LinearProgram()
    store = Store(np.array(1e8), nothing, (-first, first), (-plenty, plenty), nothing)
    power, _ = store.add_to(program, outlook, slot_s, np.array(0.0), Name("rooms"))
    load_rows = program.add_rows(2)
    program.add_terms(load_rows, power)
    add_settlement(program, load_rows, outlook)
    assert program.solve()[power[0]] == pytest.approx(extra_kw)


@both
@pytest.mark.parametrize("price", [0.0, 0.3, 30.0, 30_000.0])
@pytest.mark.parametrize("target_kw", [400.0, 550.0])
def test_a_target_within_reach_is_met_in_any_currency(name, price, target_kw):
    town = Town(name, MPC(), 300, windows=False)
    town.controller.observe(0, {name: town.counts(0)}, {})
    decision = town.controller.dispatch(town.outlook(0, np.full(4, price), np.full(4, target_kw)))
    assert decision.expected_kw == pytest.approx(target_kw, rel=0.01)


def test_the_chance_constraint_keeps_rooms_from_the_edge_under_a_target_of_nothing():
    def in_lowest_bin(risk_ppm):
        town = Town("thermostat_bins", LLF(), 300, risk_ppm=risk_ppm)
        town.run(np.full(24, 30.0), np.zeros(24), horizon=1)
        cluster, state = town.fleet.report(24)
        return (state[cluster % 2 == 0] % town.kind.bins <= 3).mean()

    assert in_lowest_bin(100) < 0.5 * in_lowest_bin(1_000_000)


def test_the_whole_horizon_can_be_planned_bin_by_bin():
    price = np.repeat([20.0, 50.0], 8)
    full, short = (Town("thermostat_bins", MPC(), lookahead_slots=n).bid(price) for n in (16, 3))
    assert full[:8].sum() > 1.3 * full[8:].sum()
    assert full.sum() == pytest.approx(short.sum(), rel=0.2)


@both
def test_held_units_are_not_offered(name):
    town = Town(name, LLF(), 100)
    town.fleet.override(np.arange(100) >= 10)
    town.controller.observe(0, {name: town.counts(0)}, {})
    assert 0 < town.model.options(town.outlook(0, np.ones(1))).count.sum() <= 10 + 1e-9


@both
def test_counts_survive_departures_outages_and_a_restart(name):
    town, nobody = Town(name, LLF(), 100), np.zeros(100, dtype=bool)
    here, early = ~nobody, np.arange(100) < 30

    def tell(slot, arrived, left, occupants, coverage=1.0):
        parts = zip(("arrival", "departure", "occupancy"), (arrived, left, occupants), strict=True)
        counts = Counts(*(town.tally(what, slot, which) for what, which in parts), coverage)
        town.controller.observe(slot, {name: counts}, {})
        return town.controller.dispatch(town.outlook(slot, np.ones(1), np.array([100.0])))

    tell(0, here, nobody, here)
    tell(1, nobody, nobody, ~early, coverage=0.7)
    assert town.model.occupancy.sum() == pytest.approx(100)
    restarted = Controller([town.kind], LLF())
    restarted.restore(town.controller.snapshot())
    command = tell(2, nobody, early, ~early).commands[name]
    assert town.model.present() == 70
    assert town.model.occupancy.ravel() == pytest.approx(town.tally("occupancy", 2, ~early))
    town.controller, town.model = restarted, restarted.populations[name]
    assert (tell(2, nobody, early, ~early).commands[name] == command).all()
    assert tell(3, nobody, ~early, nobody).expected_kw == town.model.present() == 0


@both
def test_noise_invents_no_thermostats(name):
    town = Town(name, LLF())
    for slot in range(24):
        true = town.counts(slot)
        noisy = Counts(
            town.rng.normal(true.arrivals, 10),
            town.rng.normal(true.departures, 10),
            town.rng.normal(true.occupancy, 100) if slot % 8 == 0 else None,
            event_variance=100,
            occupancy_variance=10_000,
        )
        town.controller.observe(slot, {name: noisy}, {name: true.arrivals})
        town.controller.dispatch(town.outlook(slot, np.ones(1), np.array([1600.0])))
    assert town.model.present() == pytest.approx(1000, rel=0.05)
    assert town.model.occupancy.sum() == pytest.approx(town.model.present())


@both
@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 2**32),
    slot_s=st.sampled_from([10, 60, 900, 3600]),
    slots=st.integers(1, 9),
    targeted=st.booleans(),
)
def test_any_counts_in_any_weather_give_a_feasible_program(name, seed, slot_s, slots, targeted):
    rng, kind = np.random.default_rng(seed), make_category(name, slot_s)
    controller = Controller([kind], MPC())

    def sparse(*shape):
        return rng.integers(-5, 50, shape) * (rng.random(shape) < 2 / shape[-1]) * 1.0

    for slot in range(2):
        cells = (kind.arrival_cells, kind.departure_cells, kind.occupancy_cells)
        controller.observe(slot, {name: Counts(*map(sparse, cells))}, {})
        outlook = Outlook(
            slot,
            rng.uniform(-20, 80, slots),
            {name: sparse(slots, kind.arrival_cells).clip(0)},
            rng.uniform(0, 200, slots) if targeted else None,
            rng.uniform(-30, 45, slots) if seed % 5 else None,
        )
        decision = controller.dispatch(outlook)
        assert decision.fallback is None
        assert decision.expected_kw >= 0
        kind.check_command(decision.commands[name])
        assert (controller.populations[name].regulation_kw(outlook) >= 0).all()
