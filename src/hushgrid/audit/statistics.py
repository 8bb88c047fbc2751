"""How well an attack did, and whether luck can explain it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc, betaincinv, rel_entr

SIGNIFICANCE = 1e-9
"""For each test of a promise. An audit makes under 1,000, so honest runs all but never fail."""

NOTABLE = 1e-4
"""The significance at which an attack is said to work, which by itself breaks no promise."""

CONFIDENCE = 0.95
"""Of the intervals that are shown. No verdict rests on them."""


class Trials(NamedTuple):
    """Guesses that may depend on each other, such as those of one round."""

    hits: float
    guesses: int
    lucky_hits: float


@dataclass(frozen=True)
class Estimate:
    accuracy: float
    low: float
    high: float
    chance: float
    trials: int
    beats_chance: bool
    """At `NOTABLE`."""
    beyond_doubt: bool
    """Whether luck is ruled out, at `SIGNIFICANCE`."""
    enough_data: bool
    """Whether a flawless attack would have ruled it out."""

    def __str__(self) -> str:
        return f"{self.accuracy:.1%} ({self.low:.1%} to {self.high:.1%})"


def lower_share(hits: float, count: float, error: float) -> float:
    """Clopper and Pearson's one-sided bound on a probability."""
    return float(betaincinv(hits, count - hits + 1, error)) if hits > 0 else 0.0


def upper_share(hits: float, count: float, error: float) -> float:
    return 1 - lower_share(count - hits, count, error)


def too_many(hits: int, count: int, probability: float) -> bool:
    """Whether so many of `count` independent trials cannot have come up by luck."""
    return hits > 0 and bool(bdtrc(hits - 1, count, probability) < SIGNIFICANCE)


def estimate(groups: Sequence[Trials], *, independent: bool = False) -> Estimate | None:
    """Pool groups of guesses; None if there are none.

    The test is Chernoff's bound. Unless the guesses are `independent` it takes the Poisson form,
    which also holds for the matches of a random permutation.
    """
    groups = [group for group in groups if group.guesses]
    if not groups:
        return None
    hits, counts, lucky = np.array(groups, dtype=np.float64).T
    trials = counts.sum()
    accuracy, chance = float(hits.sum() / trials), float(lucky.sum() / trials)

    def rules_out_luck(share: float, significance: float) -> bool:
        rest = rel_entr(1 - share, 1 - chance) if independent else chance - share
        surprise = trials * (rel_entr(share, chance) + rest)
        return share > chance and bool(surprise > -math.log(significance))

    # Guesses that succeed or fail together are worth fewer independent ones.
    variance = ((hits - accuracy * counts) ** 2).sum() / trials**2
    worth = min(trials, accuracy * (1 - accuracy) / variance) if variance > 1e-18 else trials
    error = (1 - CONFIDENCE) / 2
    return Estimate(
        accuracy,
        lower_share(accuracy * worth, worth, error),
        upper_share(accuracy * worth, worth, error),
        chance,
        int(trials),
        rules_out_luck(accuracy, NOTABLE),
        rules_out_luck(accuracy, SIGNIFICANCE),
        rules_out_luck(1.0, SIGNIFICANCE),
    )


def contest(right: float, wrong: float) -> float:
    """The credit for choosing the higher of two scores. A tie is worth a coin's toss."""
    return 0.5 if right == wrong else float(right > wrong)


def looks_random(values: Sequence[bytes]) -> bool:
    """False if values repeat, or some position favours one byte."""
    if len(set(values)) < len(values):
        return False
    width = min(map(len, values), default=0)
    table = np.frombuffer(b"".join(each[:width] for each in values), np.uint8)
    commonest = max((np.bincount(table[at::width]).max() for at in range(width)), default=0)
    tail = bdtrc(commonest - 1, len(values), 1 / 256) if commonest else 1
    return bool(tail * 256 * max(width, 1) >= SIGNIFICANCE)
