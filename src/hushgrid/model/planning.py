"""The day-ahead bid for energy and regulation, by sample average approximation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import Category, Outlook, Population
from hushgrid.model.linear import LinearProgram
from hushgrid.model.market import add_settlement
from hushgrid.model.peaks import add_peak_terms

# Unless told, the planner takes as many samples as it can solve in a few seconds.
FEWEST_SAMPLES = 3
MOST_SAMPLES = 16
MOST_VARIABLES = 30_000


@dataclass(frozen=True)
class Bid:
    """For each slot, the flexible load bought (B) and the regulation capacity offered (M)."""

    energy_kw: Floats
    regulation_kw: Floats


def plan_bid(
    categories: Sequence[Category],
    outlook: Outlook,
    *,
    rng: np.random.Generator,
    samples: int | None = None,
    block_slots: int = 1,
    block_offset: int = 0,
    inflexible_kw: Floats | None = None,
    regulation_price_per_mwh: Floats | float | None = None,
    populations: Mapping[str, Population] | None = None,
    integer: bool = False,
) -> Bid:
    """Return the bid of least mean cost over Poisson samples of the outlook's arrivals.

    Args:
        block_slots: The market trades blocks of this many slots, from the outlook's first. The
            whole purchase, `inflexible_kw` plus the bid returned, is level within each.
        block_offset: So many slots of the first block lie before the outlook.
        regulation_price_per_mwh: What a MW of capacity earns in an hour. None offers none.
        populations: The appliances already present. They are left unchanged.

    Raises:
        SolveError: the solver found no optimum.
        ValueError: `samples` or `block_slots` is below 1.
    """
    if block_slots < 1 or (samples is not None and samples < 1):
        raise ValueError("samples and block_slots must be at least 1")
    if categories:
        outlook = replace(outlook, slot_s=categories[0].slot_s)
    models = {c.name: c.population() for c in categories} | dict(populations or {})
    base_kw = np.zeros(outlook.slots) if inflexible_kw is None else inflexible_kw
    block = (np.arange(outlook.slots) + block_offset % block_slots) // block_slots
    program = LinearProgram()
    bought = program.add_variables(block[-1] + 1, lower=-np.inf)[block]
    capacity_kw = {}
    if regulation_price_per_mwh is not None:
        capacity_kw = {name: model.regulation_kw(outlook) for name, model in models.items()}
    offered = {name: _add_offer(program, block, kw) for name, kw in capacity_kw.items() if kw.any()}

    drawn = _sample_count(models, outlook, rng, samples)
    for sample in _samples(outlook, drawn, rng):
        load_rows = program.add_rows(outlook.slots, lower=-base_kw, upper=-base_kw)
        program.add_terms(load_rows, bought, -1.0)
        add_settlement(program, load_rows, outlook)
        load_rows = add_peak_terms(program, load_rows, outlook, tuple(offered.values()))
        for name, model in models.items():
            rows = _add_reserve(program, load_rows, offered[name]) if name in offered else load_rows
            model.constrain(program, rows, sample)

    # Every sample pays for the bid, and is paid for the capacity, once.
    program.add_costs(bought, drawn * outlook.cost_per_kw)
    for offer in offered.values():
        program.add_costs(
            offer, -drawn * np.asarray(regulation_price_per_mwh) * outlook.slot_s / 3.6e6
        )
    # Samples that share one bid slow the simplex method far more than the interior-point method.
    solution = program.solve(integer=integer, options={} if integer else {"solver": "ipm"})
    regulation_kw = sum((solution[offer] for offer in offered.values()), np.zeros(outlook.slots))
    return Bid(solution[bought] - base_kw, regulation_kw)


def _sample_count(
    models: Mapping[str, Population], outlook: Outlook, rng: np.random.Generator, asked: int | None
) -> int:
    if not any(rates.any() for rates in outlook.arrivals.values()):
        return 1
    if asked is not None:
        return asked
    probe, sample = LinearProgram(), next(_samples(outlook, 1, rng))
    for model in models.values():
        model.constrain(probe, probe.add_rows(outlook.slots), sample)
    return min(max(MOST_VARIABLES // probe.variable_count, FEWEST_SAMPLES), MOST_SAMPLES)


def _samples(outlook: Outlook, count: int, rng: np.random.Generator) -> Iterator[Outlook]:
    """Poisson arrivals whose totals lie at even quantiles, so that a few samples are typical."""
    from scipy.special import pdtrik

    quantiles = {name: (rng.permutation(count) + 0.5) / count for name in outlook.arrivals}
    for index in range(count):
        arrivals = dict(outlook.arrivals)
        for name, rates in outlook.arrivals.items():
            if (mean := rates.sum()) > 0:
                total = int(np.ceil(pdtrik(quantiles[name][index], mean)))
                cells = rng.multinomial(total, rates.ravel() / mean)
                arrivals[name] = cells.reshape(rates.shape).astype(float)
        yield replace(outlook, arrivals=arrivals, target_kw=None)


def _add_offer(program: LinearProgram, block: Ints, capacity_kw: Floats) -> Ints:
    """One category's regulation in each slot: level in a block, and within its capacity."""
    most_kw = np.minimum.reduceat(capacity_kw, np.flatnonzero(np.diff(block, prepend=-1)))
    return program.add_variables(len(most_kw), upper=most_kw)[block]


def _add_reserve(program: LinearProgram, load_rows: Ints, offer: Ints) -> Ints:
    """Rows for the load of a category that regulates: it can shed only what it draws."""
    rows = program.add_rows(len(load_rows))
    for part in (offer, program.add_variables(len(load_rows))):
        program.add_terms(rows, part, -1.0)
        program.add_terms(load_rows, part)
    return rows
