"""What each neighbourhood drew, beside what it would have drawn without Hushgrid."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.category import Outlook
from hushgrid.testbed.run.appliances import Appliances
from hushgrid.testbed.run.transformers import Transformers
from hushgrid.testbed.run.world import World


class Overload(NamedTuple):
    """By neighbourhood."""

    energy_kwh: Floats
    peak_share: Floats
    """The highest load, base load included, as a share of the limit at that time."""


def overload(transformers: Transformers, flexible_kw: Floats, slot_s: int) -> Overload:
    total_kw, limit_kw = transformers.base_kw + flexible_kw, transformers.limit_kw
    excess_kw = np.maximum(total_kw - limit_kw, 0)
    return Overload(excess_kw.sum(axis=1) * slot_s / 3600, (total_kw / limit_kw).max(axis=1))


class Loads:
    """Flexible load alone, as neighbourhoods × slots."""

    def __init__(self, world: World, groups: Sequence[Appliances]) -> None:
        self._world, self._groups = world, groups
        self._places = [world.collector_of[group.demand.home] for group in groups]
        shape = world.scenario.collectors, len(world.slots)
        self.unmanaged_kw = np.zeros(shape)
        self._drawn_kw, self._disturbed_kw = np.zeros((2, len(groups), *shape))

    def record(self, slot: int) -> None:
        """Take what the appliances drew in the slot that has just run."""
        step, size = slot - self._world.slots.start, len(self.unmanaged_kw)
        for at, (group, places) in enumerate(zip(self._groups, self._places, strict=True)):
            disturbed_kw = group.slot_kw * group.disturbed
            self._drawn_kw[at, :, step] = np.bincount(places, group.slot_kw, size)
            self._disturbed_kw[at, :, step] = np.bincount(places, disturbed_kw, size)
            self.unmanaged_kw[:, step] += np.bincount(places, group.unmanaged_slot_kw, size)

    @property
    def load_kw(self) -> Floats:
        return np.asarray(self._drawn_kw.sum(axis=0))

    def by_case(self) -> dict[str, Floats]:
        return {
            "unmanaged": self.unmanaged_kw,
            "selfish": self.selfish_kw,
            "dispatched": self.load_kw,
        }

    @cached_property
    def selfish_kw(self) -> Floats:
        """Each request in its own cheapest hours. Where there is no choice, what was drawn."""
        world, selfish_kw = self._world, self._drawn_kw.copy()
        outlook = Outlook(world.slots.start, world.price_per_mwh, ambient_c=world.ambient_c)
        for at, (group, places) in enumerate(zip(self._groups, self._places, strict=True)):
            demand = group.demand
            for place in np.unique(places[~group.disturbed]):
                free = np.flatnonzero((places == place) & ~group.disturbed)
                cheapest_kw = demand.category.cheapest_kw(
                    [demand.requests[index] for index in free], demand.first_slot[free], outlook
                )
                if cheapest_kw is not None:
                    selfish_kw[at, place] = cheapest_kw + self._disturbed_kw[at, place]
        return np.asarray(selfish_kw.sum(axis=0))
