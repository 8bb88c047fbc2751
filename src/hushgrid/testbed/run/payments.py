"""What homes were paid, beside what they really did."""

from collections.abc import Sequence

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.nodes.collector.replay import slack_slots
from hushgrid.protocol.codebook import Verification
from hushgrid.testbed.network.assembly import Assembly
from hushgrid.testbed.run.appliances import ROUNDING_KWH, Appliances
from hushgrid.testbed.run.demand import NEVER
from hushgrid.testbed.run.world import World


class Payments:
    """Arrays are homes × periods."""

    def __init__(
        self, world: World, rules: Verification, nodes: Assembly, groups: Sequence[Appliances]
    ) -> None:
        self._world, self._rules, self._nodes = world, rules, nodes
        self._groups = [each for each in groups if each.demand.category.replayable]
        shape = (len(nodes.homes), rules.period_of(world.slots[-1]) + 1)
        self._cheated, self._flexible_kwh = np.zeros(shape, np.bool_), np.zeros(shape)
        self._flexibility = [self._flexibility_of(group) for group in self._groups]
        self._ignored_kwh = [group.ignored_kwh.copy() for group in self._groups]

    def _flexibility_of(self, group: Appliances) -> Floats:
        demand, full = group.demand, self._rules.full_slack_slots or 1
        lifetime = self._world.codebook.lifetime_slots
        slacks = [
            slack_slots(demand.category, request, first, full, lifetime)
            for request, first in zip(demand.requests, demand.first_slot.tolist(), strict=True)
        ]
        return np.array(slacks) / full

    def record(self, slot: int) -> None:
        """Note the truth of the slot that has just run."""
        period, slot_h = self._rules.period_of(slot), self._world.codebook.slot_s / 3600
        relayed = np.array([each.node.relayed_slot >= slot for each in self._nodes.collectors])
        for group, flexibility, ignored_kwh in zip(
            self._groups, self._flexibility, self._ignored_kwh, strict=True
        ):
            homes, cheats, drawn_kwh = group.demand.home, group.cheats, abs(group.slot_kw) * slot_h
            np.add.at(self._flexible_kwh[:, period], homes, flexibility * drawn_kwh)
            open_now = (group.demand.first_slot <= slot) & np.isinf(group.finished_s)
            cheating = (
                (group.ignored_kwh - ignored_kwh > ROUNDING_KWH)
                | (cheats.unmetered & (drawn_kwh > 0))
                | (cheats.deaf & open_now & relayed[self._world.collector_of[homes]])
            )
            self._cheated[homes[cheating], period] = True
            ignored_kwh[:] = group.ignored_kwh

    def summary(self) -> dict[str, int]:
        """The collectors' own records say what is paid, whether or not a home heard its verdict."""
        paid_cents = np.zeros(self._cheated.shape, np.int64)
        places = {member.node.name: place for place, member in enumerate(self._nodes.homes)}
        for collector in self._nodes.collectors:
            for home, ruling in (
                collector.node.verifier.statements if collector.node.verifier else ()
            ):
                paid_cents[places[home], ruling.period] = max(ruling.credit_cents, 0)
        # An owner who unplugs or overrides takes flexibility back, so there is no telling its due.
        steady = ~self._world.cheating
        for demand in (group.demand for group in self._groups):
            steady[demand.home[np.minimum(demand.unplug_slot, demand.override_slot) < NEVER]] = (
                False
            )
        earnable_kwh = self._flexible_kwh[steady].ravel()
        return {
            "cheats_paid_cents": int(paid_cents[self._cheated].sum()),
            "honest_paid_cents": int(paid_cents[steady].sum()),
            "honest_earnable_cents": sum(self._rules.credit(round(1000 * e)) for e in earnable_kwh),
        }
