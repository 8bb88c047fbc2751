"""The paper's estimate of a neighbourhood's radio traffic, beside packets really sent."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from hushgrid.model.arrays import Floats
from hushgrid.nodes.node import Publish
from hushgrid.pages import Block, Bullets, Heading, Stat, Stats, Table
from hushgrid.pages.charts import GREY, chart
from hushgrid.protocol.link import DOWN_BYTES, UP_BYTES, Link, open_packet
from hushgrid.protocol.messages import Report
from hushgrid.protocol.schema import decode
from hushgrid.studies.results import write_results
from hushgrid.testbed.network.assembly import Assembly
from hushgrid.testbed.network.driver import Observer
from hushgrid.testbed.run.scenario import load_scenario
from hushgrid.testbed.run.simulation import Simulation

PAPER_HOMES, PAPER_PACKETS_PER_S = 1000, 4.9
CARS_PER_HOME, THERMOSTATS_PER_HOME = 2, 3
SLOT_S = 60
PACKET_S = 0.007
"""The paper's δτ: one acknowledged ZigBee frame."""

FRAME_PAYLOAD_BYTES = 100
"""About what a 127-byte IEEE 802.15.4 frame leaves after its headers."""

SETTLING_SLOTS = 10
"""Every thermostat arrives in the first slot, which a running programme does not see."""

_NOTES = [
    "The paper does not list its event rates, so its formula is given those measured here, "
    "spread evenly over the appliances.",
    "A car makes two events a day, so nearly all are the heaters': a switch, the end of a "
    "lock-out, or a deadline that moved. A home's events of one slot share a report.",
    f"A report has {UP_BYTES} bytes and its acknowledgement {DOWN_BYTES}, whatever they hold. "
    f"Frames are taken to carry {FRAME_PAYLOAD_BYTES} bytes each; MQTT and TCP are left out.",
    "Rates are means over the minute. Homes send in a short window after the cut-off, so a slow "
    "radio needs a longer phase in the codebook.",
]


def mac_throughput(send_chance: Floats, slot_s: float, packet_s: float = PACKET_S) -> float:
    """Return the paper's ρ = Σᵢ pᵢ Πⱼ≠ᵢ (1 − α pⱼ) / δT in packets a second, with α = δτ / δT."""
    quiet = np.log1p(-packet_s / slot_s * send_chance)
    return float((send_chance * np.exp(quiet.sum() - quiet)).sum() / slot_s)


@dataclass(frozen=True)
class Load:
    """One neighbourhood's traffic, scaled to the paper's 1,000 homes."""

    events_per_s: float
    formula_packets_per_s: float
    reports_per_s: float
    bytes_per_s: float
    """Reports and their acknowledgements, as MQTT payloads."""
    frames_per_s: float
    tally_bytes: int
    dispatch_bytes: float
    reports_by_slot: list[float]


class _Events(Observer):
    """Counts the events inside the homes' reports, which it opens with the collectors' keys."""

    def __init__(self, nodes: Assembly) -> None:
        self._nodes = nodes
        self.by_slot: Counter[int] = Counter()

    def published(self, now_ms: int, connection: str, publish: Publish) -> None:
        *_, collector, leg, home = publish.topic.split("/")
        if leg == "up":
            keys, programme = self._nodes.identities, self._nodes.authority.programme
            link = Link(keys[collector], keys[home].link_key, programme, collector, home)
            body = open_packet(link.up_key, publish.topic, publish.payload, UP_BYTES)
            self.by_slot.update(event.slot for event in decode(body, Report).events)


