"""A diagram of the run's busiest round, drawn from the packets that were really sent."""

import numpy as np
from matplotlib.axes import Axes

from hushgrid.pages import Chart
from hushgrid.pages.charts import BLUE, GREEN, GREY, ORANGE, chart
from hushgrid.protocol.link import UP_BYTES
from hushgrid.testbed.run.outcome import Outcome

MOST_COLLECTORS_DRAWN = 6

_READS = {
    "plain": "reads each\nnamed tally",
    "onion": "reads tallies,\nnot senders",
    "sum": "reads only\nthe total",
    "dp": "reads only a\nnoisy total",
}


def round_picture(outcome: Outcome) -> Chart:
    simulation, codebook = outcome.simulation, outcome.world.codebook
    traffic, names = simulation.traffic, simulation.nodes.collector_names
    counted = [slot for slot, each in simulation.rounds.items() if each.receipts]
    slot = max(counted or outcome.world.slots, key=lambda each: traffic.reports[each].total())
    hops = [traffic.hops[slot][hop] for hop in sorted(traffic.hops[slot])]
    drawn = names[:MOST_COLLECTORS_DRAWN]
    columns = np.linspace(2.1, 5.6, len(hops) + 1) if hops else np.array([5.6])
    submitted = simulation.nodes.programme.cascade(slot, 0)

    def draw(axes: Axes) -> None:
        axes.set(xlim=(-0.5, 6.1), ylim=(-1.65, 1.45))
        axes.set_axis_off()
        for name, height in zip(drawn, np.linspace(0.95, -0.95, len(drawn)), strict=True):
            homes = len(simulation.nodes.enrolled[name])
            _box(axes, 0, height, f"{traffic.reports[slot][name]} of {homes} homes", GREY)
            _box(axes, 1.05, height, name, BLUE)
            _arrow(axes, (0.48, height), (0.88, height))
            _arrow(axes, (1.22, height), (columns[0] - 0.3, height / 6))
        _caption(axes, 0, f"Reports\n{UP_BYTES} B each")
        _caption(axes, 1.05, f"Tallies\n{submitted.packet_bytes(submitted.first_hop):,} B each")
        for number, (hop, left, right) in enumerate(
            zip(hops, columns, columns[1:], strict=False), 1
        ):
            _box(axes, left, 0, f"Mix {number}\n{hop.sender}", ORANGE)
            _arrow(axes, (left + 0.24, 0), (right - (0.45 if number == len(hops) else 0.24), 0))
            axes.text(
                (left + right) / 2,
                0.45,
                f"{hop.packets} × {hop.packet_bytes:,} B",
                ha="center",
                size=9,
            )
            axes.text(left, -0.35, "peels,\nshuffles", ha="center", va="top", size=9, color=GREY)
        _box(axes, columns[-1], 0, "Aggregator", GREEN)
        axes.text(
            columns[-1], -0.35, _READS[codebook.privacy], ha="center", va="top", size=9, color=GREY
        )
        _arrow(axes, (columns[-1], -1.5), (0, -1.5))
        axes.text(
            2.9, -1.42, "one signed dispatch, the same bytes for every home", ha="center", size=9
        )

    hour = (slot - outcome.world.slots.start) * codebook.slot_s / 3600
    hidden = len(names) - len(drawn)
    caption = f"The busiest round, {hour:g} hours after midnight." + (
        f" Another {hidden} collectors are not drawn." if hidden else ""
    )
    if hops:
        caption += " Collectors take turns as mixes, and all packets of a hop have one size."
    if codebook.edition == 2:
        caption += " Each mix keeps its sum of masks until the attempt is decided."
    return chart(draw, caption, x="", y="", height_in=3.3)


def _box(axes: Axes, x: float, y: float, text: str, colour: str) -> None:
    frame = {"boxstyle": "round,pad=0.4", "facecolor": f"{colour}22", "edgecolor": colour}
    axes.text(x, y, text, ha="center", va="center", size=9, bbox=frame)


def _arrow(axes: Axes, start: tuple[float, float], end: tuple[float, float]) -> None:
    axes.annotate("", end, start, arrowprops={"arrowstyle": "->", "color": GREY})


def _caption(axes: Axes, x: float, text: str) -> None:
    axes.text(x, 1.2, text, ha="center", va="bottom", size=9)
