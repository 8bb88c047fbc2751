"""Rooms as leaky stores of energy in a linear program: the mean of their dynamics."""

from dataclasses import dataclass

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import Outlook
from hushgrid.model.linear import LinearProgram, Name

PLANNED_SHARE = 0.5
"""The share of the band that a plan counts on, since units cannot all sit at one edge."""

PLANNED_SWING = 0.5
"""Of the power that the units could add or drop, the share that a plan counts on."""


@dataclass(frozen=True)
class Store:
    """Arrays run over slots, and then over stores if there are several.

    Attributes:
        lag_s: The time constant of the leak.
        gain_kwh: What is added in each slot, apart from the power drawn.
        power_kw: The least and the most power.
        level_kwh: The least and the most to be stored at the end of each slot.
        usual_kwh: What would be stored then if nobody planned.
    """

    lag_s: Floats
    gain_kwh: Floats
    power_kw: tuple[Floats, Floats]
    level_kwh: tuple[Floats, Floats]
    usual_kwh: Floats

    def add_to(
        self, program: LinearProgram, outlook: Outlook, slot_s: int, start_kwh: Floats, stores: Name
    ) -> tuple[Ints, Ints]:
        """Add the dynamics. Return the power variables, and rows whose sums are to be the start.

        The caller adds to those rows what is stored at first; `start_kwh` is one value that
        this can take. The limits give way as far as the weather forces from there, so the
        program stays feasible.
        """
        kept = np.exp(-slot_s / self.lag_s)
        hours = (1 - kept) * self.lag_s / 3600
        usual_kwh = self._nearest_usual(start_kwh, kept, hours)
        least_kwh = np.minimum(self.level_kwh[0], usual_kwh)
        most_kwh = np.maximum(self.level_kwh[1], usual_kwh)
        # Heat must not be free for the taking at the horizon. A bid has to leave the rooms as
        # they usually are. Under a target that rule would fight regulation, so each kWh that is
        # left is worth the mean price.
        cost = np.zeros_like(usual_kwh)
        if outlook.target_kw is None:
            least_kwh[-1] = most_kwh[-1] = usual_kwh[-1]
        else:
            cost[-1] = -outlook.price_per_mwh.mean() / 1000
        shape = usual_kwh.shape
        slot = np.arange(outlook.slots - shape[0], outlook.slots).reshape(
            -1, *[1] * (len(shape) - 1)
        )
        drawn, stored = (
            Name(f"{stores.kind} {what}", slot, stores.owner) for what in ("kw", "kwh")
        )
        power = program.add_variables(
            shape, lower=self.power_kw[0], upper=self.power_kw[1], name=drawn
        )
        level = program.add_variables(
            shape, lower=least_kwh, upper=most_kwh, cost=cost, name=stored
        )
        start = program.add_variables((1, *shape[1:]), lower=-np.inf, name=stores)
        rows = program.add_rows(shape, lower=self.gain_kwh, upper=self.gain_kwh, name=stored)
        program.add_terms(rows, level)
        program.add_terms(rows, np.concatenate([start, level[:-1]]), -kept)
        program.add_terms(rows, power, -hours)
        start_rows = program.add_rows(start.shape, name=stores)
        program.add_terms(start_rows, start, -1.0)
        return power, start_rows[0]

    def _nearest_usual(self, level_kwh: Floats, kept: Floats, hours: Floats) -> Floats:
        path_kwh = np.empty_like(self.usual_kwh)
        least_kwh, most_kwh = (self.gain_kwh + hours * power_kw for power_kw in self.power_kw)
        for slot, usual_kwh in enumerate(self.usual_kwh):
            left_kwh = kept * level_kwh
            added_kwh = np.minimum(
                np.maximum(usual_kwh - left_kwh, least_kwh[slot]), most_kwh[slot]
            )
            path_kwh[slot] = level_kwh = left_kwh + added_kwh
        return path_kwh
