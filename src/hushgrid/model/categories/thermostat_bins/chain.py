"""One slot of the Markov chain: the paper's P^q(x′|x; t; b), under the homes' own rules.

A *state* is (held, on, bin). A *move* is what a unit does at the start of the slot: the first
4 × bins moves keep the state of the same number, and the other 2 × bins switch a free unit.
"""

from dataclasses import dataclass

import numpy as np

from hushgrid.model.arrays import Bools, Floats
from hushgrid.model.categories.thermostat_bins.grid import BinGrid
from hushgrid.model.thermal.clusters import ThermalCategory
from hushgrid.model.thermal.rooms import Rooms
from hushgrid.model.thermal.rules import Heading, may_switch, must_switch

SLICES = 6
"""Each bin is followed through the slot as this many slices, each of them uniform."""

MAX_TICKS = 10
UNLIKELY = 1e-4
"""Rarer transitions are dropped, which keeps the linear program sparse."""


@dataclass(frozen=True)
class Transition:
    """Every array runs over clusters first."""

    chance: Floats
    """Moves × states: where a unit is at the start of the next slot."""
    load_kw: Floats
    """Moves: the expected load of one unit."""
    allowed: Bools
    """Moves: whether the chance constraint permits it. Every state keeps at least one move."""


def transition(
    category: ThermalCategory, grid: BinGrid, clusters: Rooms, drop_mc: Floats, ambient_mc: float
) -> Transition:
    """Follow a slot in which the low edge is set back by `drop_mc`.

    Inside, the axes are cluster, just switched, on, bin and slice.
    """
    from scipy.special import ndtr

    count, slot_s = len(drop_mc), category.slot_s
    banded = clusters.within(clusters.low_mc - drop_mc, clusters.high_mc)
    rooms = banded.pick(np.arange(count), extra_axes=4)
    edges_mc = grid.edges_mc(clusters)[:, None, None]
    slice_mc = np.diff(edges_mc)[..., None] / SLICES
    start_mc = edges_mc[..., :-1, None] + slice_mc * (np.arange(SLICES) + 0.5)
    start_on = np.array([False, True]).reshape(2, 1, 1)
    noise_mc = grid.noise_mc * np.sqrt(slot_s / 3600)

    def below(limit_mc: Floats, mean_mc: Floats) -> Floats:
        """The chance that a uniform slice plus Gaussian noise ends below a limit."""
        z = (limit_mc - mean_mc + np.stack([slice_mc, -slice_mc]) / 2) / noise_mc
        integral = z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        return np.asarray(np.clip((integral[0] - integral[1]) * noise_mc / slice_mc, 0, 1))

    end_mc, on, resting, running = _follow(category, rooms, start_mc, start_on, ambient_mc)
    inner = [below(edges_mc[..., edge, None, None], end_mc) for edge in range(1, grid.bins)]
    cumulative = np.stack([np.zeros_like(end_mc), *inner, np.ones_like(end_mc)], axis=-1)
    # Whatever ends past the edge that it was heading for has switched by itself.
    at_edge = below(np.where(on, rooms.high_mc, rooms.low_mc), end_mc)[..., None]
    is_on = on[..., None]
    stayed = np.diff(np.where(is_on, np.minimum(cumulative, at_edge), cumulative.clip(at_edge)))
    turned = np.diff(cumulative) - stayed
    same = np.stack([~is_on, is_on], axis=-2)
    rested = same * (stayed * ~resting[..., None])[..., None, :]
    ended = same * stayed[..., None, :] + ~same * turned[..., None, :]

    kept, switched = (Heading(rooms, start_mc, s, ambient_mc) for s in (start_on, ~start_on))
    stuck_s = max(category.courtesy_s, slot_s) + category.guard_s
    willing = may_switch(kept, switched, stuck_s).mean(axis=-1)
    free = _by_move(rested.mean(axis=4) * willing[:, :, None, None])
    # The chain has no timers: a held unit is let go at the rate that gives the right mean wait.
    free[:, 1] *= min(slot_s / max(category.courtesy_s - slot_s, 1), 1)
    chance = np.stack([free, _by_move(ended.mean(axis=4)) - free], axis=4)
    chance = np.where(chance < UNLIKELY, 0, chance).reshape(count, 6 * grid.bins, 4 * grid.bins)

    unguarded_mc = rooms.drift(start_mc, start_on, ambient_mc, slot_s)
    risk = np.where(
        start_on, 1 - below(rooms.high_mc, unguarded_mc), below(rooms.low_mc, unguarded_mc)
    )
    return Transition(
        chance=chance / chance.sum(axis=-1, keepdims=True),
        load_kw=_by_move(running.mean(axis=-1)).reshape(count, -1) * clusters.power_kw[:, None],
        allowed=_allowed(risk.mean(axis=-1)[:, 0], grid.risk).reshape(count, -1),
    )


def _follow(
    category: ThermalCategory, rooms: Rooms, start_mc: Floats, start_on: Bools, ambient_mc: float
) -> tuple[Floats, Bools, Bools, Floats]:
    """Return the mean end level, the end state, whether it is still resting, and the share on."""
    ticks = min(max(round(category.slot_s / max(category.guard_s, 1)), 1), MAX_TICKS)
    tick_s = category.slot_s / ticks
    resting_s = np.array([0.0, category.courtesy_s]).reshape(2, 1, 1, 1)
    level_mc, on, resting_s = np.broadcast_arrays(start_mc, start_on, resting_s)
    running = np.zeros(level_mc.shape)
    for _ in range(ticks):
        kept, switched = (Heading(rooms, level_mc, state, ambient_mc) for state in (on, ~on))
        switch = (resting_s <= 0) & must_switch(kept, switched, category.guard_s)
        on = on ^ switch
        resting_s = np.where(switch, category.courtesy_s, resting_s) - tick_s
        running += on / ticks
        level_mc = rooms.drift(level_mc, on, ambient_mc, tick_s)
    return level_mc, on, resting_s > 0, running


def _by_move(outcome: Floats) -> Floats:
    """Turn the axes (just switched, on) into (kept free, kept held, switched; on before)."""
    return np.stack([outcome[:, 0], outcome[:, 0], outcome[:, 1, ::-1]], axis=1)


def _allowed(risk: Floats, limit: float) -> Bools:
    """Allow a state for the slot if it risks the band little, or less than the other state."""
    safe = (risk <= limit) | (risk <= risk[:, ::-1])
    return np.stack([safe, np.ones_like(safe), safe[:, ::-1]], axis=1)