def measure(homes: int, seed: int, *, cover: bool) -> Load:
    """Run the real nodes with one-minute slots, and count what the homes send."""
    appliances = [
        {"category": "deferrable", "per_home": CARS_PER_HOME},
        {"category": "thermostat", "per_home": THERMOSTATS_PER_HOME},
    ]
    settings = {"homes": homes, "collectors": 3, "seed": seed, "cover": cover, "broker": "memory"}
    settings |= {"hours": 1, "sense_s": SLOT_S}
    simulation = Simulation(load_scenario("tcl", settings | {"appliances": appliances}))
    events = _Events(simulation.nodes)
    simulation.run(observers=[events])
    traffic, scale = simulation.traffic, PAPER_HOMES / homes
    slots = simulation.world.slots[SETTLING_SLOTS:]
    by_slot = [traffic.reports[slot].total() * scale / SLOT_S for slot in slots]
    reports_per_s = float(np.mean(by_slot))
    events_per_slot = sum(events.by_slot[slot] for slot in slots) * scale / len(slots)
    count = PAPER_HOMES * (CARS_PER_HOME + THERMOSTATS_PER_HOME)
    frames = sum(-(-size // FRAME_PAYLOAD_BYTES) for size in (UP_BYTES, DOWN_BYTES))
    return Load(
        events_per_slot / SLOT_S,
        mac_throughput(np.full(count, events_per_slot / count), SLOT_S),
        reports_per_s,
        reports_per_s
        * sum(traffic.payload_bytes[k] / traffic.packets[k] for k in ("report", "ack")),
        reports_per_s * frames,
        traffic.payload_bytes["submission"] // traffic.packets["submission"],
        traffic.payload_bytes["dispatch"] / traffic.packets["dispatch"],
        by_slot,
    )


class TrafficStudy:
    def __init__(self, homes: int, seed: int, note: Callable[[str], None]) -> None:
        self.homes = homes
        self.loads: dict[str, Load] = {}
        for name, cover in (("events_only", False), ("cover", True)):
            note(f"Running {homes} homes {'with' if cover else 'without'} cover traffic")
            self.loads[name] = measure(homes, seed, cover=cover)

    def summary(self) -> dict[str, Any]:
        cases = {name: asdict(load) for name, load in self.loads.items()}
        return {
            "format": 1,
            "homes_run": self.homes,
            "paper_packets_per_s": PAPER_PACKETS_PER_S,
            "cases": cases,
        }

    def _rows(self) -> list[list[str]]:
        figures = [
            ("Events a second", "", "events_per_s", ",.1f"),
            (
                "The paper's formula, packets a second",
                f"{PAPER_PACKETS_PER_S}",
                "formula_packets_per_s",
                ",.1f",
            ),
            ("Reports sent a second", "", "reports_per_s", ",.1f"),
            ("Bytes a second, with acknowledgements", "", "bytes_per_s", ",.0f"),
            ("ZigBee frames a second", f"room for {int(1 / PACKET_S)}", "frames_per_s", ",.0f"),
            ("Tally, bytes a minute", "under 1", "tally_bytes", ",.0f"),
            ("Dispatch, bytes a minute", "under 1", "dispatch_bytes", ",.0f"),
        ]
        return [
            [label, paper, *(format(getattr(load, field), style) for load in self.loads.values())]
            for label, paper, field, style in figures
        ]

    def lines(self) -> list[str]:
        rows = [["For 1,000 homes", "Paper", "Events only", "With cover"], *self._rows()]
        return [
            f"{label:<40}{paper:>14}{plain:>13}{cover:>13}" for label, paper, plain, cover in rows
        ]

    def write(self, folder: Path) -> Path:
        plain, cover = self.loads.values()

        def draw(axes: Axes) -> None:
            minutes = SETTLING_SLOTS + np.arange(len(plain.reports_by_slot))
            axes.plot(minutes, plain.reports_by_slot, label="Events only")
            axes.plot(minutes, cover.reports_by_slot, label="With cover")
            axes.axhline(PAPER_PACKETS_PER_S, color=GREY, linestyle="--", label="The paper")
            axes.set_ylim(bottom=0)

        blocks: list[Block] = [
            Stats(
                [
                    Stat("The paper", f"{PAPER_PACKETS_PER_S}", "packets a second"),
                    Stat(
                        "Its formula, our events",
                        f"{plain.formula_packets_per_s:.1f}",
                        "packets a second",
                    ),
                    Stat("Sent", f"{plain.reports_per_s:.1f}", "reports a second"),
                    Stat("Sent with cover", f"{cover.reports_per_s:.1f}", "reports a second"),
                ]
            ),
            chart(
                draw,
                "Reports from 1,000 homes to their collector.",
                x="Time after midnight (min)",
                y="Reports (1/s)",
            ),
            Table(["For 1,000 homes", "Paper", "Events only", "With cover"], self._rows()),
            Heading("Reading the figures"),
            Bullets(_NOTES),
        ]
        lead = (
            f"Homes with {CARS_PER_HOME} cars and {THERMOSTATS_PER_HOME} heaters each follow a "
            f"regulation signal in one-minute slots. {self.homes} homes ran for a winter "
            f"night's hour through the real nodes, scaled to {PAPER_HOMES:,}. "
            "All inputs are synthetic."
        )
        return write_results(folder, self.summary(), "Traffic of one neighbourhood", lead, blocks)
