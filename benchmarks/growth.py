"""How a day's time grows with homes, and how long a round of 1,000 collectors takes."""

import time
from typing import Any

import numpy as np

from benchmarks.common import timed_day
from hushgrid.nodes.authority import draft_codebook
from hushgrid.testbed.network.assembly import Assembly, tick_ms
from hushgrid.testbed.network.driver import Driver
from hushgrid.testbed.network.transport import MemoryTransport

HOMES = 2000
COLLECTORS = 1000
SLOT = 2_000_000


def measure() -> dict[str, Any]:
    small_s, large_s = (timed_day(homes=homes, collectors=10)[0] for homes in (HOMES, 10 * HOMES))
    return {
        "homes_growth": large_s / small_s,
        f"day_{HOMES}_homes_s": small_s,
        f"day_{10 * HOMES}_homes_s": large_s,
        f"round_{COLLECTORS}_collectors_s": _round_s(),
    }


def _round_s() -> float:
    """Every node's share of one round at `sum`, one after another in one process."""
    codebook = draft_codebook(900, {"deferrable": None}, COLLECTORS)
    nodes = Assembly(codebook, COLLECTORS)
    driver = Driver(MemoryTransport(), codebook.start_ms(SLOT - 1), tick_ms(codebook))
    nodes.launch(driver, [])
    nodes.aggregator.node.set_prices(driver.now_ms, SLOT, np.ones(96))
    started = time.perf_counter()
    driver.run_until(codebook.start_ms(SLOT))
    seconds = time.perf_counter() - started
    if sum(each.node.tallies["counted"] for each in nodes.collectors) != COLLECTORS:
        raise RuntimeError("the round did not count every collector")
    return seconds
