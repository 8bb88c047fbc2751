"""The physical appliances of one category: what owners do to them, and what they really draw."""

from collections.abc import Iterator, Sequence

import numpy as np

from hushgrid.model.arrays import Bools, Ints
from hushgrid.nodes.hems import Hems
from hushgrid.testbed.network.driver import Driver, Member
from hushgrid.testbed.run.world import NEVER, Demand, World

ROUNDING_KWH = 0.002


class Appliances:
    """Each has a twin that is never managed, which is the baseline and is what a cheat runs."""

    def __init__(
        self, demand: Demand, world: World, driver: Driver, homes: Sequence[Member[Hems]]
    ) -> None:
        self.demand, self._world, self._driver = demand, world, driver
        count, slots = len(demand.requests), len(world.slots)
        self._homes = [homes[index] for index in demand.home]
        self._names = [f"{demand.category.name}-{index}" for index in range(count)]
        self._active: set[int] = set()
        self._twins = demand.category.fleet(demand.requests, demand.first_slot)
        self._twins.override(np.ones(count, np.bool_))
        self.out_of_reach: Bools = self._twins.shortfall_kwh > 0
        self.deadline_s: Ints = np.array([each["deadline_s"] for each in demand.requests], np.int64)
        self._rated_kw = np.array(
            [np.max(each.get("power_w", 0)) / 1000 for each in demand.requests]
        )
        self.disturbed = (
            np.minimum(demand.unplug_slot, demand.override_slot) < NEVER
        ) | demand.cheats
        # The same seed gives a room and its twin the same draughts.
        make, start_s = demand.workload.rooms, world.day.midnight_s
        self.rooms = [make(demand.requests, world.rng("rooms"), start_s) for _ in range(2) if make]
        self.slot_kw, self.unmanaged_slot_kw = np.zeros((2, count))
        """Each appliance's mean power in the present slot."""
        self.load_kw, self.unmanaged_kw = np.zeros((2, slots))
        self.energy_kwh, self._on_time_kwh, self.ignored_kwh = np.zeros((3, count))
        self.finished_s = np.full(count, np.inf)
        self.outside_band_s = np.zeros(2)
        """Room-seconds outside the comfort band: managed, and unmanaged."""

    def _each(self, indexes: Ints | Sequence[int]) -> Iterator[tuple[int, Hems, int, str]]:
        """Yield each appliance's index, HEMS, clock and name, and then let the HEMS act."""
        for index in indexes:
            home = self._homes[index]
            yield index, home.node, self._driver.clock(home), self._names[index]
            self._driver.collect(home)

    def owners_act(self, slot: int) -> None:
        """Do what owners do just before the cut-off for `slot`."""
        demand = self.demand
        for index, hems, now_ms, name in self._each(np.flatnonzero(demand.first_slot == slot)):
            hems.plug_in(now_ms, name, demand.category.name, demand.requests[index])
            self._active.add(index)
        for _, hems, now_ms, name in self._each(np.flatnonzero(demand.unplug_slot == slot)):
            hems.unplug(now_ms, name)
        for _, hems, now_ms, name in self._each(np.flatnonzero(demand.override_slot == slot)):
            hems.override(now_ms, name)

    def begin(self, slot: int) -> None:
        self._twins.step(slot, None, np.zeros(len(self._names), np.int64))
        self.slot_kw, self.unmanaged_slot_kw = np.zeros((2, len(self._names)))

    def run(self, slot: int, seconds: float) -> None:
        """Draw, for `seconds` of `slot`, what each HEMS says now."""
        demand, slot_s = self.demand, self._world.codebook.slot_s
        told_kw = np.zeros(len(self._names))
        for index in list(self._active):
            status = self._homes[index].node.status(self._names[index])
            told_kw[index] = status.power_kw
            if not status.active:
                self._active.remove(index)
                self.finished_s[index] = slot * slot_s
        told_kw *= demand.first_slot <= slot
        unmanaged_kw = self._twins.power_kw * (
            (demand.first_slot <= slot) & (slot < demand.unplug_slot)
        )
        power_kw = np.where(demand.cheats, unmanaged_kw, told_kw)
        step, share, hours = slot - self._world.slots.start, seconds / slot_s, seconds / 3600
        self.slot_kw += power_kw * share
        self.unmanaged_slot_kw += unmanaged_kw * share
        self.load_kw[step] += power_kw.sum() * share
        self.unmanaged_kw[step] += unmanaged_kw.sum() * share
        self.energy_kwh += power_kw * hours
        # In the slot that holds a deadline, only what fits before it at full power is on time.
        left_s = self.deadline_s - slot * slot_s
        in_time_kwh = np.minimum(power_kw * hours, self._rated_kw * np.maximum(left_s, 0) / 3600)
        self._on_time_kwh += np.where(
            left_s >= slot_s, power_kw * hours, in_time_kwh * (left_s > 0)
        )
        self.ignored_kwh += np.abs(power_kw - told_kw) * hours / 2
        present = (slot < demand.unplug_slot) & (left_s >= slot_s)
        for which, (rooms, heat_kw) in enumerate(
            zip(self.rooms, (power_kw, unmanaged_kw), strict=False)
        ):
            rooms.advance(seconds, heat_kw, float(self._world.ambient_c[step]))
            self.outside_band_s[which] += seconds * (rooms.outside_band() & present).sum()

    def sense(self) -> None:
        """Let every thermostat read its room."""
        if self.rooms:
            managed, unmanaged = (rooms.readings() for rooms in self.rooms)
            self._twins.sense(self._driver.now_ms / 1000, unmanaged)
            for index, hems, now_ms, name in self._each(sorted(self._active)):
                hems.sense(now_ms, name, {key: int(each[index]) for key, each in managed.items()})

    def missed(self) -> Bools:
        """Which requests could have been met and were not, judged from the power really drawn."""
        demand, end_s = self.demand, self._world.slots.stop * self._world.codebook.slot_s
        owed = np.array([demand.workload.owed_kwh(each) for each in demand.requests])
        unfinished = np.minimum(self.finished_s, end_s) > self.deadline_s
        late = np.where(np.isnan(owed), unfinished, self._on_time_kwh < owed - ROUNDING_KWH)
        judged = (self.deadline_s <= end_s) & (demand.unplug_slot == NEVER) & ~self.out_of_reach
        return np.asarray(late & judged & demand.category.replayable)
