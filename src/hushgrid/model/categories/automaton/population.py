"""The load plasticity of automata: for each deadline, a flow of counts between modes over time."""

from collections.abc import Callable

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.automaton.stages import StageGraph
from hushgrid.model.category import Outlook
from hushgrid.model.linear import LinearProgram, Name
from hushgrid.model.stategraph.population import GraphPopulation


class AutomatonPopulation(GraphPopulation):
    graph: StageGraph

    def constrain(
        self, program: LinearProgram, load_rows: Ints, outlook: Outlook
    ) -> Callable[[Floats], Floats]:
        present, _, cohort, move, _ = self._choices(outlook)
        size, state, first_slot, due_slot, _ = cohorts = self._with_forecast(present, outlook)
        graph, slots = self.graph, outlook.slots
        late = graph.need_slots[state] > due_slot - first_slot
        mode, free_slot = graph.next_mode[state], first_slot + graph.busy_slots[state]
        free = ~late & (free_slot < slots) & (graph.need_slots[mode] > 0)
        # A stage under way runs to its end: book all flat out, less what is left to choose.
        program.add_constants(
            load_rows,
            self._flat_out_kw(size, state, first_slot, slots)
            - self._flat_out_kw(size[free], mode[free], free_slot[free], slots),
        )
        if not free.any():
            return lambda solution: np.zeros(0)

        dues = np.unique(due_slot[free])
        supply = np.zeros((len(dues), graph.modes, slots))
        np.add.at(
            supply, (dues.searchsorted(due_slot[free]), mode[free], free_slot[free]), size[free]
        )
        pace_rows = program.add_rows(
            len(dues), lower=self._pace_kw(dues, supply), upper=np.inf, name=Name("pace", dues)
        )
        first_moves = self._add_flows(program, load_rows, pace_rows, dues, supply)

        at = dues.searchsorted(cohorts.due_slot[cohort]), cohorts.state[cohort]
        share = present.size[cohort] / supply[*at, 0]
        variables = first_moves[at]
        at_least = (variables >= 0) & (np.arange(graph.width) >= move[:, None])
        return lambda solution: (solution[variables] * at_least).sum(axis=1) * share

    def _pace_kw(self, dues: Ints, supply: Floats) -> Floats:
        """Return the load that keeps jobs due after the horizon on pace: delay is not free."""
        left_kw, slots = self.graph.left_kw, supply.shape[2]
        within = slots - np.arange(slots)
        most_kw = left_kw[:, :1] - left_kw[:, within.clip(max=left_kw.shape[1] - 1)]
        share = within / np.maximum(dues[:, None, None] - np.arange(slots), 1)
        each_kw = np.minimum(share * self.graph.least_kw[:, None], most_kw)
        return np.where(dues > slots, (supply * each_kw).sum(axis=(1, 2)), 0.0)

    def _add_flows(
        self, program: LinearProgram, load_rows: Ints, pace_rows: Ints, dues: Ints, supply: Floats
    ) -> Ints:
        """Return the first slot's variables by deadline, mode and move; -1 where there is none."""
        graph, slots = self.graph, supply.shape[2]
        need = graph.need_slots[: graph.modes, None]
        reached = supply.cumsum(axis=2) > 0
        for source, target, profile_w in sorted(graph.stages):
            reached[:, target, len(profile_w) :] |= reached[:, source, : -len(profile_w)]
        live = reached & (need > 0) & (np.arange(slots) + need <= dues[:, None, None])
        balance = np.full(supply.shape, -1)
        owner = (program.first_slot + dues[:, None]) * graph.modes + np.arange(graph.modes)
        row, mode, slot = np.nonzero(live)
        balance[live] = program.add_rows(
            len(slot),
            lower=supply[live],
            upper=supply[live],
            name=Name("mode", slot, owner[row, mode]),
        )
        whole = (supply % 1 == 0).all(axis=(1, 2))
        first_moves = np.full((len(dues), graph.modes, graph.width), -1)

        waits = [(mode, mode, [0]) for mode in range(graph.modes)]
        moves = [0] * graph.modes + graph.stage_move
        for (source, target, profile_w), move in zip([*waits, *graph.stages], moves, strict=True):
            end_slot = np.arange(slots) + len(profile_w)
            row, slot = np.nonzero(live[:, source] & (end_slot + need[target] <= dues[:, None]))
            if not len(row):
                continue
            name = Name(f"move {move}", slot, owner[row, source])
            starts = program.add_variables(len(row), counts=whole[row], name=name)
            first_moves[row[slot == 0], source, move] = starts[slot == 0]
            program.add_terms(balance[row, source, slot], starts)
            if need[target]:
                lands = end_slot[slot] < slots
                landing = balance[row[lands], target, end_slot[slot[lands]]]
                program.add_terms(landing, starts[lands], -1)
            if move:
                profile_kw = np.array(profile_w) / 1000
                start, offset = np.nonzero(slot[:, None] + np.arange(len(profile_kw)) < slots)
                program.add_terms(
                    load_rows[slot[start] + offset], starts[start], profile_kw[offset]
                )
                paced = dues[row[start]] > slots
                start, offset = start[paced], offset[paced]
                program.add_terms(pace_rows[row[start]], starts[start], profile_kw[offset])
        return first_moves
