"""The study's heaters behind real homes, collectors and an aggregator, on a network in memory."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.category import Request
from hushgrid.model.regulation import SAMPLE_S
from hushgrid.model.schedulers import LLF
from hushgrid.nodes.aggregator import Aggregator
from hushgrid.nodes.aggregator.market import Position
from hushgrid.nodes.authority import draft_codebook
from hushgrid.studies.tcl.simulation import Promise, Setting, paper_category
from hushgrid.testbed.network.assembly import Assembly
from hushgrid.testbed.network.driver import Driver
from hushgrid.testbed.network.transport import MemoryTransport

COLLECTORS = 5
APPLIANCE = "heater"

_START_S = 1_600_041_600
"""A midnight. Nodes keep Unix time, and the study counts from 0."""

_TICK_MS = 250
"""It divides a slot, so no home's switch is put off past the boundary and metered a sample late."""


class NodeHeaters:
    """One heater a home, at privacy `sum`. The aggregator hears the signal as it happens.

    It decides when a round's total reaches it, which is before the slot begins, so its command
    answers an older signal than the one that the slot is scored on.
    """

    def __init__(
        self,
        setting: Setting,
        requests: Sequence[Request],
        ambient_c: Floats,
        promise: Promise,
        phase_ms: int | None = None,
    ) -> None:
        category, slot_s = paper_category(setting), setting.dispatch_s
        codebook = draft_codebook(
            slot_s, {category.name: category.grid}, COLLECTORS, privacy="sum", phase_ms=phase_ms
        )
        first_slot, self._signal = _START_S // slot_s, promise.signal.each_second
        self._driver = driver = Driver(
            MemoryTransport(), codebook.start_ms(first_slot - 1), _TICK_MS
        )
        nodes = Assembly(codebook, COLLECTORS, len(requests))
        nodes.launch(
            driver,
            [home % COLLECTORS for home in range(len(requests))],
            partial(Aggregator, scheduler=LLF(), horizon_slots=1),
        )
        self._homes, self._aggregator, self._heard_s = nodes.homes, nodes.aggregator.node, 0
        # The study's promise stands in for the aggregator's own, more cautious, bid.
        # One more slot is decided before the last has ended.
        samples = [*range(0, len(ambient_c), slot_s // SAMPLE_S), -1]
        for slot, sample in enumerate(samples, first_slot):
            self._aggregator.market.positions[slot] = Position(
                0.0, ambient_c[sample], promise.baseline_kw[sample], promise.offered_kw
            )
        for home, request in zip(self._homes, requests, strict=True):
            stated = {**request, "deadline_s": _START_S + request["deadline_s"] + 2 * slot_s}
            home.node.plug_in(driver.now_ms, APPLIANCE, category.name, stated)
            driver.collect(home)

    def run_to(self, now_s: int) -> Floats:
        self._pass_time(now_s)
        return np.array([home.node.status(APPLIANCE).power_kw for home in self._homes])

    def sense(self, now_s: int, readings: Mapping[str, Ints]) -> Floats:
        self._pass_time(now_s)
        for index, home in enumerate(self._homes):
            own = {name: int(values[index]) for name, values in readings.items()}
            home.node.sense(self._driver.now_ms, APPLIANCE, own)
            self._driver.collect(home)
        return self.run_to(now_s)

    def _pass_time(self, now_s: int) -> None:
        for second in range(self._heard_s, now_s):
            self._driver.run_until(1000 * (_START_S + second))
            self._aggregator.regulation_signal = float(self._signal[second])
        self._heard_s = now_s
        self._driver.run_until(1000 * (_START_S + now_s))
