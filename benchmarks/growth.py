"""How a day's time grows with homes, and how long a round of 1,000 collectors takes."""

import time
from typing import Any

import numpy as np

from benchmarks.common import timed_day
from hushgrid.nodes.authority import draft_codebook
from hushgrid.testbed.network.assembly import Assembly, tick_ms
from hushgrid.testbed.network.driver import Driver, Observer
from hushgrid.testbed.network.transport import MemoryTransport

HOMES = 2000
COLLECTORS = 1000
SLOT = 2_000_000


class Deliveries(Observer):
    def __init__(self) -> None:
        self.sizes: list[int] = []

    def delivered(self, now_ms: int, receiver: str, topic: str, payload: bytes) -> None:
        self.sizes.append(len(payload))


def measure() -> dict[str, Any]:
    small_s, large_s = (timed_day(homes=homes, collectors=10)[0] for homes in (HOMES, 10 * HOMES))
    return {
        "homes_growth": large_s / small_s,
        f"day_{HOMES}_homes_s": small_s,
        f"day_{10 * HOMES}_homes_s": large_s,
        **_round(),
    }


def _round() -> dict[str, float]:
    """Every node's share of one round at `sum`, one after another in one process."""
    codebook = draft_codebook(900, {"deferrable": None}, COLLECTORS)
    nodes = Assembly(codebook, COLLECTORS)
    log = Deliveries()
    driver = Driver(MemoryTransport(), codebook.start_ms(SLOT - 1), tick_ms(codebook), [log])
    nodes.launch(driver, [])
    nodes.aggregator.node.set_prices(driver.now_ms, SLOT, np.ones(96))
    log.sizes.clear()
    started = time.perf_counter()
    driver.run_until(codebook.start_ms(SLOT))
    seconds = time.perf_counter() - started
    if sum(each.node.tallies["counted"] for each in nodes.collectors) != COLLECTORS:
        raise RuntimeError("the round did not count every collector")
    return {
        f"round_{COLLECTORS}_collectors_s": seconds,
        "round_delivered_mb": sum(log.sizes) / 1e6,
        "round_largest_message_mb": max(log.sizes) / 1e6,
    }
