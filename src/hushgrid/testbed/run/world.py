"""The days that a scenario describes: prices, weather, transformers, and what owners ask for."""

import datetime as dt
import math
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from hushgrid.errors import InputError
from hushgrid.model.arrays import Ints
from hushgrid.nodes.aggregator.forecast import FixedForecast
from hushgrid.nodes.aggregator.terms import Terms
from hushgrid.nodes.authority import draft_codebook
from hushgrid.protocol import noise
from hushgrid.protocol.codebook import DAY_S, Codebook, Verification
from hushgrid.protocol.guard import draft_guard
from hushgrid.readers import Sessions, read_sessions
from hushgrid.synthetic import series as synthetic_series
from hushgrid.testbed.prices import DayPrices, day_prices
from hushgrid.testbed.run.days import TAIL_S, local_days
from hushgrid.testbed.run.demand import Demand, Habits
from hushgrid.testbed.run.scenario import Scenario
from hushgrid.testbed.run.transformers import Transformers, size_transformers

CLOSING_SLOTS = 4
"""For the last meter reports and the tally of their verdicts."""

SIGNAL_TICK_S = 2

PENALTY_CENTS, CREDIT_CENTS_PER_MWH, FULL_SLACK_S = 200, 5000, 4 * 3600


class World:
    """Everything here follows from the scenario and its seed. Raises InputError."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        slot_s = scenario.slot_s
        options = scenario.reading("prices")
        zone = scenario.timezone or options.timezone
        ahead_s = (scenario.days + 1) * DAY_S
        self.day: DayPrices = day_prices(
            scenario.prices, scenario.date, zone, slot_s, ahead_s, options=options
        )
        """The first day, with the prices from its midnight on."""
        self.date = dt.datetime.fromtimestamp(self.day.midnight_s, ZoneInfo(self.day.zone)).date()
        self.days = local_days(self.day, scenario.days)
        self.notes = (
            [f"{scenario.prices.name}: {note}" for note in self.day.notes]
            if scenario.prices
            else []
        )
        """What was assumed or left out in reading the user's files."""
        whole_s = sum(day.length_s for day in self.days) + TAIL_S
        active_s = scenario.hours * 3600 if scenario.hours else whole_s
        self.end_s = self.day.midnight_s + active_s
        first, count = self.day.midnight_s // slot_s, active_s // slot_s
        rules = None
        if scenario.verifies:
            pay = (0, PENALTY_CENTS, CREDIT_CENTS_PER_MWH, FULL_SLACK_S // slot_s)
            rules = Verification(first, min(DAY_S, active_s) // slot_s, *pay)
            count = math.ceil(count / rules.period_slots) * rules.period_slots + CLOSING_SLOTS
        self.slots = range(first, first + count)
        self.price_per_mwh = self.day.price_per_mwh[:count]
        self.ambient_c = np.array([self.outdoors_c(slot) for slot in self.slots])
        self._signal_ticks = np.zeros(count * round(slot_s / SIGNAL_TICK_S))
        if scenario.regulation_price_per_mwh is not None:
            self._signal_ticks = synthetic_series.regulation_signal(
                self.rng("signal"), len(self._signal_ticks), SIGNAL_TICK_S
            )
        self.signal = self._signal_ticks.reshape(count, -1).mean(axis=1)
        """Each slot's mean, which nobody knows until the slot is over."""
        self.sessions = self._read_sessions()
        try:
            habits = [Habits(self, entry) for entry in scenario.appliances]
            self.categories = {each.category.name: each.category for each in habits}
            self.codebook, self.terms = self._codebook(rules), self._terms()
        except ValueError as error:
            raise InputError(f"scenario: {error}") from None
        self.collector_of = neighbourhoods(scenario.homes, scenario.collectors, scenario.size_ratio)
        self.cheating = np.zeros(scenario.homes, np.bool_)
        cheats = round(scenario.behaviour.cheat_share * scenario.homes)
        self.cheating[self.rng("cheats").choice(scenario.homes, cheats, replace=False)] = True
        self.demands: list[Demand] = []
        rates = {}
        for name, each in zip(self.categories, habits, strict=True):
            try:
                self.demands.append(each.demand())
                rates[name] = each.fitted_rates()
            except ValueError as error:
                raise InputError(f"scenario: {name} requests: {error}") from None
        self.forecast = FixedForecast(first, rates)
        """The arrivals that other days suggest. It holds nothing of `demands`."""
        self.transformers: Transformers | None = None
        if scenario.network:
            self.transformers = size_transformers(self, scenario.network, habits)

    def rng(self, purpose: str) -> np.random.Generator:
        """A stream of its own for each purpose, so that one setting does not reshuffle the rest."""
        return np.random.default_rng([self.scenario.seed, *purpose.encode()])

    def outdoors_c(self, slot: int) -> float:
        """Every day has the same weather, so that other days foretell it."""
        since_s = (slot - self.slots.start) * self.scenario.slot_s
        return float(synthetic_series.ambient_c(np.array(since_s, dtype=np.float64)))

    def signal_at_round(self, slot: int) -> float:
        """The regulation signal as it stands when the first total for `slot` can arrive."""
        since_ms = self.codebook.attempt_ms(slot, 0) - self.codebook.start_ms(self.slots.start)
        tick = since_ms * len(self._signal_ticks) // (len(self.slots) * self.codebook.slot_ms)
        return float(self._signal_ticks[tick]) if tick >= 0 else 0.0

    def _codebook(self, rules: Verification | None) -> Codebook:
        scenario = self.scenario
        later_slots = sum(day.length_s for day in self.days[1:]) // scenario.slot_s
        # The first dispatch brings the prices, so the second tally is the first that can bid.
        guard = draft_guard(scenario.slot_s, self.slots.start + 1)
        if scenario.privacy == "dp":
            noise.require_sampler()
        return draft_codebook(
            scenario.slot_s,
            {name: each.grid for name, each in self.categories.items()},
            scenario.collectors,
            privacy=scenario.privacy,
            epsilon=scenario.epsilon or 1.0,
            cover=scenario.cover,
            suite=scenario.suite,
            min_batch=scenario.min_batch,
            backbone=scenario.backbone,
            dishonest=scenario.dishonest,
            lifetime_slots=len(self.slots) - later_slots,
            verification=rules and rules.to_wire(),
            guard=guard.to_wire() if scenario.network and scenario.guard else None,
        )

    def _terms(self) -> Terms:
        scenario = self.scenario
        return Terms(
            scenario.slot_s,
            ZoneInfo(self.day.zone),
            scenario.fleet_limit_kw,
            scenario.demand_charge_per_kw,
            scenario.hourly_blocks,
            billed_slots=self.slots,
        )

    def _read_sessions(self) -> Sessions | None:
        if self.scenario.sessions is None:
            return None
        options = self.scenario.reading("sessions")
        sessions = read_sessions(self.scenario.sessions, options)
        # The run's zone is that of its prices. It places sessions only if they name no other.
        if sessions.zone == "UTC" and self.scenario.timezone and not options.timezone:
            options = replace(options, timezone=self.scenario.timezone)
            sessions = read_sessions(self.scenario.sessions, options)
        skipped = [f"Skipped {line}." for line in sessions.report.skip_summary()]
        name = self.scenario.sessions.name
        self.notes += [f"{name}: {line}" for line in (*sessions.report.notes, *skipped)]
        return sessions


def neighbourhoods(homes: int, collectors: int, size_ratio: float) -> Ints:
    """Return each home's collector. Like real settlements, most are small and a few large."""
    weights = np.geomspace(1, size_ratio, collectors)
    shares = np.rint(np.cumsum(weights) / weights.sum() * (homes - collectors)).astype(np.int64)
    return np.repeat(np.arange(collectors), 1 + np.diff(shares, prepend=0))
