"""Baseline load and regulation capacity of clustered thermostats.

`rooms` stands for the clusters, `units` counts them, and `ambient_mc` runs over hours or slots.
"""

import numpy as np

from hushgrid.model.arrays import Bools, Floats
from hushgrid.model.thermal.rooms import Rooms
from hushgrid.model.thermal.rules import Heading, may_switch, must_switch

PAPER_HOLD_S = 19 * 60
"""The paper's υ, from 18 days of PJM's signal."""

STEP_TOLERANCE = 0.05
"""A step is held if the error is within this share of it, for all but this share of the time."""

STEP_TEST_UNITS = 64
STEP_TEST_TICKS = 40
BISECTIONS = 7

QUICK_SHARE = 1 / 3
"""Of the power and the storage within reach, the share that is offered without a step test."""


def baseline_kw(rooms: Rooms, units: Floats, ambient_mc: Floats) -> Floats:
    """Return the expected unmanaged load, L^base, at each ambient temperature."""
    load_kw: Floats = (units * rooms.power_kw * rooms.duty(ambient_mc[:, None])).sum(axis=1)
    return load_kw


def stationary_capacity_kw(
    rooms: Rooms, units: Floats, ambient_mc: Floats, narrowest_mc: float
) -> float:
    """Return M, the deviation that can be held for ever by cycling at an edge of the band.

    `narrowest_mc` is Θ, the least width of such a cycle.
    """
    width_mc = np.minimum(narrowest_mc, rooms.width_mc)
    top = rooms.within(rooms.high_mc - width_mc, rooms.high_mc)
    bottom = rooms.within(rooms.low_mc, rooms.low_mc + width_mc)
    least_kw, base_kw, most_kw = (baseline_kw(r, units, ambient_mc) for r in (bottom, rooms, top))
    return max(float(np.minimum(most_kw - base_kw, base_kw - least_kw).min()), 0.0)


def swing_kw(rooms: Rooms, ambient_mc: Floats) -> tuple[Floats, Floats]:
    """Return how far a unit's mean load can fall and rise; not at all if it does not cycle."""
    duty = rooms.duty(ambient_mc[:, None])
    power_kw = rooms.power_kw * ((duty > 0) & (duty < 1))
    return power_kw * duty, power_kw * (1 - duty)


def quick_capacity_kw(rooms: Rooms, units: Floats, ambient_mc: Floats) -> Floats:
    """Return a cautious stand-in for M′ at each ambient temperature, cheap enough for any slot."""
    lasting_kw = rooms.storage_kwh / 2 * 3600 / PAPER_HOLD_S
    down_kw, up_kw = (
        (units * np.minimum(room_kw, lasting_kw)).sum(axis=1)
        for room_kw in swing_kw(rooms, ambient_mc)
    )
    capacity_kw: Floats = QUICK_SHARE * np.minimum(down_kw, up_kw)
    return capacity_kw


def step_capacity_kw(
    rooms: Rooms, units: Floats, ambient_mc: Floats, *, hold_s: float, lockout_s: float
) -> float:
    """Return M′: the sum over clusters of the largest step, up and down, held for `hold_s`.

    Steps up are hardest in the weather that works the units most and steps down in the weather
    that works them least, so only the two extremes of `ambient_mc` are tried.
    """
    rooms, units = rooms.pick(units > 0), units[units > 0]
    extremes_mc = np.unique([ambient_mc.min(), ambient_mc.max()])
    # A step is a share of the cluster's rated power, and no larger than its swing either way.
    failed = np.minimum(*swing_kw(rooms, extremes_mc)).min(axis=0) / rooms.power_kw
    held = np.zeros_like(failed)
    for _ in range(BISECTIONS):
        step = (held + failed) / 2
        holds = _holds_step(rooms, extremes_mc, step, hold_s, lockout_s)
        held, failed = np.where(holds, step, held), np.where(holds, failed, step)
    return float(units @ (held * rooms.power_kw))


def _holds_step(
    clusters: Rooms, extremes_mc: Floats, step: Floats, hold_s: float, lockout_s: float
) -> Bools:
    """Simulate each cluster under the homes' rules. Axes: direction, weather, cluster, unit."""
    rooms = clusters.pick(np.arange(len(step)), extra_axes=1)
    ambient_mc = extremes_mc[:, None, None]
    tick_s = hold_s / STEP_TEST_TICKS
    duty = rooms.duty(ambient_mc)
    wanted = STEP_TEST_UNITS * (duty + np.array([1, -1]).reshape(2, 1, 1, 1) * step[:, None])
    # Levels, and running units among them, are spread evenly, so that no seed decides the result.
    unit = np.arange(STEP_TEST_UNITS)
    even = np.ones_like(wanted)
    level_mc = even * (rooms.low_mc + rooms.width_mc * (unit + 0.5) / STEP_TEST_UNITS)
    on = even * np.floor((unit + 1) * duty) > np.floor(unit * duty)
    locked_s = np.zeros_like(level_mc)
    # One unit is a large part of a test cluster; across real clusters this rounding cancels.
    tolerance = np.maximum(STEP_TOLERANCE * STEP_TEST_UNITS * step[:, None], 0.5)
    misses = np.zeros_like(wanted)
    for _ in range(STEP_TEST_TICKS):
        kept, switched = (Heading(rooms, level_mc, state, ambient_mc) for state in (on, ~on))
        forced = (locked_s <= 0) & must_switch(kept, switched, tick_s)
        free = (locked_s <= 0) & ~forced & may_switch(kept, switched, lockout_s + tick_s)
        lacking = np.rint(wanted - (on ^ forced).sum(axis=-1, keepdims=True))
        switch = forced | _most_urgent(level_mc, free & (on == (lacking < 0)), lacking)
        on = on ^ switch
        misses += np.abs(on.sum(axis=-1, keepdims=True) - wanted) > tolerance
        locked_s = np.where(switch, lockout_s, locked_s) - tick_s
        level_mc = rooms.drift(level_mc, on, ambient_mc, tick_s)
    return np.asarray((misses <= STEP_TOLERANCE * STEP_TEST_TICKS).all(axis=(0, 1, 3)))


def _most_urgent(level_mc: Floats, able: Bools, lacking: Floats) -> Bools:
    """Choose the `lacking` lowest of the able units, or the highest if it is negative."""
    order = np.where(able, np.sign(lacking) * level_mc, np.inf).argsort(axis=-1)
    chosen = np.empty_like(able)
    np.put_along_axis(chosen, order, np.arange(able.shape[-1]) < np.abs(lacking), axis=-1)
    return able & chosen
