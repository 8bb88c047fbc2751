"""Thermostats in their homes: sensing, lock-out, the comfort band and the reaction to dispatch."""

import math
from abc import abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from hushgrid.model.arrays import Bools, Floats, Ints
from hushgrid.model.category import Fleet, Request
from hushgrid.model.fields import MAX_TIME_S, MAX_WAIT_S
from hushgrid.model.thermal.clusters import READINGS, ThermalCategory
from hushgrid.model.thermal.rooms import MAX_TEMPERATURE_MC, Rooms, column, read_rooms, temperatures
from hushgrid.model.thermal.rules import Heading, may_switch, must_switch

_UNSEEN = -1
"""In `seen_on`, for a unit that has never said whether it really runs."""


class ThermalFleet(Fleet):
    """What both categories do alike. They differ in their bins, and in when the band applies."""

    OPTIONAL = ("seen_on", "blocked")
    STATE = (
        *READINGS,
        *OPTIONAL,
        *("sensed_s", "clock_s", "switched_s"),
        *("on", "running", "dispatched", "overridden", "done", "power_kw"),
    )

    def __init__(
        self, category: ThermalCategory, requests: Sequence[Request], first_slots: Ints
    ) -> None:
        self._slot_s, self._guard_s = category.slot_s, category.guard_s
        self._bins = category.bins
        rooms, traits = read_rooms(requests)
        # Dispatch brings rooms to their edges more often, and there noise would push them out.
        self.rooms = rooms.inset(category.clusters.margin_mc)
        self.cluster = category.clusters.nearest(traits)
        self.first_slot = np.asarray(first_slots, dtype=np.int64)
        self._end_slot = -(-column(requests, "deadline_s", 0, MAX_TIME_S) // self._slot_s)
        self._lockout_s = column(requests, "lockout_s", 0, MAX_WAIT_S)
        self._rest_s = np.maximum(self._lockout_s, category.courtesy_s)
        self._stuck_s = np.maximum(self._lockout_s, self._slot_s) + self._guard_s

        count = len(requests)
        self.temperature_mc = temperatures(requests, "temperature_mc")
        self.ambient_mc = temperatures(requests, "ambient_mc")
        self.sensed_s = self.first_slot * float(self._slot_s)
        self.clock_s = np.array(0.0)
        self.switched_s = np.full(count, -float(MAX_TIME_S))
        self.on: Bools = column(requests, "on", 0, 1) == 1
        self.seen_on: Ints = np.full(count, _UNSEEN)
        self.blocked = np.zeros(count, dtype=np.bool_)
        self._first_on = self.on
        self.running = np.zeros(count, dtype=np.bool_)
        self.dispatched = np.zeros(count, dtype=np.bool_)
        self.overridden = np.zeros(count, dtype=np.bool_)
        self.done = self._end_slot <= self.first_slot
        self.power_kw = np.zeros(count)
        self.shortfall_kwh = self._shortfall_kwh()

    @property
    def level_mc(self) -> Floats:
        return self.rooms.sign * self.temperature_mc

    def report(self, slot: int) -> tuple[Ints, Ints]:
        now_s = max(slot * self._slot_s, float(self.clock_s))
        held = ~self._free(now_s, *self._headings(now_s, ~self.overridden))
        really_on = np.where(self.seen_on == _UNSEEN, self.on, self.seen_on)
        held |= self.blocked | (really_on != self.on)
        return self.cluster, (2 * held + really_on) * self._bins + self._bin(slot)

    def earliest_begin_s(self, slot: int) -> float:
        # `step` takes a lock-out that ends by the slot's start to be over (THM-17).
        unlocked_s = self.switched_s + self._lockout_s
        return float(unlocked_s[unlocked_s <= slot * self._slot_s].max(initial=0.0))

    def set_clock(self, now_s: float) -> None:
        self._move_clock(now_s)

    def step(self, slot: int, command: Ints | None, coins: Ints) -> None:
        # A slot that begins late must not backdate a switch, which would shorten its lock-out.
        now_s = self._move_clock(slot * self._slot_s)
        begun = self.first_slot <= slot
        self.running = begun & (slot < self._end_slot)
        self.done = self.done | (begun & (slot + 1 >= self._end_slot))
        self.dispatched = ~self.overridden & (command is not None)
        headings = self._headings(now_s, self.dispatched)
        switch = self._forced(now_s, *headings)
        if command is not None:
            thresholds = command[self._command_start() + self.on * self._bins + self._bin(slot)]
            switch |= self._free(now_s, *headings) & (coins < thresholds)
        self._switch(now_s, switch)

    def override(self, which: Bools) -> None:
        self.overridden = self.overridden | which
        self.dispatched = self.dispatched & ~which

    def sense(self, now_s: float, readings: Mapping[str, Ints]) -> None:
        if not math.isfinite(now_s):
            raise ValueError("the time of a reading must be finite")
        checked = {name: self._checked(name, values) for name, values in readings.items()}
        self.ambient_mc = checked.get("ambient_mc", self.ambient_mc)
        if "temperature_mc" in checked:
            self.temperature_mc = checked["temperature_mc"]
            self.sensed_s = np.full(len(self.on), float(now_s))
        now_s = self._move_clock(now_s)
        if "on" in checked:
            before = np.where(self.seen_on == _UNSEEN, self._first_on, self.seen_on)
            self._saw_switch(checked["on"] != before, checked["on"] == 1, np.array(now_s))
            self.seen_on = checked["on"]
        self._keep_band(now_s)

    def resume(self, now_s: float, on: Bools, switched_s: Floats) -> None:
        self._saw_switch(np.ones_like(on), on, switched_s)
        self.seen_on = on.astype(np.int64)
        # Waiting for the first slot would stop a unit within its least run.
        self.running = ~self.done
        self._keep_band(self._move_clock(now_s))

    def block(self, now_s: float, which: Bools) -> None:
        if (which != self.blocked).any():
            self.blocked, now_s = which, self._move_clock(now_s)
            self._keep_band(now_s)

    def _saw_switch(self, which: Bools, on: Bools, time_s: Floats) -> None:
        self.on = np.where(which, on, self.on)
        self.switched_s = np.where(which, time_s, self.switched_s)

    def _keep_band(self, now_s: float) -> None:
        rooms, level_mc = self._band(now_s, self.dispatched), self.level_mc
        kept = Heading(rooms, level_mc, self.on, self.ambient_mc)
        # Most readings find the room far from its edge, where nothing can force a switch.
        switch = kept.reaches_edge(self._guard_s)
        if np.count_nonzero(switch):
            switch = self._forced(now_s, kept, Heading(rooms, level_mc, ~self.on, self.ambient_mc))
        self._switch(now_s, switch)

    @abstractmethod
    def _bin(self, slot: int) -> Ints:
        """Return each unit's bin at the start of `slot`."""

    def _command_start(self) -> Ints | int:
        """Return where each unit's thresholds begin in a command."""
        return 0

    def _band(self, now_s: float, dispatched: Bools) -> Rooms:
        """Return the rooms under the band that is in force."""
        return self.rooms

    def _headings(self, now_s: float, dispatched: Bools) -> tuple[Heading, Heading]:
        rooms, level_mc = self._band(now_s, dispatched), self.level_mc
        return (
            Heading(rooms, level_mc, self.on, self.ambient_mc),
            Heading(rooms, level_mc, ~self.on, self.ambient_mc),
        )

    def _forced(self, now_s: float, kept: Heading, switched: Heading) -> Bools:
        unlocked = now_s - self.switched_s >= self._lockout_s
        return unlocked & must_switch(kept, switched, self._guard_s)

    def _free(self, now_s: float, kept: Heading, switched: Heading) -> Bools:
        rested = (now_s - self.switched_s >= self._rest_s) & ~self.overridden
        return rested & may_switch(kept, switched, self._stuck_s)

    def _switch(self, now_s: float, which: Bools) -> None:
        which = np.where(self.blocked, self.on, which) & self.running
        if np.count_nonzero(which):
            self.on = self.on ^ which
            self.switched_s = np.where(which, now_s, self.switched_s)
        self.power_kw = self.rooms.power_kw * (self.on & self.running)

    def _move_clock(self, now_s: float) -> float:
        self.clock_s = np.array(max(float(now_s), float(self.clock_s)))
        return float(self.clock_s)

    def _checked(self, name: str, values: Ints) -> Ints:
        if name not in (*READINGS, "on"):
            raise ValueError(f"a thermostat reads {', '.join(READINGS)} and on, not {name!r:.40}")
        low, high = (0, 1) if name == "on" else (-MAX_TEMPERATURE_MC, MAX_TEMPERATURE_MC)
        values = np.asarray(values)
        if values.dtype.kind not in "iu" or values.shape != self.on.shape:
            raise ValueError(f"{name} must be one whole number for each thermostat")
        if np.count_nonzero((values < low) | (values > high)):
            raise ValueError(f"{name} must be from {low} to {high}")
        return values.astype(np.int64)

    def _shortfall_kwh(self) -> Floats:
        """The energy that an undersized unit lacks to hold its band, if the weather stays."""
        rooms = self.rooms
        lack_mc = np.maximum(rooms.low_mc - rooms.settled_mc(True, self.ambient_mc), 0)
        hours = np.maximum(self._end_slot - self.first_slot, 0) * self._slot_s / 3600
        return np.asarray(rooms.power_kw * lack_mc / rooms.lift_mc * hours)
