"""The aggregator's side of the state-bin model, and its model-predictive control."""

from collections.abc import Callable

import numpy as np

from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.model.categories.thermostat_bins.chain import Transition, transition
from hushgrid.model.categories.thermostat_bins.grid import BinGrid, Windows
from hushgrid.model.category import COIN_RANGE, Counts, Options, Outlook
from hushgrid.model.linear import LinearProgram, Name
from hushgrid.model.thermal.clusters import ThermalCategory
from hushgrid.model.thermal.population import (
    NEGLIGIBLE,
    ThermalPopulation,
    scaled,
    switching,
    thresholds,
)
from hushgrid.model.thermal.store import PLANNED_SHARE, PLANNED_SWING, Store

SWITCH_SHARE = 0.1
"""What a switch costs, as a share of the mean cost of a kW for a slot.

This spares needless switches, yet is below the penalty for a unit that is off the bid for a slot.
"""

# Where energy is free, a needless switch should still cost something.
_LEAST_PRICE_PER_MWH = 0.01

LONGEST_WAIT_S = 86_400


class BinPopulation(ThermalPopulation):
    """Counts by cluster and state. An option is to run a free unit of one cluster and bin."""

    def __init__(self, category: ThermalCategory, grid: BinGrid) -> None:
        room, window = np.divmod(np.arange(category.cluster_count), len(grid.windows.start_min))
        rooms = category.clusters.rooms().pick(room)
        super().__init__(category, rooms, (category.cluster_count, 4 * grid.bins))
        self._category, self._grid = category, grid
        self._windows = Windows(grid.windows.start_min[window], grid.windows.length_min[window])
        self._free = np.arange(2 * grid.bins)
        self._switched = self._free + 4 * grid.bins
        self._source = np.append(np.arange(4 * grid.bins), self._free)
        edges_mc = grid.edges_mc(rooms)
        self._centres_mc = (edges_mc[:, :-1] + edges_mc[:, 1:]) / 2
        above_low = (self._centres_mc - rooms.low_mc[:, None]) / rooms.width_mc[:, None]
        self._stored_kwh = np.tile(above_low * rooms.storage_kwh[:, None], 4)
        self._known: dict[tuple[float, bytes, bytes], Transition] = {}

    def observe(self, slot: int, counts: Counts, expected_arrivals: Floats) -> None:
        arrivals = self._count_events(slot, counts, expected_arrivals)
        prior = self.predicted + self._entering(np.maximum(arrivals, 0), float(self.ambient_mc))
        # A cluster with no known state yet is taken to be spread over its band.
        in_band = np.zeros_like(self._centres_mc)
        in_band[prior.sum(axis=1) == 0, self._grid.setback_bins :] = 1
        units = self._units()
        prior = scaled(prior + self._entering(in_band, float(self.ambient_mc)), units)
        seen = self._corrected(prior, counts)
        self.occupancy = scaled(np.where(seen.any(axis=1, keepdims=True), seen, prior), units)

    def options(self, outlook: Outlook) -> Options:
        step = self._present_step(outlook)
        choice = self._choice(step)
        idle = self._moves(self.occupancy, step, switching(choice, np.zeros_like(choice)))
        gain_kw = step.load_kw[:, self._switched] - step.load_kw[:, self._free]
        gain_kw[:, self._grid.bins :] *= -1
        # Running units come first, the lowest ahead, so none is stopped for another to start.
        rooms = self._rooms.pick(np.arange(len(choice)), extra_axes=1)
        ambient_mc = self._weather(outlook)[0]
        drop_mc = self._drops_mc(outlook)[0, :, None]
        set_back = rooms.within(rooms.low_mc - drop_mc, rooms.high_mc)
        wait_s = np.minimum(set_back.edge_s(self._centres_mc, False, ambient_mc), LONGEST_WAIT_S)
        height = np.broadcast_to((np.arange(self._grid.bins) + 0.5) / self._grid.bins, wait_s.shape)
        laxity = np.hstack([1 + wait_s / self._slot_s, height]).ravel()
        return Options(
            floor_kw=float((idle * step.load_kw).sum()),
            count=choice.ravel(),
            power_kw=np.maximum(gain_kw, NEGLIGIBLE).ravel(),
            deadline_slots=laxity + 1,
            laxity_slots=laxity,
        )

    def constrain(
        self, program: LinearProgram, load_rows: Ints, outlook: Outlook
    ) -> Callable[[Floats], Floats]:
        """Follow the chain for the grid's `lookahead_slots`, and then only each cluster's mean.

        The variables are expected counts, so they stay fractional in an integer solve.
        """
        choice = self._choice(self._present_step(outlook))
        used = self._expected_units(outlook)[-1] > 0
        if not used.any():
            return lambda _: np.zeros(choice.size)
        arrivals, weather_mc = self._arrivals(outlook), self._weather(outlook)
        drops_mc = self._drops_mc(outlook)
        detailed = min(self._grid.lookahead_slots, outlook.slots)
        price_per_mwh = max(np.abs(outlook.price_per_mwh).mean(), _LEAST_PRICE_PER_MWH)
        switch_cost = SWITCH_SHARE * price_per_mwh * self._slot_s / 3_600_000
        clusters = np.flatnonzero(used)
        planned: list[tuple[Ints, Transition]] = []
        usual = np.zeros_like(self.occupancy[used])
        for slot in range(detailed):
            step = self._step(used, drops_mc[slot], weather_mc[slot])
            new = self._entering(arrivals[slot], weather_mc[slot]) + self.occupancy * (slot == 0)
            name = Name(f"{self._name} ahead {slot}", owner=clusters)
            moves = self._add_slot(program, step, new[used], planned[-1] if planned else None, name)
            program.add_costs(moves[:, self._switched], switch_cost)
            program.add_terms(load_rows[slot], moves, step.load_kw)
            planned.append((moves, step))
            usual = _after(self._moves(usual + new[used], step, np.zeros(1)), step)

        moves, step = planned[-1]
        left_kwh = np.einsum("qms,qs->qm", step.chance, self._stored_kwh[used])
        usual_kwh = (usual * self._stored_kwh[used]).sum(axis=1)
        if detailed < outlook.slots:
            store = self._store(outlook, used, detailed)
            power, left_rows = store.add_to(
                program, outlook, self._slot_s, usual_kwh, Name(self._name, owner=clusters)
            )
            program.add_terms(load_rows[detailed:, None], power)
        else:
            left_rows = program.add_rows(len(usual_kwh), lower=usual_kwh, upper=np.inf)
        program.add_terms(left_rows[:, None], moves, left_kwh)

        def taken(solution: Floats) -> Floats:
            first = np.maximum(solution[planned[0][0]], 0)
            kept, switched = first[:, self._free], first[:, self._switched]
            share = np.zeros((len(choice), len(self._free)))
            share[used] = switched / np.maximum(kept + switched, NEGLIGIBLE)
            # For a running unit, to take the option is to stay as it is.
            return switching(choice, choice * share.reshape(choice.shape)).ravel()

        return taken

    def commit(self, taken: Floats, outlook: Outlook) -> Ints:
        self.ambient_mc = np.array(self._weather(outlook)[0])
        step = self._present_step(outlook)
        choice = self._choice(step)
        switched = switching(choice, taken)
        self.predicted = _after(self._moves(self.occupancy, step, switched), step)
        forced = ~step.allowed[:, self._free].ravel()
        return np.where(forced, COIN_RANGE, thresholds(switched, choice))

    def _entering(self, arrivals: Floats, ambient_mc: float) -> Floats:
        """Spread arrivals over states: running by their cluster's duty, and held unless cycling."""
        duty = self._rooms.duty(ambient_mc)
        cycling = (duty > 0) & (duty < 1)
        share = (
            np.stack([cycling, ~cycling], 1)[:, :, None] * np.stack([1 - duty, duty], 1)[:, None]
        )
        by_bin = np.broadcast_to(arrivals.reshape(len(duty), -1), self._centres_mc.shape)
        return np.asarray(share[..., None] * by_bin[:, None, None]).reshape(self.occupancy.shape)

    def _drops_mc(self, outlook: Outlook) -> Floats:
        """Slots × clusters: the least setback of each slot, which is at one of its ends."""
        times_s = (outlook.first_slot + np.arange(outlook.slots + 1))[:, None] * self._slot_s
        waits_s = self._windows.wait_s(times_s) - self._category.courtesy_s - self._category.guard_s
        wait_s = np.minimum(waits_s[:-1], waits_s[1:])
        return self._grid.drop_mc(self._rooms, wait_s, self._weather(outlook)[:, None])

    def _step(self, used: Bools, drop_mc: Floats, ambient_mc: float) -> Transition:
        key = (ambient_mc, used.tobytes(), drop_mc[used].tobytes())
        if key not in self._known:
            if len(self._known) > 2 * self._grid.lookahead_slots + 2:
                del self._known[next(iter(self._known))]
            rooms = self._rooms.pick(used)
            self._known[key] = transition(
                self._category, self._grid, rooms, drop_mc[used], ambient_mc
            )
        return self._known[key]

    def _present_step(self, outlook: Outlook) -> Transition:
        """The first slot's transition for all clusters; in an empty one nothing happens."""
        used = self._units() > 0
        shape = (len(used), len(self._source))
        whole = Transition(
            np.zeros((*shape, 4 * self._grid.bins)), np.zeros(shape), np.ones(shape, np.bool_)
        )
        if used.any():
            step = self._step(used, self._drops_mc(outlook)[0], self._weather(outlook)[0])
            whole.chance[used], whole.load_kw[used] = step.chance, step.load_kw
            whole.allowed[used] = step.allowed
        return whole

    def _choice(self, step: Transition) -> Floats:
        """Clusters × on × bin: the free units that may either run or not."""
        either = step.allowed[:, self._free] & step.allowed[:, self._switched]
        return np.asarray(self.occupancy[:, self._free] * either).reshape(len(either), 2, -1)

    def _moves(self, occupancy: Floats, step: Transition, switched: Floats) -> Floats:
        """Return the units making each move, if `switched` switch beside those that must."""
        chosen = switched.reshape(len(switched), -1)
        switches = np.where(step.allowed[:, self._free], chosen, occupancy[:, self._free])
        moves = np.hstack([occupancy, switches])
        moves[:, self._free] -= switches
        return moves

    def _add_slot(
        self,
        program: LinearProgram,
        step: Transition,
        new: Floats,
        before: tuple[Ints, Transition] | None,
        clusters: Name,
    ) -> Ints:
        """Add a slot's moves, which must use up the units that are new or come from `before`."""
        width = len(self._source)
        owner = np.asarray(clusters.owner)[:, None] * width + np.arange(width)
        by_move, by_state = (
            clusters._replace(owner=each) for each in (owner, owner[:, : new.shape[1]])
        )
        moves = program.add_variables(
            step.allowed.shape, upper=np.where(step.allowed, np.inf, 0), name=by_move
        )
        rows = program.add_rows(new.shape, lower=new, upper=new, name=by_state)
        program.add_terms(rows[:, self._source], moves)
        if before is not None:
            earlier, chance = before[0], before[1].chance
            cluster, move, state = np.nonzero(chance)
            program.add_terms(
                rows[cluster, state], earlier[cluster, move], -chance[cluster, move, state]
            )
        return moves

    def _store(self, outlook: Outlook, used: Bools, first: int) -> Store:
        """Each cluster's heat above its low edge, from slot `first` on."""
        rooms = self._rooms.pick(used)
        units = self._expected_units(outlook)[first:, used]
        arrivals = self._arrivals(outlook)[first:, used]
        kwh_per_mc = units * rooms.storage_kwh / rooms.width_mc
        drop_mc = self._drops_mc(outlook)[first:, used]
        margin_mc = (1 - PLANNED_SHARE) / 2 * rooms.width_mc
        weather_mc = self._weather(outlook)[first:, None]
        idle_mc = rooms.drift(rooms.low_mc, 0, weather_mc, self._slot_s)
        duty, rated_kw = rooms.duty(weather_mc), units * rooms.power_kw
        least_kw = rated_kw * duty * (1 - PLANNED_SWING) * (drop_mc == 0)
        brought_kwh = (arrivals * self._stored_kwh[used, : self._grid.bins]).sum(axis=2)
        return Store(
            lag_s=rooms.lag_s,
            gain_kwh=kwh_per_mc * (idle_mc - rooms.low_mc) + brought_kwh,
            power_kw=(least_kw, rated_kw * (duty + PLANNED_SWING * (1 - duty))),
            level_kwh=(
                kwh_per_mc * (margin_mc - drop_mc),
                kwh_per_mc * (rooms.width_mc - margin_mc),
            ),
            usual_kwh=kwh_per_mc * (rooms.width_mc / 2 - drop_mc),
        )


def _after(moves: Floats, step: Transition) -> Floats:
    """The expected occupancy of the next slot."""
    return np.asarray(np.einsum("qm,qms->qs", moves, step.chance))
