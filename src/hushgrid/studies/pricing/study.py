"""Learning a population's price response from its total load, one posted price a day."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.pricing import estimate_rates, price_response_kw
from hushgrid.studies.ev.inputs import Setting

TEST_DAYS = 10
PRICE_SPREAD = 0.25
"""Each hour's posted price strays from the day-ahead price by this share of the mean price."""


@dataclass(frozen=True)
class Stage:
    """Errors after some days, each Σ |estimate − truth| / Σ truth.

    Loads are those of other days, under prices not seen before. `price_blind_error` predicts
    them by the mean load so far.
    """

    days: int
    load_error: float
    price_blind_error: float
    hourly_arrivals_error: float
    cluster_rates_error: float


@dataclass(frozen=True, eq=False)
class Learning:
    """The course of learning, its last estimate, and one of the test days."""

    stages: list[Stage]
    known_rates_error: float
    """The error left with the true rates: each day's own randomness."""
    true_rates: Floats
    estimated_rates: Floats
    example_price: Floats
    example_load_kw: Floats
    example_predicted_kw: Floats
    example_unmanaged_kw: Floats


def learn(
    setting: Setting, cars: int, days: int, seed: int, progress: Callable[[str], None]
) -> Learning:
    """Post a new price every day, let each car mind its own bill, and estimate from the totals."""
    category, outlook = setting.category, setting.outlook
    rng = np.random.default_rng(seed)
    true_rates = setting.forecast(rng, cars).arrivals[category.name]
    # The estimator is told only the clock: cars plug in during the day, not in its tail.
    arrival_slots = -(-setting.prices.day_s // category.slot_s) + 1
    true_rates = true_rates[:arrival_slots]

    spread = PRICE_SPREAD * (np.abs(outlook.price_per_mwh).mean() or 1.0)
    prices = rng.normal(outlook.price_per_mwh, spread, (TEST_DAYS + days, outlook.slots))
    loads_kw = np.empty_like(prices)
    for day in reversed(range(len(prices))):
        today = setting.cars(rng, max(int(rng.poisson(cars)), 1))
        posted = replace(outlook, price_per_mwh=prices[day])
        loads_kw[day] = category.cheapest_kw(today.jobs, today.first_slots, posted)
    test_kw = loads_kw[:TEST_DAYS]

    def predicted_kw(rates: Floats) -> Floats:
        return np.array([price_response_kw(category, rates, p) for p in prices[:TEST_DAYS]])

    stages = []
    for seen in sorted({days, *(1 << n for n in range(days.bit_length()))}):
        progress(f"Estimating after day {seen}")
        past = slice(TEST_DAYS, TEST_DAYS + seen)
        rates = estimate_rates(category, prices[past], loads_kw[past], arrival_slots)
        stages.append(
            Stage(
                days=seen,
                load_error=_error(predicted_kw(rates), test_kw),
                price_blind_error=_error(loads_kw[past].mean(axis=0), test_kw),
                hourly_arrivals_error=_error(rates.sum(axis=1), true_rates.sum(axis=1)),
                cluster_rates_error=_error(rates, true_rates),
            )
        )
    return Learning(
        stages=stages,
        known_rates_error=_error(predicted_kw(true_rates), test_kw),
        true_rates=true_rates,
        estimated_rates=rates,
        example_price=prices[0],
        example_load_kw=test_kw[0],
        example_predicted_kw=predicted_kw(rates)[0],
        example_unmanaged_kw=today.unmanaged_kw(outlook),
    )


def _error(estimate: Floats, truth: Floats) -> float:
    return float(np.abs(estimate - truth).sum() / truth.sum())
