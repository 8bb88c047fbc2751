"""Faults for the simulated network, drawn from a seed so that a failure can be replayed."""

import random
from collections import Counter
from functools import partial
from pathlib import Path
from typing import Literal

from pydantic import Field

from hushgrid.errors import InputError
from hushgrid.nodes.hems import Hems
from hushgrid.nodes.node import Node
from hushgrid.protocol.codebook import DAY_S, Codebook
from hushgrid.runtime.store import Store
from hushgrid.settings import Settings, read_toml, validated
from hushgrid.testbed.network.driver import Driver, Member


class Outage(Settings):
    """One node is cut off or down, from the cut-off of the run's slot number `slot`."""

    node: str
    slot: int = Field(ge=0)
    slots: int = Field(default=1, ge=1)
    kind: Literal["partition", "crash"] = "partition"


class Faults(Settings):
    """Shares are of deliveries; rates are for each node and day; phases are the round's."""

    format: Literal[1] = 1
    loss: float = Field(default=0.0, ge=0, le=1)
    duplication: float = Field(default=0.0, ge=0, le=1)
    delay: float = Field(default=0.0, ge=0, le=1)
    max_delay_phases: float = Field(default=1.5, gt=0, le=1000)
    partitions: float = Field(default=0.0, ge=0, le=100)
    crashes: float = Field(default=0.0, ge=0, le=100)
    restores: float = Field(default=0.0, ge=0, le=100)
    """From a backup that is as old as an outage is long."""
    clock_jumps: float = Field(default=0.0, ge=0, le=100)
    """Ahead or back, for as long as an outage."""
    max_jump_slots: float = Field(default=400.0, gt=0, le=100_000)
    max_outage_slots: float = Field(default=4.0, gt=0, le=1000)
    max_skew_phases: float = Field(default=0.0, ge=0, le=0.5)
    calm_share: float = Field(default=0.25, ge=0, le=1)
    outages: tuple[Outage, ...] = ()


BUILT_IN_FAULTS = {
    "loss": Faults(loss=0.05),
    "storm": Faults(
        loss=0.05, duplication=0.05, delay=0.1, partitions=2, crashes=2, max_skew_phases=0.3
    ),
}


def load_faults(source: str) -> Faults:
    """Raises InputError."""
    if source in BUILT_IN_FAULTS:
        return BUILT_IN_FAULTS[source]
    if not Path(source).exists():
        known = ", ".join(BUILT_IN_FAULTS)
        raise InputError(f"{source}: no such file, and the built-in faults are {known}")
    return validated(Faults, read_toml(Path(source)), source)


