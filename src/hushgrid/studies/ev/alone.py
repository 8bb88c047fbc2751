"""What homes do with no aggregator. They need no slots: a charge can begin at any second."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable.jobs import Jobs
from hushgrid.model.category import Outlook
from hushgrid.studies.ev.inputs import Setting

FORECAST_SESSIONS = 200_000


@dataclass(frozen=True, eq=False)
class Homes:
    """Cars that charge at a constant power, from the second at which they are plugged in."""

    plug_in_s: Floats
    jobs: Jobs
    outlook: Outlook

    def unmanaged_kw(self) -> Floats:
        """Return the load if every car starts at once."""
        return self._load_kw(self._since_start_s(np.ceil(self.plug_in_s)))

    def cheapest_kw(self) -> Floats:
        """Return the load if every car starts when it pays least, which no schedule can beat."""
        price, slot_s, length_s = (
            self.outlook.price_per_mwh,
            self.outlook.slot_s,
            self.jobs.length_s,
        )
        edges_s, paid = np.arange(len(price) + 1) * slot_s, np.append(0, price.cumsum())
        earliest_s = self._since_start_s(np.ceil(self.plug_in_s))
        latest_s = np.maximum(self._since_start_s(self.jobs.deadline_s) - length_s, earliest_s)
        best_s, least = earliest_s, np.full(len(length_s), np.inf)
        # The cost is linear in the start, except where a charge begins or ends on a price change.
        for change_s in (0, *edges_s[1:-1][np.diff(price) != 0], edges_s[-1]):
            for wanted_s in (change_s - length_s, change_s):
                start_s = np.clip(wanted_s, earliest_s, latest_s)
                cost = np.interp(start_s + length_s, edges_s, paid) - np.interp(
                    start_s, edges_s, paid
                )
                # Rounding must not break a tie between equal prices.
                better = cost + 1e-9 < least
                best_s, least = np.where(better, start_s, best_s), np.where(better, cost, least)
        return self._load_kw(best_s)

    def _since_start_s(self, unix_s: Floats | Ints) -> Ints:
        return unix_s.astype(np.int64) - self.outlook.first_slot * self.outlook.slot_s

    def _load_kw(self, starts_s: Ints) -> Floats:
        slots, slot_s = self.outlook.slots, self.outlook.slot_s
        each_second_kw = self.jobs.load_kw(starts_s, slots * slot_s, 1)
        return np.asarray(each_second_kw.reshape(slots, slot_s).mean(axis=1))


Habit = Callable[[Homes], Floats]


def forecast_kw(setting: Setting, habit: Habit, count: int, rng: np.random.Generator) -> Floats:
    """Return what a supplier would buy for `count` cars with this habit: their mean load."""
    sample = Homes(*setting.sessions(rng, FORECAST_SESSIONS), setting.outlook)
    return habit(sample) * count / FORECAST_SESSIONS
