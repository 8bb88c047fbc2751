"""The physical appliances of one category: what owners do to them, and what they really draw."""

from collections.abc import Iterator, Sequence

import numpy as np

from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.nodes.hems import Hems
from hushgrid.testbed.network.driver import Driver, Member
from hushgrid.testbed.run.cars import Cars
from hushgrid.testbed.run.cheats import Cheats
from hushgrid.testbed.run.demand import NEVER, Demand
from hushgrid.testbed.run.guest import ExternalHome
from hushgrid.testbed.run.world import World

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
        self.out_of_reach: Bools = self._twins.shortfall_kwh > 0
        """As the request was stated, whatever the appliance then draws."""
        self.cheats = Cheats(demand, world)
        self.cars = None
        if (
            world.scenario.behaviour.slow_share
            and "delivered_wh" in demand.category.feedback_fields
        ):
            own = np.array([not isinstance(each.node, ExternalHome) for each in self._homes], bool)
            self.cars = Cars(demand, world, own)
            self._twins = demand.category.fleet(self.cars.as_they_are(), demand.first_slot)
        self._twins.override(np.ones(count, np.bool_))
        self.deadline_s: Ints = np.array([each["deadline_s"] for each in demand.requests], np.int64)
        works = [demand.category.work(each) for each in demand.requests]
        self._rated_kw = np.array([work.peak_w / 1000 if work else 0 for work in works])
        self._rated_kw = self._rated_kw * (self.cars.pace if self.cars else 1.0)
        self._due_kwh = np.array([max(work.energy_ws, 0) / 3.6e6 if work else 0 for work in works])
        self.disturbed = (
            np.minimum(demand.unplug_slot, demand.override_slot) < NEVER
        ) | demand.cheats
        # The same seed gives a room and its twin the same draughts.
        make, start_s = demand.workload.rooms, world.day.midnight_s
        self.rooms = [make(demand.requests, world.rng("rooms"), start_s) for _ in range(2) if make]
        self.slot_kw, self.unmanaged_slot_kw = np.zeros((2, count))
        """Each appliance's mean power in the present slot."""
        self.load_kw, self.unmanaged_kw = np.zeros((2, slots))
        self.energy_kwh, self.ignored_kwh = np.zeros((2, count))
        self._on_time_kwh = np.zeros((2, count))
        """Managed, and unmanaged."""
        self._warned, self._told = np.zeros((2, count), np.bool_)
        self._ran_s = 0.0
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
            if self.cars:
                name = self._names[index] = self.cars.name(index, self._active)
            hems.plug_in(now_ms, name, demand.category.name, demand.requests[index])
            if self.cars and self.cars.reporting[index]:
                hems.sense(now_ms, name, {"delivered_wh": 0})
            self._active.add(index)
        # A car that has finished may have passed its name on.
        for _, hems, now_ms, name in self._each(self._present(demand.unplug_slot == slot)):
            hems.unplug(now_ms, name)
        for _, hems, now_ms, name in self._each(self._present(demand.override_slot == slot)):
            hems.override(now_ms, name)
        for owner in self._each(self.cheats.scheming(slot)):
            self.cheats.act(owner, slot, self._twins.done, self.energy_kwh)

    def _present(self, which: Bools) -> list[int]:
        return [index for index in np.flatnonzero(which).tolist() if index in self._active]

    def begin(self, slot: int) -> None:
        self._ran_s = 0.0
        self._told[:] = True  # Its home has begun the slot a little early, and may have told it.
        self._twins.step(slot, None, np.zeros(len(self._names), np.int64))
        self.slot_kw, self.unmanaged_slot_kw = np.zeros((2, len(self._names)))

    def run(self, slot: int, seconds: float) -> None:
        """Draw, for `seconds` of `slot`, what each HEMS says now."""
        demand, slot_s = self.demand, self._world.codebook.slot_s
        told_kw = np.zeros(len(self._names))
        step, share, hours = slot - self._world.slots.start, seconds / slot_s, seconds / 3600
        left_s = self.deadline_s - slot * slot_s - self._ran_s
        present = (slot < demand.unplug_slot) & (self.deadline_s >= (slot + 1) * slot_s)
        self._ran_s += seconds
        for index in list(self._active):
            status = self._homes[index].node.status(self._names[index])
            told_kw[index] = status.power_kw
            if status.shortfall_kwh and left_s[index] > 0:
                self._warned[index] = True
            if not status.active:
                self._active.remove(index)
                self.finished_s[index] = slot * slot_s
        told_kw *= demand.first_slot <= slot
        self._told = told_kw != 0
        if self.cars:
            told_kw = self.cars.drawn_kw(told_kw, self.energy_kwh, hours)
        unmanaged_kw = self._twins.power_kw * (
            (demand.first_slot <= slot) & (slot < demand.unplug_slot)
        )
        power_kw = np.where(self.cheats.at_once, unmanaged_kw, told_kw)
        self.slot_kw += power_kw * share
        self.unmanaged_slot_kw += unmanaged_kw * share
        self.load_kw[step] += power_kw.sum() * share
        self.unmanaged_kw[step] += unmanaged_kw.sum() * share
        self.energy_kwh += power_kw * hours
        # In the step that holds a deadline, only what fits before it at full power is on time.
        drawn_kwh = np.array([power_kw, unmanaged_kw]) * hours
        in_time_kwh = np.minimum(drawn_kwh, self._rated_kw * np.maximum(left_s, 0) / 3600)
        self._on_time_kwh += np.where(left_s >= seconds, drawn_kwh, in_time_kwh * (left_s > 0))
        self.ignored_kwh += np.abs(power_kw - told_kw) * hours / 2
        for which, (rooms, heat_kw) in enumerate(
            zip(self.rooms, (power_kw, unmanaged_kw), strict=False)
        ):
            rooms.advance(seconds, heat_kw, float(self._world.ambient_c[step]))
            self.outside_band_s[which] += seconds * (rooms.outside_band() & present).sum()

    def sense(self) -> None:
        """Let every thermostat read its room, and every car that was told to draw its meter."""
        if self.cars:
            read = self._present(self._told & self.cars.reporting & ~self.demand.cheats)
            for index, hems, now_ms, name in self._each(read):
                hems.sense(now_ms, name, {"delivered_wh": round(1000 * self.energy_kwh[index])})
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
        late = np.where(np.isnan(owed), unfinished, self._on_time_kwh[0] < owed - ROUNDING_KWH)
        judged = (self.deadline_s <= end_s) & (demand.unplug_slot == NEVER) & ~self.out_of_reach
        if self.cars:
            # A home cannot know a car to be slow before it has seen it draw, but it must say so.
            judged &= ~(self._warned & (self.cars.pace < 1))
        return np.asarray(late & judged & demand.category.replayable)

    def lacking(self) -> tuple[Floats, Floats, Bools]:
        """The energy due and the energy lacking, managed and unmanaged; and who was not warned.

        Nobody can be warned of what they lack by leaving early.
        """
        demand, slots = self.demand, self._world.slots
        ended = self.deadline_s <= slots.stop * self._world.codebook.slot_s
        due_kwh = self._due_kwh * ((ended | (demand.unplug_slot < slots.stop)) & ~self.out_of_reach)
        lacking_kwh = np.where(due_kwh > 0, due_kwh - self._on_time_kwh, 0)
        lacking_kwh *= lacking_kwh > ROUNDING_KWH
        stayed = (demand.unplug_slot == NEVER) & ~demand.cheats
        return due_kwh, lacking_kwh, (lacking_kwh[0] > 0) & stayed & ~self._warned


def energy_lacking(groups: Sequence[Appliances]) -> dict[str, float]:
    """The summary's figures on what owners did not get."""
    due_kwh, lacking_kwh, unwarned = map(
        np.hstack, zip(*map(Appliances.lacking, groups), strict=True)
    )
    return {
        "due_kwh": float(due_kwh.sum()),
        "undelivered_kwh": float(lacking_kwh[0].sum()),
        "undelivered_unmanaged_kwh": float(lacking_kwh[1].sum()),
        "shortfalls": int(np.count_nonzero(lacking_kwh[0])),
        "shortfalls_unannounced": int(unwarned.sum()),
    }
