"""The simulated homes' meters."""

from collections.abc import Sequence

import numpy as np

from hushgrid.errors import InputError
from hushgrid.protocol.codebook import DAY_S, Verification
from hushgrid.synthetic.households import synthetic_household
from hushgrid.testbed.network.assembly import Assembly
from hushgrid.testbed.network.driver import Driver
from hushgrid.testbed.run.appliances import Appliances
from hushgrid.testbed.run.payments import Payments
from hushgrid.testbed.run.world import World

HISTORY_WEEKS = 13
METER_ERROR = 0.01


class Meters:
    """A submeter on each home's appliances, or one meter over a synthetic household."""

    def __init__(
        self,
        world: World,
        rules: Verification,
        nodes: Assembly,
        driver: Driver,
        groups: Sequence[Appliances],
    ) -> None:
        self._world, self._nodes, self._driver, self._groups = world, nodes, driver, groups
        self.payments = Payments(world, rules, nodes, groups)
        rng = world.rng("meters")
        self._gain = rng.normal(1, METER_ERROR, len(nodes.homes))
        self._inflexible_kw = None
        if world.scenario.meter == "household":
            self._inflexible_kw = np.array(
                [self._household(home, rules, rng) for home in range(len(nodes.homes))]
            )
            for collector in nodes.collectors:
                driver.collect(collector)

    def _household(self, home: int, rules: Verification, rng: np.random.Generator) -> np.ndarray:
        """Give the collector a home's history, and return its load during the run."""
        world = self._world
        verifier = self._nodes.collectors[world.collector_of[home]].node.verifier
        replayable = all(each.replayable for each in self._nodes.programme.categories.values())
        if (
            verifier is None
            or not replayable
            or rules.period_slots * world.codebook.slot_s != DAY_S
        ):
            raise InputError("scenario: a household meter needs a whole day, and no thermostats")
        # Synthetic homes start on a Monday, and 1970 began on a Thursday.
        past = 7 * HISTORY_WEEKS + ((world.day.midnight_s + DAY_S // 2) // DAY_S + 3) % 7
        days_kw = synthetic_household(rng, past + len(world.days) + 2, rules.period_slots)
        verifier.import_history(self._nodes.homes[home].node.name, range(-past, 0), days_kw[:past])
        return days_kw[past:].ravel()

    def read(self, slot: int) -> None:
        """Hand each HEMS its reading for the slot that has just run."""
        flexible_kw = np.zeros(len(self._gain))
        self.payments.record(slot)
        for group in self._groups:
            if group.demand.category.replayable:
                unseen = group.cheats.unmetered & (self._inflexible_kw is None)
                np.add.at(flexible_kw, group.demand.home, group.slot_kw * ~unseen)
        step = slot - self._world.slots.start
        inflexible_kw = 0.0 if self._inflexible_kw is None else self._inflexible_kw[:, step]
        readings_kw = ((flexible_kw + inflexible_kw) * self._gain).tolist()
        for home, reading_kw in zip(self._nodes.homes, readings_kw, strict=True):
            if self._inflexible_kw is None:
                home.node.record_meter(slot, submeter_kw=reading_kw)
            else:
                home.node.record_meter(slot, household_kw=reading_kw)
            self._driver.collect(home)
