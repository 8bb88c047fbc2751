"""Each neighbourhood's transformer: its limit, and the base load that it carries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.testbed.run.base_load import (
    BaseLoad,
    MeterDays,
    meter_files,
    read_meter_days,
    synthetic_meters,
)
from hushgrid.testbed.run.days import local_days
from hushgrid.testbed.run.demand import Habits
from hushgrid.testbed.run.scenario import Network

if TYPE_CHECKING:
    from hushgrid.testbed.run.world import World


@dataclass(frozen=True)
class Transformers:
    """Arrays are neighbourhoods × the run's slots."""

    limit_kw: Floats
    base_forecast_kw: Floats
    """From other days: all that a collector may know of its base load."""
    usual_kw: Mapping[str, Floats]
    """By category, from other days: its mean load when unmanaged."""
    base_kw: Floats
    """Ground truth."""
    home_share: Floats
    """Each neighbourhood's share of all homes."""


def size_transformers(world: "World", network: Network, habits: Sequence[Habits]) -> Transformers:
    """Give each a multiple of its mean daily peak in an unmanaged week. Raises InputError."""
    scenario, slots = world.scenario, world.slots
    base = BaseLoad(_meters(world, network), world.collector_of, scenario.slot_s, world.rng("base"))
    week = [world.days[0]._replace(weekend=weekday >= 5) for weekday in range(7)]
    day_slots = range(slots.start, slots.start + week[0].length_s // scenario.slot_s)
    week_kw = np.array([base.drawn_kw([day], day_slots, past=True) for day in week])
    past_kw = {each.category.name: np.array(list(each.past_load_kw(week))) for each in habits}
    week_kw += sum(past_kw.values())
    ratios = world.rng("limits").permutation(np.linspace(*network.limit_range, scenario.collectors))
    limit_kw = np.outer(ratios * week_kw.max(axis=2).mean(axis=0), np.ones(len(slots)))
    hour = np.arange(len(slots)) * scenario.slot_s / 3600
    for cut in network.reductions:
        place = slice(None) if cut.neighbourhood is None else cut.neighbourhood
        limit_kw[place, (cut.from_hour <= hour) & (hour < cut.from_hour + cut.hours)] *= cut.share
    # A run that verifies lasts into the second day after its own.
    days = local_days(world.day, scenario.days + 2)
    transformers = Transformers(
        limit_kw,
        base.forecast_kw(days, slots),
        {
            name: each.mean(axis=0).take(np.arange(len(slots)), axis=1, mode="wrap")
            for name, each in past_kw.items()
        },
        base.drawn_kw(days, slots),
        np.bincount(world.collector_of) / scenario.homes,
    )
    if hopeless := int((transformers.base_forecast_kw > limit_kw).any(axis=1).sum()):
        world.notes.append(
            f"In {hopeless} of {scenario.collectors} neighbourhoods the usual base load alone "
            "exceeds the limit at times. No dispatch can prevent that overload."
        )
    return transformers


def _meters(world: "World", network: Network) -> list[MeterDays]:
    if network.meters is None:
        return synthetic_meters(world.rng("households"))
    meters: list[MeterDays] = []
    noted: dict[str, list[str]] = {}
    for file in meter_files(network.meters):
        days, notes = read_meter_days(file, world.scenario.reading("meters"), world.date)
        meters.append(days)
        for note in notes:
            noted.setdefault(note, []).append(file.name)
    for note, (name, *others) in noted.items():
        world.notes.append(f"{name}{f' and {len(others)} more' if others else ''}: {note}")
    return meters
