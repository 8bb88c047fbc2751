"""A lower bound on ε, from a game between neighbouring inputs.

A total that a party computed, less the true counts, is the noise that it was left with. Half of
these draws stand for the run as it was. To the other half the audit adds one request at its
worst: one count in every cell that the budget allows it. An attacker who knows all other requests
says which is which, and any ε-private release keeps its hits within e^ε times its false alarms.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hushgrid.audit.parties import Round
from hushgrid.audit.recording import Recording
from hushgrid.audit.replay import Replay
from hushgrid.audit.statistics import SIGNIFICANCE, lower_share, upper_share
from hushgrid.model.arrays import Floats, Ints
from hushgrid.nodes.layout import VERDICT_CELLS
from hushgrid.protocol.codebook import Codebook
from hushgrid.protocol.noise import Budget

_THRESHOLDS = 64


@dataclass(frozen=True)
class EpsilonBound:
    lower_bound: float
    ceiling: float
    """What so many trials would show if there were no noise at all."""
    trials: int
    unit: str
    """The kind of request that gave the bound."""


class _Part(NamedTuple):
    draws: Ints
    touched: int
    """How many such cells one request can add to."""


def bound_epsilon(
    recording: Recording, replay: Replay, rounds: Sequence[Round]
) -> EpsilonBound | None:
    """None for a party that can compute no total."""
    totals = [(each, each.total) for each in rounds if each.total is not None]
    if not totals:
        return None
    noise = np.array([total - replay.total(each.slot, each.senders) for each, total in totals])
    occupied = np.array([recording.codebook.reports_occupancy(each.slot) for each, _ in totals])
    bounds = [_play(name, parts) for name, parts in _units(recording, noise, occupied)]
    return max(bounds, key=lambda each: (each.lower_bound, each.ceiling))


def verdict_changes(codebook: Codebook) -> int:
    """How far one request can move the verdict cells: from one to another, in each period."""
    rules = codebook.verification
    return 2 * (math.ceil(codebook.lifetime_slots / rules.period_slots) + 1) if rules else 0


def _units(recording: Recording, noise: Ints, occupied: Ints) -> Iterator[tuple[str, list[_Part]]]:
    codebook = recording.codebook
    releases = Budget(codebook).releases
    reports = math.ceil(codebook.lifetime_slots / codebook.occupancy_period_slots)
    if codebook.verification:
        yield (
            "verdict",
            [_Part(noise[:, VERDICT_CELLS].ravel(), verdict_changes(codebook) * releases)],
        )
    for name, section in recording.layout.sections.items():
        events = [noise[:, cells].ravel() for cells in (section.arrivals, section.departures)]
        kinds = sum(each.size > 0 for each in events)
        parts = [_Part(np.concatenate(events), kinds * releases)] if kinds else []
        occupancy = noise[occupied, section.occupancy].ravel()
        if parts:
            yield name, parts
        if occupancy.size:
            yield f"{name} with occupancy", [*parts, _Part(occupancy, reports)]


def _play(unit: str, parts: list[_Part]) -> EpsilonBound:
    """The attacker picks its threshold on one half of the trials, and is judged on the other."""
    count = min(len(part.draws) // part.touched for part in parts) // 4
    if count == 0:
        return EpsilonBound(0.0, 0.0, 0, unit)
    rng = np.random.default_rng(0)
    present = np.array([0, 1, 0, 1])[:, None, None]
    scores = np.zeros((4, count))
    for draws, touched in parts:
        seen = rng.permutation(draws)[: 4 * count * touched].reshape(4, count, touched) + present
        # Under Laplace noise the likelihood ratio depends only on how many cells are too high.
        scores += (seen > 0).mean(axis=2)
    candidates = np.unique(np.quantile(scores[1], np.linspace(0, 1, _THRESHOLDS), method="lower"))
    threshold = max(candidates, key=lambda each: _bound(scores[0], scores[1], each))
    bound = max(_bound(scores[2], scores[3], threshold), 0.0)
    return EpsilonBound(bound, max(_log_ratio(count, 0, count), 0.0), 2 * count, unit)


def _bound(without: Floats, with_request: Floats, threshold: float) -> float:
    hits, alarms = int((with_request >= threshold).sum()), int((without >= threshold).sum())
    return _log_ratio(hits, alarms, len(without))


def _log_ratio(hits: int, alarms: int, count: int) -> float:
    if hits == 0:
        return -math.inf
    error = SIGNIFICANCE / 2
    return math.log(lower_share(hits, count, error) / upper_share(alarms, count, error))
