"""The state graph of stores. A state is a kind of store and a depth: its levels below full."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushgrid.model.category import COIN_RANGE, Grid
from hushgrid.model.fields import whole
from hushgrid.model.stategraph.graph import MAX_STATES, Move, State, StateGraph


class Kind(NamedTuple):
    """The paper's (E^q, ρ^q, G^q), in levels. Gaining one level in a slot draws `level_w`."""

    level_w: int
    levels_below_target: int
    levels_above_target: int = 0
    charge_levels: int = 1
    discharge_levels: int = 0

    @property
    def levels(self) -> int:
        return self.levels_below_target + self.levels_above_target

    @property
    def plain(self) -> bool:
        """Whether it is simply on or off until it reaches its target."""
        return self.charge_levels == 1 and not (self.levels_above_target or self.discharge_levels)


class Ladder(StateGraph):
    """Kinds follow one another, each from full to empty. The arrays run over states.

    Needs are rounded up to whole levels, so the last slot of a plain kind is only partly used.
    The aggregator expects the grid's `last_slot_percent` of it; homes do not use this figure.
    """

    def __init__(self, kinds: Sequence[Kind], grid: Grid) -> None:
        last_percent = whole({"last_slot_percent": 100, **grid}, "last_slot_percent", 1, 100)
        sizes = [kind.levels + 1 for kind in kinds]
        if sum(sizes) > MAX_STATES:
            raise ValueError(f"the grid has {sum(sizes)} states; the limit is {MAX_STATES}")
        self.kinds = kinds
        self.full_state = [sum(sizes[:index]) for index in range(len(kinds))]
        states = [
            _state(kind, index, self.full_state[index], depth)
            for index, kind in enumerate(kinds)
            for depth in range(kind.levels + 1)
        ]
        super().__init__(states, [_discharge_ranks(kind) * COIN_RANGE for kind in kinds])
        self.kind = np.repeat(np.arange(len(kinds)), sizes)
        self.depth = np.concatenate([np.arange(size) for size in sizes])
        columns = np.array(kinds, dtype=np.int64)[self.kind].T
        self.level_w, below, self.target_depth, self.charge, self.discharge = columns
        self.empty_depth = below + self.target_depth
        plain = np.array([kind.plain for kind in kinds])[self.kind]
        self.unused = plain * (1 - last_percent / 100)
        """The share of the top level that is expected to stay empty."""
        self.power_kw[plain & (self.depth == 1)] *= last_percent / 100


def _discharge_ranks(kind: Kind) -> int:
    return kind.levels if kind.discharge_levels else 0


def _state(kind: Kind, threshold: int, full_state: int, depth: int) -> State:
    """Rank the moves so that discharging stops before charging starts, the emptiest first."""
    least, most = -min(kind.discharge_levels, kind.levels - depth), min(kind.charge_levels, depth)
    moves = []
    for gain in range(least, most + 1):
        rank = kind.levels - 1 - (depth - gain) + (_discharge_ranks(kind) if gain > 0 else 0)
        moves.append(Move(full_state + depth - gain, gain * kind.level_w, threshold, max(rank, 0)))
    lacking = max(depth - kind.levels_above_target, 0)
    return State(moves, -(-lacking // kind.charge_levels), min(most, lacking) - least)
