"""A day of dispatch on arrays: the real controller and downlink rule, without the network."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.deferrable import Deferrable
from hushgrid.model.categories.deferrable.jobs import Jobs
from hushgrid.model.category import COIN_RANGE, Counts, Outlook
from hushgrid.model.controller import Controller, Decision
from hushgrid.model.schedulers import Scheduler

Distort = Callable[[Counts], Counts]


@dataclass(frozen=True, eq=False)
class Cars:
    """The ground truth: every car's job, and the first slot in which it can charge."""

    jobs: Jobs
    first_slots: Ints

    @classmethod
    def plugged_in(cls, plug_in_s: Floats, jobs: Jobs, slot_s: int) -> "Cars":
        """Return cars that can charge from the first slot boundary after they plug in."""
        return cls(jobs, np.ceil(plug_in_s / slot_s).astype(np.int64))

    def counts(self, category: Deferrable, first_slot: int, slots: int) -> Floats:
        """Return the arrivals as slots × clusters."""
        cluster = category.clusters.quantise(self.jobs, self.first_slots)
        cell = (self.first_slots - first_slot) * category.arrival_cells + cluster
        counts = np.bincount(cell, minlength=slots * category.arrival_cells)
        return counts.reshape(slots, -1).astype(float)

    def unmanaged_kw(self, outlook: Outlook) -> Floats:
        """Return the load if every car starts at once."""
        starts = self.first_slots - outlook.first_slot
        return self.jobs.load_kw(starts, outlook.slots, outlook.slot_s)


@dataclass(frozen=True, eq=False)
class Day:
    """What the cars drew, and how the controller fared. `step_s` is its CPU time in each slot."""

    load_kw: Floats
    step_s: Floats
    fallbacks: int
    deadline_misses: int


def run_day(
    category: Deferrable,
    cars: Cars,
    outlook: Outlook,
    scheduler: Scheduler,
    rng: np.random.Generator,
    *,
    distort: Distort | None = None,
) -> Day:
    """Dispatch `cars` through every slot of `outlook`, which holds the forecast and any bid.

    The controller gets only each slot's counts, after `distort` has added any noise to them.
    Cars stay until they are full, which the model expects, so no departure is counted.
    """
    tickets = rng.integers(COIN_RANGE, size=len(cars.jobs))
    arrivals = cars.counts(category, outlook.first_slot, outlook.slots)
    decisions, step_s = decide_day(category, arrivals, outlook, scheduler, distort)
    fleet, load_kw = category.fleet(cars.jobs, cars.first_slots), np.zeros(outlook.slots)
    for index, decision in enumerate(decisions):
        fleet.step(outlook.first_slot + index, decision.commands[category.name], tickets)
        load_kw[index] = fleet.power_kw.sum()
    fallbacks = sum(decision.fallback is not None for decision in decisions)
    late = fleet.start_slot * category.slot_s + cars.jobs.length_s > cars.jobs.deadline_s
    return Day(load_kw, step_s, fallbacks, int((late | ~fleet.done).sum()))


def decide_day(
    category: Deferrable,
    arrivals: Floats,
    outlook: Outlook,
    scheduler: Scheduler,
    distort: Distort | None = None,
) -> tuple[list[Decision], Floats]:
    """Return each slot's decision, and the CPU time that it took.

    No count depends on what the cars were told, so they need not be simulated in between.
    """
    name, controller = category.name, Controller([category], scheduler)
    rates = outlook.arrivals.get(name, np.zeros_like(arrivals))
    decisions, step_s = [], np.zeros(outlook.slots)
    for index in range(outlook.slots):
        counts = Counts(arrivals[index], np.zeros(category.departure_cells))
        heard, ahead = distort(counts) if distort else counts, rest_of(outlook, index)
        began_s = time.process_time()
        controller.observe(ahead.first_slot, {name: heard}, {name: rates[index]})
        decisions.append(controller.dispatch(ahead))
        step_s[index] = time.process_time() - began_s
    return decisions, step_s


def rest_of(outlook: Outlook, index: int) -> Outlook:
    """Return the outlook from its slot `index` on, once that slot's arrivals are counted."""
    return replace(
        outlook,
        first_slot=outlook.first_slot + index,
        price_per_mwh=outlook.price_per_mwh[index:],
        arrivals={
            name: np.pad(rates[index + 1 :], ((1, 0), (0, 0)))
            for name, rates in outlook.arrivals.items()
        },
        target_kw=None if outlook.target_kw is None else outlook.target_kw[index:],
    )
