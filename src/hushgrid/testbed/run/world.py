"""The day that a scenario describes: prices, weather, and what each owner will ask for."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hushgrid.errors import InputError
from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.model.category import Category, Request
from hushgrid.model.rates import arrival_rates
from hushgrid.nodes.aggregator.forecast import FixedForecast
from hushgrid.nodes.authority import draft_codebook
from hushgrid.protocol import noise
from hushgrid.protocol.codebook import DAY_S, Codebook, Verification
from hushgrid.readers import read_sessions
from hushgrid.synthetic import series as synthetic_series
from hushgrid.testbed.prices import DayPrices, day_prices
from hushgrid.testbed.run.scenario import Scenario
from hushgrid.testbed.workloads import Draw, Workload, workload_of

TAIL_S = 12 * 3600
"""Appliances arrive during the day, and have this much longer to finish."""

CLOSING_SLOTS = 4
"""For the last meter reports and the tally of their verdicts."""

TRAINING_REQUESTS = 10_000
CREDIT_CENTS, PENALTY_CENTS = 50, 200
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


class World:
    """Everything here follows from the scenario and its seed. Raises InputError."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        slot_s = scenario.slot_s
        options = scenario.read_prices
        zone = scenario.timezone or options.timezone
        self.day: DayPrices = day_prices(
            scenario.prices, scenario.date, zone, slot_s, 2 * DAY_S, options=options
        )
        self.notes = list(self.day.notes) if scenario.prices else []
        """What was assumed or left out in reading the user's files."""
        active_s = scenario.hours * 3600 if scenario.hours else self.day.day_s + TAIL_S
        self.end_s = self.day.midnight_s + active_s
        first, count = self.day.midnight_s // slot_s, active_s // slot_s
        rules = None
        if scenario.verifies:
            rules = Verification(first, min(DAY_S, active_s) // slot_s, CREDIT_CENTS, PENALTY_CENTS)
            count = math.ceil(count / rules.period_slots) * rules.period_slots + CLOSING_SLOTS
        self.slots = range(first, first + count)
        self.price_per_mwh = self.day.price_per_mwh[:count]
        self.ambient_c = synthetic_series.ambient_c(
            np.arange(0, count * slot_s, slot_s, dtype=np.float64)
        )
        self.signal = np.zeros(count)
        if scenario.regulation_price_per_mwh is not None:
            self.signal = synthetic_series.regulation_signal(self.rng("signal"), count, slot_s)
        self.codebook = self._codebook(rules)
        self.collector_of = neighbourhoods(scenario.homes, scenario.collectors, scenario.size_ratio)
        self.cheating = np.zeros(scenario.homes, np.bool_)
        cheats = round(scenario.behaviour.cheat_share * scenario.homes)
        self.cheating[self.rng("cheats").choice(scenario.homes, cheats, replace=False)] = True

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that one setting does not reshuffle the rest."""
        return np.random.default_rng([self.scenario.seed, *purpose.encode()])

    def _codebook(self, rules: Verification | None) -> Codebook:
        scenario = self.scenario
        try:
            if scenario.privacy == "dp":
                noise.require_sampler()
            return draft_codebook(
                scenario.slot_s,
                {each.category: each.grid for each in scenario.appliances},
                scenario.collectors,
                privacy=scenario.privacy,
                epsilon=scenario.epsilon or 1.0,
                cover=scenario.cover,
                suite=scenario.suite,
                min_batch=scenario.min_batch,
                lifetime_slots=len(self.slots),
                verification=rules and rules.to_wire(),
            )
        except ValueError as error:
            raise InputError(f"scenario: {error}") from None

    def populate(self, categories: dict[str, Category]) -> tuple[list[Demand], FixedForecast]:
        """Draw the day's requests, and fit the aggregator's forecast to other ones."""
        demands, rates = [], {}
        for entry in self.scenario.appliances:
            category = categories[entry.category]
            workload = workload_of(entry.category)
            replay, training = self._sources(workload)
            count = max(round(entry.per_home * self.scenario.homes), 1)
            try:
                demands.append(self._demand(category, workload, replay, count))
                _, requests, first_slots = self._draw(
                    training, TRAINING_REQUESTS, f"fit {category.name}"
                )
                rates[category.name] = arrival_rates(
                    category,
                    requests,
                    first_slots,
                    self.slots.start,
                    len(self.slots),
                    count / TRAINING_REQUESTS,
                )
            except ValueError as error:
                raise InputError(f"scenario: {category.name} requests: {error}") from None
        return demands, FixedForecast(self.slots.start, rates)

    def _sources(self, workload: Workload) -> tuple[Draw, Draw]:
        if self.scenario.sessions is None or workload.replay is None:
            return workload.draw, workload.draw
        options = self.scenario.read_sessions
        sessions = read_sessions(self.scenario.sessions, options)
        # The run's zone is that of its prices. It places sessions only if they name no other.
        if sessions.zone == "UTC" and self.scenario.timezone and not options.timezone:
            options = replace(options, timezone=self.scenario.timezone)
            sessions = read_sessions(self.scenario.sessions, options)
        skipped = [f"Skipped {line}." for line in sessions.report.skip_summary()]
        name = self.scenario.sessions.name
        self.notes += [f"{name}: {line}" for line in (*sessions.report.notes, *skipped)]
        replay, training = workload.replay(sessions, self.rng("days"))
        return replay.draw, training.draw

    def _draw(self, draw: Draw, count: int, purpose: str) -> tuple[Floats, list[Request], Ints]:
        day, codebook = self.day, self.codebook
        short = self.scenario.hours is not None
        end_s = day.midnight_s + day.day_s + TAIL_S
        times_s, requests = draw(self.rng(purpose), count, day.midnight_s, day.day_s, end_s)
        order = np.argsort(times_s, kind="stable")
        first_slots = (
            np.floor(times_s * 1000).astype(np.int64) + codebook.lead_ms
        ) // codebook.slot_ms + 1
        # What is there at midnight was plugged in before, in time for the first slot.
        first_slots[times_s <= day.midnight_s] = self.slots.start
        if short:
            order = order[first_slots[order] < self.end_s // codebook.slot_s]
        return times_s[order], [requests[index] for index in order], first_slots[order]

    def _demand(self, category: Category, workload: Workload, draw: Draw, count: int) -> Demand:
        times_s, requests, first_slots = self._draw(draw, count, category.name)
        rng, behaviour = self.rng(f"owners of {category.name}"), self.scenario.behaviour
        count, slot_s = len(requests), self.codebook.slot_s
        homes = np.resize(rng.permutation(self.scenario.homes), count)
        due_slots = np.array([min(each["deadline_s"], self.end_s) // slot_s for each in requests])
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
            workload,
            requests,
            homes,
            times_s,
            first_slots,
            np.where(unplugs, whim_slots, NEVER),
            np.where(overrides, whim_slots, NEVER),
            self.cheating[homes] & category.replayable,
        )


def neighbourhoods(homes: int, collectors: int, size_ratio: float) -> Ints:
    """Return each home's collector. Like real settlements, most are small and a few large."""
    weights = np.geomspace(1, size_ratio, collectors)
    shares = np.rint(np.cumsum(weights) / weights.sum() * (homes - collectors)).astype(np.int64)
    return np.repeat(np.arange(collectors), 1 + np.diff(shares, prepend=0))
