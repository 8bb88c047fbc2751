"""The arrivals that the aggregator expects: given in advance, or learnt from its own counts."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Category, Counts
from hushgrid.nodes.state import State, Table
from hushgrid.protocol.codebook import DAY_S

BIN_S = 900
MEMORY_DAYS = 14
INHERITED_DAYS = 2
"""A mean over days of both types counts as at most so many days of either."""

_Key = tuple[str, int] | tuple[str, int, bool]
"""Category, quarter hour, and whether it is a weekend. Rows stored without that hold all days."""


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
    """Running means of the arrivals in each quarter hour of the UTC day.

    Weekdays and weekends, which begin at midnight in `zone`, each have their own.
    """

    def __init__(
        self,
        state: State,
        categories: Mapping[str, Category],
        slot_s: int,
        zone: dt.tzinfo = dt.UTC,
    ) -> None:
        self._categories, self._slot_s, self._zone = categories, slot_s, zone
        self._means: Table[_Key, tuple[int, Floats]] = state.table(
            "arrival_rates",
            lambda row: (row[0], np.array(row[1], dtype=np.float64)),
            lambda mean: [mean[0], mean[1].tolist()],
        )

    def _when(self, slot: int) -> tuple[int, bool]:
        start_s = slot * self._slot_s
        weekend = dt.datetime.fromtimestamp(start_s, self._zone).weekday() >= 5
        return start_s % DAY_S // BIN_S, weekend

    def expected(self, first_slot: int, slots: int) -> dict[str, Floats]:
        times = [self._when(slot) for slot in range(first_slot, first_slot + slots)]
        return {
            name: np.array([self._rate(name, *each) for each in times]) for name in self._categories
        }

    def _rate(self, name: str, time_bin: int, weekend: bool) -> Floats:
        # Until a type of day has been seen, any other day is a better guess than none.
        _, mean = self._first_known(
            (name, time_bin, weekend), (name, time_bin), (name, time_bin, not weekend)
        )
        # Noisy means can be negative. Clipping alone would invent arrivals, so the sum is kept.
        clipped = np.maximum(mean, 0)
        return clipped * (max(mean.sum(), 0) / clipped.sum()) if clipped.any() else clipped

    def _first_known(self, *keys: _Key) -> tuple[int, Floats]:
        for key in keys:
            if key in self._means:
                return self._means[key]
        return 0, np.zeros(self._categories[keys[0][0]].arrival_cells)

    def learn(self, slot: int, counts: Mapping[str, Counts]) -> None:
        time_bin, weekend = self._when(slot)
        for name, each in counts.items():
            key = name, time_bin, weekend
            samples, mean = self._first_known(key, (name, time_bin))
            days = MEMORY_DAYS if key in self._means else INHERITED_DAYS + 1
            samples = min(samples + 1, days * max(BIN_S // self._slot_s, 1))
            self._means[key] = (samples, mean + (each.arrivals - mean) / samples)
