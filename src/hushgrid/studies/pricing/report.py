"""The results of the pricing study: JSON, text and a page."""

from dataclasses import asdict, astuple, dataclass
from pathlib import Path

from matplotlib.axes import Axes

from hushgrid import pages
from hushgrid.pages.charts import BLUE, GREY, ORANGE, chart
from hushgrid.studies.ev.report import HOURS, plot_hourly
from hushgrid.studies.pricing.study import PRICE_SPREAD, TEST_DAYS, Learning
from hushgrid.studies.results import write_results
from hushgrid.testbed.prices import DayPrices

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class PricingReport:
    """A finished study. `credit` says where its cars come from."""

    learning: Learning
    cars: int
    prices: DayPrices
    credit: str

    def summary(self) -> dict[str, object]:
        """Return the figures for programs."""
        return {
            "version": FORMAT_VERSION,
            "cars": self.cars,
            "inputs": {"cars": self.credit, "prices": self.prices.source},
            "notes": self.prices.notes,
            **asdict(self.learning.stages[-1]),
            "known_rates_error": self.learning.known_rates_error,
            "stages": [asdict(stage) for stage in self.learning.stages],
        }

    def lines(self) -> list[str]:
        """Return the figures for people."""
        stats = (f"{stat.label}: {stat.value} ({stat.note})" for stat in self._stats())
        return [f"{self.cars:,} cars: {self.credit}", *stats]

    def write(self, folder: Path) -> Path:
        """Write the summary and the page, and return the page's path."""
        lead = (
            f"{self.cars:,} cars each start when it is cheapest. The aggregator sees only their "
            "total load, and learns their arrival rates from it."
        )
        blocks = [pages.Stats(self._stats()), *self._response(), *self._course(), *self._inputs()]
        return write_results(folder, self.summary(), "Dynamic pricing", lead, blocks)

    def _stats(self) -> list[pages.Stat]:
        last, known = self.learning.stages[-1], self.learning.known_rates_error
        return [
            pages.Stat("Load forecast error", f"{last.load_error:.1%}", f"after day {last.days}"),
            pages.Stat("With the true rates", f"{known:.1%}", "each day's own randomness"),
            pages.Stat("Ignoring the price", f"{last.price_blind_error:.1%}", "the mean past load"),
            pages.Stat("Arrivals error", f"{last.hourly_arrivals_error:.1%}", "by hour"),
        ]

    def _response(self) -> list[pages.Block]:
        learning = self.learning

        def prices(axes: Axes) -> None:
            plot_hourly(axes, learning.example_price, "Posted", color=BLUE)
            plot_hourly(axes, self.prices.price_per_mwh, "Day-ahead", color=GREY)

        def loads(axes: Axes) -> None:
            plot_hourly(axes, learning.example_load_kw / 1000, "Response", color=BLUE)
            plot_hourly(
                axes, learning.example_predicted_kw / 1000, "Predicted", color=ORANGE, ls="--"
            )
            plot_hourly(axes, learning.example_unmanaged_kw / 1000, "At a flat price", color=GREY)

        return [
            pages.Heading("The response to a new price"),
            chart(prices, "The first test day's price.", x=HOURS, y=f"Price ({self.prices.unit})"),
            chart(loads, "What the cars drew under it.", x=HOURS, y="Cars' load (MW)"),
        ]

    def _course(self) -> list[pages.Block]:
        learning, stages = self.learning, self.learning.stages

        def errors(axes: Axes) -> None:
            days = [stage.days for stage in stages]
            axes.plot(days, [100 * s.load_error for s in stages], "o-", label="Estimated rates")
            axes.plot(days, [100 * s.price_blind_error for s in stages], "s-", label="Mean load")
            axes.axhline(100 * learning.known_rates_error, color=GREY, ls=":", label="True rates")
            axes.set_ylim(bottom=0)

        def arrivals(axes: Axes) -> None:
            plot_hourly(axes, learning.true_rates.sum(axis=1), "True", color=BLUE)
            plot_hourly(
                axes, learning.estimated_rates.sum(axis=1), "Estimated", color=ORANGE, ls="--"
            )

        return [
            pages.Heading("Learning the arrival rates"),
            chart(errors, "Error on the test days.", x="Prices posted (days)", y="Load error (%)"),
            chart(arrivals, "Cars by their first hour.", x=HOURS, y="Arrivals (cars/h)"),
            pages.Table(
                ("Days", "Load", "Mean load", "Arrivals by hour", "Arrivals by hour and cluster"),
                [(s.days, *(f"{error:.1%}" for error in astuple(s)[1:])) for s in stages],
                "Errors are the sum of |estimate − truth| over the sum of the truth. Different "
                "mixes of clusters can give much the same load, so they are learnt last.",
            ),
        ]

    def _inputs(self) -> list[pages.Block]:
        facts = [
            f"Cars: {self.credit}, on the paper's 15 clusters. Their response is simulated: each "
            "minimises its bill exactly, and comes whatever the price.",
            f"Prices: {self.prices.source}. Each posted hour adds Gaussian noise of "
            f"{PRICE_SPREAD:.0%} of the mean price, since an unchanging price teaches little.",
            f"The {TEST_DAYS} test days have their own cars and prices, and are never learnt from.",
        ]
        return [pages.Heading("Inputs"), pages.Bullets([*facts, *self.prices.notes])]
