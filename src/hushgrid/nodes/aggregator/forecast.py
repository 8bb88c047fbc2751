"""The arrivals that the aggregator expects: given in advance, or learnt from its own counts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Category, Counts
from hushgrid.nodes.state import State, Table
from hushgrid.protocol.codebook import DAY_S

BIN_S = 900
MEMORY_DAYS = 14


@dataclass(frozen=True)
class FixedForecast:
    """Mean arrivals by category, slots × arrival cells, from `first_slot` on; none after them."""

    first_slot: int
    rates: Mapping[str, Floats]

    def expected(self, first_slot: int, slots: int) -> dict[str, Floats]:
        rows = first_slot - self.first_slot + np.arange(slots)
        return {
            name: rates.take(rows, axis=0, mode="clip")
            * ((rows >= 0) & (rows < len(rates)))[:, None]
            for name, rates in self.rates.items()
        }

    def learn(self, slot: int, counts: Mapping[str, Counts]) -> None:
        """It stays as it was given."""


class LearntForecast:
    """A running mean of the arrivals in each quarter hour of the UTC day."""

    def __init__(self, state: State, categories: Mapping[str, Category], slot_s: int) -> None:
        self._categories, self._slot_s = categories, slot_s
        self._means: Table[tuple[str, int], tuple[int, Floats]] = state.table(
            "arrival_rates",
            lambda row: (row[0], np.array(row[1], dtype=np.float64)),
            lambda mean: [mean[0], mean[1].tolist()],
        )

    def _bin(self, slot: int) -> int:
        return slot * self._slot_s % DAY_S // BIN_S

    def expected(self, first_slot: int, slots: int) -> dict[str, Floats]:
        bins = [self._bin(slot) for slot in range(first_slot, first_slot + slots)]
        return {
            name: np.array([self._rate(name, each) for each in bins]) for name in self._categories
        }

    def _rate(self, name: str, time_bin: int) -> Floats:
        _, mean = self._mean(name, time_bin)
        # Noisy means can be negative. Clipping alone would invent arrivals, so the sum is kept.
        clipped = np.maximum(mean, 0)
        return clipped * (max(mean.sum(), 0) / clipped.sum()) if clipped.any() else clipped

    def _mean(self, name: str, time_bin: int) -> tuple[int, Floats]:
        return self._means.get(
            (name, time_bin), (0, np.zeros(self._categories[name].arrival_cells))
        )

    def learn(self, slot: int, counts: Mapping[str, Counts]) -> None:
        memory = MEMORY_DAYS * max(BIN_S // self._slot_s, 1)
        for name, each in counts.items():
            samples, mean = self._mean(name, self._bin(slot))
            samples = min(samples + 1, memory)
            self._means[name, self._bin(slot)] = (samples, mean + (each.arrivals - mean) / samples)
