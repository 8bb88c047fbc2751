"""Interruptible service (the paper's IS): on at one fixed power or off, until the job is done."""

import math

from hushgrid.model.category import Grid, Request
from hushgrid.model.fields import MAX_POWER_W, MAX_TIME_S, whole, wholes
from hushgrid.model.stategraph.clock import Clock
from hushgrid.model.storage.category import StoreCategory
from hushgrid.model.storage.ladder import Kind, Ladder
from hushgrid.model.storage.store import MAX_ENERGY_WH, WS_PER_WH, Store
from hushgrid.model.work import Work


class Interruptible(StoreCategory):
    """Pool pumps, and cars with one charging level. A level is one slot of running."""

    name = "interruptible"
    request_fields = ("power_w", "energy_wh", "deadline_s")
    feedback_fields = ("delivered_wh", "on", "full")

    def __init__(self, grid: Grid, slot_s: int) -> None:
        work_slots = whole(grid, "max_work_slots", 1, 4095)
        powers_w = wholes(grid, "powers_w", 1, MAX_POWER_W, 32)
        ladder = Ladder([Kind(power_w, work_slots) for power_w in powers_w], grid)
        super().__init__(grid, slot_s, Clock.read(grid), ladder)

    @classmethod
    def default_grid(cls, slot_s: int) -> Grid:
        return {
            "powers_w": [1100, 3300, 7200],
            "max_work_slots": min(max(7 * 3600 // slot_s - 1, 1), 511),
            "deadline_step_slots": max(7200 // slot_s, 1),
            "deadline_steps": 8,
            "states_per_arrival_cell": min(max(1800 // slot_s, 1), 32),
            "last_slot_percent": 50,
        }

    def read(self, request: Request) -> Store:
        energy_ws = whole(request, "energy_wh", 0, MAX_ENERGY_WH) * WS_PER_WH
        return Store(
            energy_ws=0,
            target_ws=energy_ws,
            capacity_ws=energy_ws,
            deadline_slot=whole(request, "deadline_s", 0, MAX_TIME_S) // self.slot_s,
            charge_w=whole(request, "power_w", 1, MAX_POWER_W),
        )

    def work(self, request: Request) -> Work:
        energy_ws, power_w = request["energy_wh"] * WS_PER_WH, request["power_w"]
        return Work(energy_ws, power_w, power_w, power_w, energy_ws)

    def remainder(self, request: Request, delivered_ws: float, speed: float) -> Request:
        left_wh = max(request["energy_wh"] - int(delivered_ws / WS_PER_WH), 0)
        return {**request, "energy_wh": left_wh, "power_w": math.ceil(request["power_w"] * speed)}

    def place(self, store: Store, first_slot: int) -> tuple[int, int]:
        errors_w = [abs(kind.level_w - store.charge_w) for kind in self.graph.kinds]
        return errors_w.index(min(errors_w)), store.charge_w * self.slot_s
