"""A run's progress on standard error: a bar on a terminal, and a few lines elsewhere."""

from typing import Self

import rich.progress
from rich.console import Console

from hushgrid.cli.output import note
from hushgrid.testbed.run.scenario import Scenario
from hushgrid.testbed.run.simulation import Progress

_BROKERS = {
    "mosquitto": "Mosquitto, on a free loopback port",
    "embedded": "the embedded amqtt broker, on a free loopback port",
    "memory": "none (memory)",
}


class RunProgress(Progress):
    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        console = Console(stderr=True)
        self._bar = rich.progress.Progress(
            console=console, transient=True, disable=not console.is_terminal
        )
        self._done = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if not self._bar.disable:
            self._bar.stop()

    def started(self, broker: str, slots: int) -> None:
        scenario, self._slots = self._scenario, slots
        note(f"Broker: {_BROKERS.get(broker, broker)}")
        sharing = scenario.homes_per_connection
        connections = (
            f"up to {sharing} sharing a connection" if sharing > 1 else "a connection each"
        )
        note(
            f"{scenario.homes:,} homes ({connections}), "
            f"{scenario.collectors} collectors, {slots} slots"
        )
        self._task = self._bar.add_task("Slots", total=slots)
        self._bar.start()

    def advanced(self) -> None:
        self._done += 1
        self._bar.advance(self._task)
        if self._bar.disable and self._done % max(self._slots // 4, 1) == 0:
            note(f"Slot {self._done} of {self._slots}")
