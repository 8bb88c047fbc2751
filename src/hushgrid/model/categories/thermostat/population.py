"""The aggregator's side of the coarse thermostat model."""

from collections.abc import Callable

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.categories.thermostat.cycles import Cycles
from hushgrid.model.category import Counts, Options, Outlook
from hushgrid.model.linear import LinearProgram, Name
from hushgrid.model.thermal.capacity import baseline_kw, swing_kw
from hushgrid.model.thermal.clusters import ThermalCategory
from hushgrid.model.thermal.population import (
    NEGLIGIBLE,
    ThermalPopulation,
    scaled,
    switching,
    thresholds,
)
from hushgrid.model.thermal.store import PLANNED_SHARE, PLANNED_SWING, Store

FREE, HELD = 0, 1
OFF, ON = 0, 1

HEAT_MEMORY_S = 6 * 3600
"""For how long the booked load says more about the stored heat than the deadlines do."""


class DeadlinePopulation(ThermalPopulation):
    """Counts by held × on × deadline bin. An option is to run a free unit of one bin."""

    STATE = (*ThermalPopulation.STATE, "stored_kwh", "recent")

    def __init__(self, category: ThermalCategory, bin_s: int) -> None:
        super().__init__(category, category.clusters.rooms(), (2, 2, category.bins))
        self._bins, self._bin_s = category.bins, bin_s
        self._guard_s = category.guard_s
        self.stored_kwh = np.array(0.0)
        # Units switched to off and on in each slot of the last courtesy period, the latest first.
        self.recent = np.zeros((max(-(-category.courtesy_s // self._slot_s), 1), 2))
        self._known: tuple[tuple[float, bytes], Cycles] | None = None

    def observe(self, slot: int, counts: Counts, expected_arrivals: Floats) -> None:
        self._count_events(slot, counts, expected_arrivals)
        total = np.array(self.present())
        prior = self.predicted.ravel()
        if (new := total - prior.sum()) > NEGLIGIBLE:
            prior = prior + scaled(self._cycles(float(self.ambient_mc)).cells().ravel(), new)
        prior = scaled(prior, total)
        seen = self._corrected(prior, counts)
        self.occupancy = scaled(seen if seen.any() else prior, total).reshape(2, 2, -1)

    def options(self, outlook: Outlook) -> Options:
        cycles = self._cycles(self._weather(outlook)[0])
        lasting = self._lasting()
        free, held = self.occupancy
        # A free unit that is switched has promised to last the slot in its new state.
        running = (free[OFF] + held[OFF]) @ (1 - lasting) + held[ON] @ lasting
        # Running units come first, so none is stopped only for another to start. Then the
        # scheduler stops those about to stop anyway, or starts those about to start.
        due = np.arange(self._bins) + 0.5
        laxity = np.append(1 + due * self._bin_s / self._slot_s, 1 - due / self._bins)
        return Options(
            floor_kw=max(float(cycles.unit_kw * running + cycles.offset_kw), 0.0),
            count=free.ravel(),
            power_kw=cycles.unit_kw * np.tile(np.maximum(lasting, NEGLIGIBLE), 2),
            deadline_slots=laxity + 1,
            laxity_slots=laxity,
        )

    def constrain(
        self, program: LinearProgram, load_rows: Ints, outlook: Outlook
    ) -> Callable[[Floats], Floats]:
        """Plan with one leaky store around the baseline; only the first slot knows the bins."""
        options = self.options(outlook)
        units, weather_mc = self._expected_units(outlook), self._weather(outlook)
        if not units.any():
            return lambda _: np.zeros_like(options.count)
        rooms = self._rooms
        base_kw = baseline_kw(rooms, units, weather_mc)
        down_kw, up_kw = swing_kw(rooms, weather_mc)
        least_kw = -PLANNED_SWING * (units * down_kw).sum(axis=1)
        most_kw = PLANNED_SWING * (units * up_kw).sum(axis=1)
        # Units that are expected in the first slot but not yet counted add their baseline.
        least_kw[0] = options.floor_kw - baseline_kw(rooms, self._units(), weather_mc[:1])[0]
        most_kw[0] = least_kw[0] + options.count @ options.power_kw
        storage_kwh = units * rooms.storage_kwh * (up_kw > 0)
        leak_per_s = np.average(1 / rooms.lag_s, weights=storage_kwh.sum(axis=0) + NEGLIGIBLE)
        reach_kwh = np.maximum(PLANNED_SHARE / 2 * storage_kwh.sum(axis=1), abs(self.stored_kwh))
        store = Store(
            lag_s=np.array(1 / leak_per_s),
            gain_kwh=np.zeros(outlook.slots),
            power_kw=(least_kw, most_kw),
            level_kwh=(-reach_kwh, reach_kwh),
            usual_kwh=np.zeros(outlook.slots),
        )
        extra, start_row = store.add_to(
            program, outlook, self._slot_s, self.stored_kwh, Name(self._name)
        )
        program.add_constants(start_row, self.stored_kwh)
        program.add_terms(load_rows, extra)
        program.add_constants(load_rows, base_kw)
        return lambda solution: _most_urgent(options, solution[extra[0]] - least_kw[0])

    def commit(self, taken: Floats, outlook: Outlook) -> Ints:
        self.ambient_mc = np.array(self._weather(outlook)[0])
        free = self.occupancy[FREE]
        switched = switching(free, taken)
        cycles = self._cycles(float(self.ambient_mc))
        self.recent = np.vstack([switched.sum(axis=1)[::-1], self.recent[:-1]])
        self.predicted = self._advance(switched, cycles)
        self._book_heat(self.options(outlook), taken, cycles)
        return thresholds(switched, free)

    def _book_heat(self, options: Options, taken: Floats, cycles: Cycles) -> None:
        """Track the heat in store. Deadlines show it only dimly, but a running sum would drift."""
        load_kw = options.floor_kw + np.clip(taken, 0, options.count) @ options.power_kw
        shown_kwh = (self.occupancy * cycles.stored_kwh).sum()
        kept = np.exp(-self._slot_s / HEAT_MEMORY_S)
        added_kwh = (load_kw - cycles.baseline_kw) * self._slot_s / 3600
        self.stored_kwh = np.array(shown_kwh + kept * (self.stored_kwh - shown_kwh) + added_kwh)

    def _cycles(self, ambient_mc: float) -> Cycles:
        units = self._units()
        key = (ambient_mc, units.tobytes())
        if self._known is None or self._known[0] != key:
            self._known = key, Cycles(self._rooms, units, ambient_mc, self._bins, self._bin_s)
        return self._known[1]

    def _due_s(self) -> tuple[Floats, Floats]:
        """Return when each bin begins and ends, counted from the start of the slot."""
        ends_s = np.arange(1, self._bins + 1, dtype=np.float64) * self._bin_s
        ends_s -= self.slot * self._slot_s % self._bin_s
        return np.maximum(ends_s - self._bin_s, 0), ends_s

    def _lasting(self) -> Floats:
        """Return for each bin the share of the slot until a unit switches by itself."""
        begins_s, ends_s = self._due_s()
        # A unit switches at the last reading before its deadline: half a guard early on average.
        moments = (np.arange(8)[:, None] + 0.5) / 8
        due_s = begins_s + moments * (ends_s - begins_s) - self._guard_s / 2
        lasting: Floats = np.clip(due_s / self._slot_s, 0, 1).mean(axis=0)
        lasting[-1] = 1
        return lasting

    def _released_share(self, held: Floats) -> Floats:
        """Dispatch's own switches end their rest on time, and the others at a steady rate."""
        timed = self.recent.sum(axis=0)
        released = self.recent[-1] + np.maximum(held - timed, 0) / len(self.recent)
        return np.asarray(released / np.maximum(np.maximum(held, timed), NEGLIGIBLE))

    def _advance(self, switched: Floats, cycles: Cycles) -> Floats:
        """Predict the next slot's occupancy, for want of a report."""
        cells = self.occupancy.copy()
        resting = np.minimum(cycles.resting, cells[HELD, :, -1])
        cells[HELD, :, -1] -= resting
        cells[FREE] -= switched
        cells[HELD] += np.einsum("ob,obn->on", switched, cycles.landing)[::-1]
        released = cells[HELD] * self._released_share(cells[HELD].sum(axis=1))[:, None]
        cells += np.stack([released, -released])

        begins_s, ends_s = self._due_s()
        expiring = cells * np.clip((self._slot_s - begins_s) / (ends_s - begins_s), 0, 1)
        expiring[..., -1] = 0
        cells -= expiring
        slot = int(self.slot)
        passed = (slot + 1) * self._slot_s // self._bin_s - slot * self._slot_s // self._bin_s
        for _ in range(min(passed, self._bins)):
            moving = cells[..., 1:].copy()
            moving[..., -1] *= cycles.nearing
            cells[..., 1:] -= moving
            cells[..., :-1] += moving
        cells[HELD] += (expiring.sum(axis=(0, 2))[:, None] * cycles.landing[:, 0])[::-1]
        cells[HELD, :, -1] += resting
        return np.maximum(cells, 0)


def _most_urgent(options: Options, power_kw: float) -> Floats:
    """Take options in order of laxity until they add `power_kw`."""
    order = np.argsort(options.laxity_slots)
    offered_kw = (options.count * options.power_kw)[order]
    taken = np.empty_like(options.count)
    taken[order] = np.clip(power_kw - (offered_kw.cumsum() - offered_kw), 0, offered_kw)
    return taken / options.power_kw
