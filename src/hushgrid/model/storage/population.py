"""The load plasticity of stores.

Identical stores can do together exactly what one store of their summed size can, even in whole
numbers. So the paper's flows d_{x,x'} need no variables: each cohort is one tank. When cohorts
are too many for a quick solve, neighbours of one kind and deadline share a tank with their summed
limits. That overstates what they can do later on, but never in the present slot.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.model.category import Outlook
from hushgrid.model.linear import LinearProgram, Name
from hushgrid.model.market import row_starts
from hushgrid.model.stategraph.population import Cohorts, GraphPopulation
from hushgrid.model.storage.cheapest import WEAR_PER_MWH
from hushgrid.model.storage.ladder import Ladder
from hushgrid.model.storage.pooling import split

_VARIABLE_BUDGET = 5000
_TWO_WAY_WEIGHT = 6
_ARRIVAL_WEIGHT = 0.1
"""Pooling different arrival times does less harm than pooling different needs."""


class Tanks(NamedTuple):
    """Limits by tank and slot, in levels: on the gain in a slot, and on the gain by its end."""

    least_rate: Floats
    most_rate: Floats
    least_gain: Floats
    most_gain: Floats
    level_kw: Floats
    """What a level draws. The unused part of the last one is spread over all of them."""
    state: Ints
    """A state of the tank's kind."""
    whole: Bools
    """Whether its limits are whole numbers, so that an integer solve can keep to them."""
    owner: Ints
    """By which the next slot's program knows it: its deadline, its kind and its rank by need."""

    def in_steps(self, first: Ints) -> "Tanks":
        """Return the limits by step, where each step is the slots from one of `first` on."""
        last = np.append(first[1:], self.level_kw.shape[1]) - 1
        return self._replace(
            least_rate=np.add.reduceat(self.least_rate, first, axis=1),
            most_rate=np.add.reduceat(self.most_rate, first, axis=1),
            least_gain=self.least_gain[:, last],
            most_gain=self.most_gain[:, last],
            level_kw=self.level_kw[:, first],
        )


