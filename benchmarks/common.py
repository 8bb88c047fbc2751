"""What the benchmarks share."""

import resource
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from hushgrid.testbed.network.driver import Observer
from hushgrid.testbed.run.outcome import Outcome
from hushgrid.testbed.run.scenario import load_scenario
from hushgrid.testbed.run.simulation import Simulation

HUSHGRID = [sys.executable, "-m", "hushgrid"]
RUNS = 3
"""A shared machine changes speed, so a ratio is taken so often, with its sides in turn."""

T = TypeVar("T")


def cpu_s(work: Callable[[], T]) -> tuple[T, float]:
    """Return what `work` does, and the CPU time that it took."""
    began_s = time.process_time()
    return work(), time.process_time() - began_s


def timed_day(observers: Sequence[Observer] = (), **overrides: Any) -> tuple[float, Simulation]:
    """Time the `ev` scenario from drawing its requests and keys to its last slot.

    Views and the report are not written. A run that miscounts or misses a deadline is no result.
    """
    scenario = load_scenario("ev", {"broker": "memory"} | overrides)
    started = time.perf_counter()
    simulation = Simulation(scenario)
    simulation.run(observers=observers)
    seconds = time.perf_counter() - started
    summary = Outcome(simulation).summary
    if summary["counted"] != summary["requests"] or summary["deadline_misses"]:
        raise RuntimeError(f"the run went wrong: {summary}")
    return seconds, simulation


def peak_mb(who: int = resource.RUSAGE_SELF) -> float:
    """The peak resident memory of this process, or of its largest finished child."""
    return resource.getrusage(who).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
