"""What owners ask of one category: on the days of a run, and on the other days known before it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.model.categories import make_category
from hushgrid.model.category import Category, Grid, Request
from hushgrid.model.rates import arrival_rates
from hushgrid.readers import Sessions
from hushgrid.testbed.run.days import TAIL_S, Day
from hushgrid.testbed.run.scenario import Appliances
from hushgrid.testbed.workloads import Draw, Workload, workload_of

if TYPE_CHECKING:
    from hushgrid.testbed.run.world import World

TRAINING_REQUESTS = 10_000
GRID_REQUESTS = 4000
PAST_DAYS = 14
"""The forecast expects as many requests a day as so many other days had."""
LEAST_DAYS_OF_A_TYPE = 4
"""With fewer weekdays or weekend days than this, a file's days are not told apart."""
NEVER = np.iinfo(np.int64).max


@dataclass(frozen=True)
class Demand:
    """One category's requests, in order of arrival. This is ground truth."""

    category: Category
    workload: Workload
    requests: list[Request]
    home: Ints
    plug_in_s: Floats
    first_slot: Ints
    unplug_slot: Ints
    override_slot: Ints
    cheats: Bools


class Drawn(NamedTuple):
    plug_in_s: Floats
    requests: list[Request]
    first_slot: Ints


class Habits:
    """Draws one category's requests. Raises ValueError if the category refuses them or its grid."""

    def __init__(self, world: "World", entry: Appliances) -> None:
        self._world, self.workload = world, workload_of(entry.category)
        self._run_draws, self._past_draws = self._sources()
        self.category = make_category(entry.category, world.scenario.slot_s, self._grid(entry))
        # What heats a room is installed once, and stays. All else comes anew each day.
        self._stays = self.workload.rooms is not None
        self._days = world.days[:1] if self._stays else world.days
        spread = 0.0 if self._stays else world.scenario.daily_spread
        rng = world.rng(f"numbers of {entry.category}")
        past, run = np.split(rng.lognormal(0, spread, PAST_DAYS + len(self._days)), [PAST_DAYS])
        # The scenario fixes the run's numbers. The usual number is hidden, and differs from them.
        usual = max(round(entry.per_home * world.scenario.homes), 1) / run.mean()
        self._counts = np.diff(np.rint(usual * run.cumsum()), prepend=0).astype(np.int64)
        self._past_counts = np.maximum(np.rint(usual * past), 1).astype(np.int64)

    def _sources(self) -> tuple[dict[bool, Draw], dict[bool, Draw]]:
        """Where the run's requests and the other days' come from, by whether it is a weekend."""
        world, split = self._world, self.workload.replay
        if world.sessions is None or split is None:
            draws = dict.fromkeys((False, True), self.workload.draw)
            return draws, draws
        deadlines, types = world.scenario.behaviour.deadlines, _by_type_of_day(world.sessions)
        halves = [split(each, world.rng("days"), deadlines) for each in types]
        by_type = {False: halves[0], True: halves[-1]}.items()
        run_draws = {weekend: run.draw for weekend, (run, _) in by_type}
        return run_draws, {weekend: past.draw for weekend, (_, past) in by_type}

    def _grid(self, entry: Appliances) -> Grid | None:
        """Default grids suit the synthetic requests. For a file's, one is fitted to other days."""
        world, fit = self._world, self.workload.fit_grid
        if entry.grid is not None or world.sessions is None or fit is None:
            return entry.grid
        rng, week = world.rng(f"grid of {entry.category}"), world.days[:7]
        requests: list[Request] = []
        for day in week:
            draw, count = self._past_draws[day.weekend], GRID_REQUESTS // len(week)
            requests += draw(rng, count, day.midnight_s, day.length_s, day.end_s + TAIL_S)[1]
        return fit(requests, world.scenario.slot_s)

    def _draw(self, draw: Draw, rng: np.random.Generator, count: int, day: Day) -> Drawn:
        codebook = self._world.codebook
        end_s = (self._world.days[-1] if self._stays else day).end_s + TAIL_S
        times_s, requests = draw(rng, count, day.midnight_s, day.length_s, end_s)
        order = np.argsort(times_s, kind="stable")
        first_slots = (
            np.floor(times_s * 1000).astype(np.int64) + codebook.lead_ms
        ) // codebook.slot_ms + 1
        # What is there at midnight was plugged in before, in time for the first slot.
        first_slots[times_s <= day.midnight_s] = day.midnight_s // codebook.slot_s
        return Drawn(times_s[order], [requests[index] for index in order], first_slots[order])

    def _homes(self, rng: np.random.Generator, count: int) -> Ints:
        return np.resize(rng.permutation(self._world.scenario.homes), count)

    def demand(self) -> Demand:
        """Draw the run's requests, and what their owners will do to them."""
        world, category, slot_s = self._world, self.category, self.category.slot_s
        asking, rng = world.rng(category.name), world.rng(f"owners of {category.name}")
        days = [
            self._draw(self._run_draws[day.weekend], asking, count, day)
            for day, count in zip(self._days, self._counts.tolist(), strict=True)
        ]
        first_slots = np.concatenate([day.first_slot for day in days])
        in_run = np.flatnonzero(first_slots < world.end_s // slot_s)
        first_slots, count = first_slots[in_run], len(in_run)
        times_s = np.concatenate([day.plug_in_s for day in days])[in_run]
        homes = np.concatenate([self._homes(rng, len(day.requests)) for day in days])[in_run]
        drawn = [request for day in days for request in day.requests]
        requests: list[Request] = [drawn[index] for index in in_run]
        left_slots = np.array([_left_early(each, slot_s) for each in requests], np.int64)

        behaviour = world.scenario.behaviour
        due_slots = np.array([min(each["deadline_s"], world.end_s) // slot_s for each in requests])
        stay_slots = np.maximum(due_slots - first_slots - 1, 1)
        whim_slots = first_slots + 1 + (rng.random(count) * stay_slots).astype(np.int64)
        whim = rng.random(count)
        unplugs = whim < behaviour.unplug_share
        overrides = ~unplugs & (whim < behaviour.unplug_share + behaviour.override_share)
        if category.replayable:
            for index in np.flatnonzero(rng.random(count) < behaviour.impossible_share):
                soon_s = int(first_slots[index] + 1) * slot_s
                requests[index] = {**requests[index], "deadline_s": soon_s}
        return Demand(
            category,
            self.workload,
            requests,
            homes,
            times_s,
            first_slots,
            np.minimum(np.where(unplugs, whim_slots, NEVER), np.maximum(left_slots, first_slots)),
            np.where(overrides, whim_slots, NEVER),
            world.cheating[homes] & category.replayable,
        )

    def fitted_rates(self) -> Floats:
        """Return the arrivals that other days suggest, as the run's slots × arrival cells."""
        category, slots = self.category, self._world.slots
        rng = self._world.rng(f"fit {category.name}")
        weight = float(self._past_counts.mean()) / TRAINING_REQUESTS
        rates = np.zeros((len(slots), category.arrival_cells))
        fitted: dict[tuple[Draw, int], Floats] = {}
        for day in self._days:
            span, draw = day.slots(category.slot_s), self._past_draws[day.weekend]
            if (draw, day.length_s) not in fitted:
                _, requests, first_slots = self._draw(draw, rng, TRAINING_REQUESTS, day)
                fitted[draw, day.length_s] = arrival_rates(
                    category, requests, first_slots, span.start, len(span), weight
                )
            ahead = rates[span.start - slots.start : span.stop - slots.start]
            ahead += fitted[draw, day.length_s][: len(ahead)]
        return rates

    def past_load_kw(self, days: list[Day]) -> Iterator[Floats]:
        """Yield the unmanaged load of other days like these, as neighbourhoods × a day's slots."""
        world = self._world
        rng = world.rng(f"past {self.category.name}")
        for day, count in zip(days, self._past_counts.tolist(), strict=False):
            drawn = self._draw(self._past_draws[day.weekend], rng, count, day)
            places = world.collector_of[self._homes(rng, count)]
            day_slots = day.length_s // self.category.slot_s
            load_kw = np.zeros((world.scenario.collectors, day_slots))
            # The tail of one day's requests falls in the next morning.
            for step, power_kw in enumerate(self._unmanaged_kw(drawn, day, rng)):
                if step == day_slots and self._stays:
                    break
                load_kw[:, step % day_slots] += np.bincount(places, power_kw, len(load_kw))
            yield load_kw

    def _unmanaged_kw(self, drawn: Drawn, day: Day, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield each appliance's mean power, slot by slot."""
        slot_s, count, make = self.category.slot_s, len(drawn.requests), self.workload.rooms
        fleet = self.category.fleet(drawn.requests, drawn.first_slot)
        fleet.override(np.ones(count, np.bool_))
        rooms = make(drawn.requests, rng, day.midnight_s) if make else None
        steps = -(-slot_s // self._world.scenario.sense_s) if rooms else 1
        for slot in day.slots(slot_s):
            fleet.step(slot, None, np.zeros(count, np.int64))
            mean_kw = np.zeros(count)
            for step in range(steps):
                if rooms:
                    fleet.sense((slot + step / steps) * slot_s, rooms.readings())
                    rooms.advance(slot_s / steps, fleet.power_kw, self._world.outdoors_c(slot))
                mean_kw += fleet.power_kw / steps
            yield mean_kw * (drawn.first_slot <= slot)


def _left_early(request: Request, slot_s: int) -> int:
    """The slot at whose start a car is gone, if that is before its deadline."""
    leaves_s: int = request.get("leaves_s", NEVER)
    return round(leaves_s / slot_s) if leaves_s < request["deadline_s"] else NEVER


def _by_type_of_day(sessions: Sessions) -> list[Sessions]:
    """The sessions of weekdays and those of weekends, or all as one if either are too few."""
    arrival = sessions.frame["arrival"].dt.tz_convert(sessions.zone)
    types = (arrival.dt.day_of_week < 5, arrival.dt.day_of_week >= 5)
    if min(arrival[each].dt.date.nunique() for each in types) < LEAST_DAYS_OF_A_TYPE:
        return [sessions]
    return [replace(sessions, frame=sessions.frame[each]) for each in types]
