"""Differential privacy: how a request's budget is spent, and the noise that pays for it."""

import importlib.util
import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hushgrid.protocol.codebook import Codebook

EVENTS_PER_REQUEST = 2
"""One arrival and one departure. Collectors count no more."""

VERDICT_SHARE = 0.25
"""The part of ε that verdicts take, in a programme that verifies."""

CELLS_PER_VERDICT = 2
"""A request can turn one verdict into another, which takes from one cell and adds to a second."""


@dataclass(frozen=True)
class Budget:
    """The Laplace scales that hold one lifetime of a request, however it goes, to the codebook's ε.

    Each scale is the most that a request can change those cells over all slots, divided by the
    part of ε spent on them. One mix's noise is enough for the guarantee.
    """

    codebook: Codebook

    def event_scale(self, has_occupancy: bool) -> float:
        share = 0.5 if has_occupancy else 1.0
        return EVENTS_PER_REQUEST * self.releases / (share * self._counts_epsilon)

    @property
    def occupancy_reports(self) -> int:
        """The most occupancy counts that one request can appear in. They are never resent."""
        return math.ceil(self.codebook.lifetime_slots / self.codebook.occupancy_period_slots)

    @property
    def occupancy_scale(self) -> float:
        return self.occupancy_reports / (0.5 * self._counts_epsilon)

    @property
    def verdict_periods(self) -> int:
        """The most periods in which one request is judged."""
        rules = self.codebook.verification
        # Its load is looked for up to two slots before and after its lifetime.
        span = self.codebook.lifetime_slots + 4
        return math.ceil((span - 1) / rules.period_slots) + 1 if rules else 0

    @property
    def verdict_scale(self) -> float:
        changes = CELLS_PER_VERDICT * self.verdict_periods * self.releases
        return changes / (VERDICT_SHARE * self.codebook.epsilon)

    @property
    def epsilon_per_home_day(self) -> float:
        """The composed budget of all that a home may make or renew in a UTC day."""
        return self.codebook.requests_per_day * self.codebook.epsilon

    @property
    def releases(self) -> int:
        """The most totals that can hold one event."""
        # In edition 1 an uncounted total may still have been seen, so resending spends again.
        return (self.codebook.releases or 1) if self.codebook.edition == 1 else 1

    @property
    def _counts_epsilon(self) -> float:
        verdicts = VERDICT_SHARE if self.codebook.verification else 0
        return (1 - verdicts) * self.codebook.epsilon


def total_variance(scale: float, mixes: int) -> float:
    """The variance of what all mixes together add to a cell."""
    if scale == 0:
        return 0.0
    ratio = math.exp(-1 / scale)
    return mixes * 2 * ratio / (1 - ratio) ** 2


def noise_bound(scale: float, samples: int) -> float:
    """A size that the sum of so many samples exceeds less than once in 10¹⁴ (Chernoff)."""
    return scale * (40 + 17 * math.sqrt(samples))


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
