"""Batteries with a rate limit, a deadline and a target (the paper's RIC), and ideal ones."""

import math
from collections.abc import Sequence

from hushgrid.model.category import Grid, Request
from hushgrid.model.fields import MAX_POWER_W, MAX_TIME_S, whole
from hushgrid.model.stategraph.category import entries
from hushgrid.model.stategraph.clock import NEVER, Clock
from hushgrid.model.storage.category import StoreCategory
from hushgrid.model.storage.ladder import Kind, Ladder
from hushgrid.model.storage.store import MAX_ENERGY_WH, WS_PER_WH, Store
from hushgrid.model.work import Work

_MAX_KINDS = 32
_MAX_RATE_LEVELS = 32


def ideal_grid(level_w: int, capacities: Sequence[int]) -> Grid:
    """Return a grid of ideal batteries: no deadline, and any level can be reached in one slot.

    `capacities` are the paper's E^q, in levels of `level_w` for one slot.
    """
    kinds = [Kind(level_w, 0, levels, levels, levels) for levels in sorted(capacities)[::-1]]
    return {
        "kinds": [kind._asdict() for kind in (*kinds, Kind(level_w, 0))],
        "deadline_step_slots": 1,
        "deadline_steps": 0,
        "states_per_arrival_cell": 1,
    }


class Battery(StoreCategory):
    """A battery offers the first kind that fits wholly inside what its owner allows."""

    name = "battery"
    request_fields = (
        *("capacity_wh", "stored_wh", "target_percent", "reserve_percent"),
        *("charge_w", "discharge_w", "deadline_s"),
    )
    feedback_fields = ("delivered_wh", "stored_wh", "on", "full")
    dimmable = True

    def __init__(self, grid: Grid, slot_s: int) -> None:
        clock, kinds = Clock.read(grid, deadline_optional=True), _read_kinds(grid)
        if not any(kind.plain for kind in kinds):
            raise ValueError(
                "kinds must include one with charge_levels 1, "
                "no discharge_levels and no levels_above_target"
            )
        if not clock.steps and any(kind.levels_below_target for kind in kinds):
            raise ValueError("levels_below_target must be 0 when deadline_steps is 0")
        super().__init__(grid, slot_s, clock, Ladder(kinds, grid))

    @classmethod
    def default_grid(cls, slot_s: int) -> Grid:
        def levels(quarter_hours: int) -> int:
            return min(quarter_hours * 900 // slot_s, 511)

        kinds = [
            Kind(7200, levels(17), discharge_levels=1),
            Kind(3600, levels(5), levels(4), discharge_levels=1),
            Kind(11_000, levels(15)),
            Kind(7200, levels(19)),
            Kind(3600, levels(27)),
        ]
        return {
            "kinds": [kind._asdict() for kind in kinds],
            "deadline_step_slots": max(7200 // slot_s, 1),
            "deadline_steps": 8,
            "states_per_arrival_cell": min(max(1800 // slot_s, 1), 32),
            "last_slot_percent": 50,
        }

    def read(self, request: Request) -> Store:
        capacity_wh = whole(request, "capacity_wh", 1, MAX_ENERGY_WH)
        request = {"discharge_w": 0, "reserve_percent": 0, **request}
        target_percent = whole(request, "target_percent", 0, 100)
        percent_ws = capacity_wh * WS_PER_WH // 100
        deadline_slot = NEVER
        if self.clock.steps or "deadline_s" in request:
            deadline_slot = whole(request, "deadline_s", 0, MAX_TIME_S) // self.slot_s
        return Store(
            energy_ws=whole(request, "stored_wh", 0, capacity_wh) * WS_PER_WH,
            target_ws=target_percent * percent_ws,
            capacity_ws=capacity_wh * WS_PER_WH,
            deadline_slot=deadline_slot,
            charge_w=whole(request, "charge_w", 1, MAX_POWER_W),
            discharge_w=whole(request, "discharge_w", 0, MAX_POWER_W),
            reserve_ws=whole(request, "reserve_percent", 0, target_percent) * percent_ws,
        )

    def work(self, request: Request) -> Work:
        store = self.read(request)
        return Work(
            energy_ws=store.target_ws - store.energy_ws,
            mean_w=store.charge_w,
            peak_w=store.charge_w,
            closing_w=store.charge_w,
            most_ws=store.capacity_ws - store.energy_ws,
            least_ws=store.reserve_ws - store.energy_ws,
            stored_wh=request["stored_wh"],
            # Cars tell their state of charge in whole per cent.
            reading_step_ws=store.capacity_ws / 100,
            lingers=True,
        )

    def remainder(self, request: Request, delivered_ws: float, speed: float) -> Request:
        stored_wh = request["stored_wh"] + math.floor(delivered_ws / WS_PER_WH)
        return {
            **request,
            "stored_wh": min(max(stored_wh, 0), request["capacity_wh"]),
            "charge_w": math.ceil(request["charge_w"] * speed),
        }

    def place(self, store: Store, first_slot: int) -> tuple[int, int]:
        kinds = self.graph.kinds
        for index, kind in enumerate(kinds):
            if self._fits(kind, store, first_slot):
                return index, kind.level_w * self.slot_s
        # The owner's request comes before the accuracy of the model: charge at the true rate.
        plain = [index for index, kind in enumerate(kinds) if kind.plain]
        nearest = min(plain, key=lambda index: abs(kinds[index].level_w - store.charge_w))
        return nearest, store.charge_w * self.slot_s

    def _fits(self, kind: Kind, store: Store, first_slot: int) -> bool:
        level_ws = kind.level_w * self.slot_s
        lacking_ws = store.target_ws - store.energy_ws
        below_ws = kind.levels_below_target * level_ws
        slots = max(store.deadline_slot - first_slot, 0)
        return (
            kind.charge_levels * kind.level_w <= store.charge_w
            and kind.discharge_levels * kind.level_w <= store.discharge_w
            and store.target_ws + kind.levels_above_target * level_ws <= store.capacity_ws
            and (not kind.discharge_levels or store.target_ws - below_ws >= store.reserve_ws)
            and lacking_ws <= min(below_ws, slots * kind.charge_levels * level_ws)
        )


def _read_kinds(grid: Grid) -> list[Kind]:
    return [
        Kind(
            whole(entry, "level_w", 1, MAX_POWER_W),
            whole(entry, "levels_below_target", 0, 4095),
            whole(entry, "levels_above_target", 0, 4095),
            whole(entry, "charge_levels", 1, _MAX_RATE_LEVELS),
            whole(entry, "discharge_levels", 0, _MAX_RATE_LEVELS),
        )
        for entry in entries(grid, "kinds", _MAX_KINDS)
    ]
