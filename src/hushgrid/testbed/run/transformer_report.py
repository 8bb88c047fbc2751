"""The transformers, with which the report of a run with limits opens."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from hushgrid.pages import Block, Heading, Stat, Stats, Table
from hushgrid.pages.charts import BLUE, GREY, ORANGE, chart
from hushgrid.testbed.run.outcome import Outcome
from hushgrid.testbed.run.transformers import Transformers

MOST_LISTED = 24
_COLOURS = {"unmanaged": GREY, "selfish": ORANGE, "dispatched": BLUE}
_NOTES = {
    "unmanaged": "appliances start when plugged in",
    "selfish": "each home takes its cheapest hours",
    "dispatched": "with Hushgrid",
}


def transformer_section(outcome: Outcome) -> Iterator[Block]:
    transformers, overloads = outcome.world.transformers, outcome.overloads
    if transformers is None:
        return
    guarded = outcome.world.scenario.guard
    yield Heading("Transformers" if guarded else "Transformers, with no guard")
    least_kwh = min(each.energy_kwh.sum() for each in overloads.values())
    yield Stats(
        [
            Stat(
                f"Overload, {case}",
                f"{each.energy_kwh.sum():,.1f} kWh",
                f"{_NOTES[case]}; worst peak {each.peak_share.max():.0%} of its limit",
                "good" if each.energy_kwh.sum() == least_kwh else "plain",
            )
            for case, each in overloads.items()
        ]
    )
    # Ranked without regard to the dispatch, so that the choice cannot flatter it.
    unmanaged = overloads["unmanaged"]
    ranked = np.lexsort((-unmanaged.peak_share, -unmanaged.energy_kwh))[:MOST_LISTED]
    yield _one_transformer(outcome, transformers, int(ranked[0]))
    names, homes = outcome.simulation.nodes.collector_names, np.bincount(outcome.world.collector_of)
    yield Table(
        ["Neighbourhood", "Homes", "Limit (kW)", *map(str.capitalize, overloads)],
        [
            [
                names[place],
                f"{homes[place]:,}",
                f"{transformers.limit_kw[place].max():,.0f}",
                *(
                    f"{each.peak_share[place]:.0%}, {each.energy_kwh[place]:,.1f} kWh"
                    for each in overloads.values()
                ),
            ]
            for place in ranked
        ],
        "Each transformer's peak as a share of its limit, and its energy above the limit, with "
        f"base load included. Up to {MOST_LISTED} are listed; neighbourhoods.csv has every slot "
        "of all. Deadlines come before limits.",
    )


def _one_transformer(outcome: Outcome, transformers: Transformers, place: int) -> Block:
    hours, base_kw = outcome.edges_h, transformers.base_kw[place]

    def draw(axes: Axes) -> None:
        axes.stairs(base_kw, hours, fill=True, color=GREY, alpha=0.2, linewidth=0)
        limit_kw = transformers.limit_kw[place]
        axes.stairs(limit_kw, hours, baseline=None, color="black", linestyle="--", label="Limit")
        for case, flexible_kw in outcome.neighbourhoods.by_case().items():
            axes.stairs(
                base_kw + flexible_kw[place],
                hours,
                baseline=None,
                color=_COLOURS[case],
                linewidth=1.8 if case == "dispatched" else 1.1,
                label=case.capitalize(),
            )

    return chart(
        draw,
        f"The whole load on {outcome.simulation.nodes.collector_names[place]}, the transformer "
        "that unmanaged appliances strain most. The shaded part is base load.",
        x=f"Hours since midnight ({outcome.world.day.zone})",
        y="Power (kW)",
    )