class StorePopulation(GraphPopulation):
    graph: Ladder

    def constrain(
        self, program: LinearProgram, load_rows: Ints, outlook: Outlook
    ) -> Callable[[Floats], Floats]:
        present, lowest, cohort, move, _ = self._choices(outlook)
        size, state, first_slot, due_slot, _ = cohorts = self._with_forecast(present, outlook)
        late = self.graph.need_slots[state] > due_slot - first_slot
        late_kw = self._flat_out_kw(size[late], state[late], first_slot[late], outlook.slots)
        program.add_constants(load_rows, late_kw)
        if late.all():
            return lambda solution: np.zeros(0)

        tank = np.full(len(size), -1)
        tank[~late] = self._share_tanks(cohorts, ~late, outlook.slots)
        tanks = self._limits(cohorts, tank, outlook)
        first_gain = self._add_tanks(program, load_rows, tanks)

        floor = np.zeros(len(tanks.state) + 1)  # Late cohorts fall into the spare last entry.
        lowest_gain = present.state - self.graph.to[present.state, lowest]
        np.add.at(floor, tank[: present.present], present.size * lowest_gain)
        count, option_tank = present.size[cohort], tank[cohort]
        rank = self.graph.rank[present.state[cohort], move]
        ahead = floor[option_tank] + _ahead(option_tank, rank, count)
        return lambda solution: np.clip(first_gain(solution)[option_tank] - ahead, 0, count)

    def _share_tanks(self, cohorts: Cohorts, which: Bools, slots: int) -> Ints:
        """Return a tank for each of these cohorts, as many tanks as the budget allows."""
        state, first_slot, due_slot = (
            column[which] for column in (cohorts.state, cohorts.first_slot, cohorts.due_slot)
        )
        graph, coming = self.graph, np.flatnonzero(which) >= cohorts.present
        deadline = np.unique(due_slot, return_inverse=True)[1]
        family = (deadline * len(graph.kinds) + graph.kind[state]) * 3
        family += np.where(coming, 2, (graph.depth[state] == 1) & (graph.unused[state] > 0))
        variables = np.minimum(due_slot, slots) - first_slot
        variables *= np.where(graph.discharge[state] > 0, _TWO_WAY_WEIGHT, 1)
        traits = np.array([graph.depth[state] / graph.charge[state], first_slot * _ARRIVAL_WEIGHT])
        power_w = cohorts.size[which] * graph.level_w[state] * graph.charge[state]
        return split(family, traits, power_w, variables, _VARIABLE_BUDGET)

    def _limits(self, cohorts: Cohorts, tank: Ints, outlook: Outlook) -> Tanks:
        """Sum each tank's limits. Arrivals forecast for one slot count at their mean depth."""
        graph, slots, index = self.graph, outlook.slots, np.flatnonzero(tank >= 0)
        apart = np.where(index < cohorts.present, index, cohorts.first_slot[index])
        key = tank[index] * (slots + cohorts.present) + apart
        _, first, member = np.unique(key, return_index=True, return_inverse=True)
        size = np.bincount(member, cohorts.size[index])
        depth = np.bincount(member, cohorts.size[index] * graph.depth[cohorts.state[index]]) / size
        first = index[first]
        least, most = _gain_range(graph, cohorts, first, depth.round(9), slots)
        state = cohorts.state[first]
        least_rate = np.maximum(least[:, 1:] - most[:, :-1], -graph.discharge[state, None])
        most_rate = np.minimum(most[:, 1:] - least[:, :-1], graph.charge[state, None])
        here = np.arange(slots) < cohorts.due_slot[first, None]

        starts = np.flatnonzero(np.diff(tank[first], prepend=-1))

        def total(each: Floats) -> Floats:
            return np.add.reduceat(each * size[:, None], starts)

        # In the present slot it is known who is on the last level: they have tanks of their own.
        unused = total(graph.unused[state, None]) / total(depth[:, None].clip(1))
        unused = np.tile(unused, slots)
        unused[(first[starts] < cohorts.present) & (depth[starts] > 1), 0] = 0
        return Tanks(
            total(least_rate * here),
            total(most_rate * here),
            total(least[:, 1:]),
            total(most[:, 1:]),
            (1 - unused) * graph.level_w[state[starts], None] / 1000,
            state[starts],
            np.bincount(tank[index], cohorts.size[index] % 1) == 0,
            _owners(graph, cohorts, first[starts], outlook.first_slot),
        )

    def _add_tanks(
        self, program: LinearProgram, load_rows: Ints, tanks: Tanks
    ) -> Callable[[Floats], Floats]:
        """Add the tanks, and return the map from a solution to their gains in the first slot."""
        first = row_starts(load_rows)
        tanks, load_rows = tanks.in_steps(first), load_rows[first]
        tank, step = np.nonzero((tanks.least_rate < 0) | (tanks.most_rate > 0))
        least, most = tanks.least_rate[tank, step], tanks.most_rate[tank, step]
        level_kw = tanks.level_kw[tank, step]
        sells = np.flatnonzero(least < 0)
        whole = tanks.whole[tank]

        def name(what: str, which: Ints | Bools | slice) -> Name:
            return Name(
                f"{self.category.name} {what}", first[step[which]], tanks.owner[tank[which]]
            )

        bought = program.add_variables(
            len(tank),
            lower=least.clip(0),
            upper=most.clip(0),
            counts=whole,
            name=name("bought", slice(None)),
        )
        sold = program.add_variables(
            len(sells),
            upper=-least[sells],
            cost=WEAR_PER_MWH * level_kw[sells] * self.category.slot_s / 3_600_000,
            counts=whole[sells],
            name=name("sold", sells),
        )
        program.add_terms(load_rows[step], bought, level_kw)
        program.add_terms(load_rows[step[sells]], sold, -level_kw[sells])

        # A tank that only fills needs its level checked just once, at the end.
        checked = (np.diff(tank, append=-1) != 0) | (self.graph.discharge[tanks.state[tank]] > 0)
        at = tank[checked], step[checked]
        gain = program.add_variables(
            len(at[0]),
            lower=tanks.least_gain[at],
            upper=tanks.most_gain[at],
            name=name("gain", checked),
        )
        balance = program.add_rows(len(gain), name=name("gain", checked))
        carried = np.flatnonzero(np.diff(at[0]) == 0)
        next_check = balance[checked.cumsum() - checked]
        program.add_terms(balance, gain, -1)
        program.add_terms(balance[carried + 1], gain[carried])
        program.add_terms(next_check, bought)
        program.add_terms(next_check[sells], sold, -1)

        def first_gain(solution: Floats) -> Floats:
            net = solution[bought]
            net[sells] -= solution[sold]
            return np.bincount(tank, net * (step == 0), len(tanks.state)).astype(np.float64)

        return first_gain


def _owners(graph: Ladder, cohorts: Cohorts, which: Ints, first_slot: int) -> Ints:
    state = cohorts.state[which]
    family = (first_slot + cohorts.due_slot[which]) * len(graph.kinds) + graph.kind[state]
    family = 2 * family + (which >= cohorts.present)
    rank = _ahead(family, graph.depth[state], np.ones(len(which))).astype(np.int64)
    return np.asarray(family * _VARIABLE_BUDGET + rank)


def _gain_range(
    graph: Ladder, cohorts: Cohorts, which: Ints, depth: Floats, slots: int
) -> tuple[Floats, Floats]:
    """Return the least and most levels that one store can have gained at each slot boundary."""
    state, first_slot = cohorts.state[which, None], cohorts.first_slot[which, None]
    window = cohorts.due_slot[which, None] - first_slot
    elapsed = np.clip(np.arange(slots + 1) - first_slot, 0, window)
    lacking = depth[:, None] - graph.target_depth[state]
    most = np.minimum(depth[:, None], graph.charge[state] * elapsed)
    least = np.maximum(depth[:, None] - graph.empty_depth[state], -graph.discharge[state] * elapsed)
    least = np.maximum(least, lacking - graph.charge[state] * (window - elapsed))
    # Work due after the horizon must keep pace, or putting it off would look free.
    on_pace = np.where(elapsed < window, np.ceil(lacking * elapsed / window), lacking)
    least[:, -1] = np.maximum(least[:, -1], on_pace[:, -1])
    return np.minimum(least, most), most


def _ahead(queue: Ints, rank: Ints, count: Floats) -> Floats:
    """Return how many stand before each entry in its queue, lower ranks first."""
    order = np.lexsort((rank, queue))
    before = count[order].cumsum() - count[order]
    ahead = np.empty_like(count)
    ahead[order] = before - before[np.searchsorted(queue[order], queue[order])]
    return ahead
