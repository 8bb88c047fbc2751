"""Differential privacy: how a request's budget is spent, and the noise that pays for it."""

import importlib.util
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushgrid.protocol.codebook import DAY_S, HOPS, Codebook

EVENTS_PER_REQUEST = 2
"""One arrival and one departure. Collectors count no more."""


@dataclass(frozen=True)
class Budget:
    """The Laplace scales that hold one request, however it goes, to the codebook's ε.

    Each scale is the most that a request can add to those cells over all slots, divided by the
    share of ε spent on them. One mix's noise is enough for the guarantee.
    """

    codebook: Codebook

    def event_scale(self, has_occupancy: bool) -> float:
        share = 0.5 if has_occupancy else 1.0
        return EVENTS_PER_REQUEST * self._releases / (share * self.codebook.epsilon)

    @property
    def occupancy_reports(self) -> int:
        """The most occupancy counts that one request can appear in. They are never resent."""
        return math.ceil(self.codebook.lifetime_slots / self.codebook.occupancy_period_slots)

    @property
    def occupancy_scale(self) -> float:
        return self.occupancy_reports / (0.5 * self.codebook.epsilon)

    @property
    def verdict_scale(self) -> float:
        return self._releases / self.codebook.epsilon

    @property
    def epsilon_per_home_day(self) -> float:
        """The composed budget of all requests a home may make in a UTC day, and its verdicts."""
        rules = self.codebook.verification
        verdicts = math.ceil(DAY_S / (rules.period_slots * self.codebook.slot_s)) if rules else 0
        return (self.codebook.requests_per_day + verdicts) * self.codebook.epsilon

    @property
    def _releases(self) -> int:
        # An uncounted total may still have been seen, so every resending spends budget again.
        return self.codebook.releases or 1


def total_variance(scale: float) -> float:
    """The variance of what all mixes together add to a cell."""
    if scale == 0:
        return 0.0
    ratio = math.exp(-1 / scale)
    return HOPS * 2 * ratio / (1 - ratio) ** 2


def require_sampler() -> None:
    """Raises ValueError, saying what to install, if OpenDP is absent."""
    if importlib.util.find_spec("opendp") is None:
        raise ValueError(
            "privacy level dp needs OpenDP: install the dp extra (in a checkout, "
            "`.venv/bin/pip install -e '.[dp]'`)"
        )


def sample(scales: NDArray[np.float64]) -> NDArray[np.int64]:
    """Draw discrete Laplace noise for each cell, and none where the scale is zero."""
    noise = np.zeros(len(scales), np.int64)
    for scale in np.unique(scales[scales > 0]):
        cells = scales == scale
        noise[cells] = _mechanism(float(scale))([0] * int(cells.sum()))
    return noise


@lru_cache(maxsize=16)
def _mechanism(scale: float) -> Any:
    from opendp import domains, measurements, metrics, mod

    mod.enable_features("contrib")
    integers = domains.vector_domain(domains.atom_domain(T="i64"))
    return measurements.make_laplace(integers, metrics.l1_distance(T="i64"), scale=scale)
