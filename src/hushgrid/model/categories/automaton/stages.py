"""The state graph of an automaton: its modes, where it may wait, then the insides of its stages."""

from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import Grid
from hushgrid.model.fields import MAX_POWER_W, whole, wholes
from hushgrid.model.stategraph.category import entries
from hushgrid.model.stategraph.graph import MAX_STATES, Move, State, StateGraph

_MAX_STAGES = 32
_MAX_MODES = 64


class Stage(NamedTuple):
    """An edge of the paper's graph, with its load ℓ_x(t). It leads to a higher mode."""

    source: int
    target: int
    profile_w: list[int]


class StageGraph(StateGraph):
    """A mode that no stage leaves is final. Stage i has threshold i."""

    def __init__(self, grid: Grid) -> None:
        self.stages = stages = _read_stages(grid)
        self.modes = max(stage.target for stage in stages) + 1
        need = [0] * self.modes
        self.least_kw = np.zeros(self.modes)
        """By mode, the least sum of slot loads with which the job can be completed."""
        for mode in sorted({stage.source for stage in stages}, reverse=True):
            leaving = [stage for stage in stages if stage.source == mode]
            need[mode] = min(len(each.profile_w) + need[each.target] for each in leaving)
            self.least_kw[mode] = min(
                sum(each.profile_w) / 1000 + self.least_kw[each.target] for each in leaving
            )

        states = [State([Move(mode, 0)], need[mode], 0) for mode in range(self.modes)]
        ahead = [(mode, 0) for mode in range(self.modes)]
        self.stage_move = []
        for index, (source, target, profile_w) in enumerate(stages):
            path = [*range(len(states), len(states) + len(profile_w) - 1), target]
            for elapsed in range(1, len(profile_w)):
                left = len(profile_w) - elapsed
                states.append(
                    State([Move(path[elapsed], profile_w[elapsed])], left + need[target], 0)
                )
                ahead.append((target, left))
            moves, _, fastest = states[source]
            self.stage_move.append(len(moves))
            if not fastest and len(profile_w) + need[target] == need[source]:
                fastest = len(moves)
            start = Move(path[0], profile_w[0], index)
            states[source] = State([*moves, start], need[source], fastest)
        super().__init__(states, [0] * len(stages))

        self.next_mode, self.busy_slots = np.array(ahead, dtype=np.int64).T
        """By state, the mode that it is in or bound for, and the slots until it is there."""
        flat_out_kw = self.flat_out_kw(np.arange(self.modes), max(need) + 1)
        self.left_kw = flat_out_kw[:, ::-1].cumsum(axis=1)[:, ::-1]
        """By mode and slots spent flat out, the sum of the slot loads still to come."""

    def cheapest_moves(self, due_slot: Ints, price: Floats) -> Ints:
        """Return slots × deadlines × states: the move of least cost, by backward induction."""
        best = np.zeros((len(price), len(due_slot), self.size), dtype=np.int64)
        onward = np.zeros(best.shape[1:])
        for slot in reversed(range(len(price))):
            allowed = self.allowed(np.arange(self.size), due_slot[:, None] - slot)
            cost = np.where(allowed, self.power_kw * price[slot] + onward[:, self.to], np.inf)
            best[slot], onward = cost.argmin(axis=2), cost.min(axis=2)
        return best


def _read_stages(grid: Grid) -> list[Stage]:
    stages: list[Stage] = []
    for entry in entries(grid, "stages", _MAX_STAGES):
        source = whole(entry, "from", 0, _MAX_MODES - 2)
        target = whole(entry, "to", source + 1, _MAX_MODES - 1)
        profile_w = wholes(entry, "profile_w", 0, MAX_POWER_W, MAX_STATES)
        first_w = [stage.profile_w[0] for stage in stages if stage.source == source]
        if profile_w[0] < max([1, *first_w]):
            raise ValueError(
                f"profile_w of stage {len(stages)} must start above 0, "
                "and no lower than that of an earlier stage from the same mode"
            )
        stages.append(Stage(source, target, profile_w))
    states = max(stage.target for stage in stages) + 1
    states += sum(len(stage.profile_w) - 1 for stage in stages)
    if states > MAX_STATES:
        raise ValueError(f"stages give {states} states; the limit is {MAX_STATES}")
    return stages
