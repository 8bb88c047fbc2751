"""What a node shows of itself. The page and the metrics both come from here.

The aggregator's readings are all made from slot totals, and a collector's name no home.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from hushgrid.protocol.errors import Reason
from hushgrid.runtime.mqtt import DISPLACED
from hushgrid.runtime.realtime import Runtime


class Reading(NamedTuple):
    name: str
    """Its Prometheus name, after `hushgrid_`. One that ends in `_total` is a counter."""
    meaning: str
    value: float | None


class SlotRow(NamedTuple):
    start_s: int
    price_per_mwh: float | None
    bid_kw: float | None
    expected_kw: float | None
    collectors_counted: int | None


@dataclass
class Snapshot:
    """Taken between two steps of the node, and then safe to read from any thread."""

    title: str
    lead: str
    readings: list[Reading]
    rejects: dict[str, int]
    warnings: list[str] = field(default_factory=list)
    slots: list[SlotRow] = field(default_factory=list)


def take_snapshot(runtime: Runtime) -> Snapshot:
    """Return what every role has."""
    node, now_ms = runtime.node, runtime.clock()
    roster, codebook = node.programme.roster, node.programme.codebook
    is_served = all(each.is_up for each in runtime.connections) and not runtime.is_deaf
    next_round_s = (codebook.cutoff_ms(codebook.open_slot(now_ms)) - now_ms) / 1000
    return Snapshot(
        f"{node.name} of {roster.programme}",
        f"Privacy level {codebook.privacy}, slots of {codebook.slot_s} s. "
        f"The next round begins in {next_round_s:.0f} s.",
        [
            Reading("connected", "Connected to its brokers (1 or 0)", is_served),
            Reading("roster_version", "Roster version", roster.version),
            Reading("collectors", "Collectors in the roster", len(roster.collectors)),
            Reading("state_bytes", "Size of the stored state (bytes)", runtime.stored_bytes),
        ],
        {reason.value: node.rejects[reason.value] for reason in Reason},
        connection_troubles(runtime),
    )


def connection_troubles(runtime: Runtime) -> list[str]:
    deaf = "The broker has delivered no roster: its ACL denies it, or nobody has announced it."
    return [deaf] * runtime.is_deaf + [
        f"At {each.endpoint}, {DISPLACED}"
        if each.is_displaced
        else f"No connection to {each.endpoint}: {each.failure or 'it has not answered yet'}"
        for each in runtime.connections
        if each.is_displaced or not each.is_up
    ]
