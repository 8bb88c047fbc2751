"""The results of the car study: JSON, text and a page."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from hushgrid import pages
from hushgrid.model.arrays import Floats
from hushgrid.pages.charts import BLUE, GREEN, GREY, ORANGE, chart
from hushgrid.studies.ev.demand import DemandShape
from hushgrid.studies.ev.inputs import PAPER_CHARGE_H, PAPER_SLACK_H
from hushgrid.studies.ev.realistic import BUSY_SHARE, Realistic
from hushgrid.studies.ev.study import Case, GridResult, Purchase, Trial, cost_ratio
from hushgrid.studies.results import table_lines, write_results

FORMAT_VERSION = 1
HOURS = "Time from midnight (h)"
CLUSTERS = "Clusters (count)"
LABELS = {
    "cluster_mpc": "Clustered bid, MPC",
    "cluster_edf": "Clustered bid, EDF",
    "cluster_llf": "Clustered bid, LLF",
    "tank_mpc": "Tank bid, MPC",
    "cluster_mpc_other_days": "Clustered bid, MPC, rates from other days",
}
REALISTIC_LABELS = {
    "cluster_mpc": "Dispatched from counts",
    "cheapest_hours": "Each home takes its cheapest hours",
    "unmanaged": "Unmanaged",
}
_PAPER_METHOD = "The paper's setting: whole hours, cars that fit the clusters exactly, known rates."
_TERMS = (
    "Deviation is the sum of |load − bid| over the sum of the bid. Cost is the cars' alone, with "
    "a shortfall bought 20% dearer than the day-ahead price and a surplus sold 20% cheaper. The "
    "clairvoyant knows every car in advance and buys exactly its cheapest schedule."
)


def plot_hourly(
    axes: Axes, values: Floats, label: str | None = None, color: str = BLUE, ls: str = "-"
) -> None:
    """Draw one value for each hour from midnight, as steps."""
    axes.stairs(values, baseline=None, label=label, linewidth=1.8, color=color, ls=ls)


def _over(ratio: float | None) -> str:
    return "n/a" if ratio is None else f"{ratio - 1:.2%}"


def _figures(case: Purchase) -> dict[str, float | None]:
    figures = {
        "deviation": case.deviation,
        "cost_ratio": case.cost_ratio,
        "cost": case.cost,
        "peak_kw": float(case.load_kw.max()),
    }
    if isinstance(case, Case):
        figures["deadline_misses"] = case.day.deadline_misses
        figures["fallbacks"] = case.day.fallbacks
        figures["step_ms"] = 1000 * float(case.day.step_s.mean())
    return figures


def _realistic_summary(realistic: Realistic) -> dict[str, object]:
    return {
        "other_days": realistic.other_days,
        "clusters": realistic.setting.category.arrival_cells,
        "cost_clairvoyant": realistic.usual["cluster_mpc"].cost_clairvoyant,
        "cases": {name: _figures(case) for name, case in realistic.usual.items()},
        "busy_cases": {name: _figures(case) for name, case in realistic.busy.items()},
    }


def _realistic_method(realistic: Realistic) -> str:
    plan = "planned from the file's other days"
    if not realistic.other_days:
        plan = "planned from their true rates, for want of --sessions with other days"
    method = (
        f"Sessions as they are, in {realistic.setting.category.slot_s // 60}-minute slots, {plan}."
    )
    days = (each["cluster_mpc"] for each in (realistic.usual, realistic.busy))
    if fallbacks := sum(case.day.fallbacks for case in days if isinstance(case, Case)):
        method += f" The solver failed in {fallbacks} slots, which makes dispatch look worse."
    return method


def _realistic_table(realistic: Realistic) -> pages.Table:
    rows = [
        (
            REALISTIC_LABELS[name],
            _over(case.cost_ratio),
            f"{case.deviation:.2%}",
            f"{case.load_kw.max() / 1000:.1f}",
            _over(realistic.busy[name].cost_ratio),
            case.day.deadline_misses if isinstance(case, Case) else "",
        )
        for name, case in realistic.usual.items()
    ]
    busy = f"Cost if {BUSY_SHARE - 1:.0%} more come"
    header = "Case", "Cost over clairvoyant", "Deviation", "Peak (MW)", busy, "Deadlines missed"
    return pages.Table(header, rows, _TERMS)


def _realistic_blocks(realistic: Realistic) -> list[pages.Block]:
    usual, slot_h = realistic.usual, realistic.setting.category.slot_s / 3600

    def draw(axes: Axes) -> None:
        dispatched = usual["cluster_mpc"]
        hours = slot_h * np.arange(len(dispatched.load_kw) + 1)
        for load_kw, label, color, ls in (
            (usual["unmanaged"].load_kw, "Unmanaged", GREY, "-"),
            (usual["cheapest_hours"].load_kw, "Cheapest hours", GREEN, "-"),
            (dispatched.load_kw, "Dispatched", BLUE, "-"),
            (dispatched.bid_kw, "Its bid", ORANGE, "--"),
        ):
            axes.stairs(
                load_kw / 1000, hours, baseline=None, label=label, color=color, ls=ls, lw=1.5
            )

    stats = [
        pages.Stat(REALISTIC_LABELS[name], _over(case.cost_ratio), "dearer than the clairvoyant")
        for name, case in usual.items()
    ]
    caption = "Where homes act alone, their supplier bids the load that it expects of them."
    return [
        pages.Heading("With sessions as they are"),
        pages.Text(_realistic_method(realistic)),
        pages.Stats(stats),
        _realistic_table(realistic),
        chart(draw, caption, x=HOURS, y="Cars' load (MW)"),
    ]


@dataclass(frozen=True, eq=False)
class EvReport:
    """A finished study. `credit` says where its cars come from."""

    realistic: Realistic
    trial: Trial
    cases: Mapping[str, Case]
    grids: Sequence[GridResult]
    sweep_cars: int
    demand: DemandShape
    credit: str

    def summary(self) -> dict[str, object]:
        """Return the figures for programs. `cases` and the costs beside it are the paper's."""
        trial, prices = self.trial, self.trial.setting.prices
        return {
            "version": FORMAT_VERSION,
            "realistic": _realistic_summary(self.realistic),
            "cars": len(trial.cars.jobs),
            "clusters": len(PAPER_CHARGE_H) * len(PAPER_SLACK_H),
            "hours": trial.forecast.slots,
            "inputs": {"cars": self.credit, "prices": prices.source, "demand": self.demand.source},
            "notes": prices.notes,
            "cost_clairvoyant": trial.cost_clairvoyant,
            "cost_unmanaged": trial.cost_unmanaged,
            "cases": {name: _figures(case) for name, case in self.cases.items()},
            "sweep_cars": self.sweep_cars,
            "sweep": [
                {
                    "clusters": grid.clusters,
                    "tally_cells": grid.tally_cells,
                    "quantising_cost": grid.quantising_cost,
                    **_figures(grid.case),
                }
                for grid in self.grids
            ],
        }

    def lines(self) -> list[str]:
        """Return the figures for people."""
        lines = [f"{len(self.trial.cars.jobs):,} cars: {self.credit}"]
        tables = {
            _realistic_method(self.realistic): _realistic_table(self.realistic),
            _PAPER_METHOD: self._case_table(),
        }
        if self.grids:
            tables["Other grids, with the sessions' true rates."] = self._sweep_table()
        for method, table in tables.items():
            lines += ["", method, *table_lines(table)]
        return lines

    def write(self, folder: Path) -> Path:
        """Write the summary and the page, and return the page's path."""
        lead = (
            f"{len(self.trial.cars.jobs):,} cars that cannot pause, bought a day ahead and "
            "dispatched from counts alone."
        )
        blocks = _realistic_blocks(self.realistic)
        blocks += [*self._headline(), *self._loads(), *self._sweep(), *self._inputs()]
        return write_results(folder, self.summary(), "Electric cars", lead, blocks)

    def _unmanaged_ratio(self) -> float | None:
        return cost_ratio(self.trial.cost_unmanaged, self.trial.cost_clairvoyant)

    def _case_table(self) -> pages.Table:
        rows: list[Sequence[object]] = [
            (
                LABELS[name],
                f"{case.deviation:.2%}",
                _over(case.cost_ratio),
                case.day.deadline_misses,
            )
            for name, case in self.cases.items()
        ]
        rows.append(("Unmanaged", "", _over(self._unmanaged_ratio()), ""))
        header = "Case", "Deviation", "Cost over clairvoyant", "Deadlines missed"
        return pages.Table(header, rows)

    def _sweep_table(self) -> pages.Table:
        header = "Clusters", "Tally cells", "Quantising", "All costs", "Deviation", "MPC step (ms)"
        rows = [
            (
                f"{grid.clusters} ({grid.pulses} × {grid.slacks})",
                grid.tally_cells,
                "n/a" if grid.quantising_cost is None else f"{grid.quantising_cost:.2%}",
                _over(grid.case.cost_ratio),
                f"{grid.case.deviation:.2%}",
                f"{1000 * grid.case.day.step_s.mean():.1f}",
            )
            for grid in self.grids
        ]
        caption = (
            "Clusters are pulses × slacks. Both costs are over the clairvoyant, who schedules each "
            "true session. Quantising has no bid to follow; All costs adds the imbalance."
        )
        return pages.Table(header, rows, caption)

    def _headline(self) -> list[pages.Block]:
        best = self.cases["cluster_mpc"]
        stats = [
            pages.Stat("Deviation from bid", f"{best.deviation:.2%}", LABELS["cluster_mpc"]),
            pages.Stat("Cost over clairvoyant", _over(best.cost_ratio), LABELS["cluster_mpc"]),
            pages.Stat("Unmanaged", _over(self._unmanaged_ratio()), "over clairvoyant"),
            pages.Stat("MPC step", f"{1000 * best.day.step_s.mean():.1f} ms", "mean CPU time"),
        ]
        heading = pages.Heading("In the paper's setting")
        return [heading, pages.Text(_PAPER_METHOD), pages.Stats(stats), self._case_table()]

    def _loads(self) -> list[pages.Block]:
        def following(name: str, caption: str) -> pages.Chart:
            def draw(axes: Axes) -> None:
                plot_hourly(axes, self.cases[name].day.load_kw / 1000, "Dispatched", color=BLUE)
                plot_hourly(axes, self.cases[name].bid_kw / 1000, "Bid", color=ORANGE, ls="--")

            return chart(draw, f"{LABELS[name]}. {caption}", x=HOURS, y="Cars' load (MW)")

        def totals(axes: Axes) -> None:
            base_kw = self.demand.under(self.trial.unmanaged_kw)
            managed_kw = base_kw + self.cases["cluster_mpc"].day.load_kw
            plot_hourly(axes, managed_kw / 1000, "With dispatched cars", color=BLUE)
            plot_hourly(
                axes,
                (base_kw + self.trial.unmanaged_kw) / 1000,
                "With unmanaged cars",
                color=ORANGE,
            )
            plot_hourly(axes, base_kw / 1000, "Base load", color=GREY)

        prices = self.trial.setting.prices
        return [
            pages.Heading("Following the bid"),
            following("cluster_mpc", "The bid knows that a car cannot pause or hurry."),
            following("tank_mpc", "The bid takes each car for an ideal battery."),
            following("cluster_edf", "The scheduler looks at the present hour only."),
            pages.Heading("Price and total load"),
            chart(
                lambda axes: plot_hourly(axes, prices.price_per_mwh),
                f"Day-ahead price: {prices.source}.",
                x=HOURS,
                y=f"Price ({prices.unit})",
            ),
            chart(
                totals,
                "The base load is scaled so that the unmanaged cars' peak is a tenth of the "
                "total's. It is forecast perfectly, so it changes no decision.",
                x=HOURS,
                y="Load (MW)",
            ),
        ]

    def _sweep(self) -> list[pages.Block]:
        if not self.grids:
            return []
        clusters = [grid.clusters for grid in self.grids]

        def costs(axes: Axes) -> None:
            ratios = np.array([grid.case.cost_ratio for grid in self.grids], dtype=float)
            alone = np.array([grid.quantising_cost for grid in self.grids], dtype=float)
            axes.semilogx(clusters, 100 * (ratios - 1), "o-", label="All costs")
            axes.semilogx(clusters, 100 * alone, "s-", label="Quantising alone")
            axes.set_ylim(bottom=0)

        def times(axes: Axes) -> None:
            axes.semilogx(clusters, [1000 * g.case.day.step_s.mean() for g in self.grids], "o-")
            axes.set_ylim(bottom=0)

        return [
            pages.Heading("How many clusters?"),
            pages.Text(
                f"{self.sweep_cars:,} sessions as they are, with their own energy and deadline, "
                "over 36 hours in 15-minute slots."
            ),
            self._sweep_table(),
            chart(costs, "Cost by size of grid.", x=CLUSTERS, y="Over clairvoyant (%)"),
            chart(times, "Mean time to observe, solve and command.", x=CLUSTERS, y="CPU time (ms)"),
        ]

    def _inputs(self) -> list[pages.Block]:
        prices = self.trial.setting.prices
        facts = [
            f"Cars: {self.credit}. In the paper's setting, each draws 1.1 kW for 1 to 5 whole "
            "hours and can wait 1 to 3 hours; the sessions' times are clipped to those ranges.",
            "Known rates come from a separate sample of the same source. "
            "The aggregator never sees the day's cars before they arrive.",
            f"Prices: {prices.source}.",
            f"Base load: {self.demand.source}.",
        ]
        return [
            pages.Heading("Inputs"),
            pages.Bullets([*facts, *(f"Prices: {n}" for n in prices.notes)]),
        ]
