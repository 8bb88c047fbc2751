"""The tank model, a baseline that keeps each job's energy and deadline and forgets its pulse."""

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable import Deferrable
from hushgrid.model.categories.deferrable.population import DeferrablePopulation
from hushgrid.model.categories.deferrable.schedules import add_queues
from hushgrid.model.linear import LinearProgram, Name


class Tank(Deferrable):
    """Deferrable jobs whose arrivals are planned as ideal batteries, one tank for each deadline.

    Give it to `plan_bid` in place of `Deferrable`. Real jobs cannot follow the bid it makes.
    """

    def population(self) -> DeferrablePopulation:
        return _TankPopulation(self.clusters, self.name)


class _TankPopulation(DeferrablePopulation):
    def _add_arrivals(
        self, program: LinearProgram, load_rows: Ints, arrivals: Floats, price: Floats
    ) -> None:
        clusters, slots = self._clusters, len(load_rows)
        slot, cluster = np.nonzero(arrivals > 0)
        pulse = clusters.pulse_of[cluster]
        ends = slot + clusters.slack_of[cluster] + clusters.pulse_slots[pulse]
        energy_kw_slots = arrivals[slot, cluster] * clusters.pulse_kw.sum(axis=1)[pulse]
        arrived = np.zeros((slots, slots))
        np.add.at(arrived, (np.minimum(ends, slots) - 1, slot), energy_kw_slots)
        add_queues(
            program,
            load_rows,
            np.ones((slots, 1)),
            arrived,
            np.diag(arrived.sum(axis=1)),
            Name("tank", owner=program.first_slot + np.arange(slots)),
        )
