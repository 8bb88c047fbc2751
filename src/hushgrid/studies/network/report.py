"""The results of the network study: JSON, text and a page."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from hushgrid import pages
from hushgrid.pages.charts import BLUE, GREY, ORANGE, PURPLE, chart
from hushgrid.studies.network.study import BOUND, SCHEMES, Result, Study
from hushgrid.studies.results import write_results
from hushgrid.testbed.workloads.deferrable import CREDIT

FORMAT_VERSION = 1

_HEADER = ("Scheme", "Overload, kWh a day", "Worst peak over its limit", "Cost over the bound")
_STYLES = dict(zip(SCHEMES, ((GREY, "s"), (ORANGE, "^"), (PURPLE, "v"), (BLUE, "o")), strict=True))


def _figures(days: Sequence[dict[str, Result]], scheme: str) -> dict[str, Any]:
    """A ratio of costs means nothing where the least cost is not positive."""
    results = [day[scheme] for day in days]
    cost, least = sum(each.cost for each in results), sum(day[BOUND].cost for day in days)
    return {
        "overload_kwh": sum(each.overload_kwh for each in results) / len(days),
        "worst_overload_share": max(each.worst_overload_share for each in results),
        "cost": cost / len(days),
        "cost_ratio": cost / least if least > 0 else None,
        "deadline_misses": sum(each.deadline_misses for each in results),
    }


def _cells(figures: dict[str, Any]) -> tuple[str, str, str]:
    ratio = figures["cost_ratio"]
    return (
        f"{figures['overload_kwh']:,.1f}",
        f"{figures['worst_overload_share']:.1%}",
        "none" if ratio is None else f"{ratio - 1:+.1%}",
    )


@dataclass(frozen=True)
class NetworkReport:
    study: Study

    def summary(self) -> dict[str, object]:
        """Return the figures for programs. Overload and cost are means for a day."""
        study, scenario = self.study, self.study.scenario
        return {
            "version": FORMAT_VERSION,
            "homes": scenario.homes,
            "collectors": scenario.collectors,
            "days": len(study.days),
            "seed": scenario.seed,
            "price_unit": study.price_unit,
            "inputs": self._inputs(),
            "notes": study.notes,
            "cases": {scheme: _figures(study.days, scheme) for scheme in SCHEMES},
            "bound": _figures(study.days, BOUND),
            "by_day": [
                {"date": date.isoformat(), "cases": {s: _figures([day], s) for s in SCHEMES}}
                for date, day in zip(study.dates, study.days, strict=True)
            ],
        }

    def lines(self) -> list[str]:
        """Return the figures for people."""
        table = self._schemes()
        widths = [len(title) + 2 for title in table.header[1:]]
        aligned = (
            f"{name!s:<12}" + "".join(str(c).rjust(w) for c, w in zip(cells, widths, strict=True))
            for name, *cells in (table.header, *table.rows)
        )
        return [self._lead(), *aligned]

    def write(self, folder: Path) -> Path:
        """Write the summary and the page, and return the page's path."""
        study = self.study
        by_day = [
            (date, f"{day['unmanaged'].overload_kwh:,.1f}", *_cells(_figures([day], "guarded")))
            for date, day in zip(study.dates, study.days, strict=True)
        ]
        inputs = [f"{what.capitalize()}: {source}." for what, source in self._inputs().items()]
        blocks: list[pages.Block] = [
            self._schemes(),
            chart(
                self._plot,
                "Each mark is one day. Low and to the left is best.",
                x="Cost over the bound (%)",
                y="Overload (kWh)",
                height_in=3.6,
            ),
            pages.Heading("The guard, day by day"),
            pages.Table(("Day", "Unmanaged overload, kWh", "Overload, kWh", *_HEADER[2:]), by_day),
            pages.Heading("Inputs"),
            pages.Bullets([*inputs, *study.notes]),
        ]
        return write_results(folder, self.summary(), "Limits of the network", self._lead(), blocks)

    def _lead(self) -> str:
        scenario, dates = self.study.scenario, self.study.dates
        return (
            f"{scenario.homes:,} homes behind {scenario.collectors} transformers, "
            f"on {len(dates)} of the days from {dates[0]} to {dates[-1]}."
        )

    def _schemes(self) -> pages.Table:
        found = {scheme: _figures(self.study.days, scheme) for scheme in (*SCHEMES, BOUND)}
        return pages.Table(
            (*_HEADER, "Deadlines missed"),
            [(scheme, *_cells(each), each["deadline_misses"]) for scheme, each in found.items()],
            "Unmanaged cars start at once, and selfish ones in their own cheapest hours. Unguarded "
            "and guarded are dispatch through the real nodes, and pay for their imbalance. The "
            "bound is a linear program that knows every car and the true base load.",
        )

    def _plot(self, axes: Axes) -> None:
        for scheme, (colour, marker) in _STYLES.items():
            days = [_figures([day], scheme) for day in self.study.days]
            days = [each for each in days if each["cost_ratio"] is not None]
            extra = [100 * (each["cost_ratio"] - 1) for each in days]
            overload_kwh = [each["overload_kwh"] for each in days]
            axes.plot(extra, overload_kwh, marker, color=colour, label=scheme.capitalize())
        axes.set_yscale("symlog", linthresh=1)
        axes.yaxis.set_major_formatter("{x:,g}")
        axes.set_ylim(bottom=-0.3)

    def _inputs(self) -> dict[str, str]:
        scenario = self.study.scenario
        meters = scenario.network and scenario.network.meters
        return {
            "cars": scenario.sessions.name if scenario.sessions else CREDIT,
            "prices": scenario.prices.name if scenario.prices else "the paper's day, every day",
            "base load": meters.name if meters else "synthetic households",
        }
