"""What the car studies start from: sessions, a day's prices and the paper's kind of car."""

import datetime as dt
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.categories.deferrable import Deferrable
from hushgrid.model.categories.deferrable.jobs import Jobs
from hushgrid.model.category import Outlook
from hushgrid.readers import ReadOptions, Sessions, read_sessions
from hushgrid.studies.ev.day import Cars
from hushgrid.testbed.prices import DayPrices, day_prices
from hushgrid.testbed.workloads.deferrable import CREDIT, TRONDHEIM
from hushgrid.testbed.workloads.sessions import SessionPool, SessionSource, local_stays

HOUR_S = 3600
PAPER_POWER_W = 1100
PAPER_CHARGE_H = (1, 2, 3, 4, 5)
PAPER_SLACK_H = (1, 2, 3)

_FORECAST_BATCH = 100_000


@dataclass(frozen=True)
class Inputs:
    """The user's choices. Without files, the built-in cars and the paper's prices."""

    source: SessionSource = TRONDHEIM
    credit: str = CREDIT
    sessions: Sessions | None = None
    prices: Path | None = None
    date: dt.date | None = None
    options: ReadOptions = field(default_factory=ReadOptions)

    def day(self, slot_s: int, tail_s: int) -> DayPrices:
        """Raises InputError if the file of prices is unusable."""
        zone = self.options.timezone
        return day_prices(self.prices, self.date, zone, slot_s, tail_s, options=self.options)


def read_inputs(
    sessions: Path | None,
    prices: Path | None,
    date: dt.date | None,
    options: ReadOptions,
    price_options: ReadOptions | None = None,
) -> Inputs:
    """Read the sessions. `options` serve the prices too, unless those have their own.

    Raises:
        InputError: the file of sessions is unusable.
    """
    inputs = Inputs(prices=prices, date=date, options=price_options or options)
    if sessions is None:
        return inputs
    read = read_sessions(sessions, options)
    days, stays = local_stays(read)
    return replace(
        inputs,
        source=SessionPool(stays, frozenset(days.tolist())),
        credit=f"{len(days):,} sessions from {sessions.name}, resampled",
        sessions=read,
    )


@dataclass(frozen=True, eq=False)
class Setting:
    """A day, a cluster grid, and the way that sessions become cars."""

    category: Deferrable
    prices: DayPrices
    source: SessionSource
    as_in_paper: bool

    @property
    def outlook(self) -> Outlook:
        """The prices, without forecast or bid."""
        slot_s = self.category.slot_s
        return Outlook(self.prices.midnight_s // slot_s, self.prices.price_per_mwh, slot_s=slot_s)

    def sessions(self, rng: np.random.Generator, count: int) -> tuple[Floats, Jobs]:
        """Return one day's plug-in times and jobs, as the source gives them."""
        outlook, slot_s = self.outlook, self.category.slot_s
        end_s = (outlook.first_slot + outlook.slots) * slot_s
        day = self.prices.midnight_s, self.prices.day_s, end_s
        return self.source.draw_jobs(rng, count, *day, lead_s=slot_s)

    def cars(self, rng: np.random.Generator, count: int) -> Cars:
        """Return one day's cars: the sessions, or the paper's cars that are most like them."""
        cars = Cars.plugged_in(*self.sessions(rng, count), self.category.slot_s)
        jobs, first_slots = cars.jobs, cars.first_slots
        if self.as_in_paper:
            charge_h = (-(-jobs.length_s // HOUR_S)).clip(PAPER_CHARGE_H[0], PAPER_CHARGE_H[-1])
            slack_h = jobs.slack_slots(first_slots, HOUR_S).clip(
                PAPER_SLACK_H[0], PAPER_SLACK_H[-1]
            )
            duration_s = HOUR_S * charge_h[:, None]
            deadline_s = HOUR_S * (first_slots + slack_h + charge_h)
            jobs = Jobs(np.full_like(duration_s, PAPER_POWER_W), duration_s, deadline_s)
        return Cars(jobs, first_slots)

    def forecast(self, rng: np.random.Generator, count: int) -> Outlook:
        """Return the outlook for `count` cars, with rates from a far larger, separate sample."""
        outlook = self.outlook
        batches = min(-(-10 * count // _FORECAST_BATCH), 30)
        rates = np.zeros((outlook.slots, self.category.arrival_cells))
        for _ in range(batches):
            sample = self.cars(rng, _FORECAST_BATCH)
            rates += sample.counts(self.category, outlook.first_slot, outlook.slots)
        return replace(outlook, arrivals={self.category.name: rates * (count / rates.sum())})


def paper_setting(inputs: Inputs) -> Setting:
    """Return the paper's 32 hours and its 15 clusters of 1.1 kW cars.

    Each session keeps its arrival. Its charging time and slack are clipped to the paper's hours.
    """
    pulses = [{"power_w": [PAPER_POWER_W], "duration_s": [HOUR_S * h]} for h in PAPER_CHARGE_H]
    # Every grid has a slack of 0, for requests that cannot wait. Here those clusters stay empty.
    category = Deferrable({"pulses": pulses, "slack_slots": [0, *PAPER_SLACK_H]}, HOUR_S)
    tail_s = HOUR_S * (PAPER_CHARGE_H[-1] + PAPER_SLACK_H[-1])
    prices = inputs.day(HOUR_S, tail_s)
    return Setting(category, prices, inputs.source, as_in_paper=True)


def session_setting(inputs: Inputs, slot_s: int = 900) -> Setting:
    """Return 36 hours of the sessions as they are, on the default grid."""
    category = Deferrable(Deferrable.default_grid(slot_s), slot_s)
    prices = inputs.day(slot_s, 12 * HOUR_S)
    return Setting(category, prices, inputs.source, as_in_paper=False)