class Injector:
    """Puts faults on a driver's agenda. The random ones end before the calm end of the run.

    Raises:
        InputError: an outage names a node that the run does not have.
    """

    def __init__(
        self, faults: Faults, driver: Driver, codebook: Codebook, slots: range, seed: int
    ) -> None:
        self.injected: Counter[str] = Counter()
        self._max_skew_ms = int(faults.max_skew_phases * codebook.phase_ms)
        self.margin_ms = self._max_skew_ms + -self._max_skew_ms % driver.tick_ms
        """How far from an instant a node may act on it: its skew, put off to the driver's tick."""
        self._faults, self._driver, self._codebook = faults, driver, codebook
        self._random = random.Random(seed)
        self._stormy = slots[: round(len(slots) * (1 - faults.calm_share))]
        self._calm_ms = codebook.start_ms(self._stormy.stop - 1)
        self._outages: Counter[tuple[str, str]] = Counter()
        self._jumped: set[str] = set()
        # At a slot's start, to set a clock behind would take it back a slot, which is a jump.
        driver.run_until(driver.now_ms + self.margin_ms)
        driver.weather = self._weather
        driver.at(self._calm_ms, self._heal)
        for member in driver.members.values():
            self._plan(member)
        for outage in faults.outages:
            if outage.node not in driver.members:
                raise InputError(f"faults: the run has no node {outage.node!r}")
            first_ms = codebook.cutoff_ms(slots.start + outage.slot)
            end_ms = first_ms + outage.slots * codebook.slot_ms - 1
            self._schedule(driver.members[outage.node], outage.kind, first_ms, end_ms)

    def _plan(self, member: Member[Node]) -> None:
        faults, codebook, draw = self._faults, self._codebook, self._random
        member.skew_ms = draw.randint(-self._max_skew_ms, self._max_skew_ms)
        self._driver.collect(member)
        rates = {"partition": faults.partitions, "crash": faults.crashes}
        # Someone else's client has no database here, and its clock is the adapter's.
        if not isinstance(member.node, Hems) or type(member.node) is Hems:
            others = {"restore": faults.restores, "jump": faults.clock_jumps}
            rates |= {kind: rate for kind, rate in others.items() if rate}
        for kind, rate in rates.items():
            for slot in self._stormy:
                if draw.random() < rate * codebook.slot_s / DAY_S:
                    # During the round, where it does the most harm.
                    first_ms = codebook.cutoff_ms(slot) + draw.randrange(3 * codebook.phase_ms)
                    length_ms = int(draw.random() ** 2 * faults.max_outage_slots * codebook.slot_ms)
                    if first_ms < self._calm_ms:
                        self._schedule(
                            member, kind, first_ms, min(first_ms + length_ms, self._calm_ms)
                        )

    def _schedule(self, member: Member[Node], kind: str, first_ms: int, end_ms: int) -> None:
        driver = self._driver
        if kind == "restore":
            driver.at(first_ms, partial(self._back_up, member, end_ms))
            return
        if kind == "jump":
            most_ms = self._faults.max_jump_slots * self._codebook.slot_ms
            by_ms = int(self._random.uniform(-1, 1) ** 3 * most_ms)
            driver.at(first_ms, partial(self._jump, member, by_ms))
            driver.at(end_ms, partial(self._jump, member, 0))
            return
        # A HEMS that is down switches nothing, so here it has a watchdog and is back at once.
        if kind == "crash" and isinstance(member.node, Hems):
            end_ms = first_ms
        driver.at(first_ms, partial(self._switch, member, kind, +1))
        driver.at(end_ms, partial(self._switch, member, kind, -1))

    def _back_up(self, member: Member[Node], restore_ms: int) -> None:
        self._driver.at(restore_ms, partial(self._restore, member, self._driver.back_up(member)))

    def _restore(self, member: Member[Node], backup: Store) -> None:
        # An operator sets the clock before restoring, and no backup can know of a later jump.
        if member.running and member.node.name not in self._jumped:
            self.injected["restore"] += 1
            self._driver.restart(member, backup)

    def _jump(self, member: Member[Node], skew_ms: int) -> None:
        self.injected["jump"] += skew_ms != 0
        self._jumped.add(member.node.name)
        member.skew_ms = skew_ms
        self._driver.collect(member)

    def _switch(self, member: Member[Node], kind: str, change: int) -> None:
        self.injected[kind] += change > 0
        self._outages[member.node.name, kind] += change
        over = self._outages[member.node.name, kind] == 0
        if kind == "partition":
            member.online = over
            if over:
                self._driver.reconnect(member)
        elif over:
            self._driver.restart(member)
        else:
            member.running = False

    def _weather(self, member: Member[Node], topic: str) -> list[int]:
        faults, draw = self._faults, self._random
        if draw.random() < faults.loss:
            self.injected["loss"] += 1
            return []
        copies = 1 + (draw.random() < faults.duplication)
        longest_ms = faults.max_delay_phases * self._codebook.phase_ms
        delays = [
            int(draw.random() * longest_ms) if draw.random() < faults.delay else 0
            for _ in range(copies)
        ]
        self.injected.update(duplication=copies - 1, delay=sum(map(bool, delays)))
        return delays

    def _heal(self) -> None:
        self._driver.weather = None
        for member in self._driver.members.values():
            member.skew_ms = 0
            self._driver.collect(member)
