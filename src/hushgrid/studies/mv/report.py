"""The results of the verification study: JSON, text and a page."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from hushgrid import pages
from hushgrid.pages.charts import chart
from hushgrid.studies.mv.study import SOONER, WEAKER, Case, Design, Outcomes
from hushgrid.studies.results import write_results
from hushgrid.verification import Verdict

FORMAT_VERSION = 1
_COLUMNS = {
    "false_alarm": "Accused",
    "false_alarm_worst_home": "Worst home",
    "false_alarm_imperfect": "Imperfect",
    "undecidable": "Undecidable",
    "detection": "Ignored",
    "detection_partial": "Partial",
    "detection_never_ran": "Never ran",
}
_LEGEND = (
    "Accused, Worst home and Undecidable are shares of honest days. Imperfect is the share "
    f"accused of days on which the car obeys but draws {WEAKER:.0%} less and is full "
    f"{SOONER:.0%} sooner. Ignored, Partial and Never ran are the shares of each cheat that are "
    "caught, with undecidable counted as missed. The submeter's readings are simulated without "
    "noise, so its rows test its tolerances only."
)


def rates(outcomes: Outcomes, home: str | None = None) -> dict[str, float]:
    """The shares of days, for all homes or for one."""

    def accused(behaviour: str) -> float:
        return outcomes.share(behaviour, Verdict.VIOLATED, home)

    shares = {
        "false_alarm": accused("honest"),
        "false_alarm_imperfect": accused("imperfect"),
        "undecidable": outcomes.share("honest", Verdict.UNDECIDABLE, home),
        "detection": accused("ignored"),
        "detection_partial": accused("partial"),
        "detection_never_ran": accused("never_ran"),
        "ignored_but_cleared": outcomes.share("ignored", Verdict.FOLLOWED, home),
    }
    if home is None:
        by_home = (outcomes.share("honest", Verdict.VIOLATED, name) for name in outcomes.trials)
        shares["false_alarm_worst_home"] = max(by_home)
    return {name: round(share, 6) for name, share in shares.items()}


@dataclass(frozen=True)
class StudyReport:
    """A finished study. `synthetic` says that its homes were invented."""

    results: Mapping[Case, Outcomes]
    design: Design
    synthetic: bool

    def summary(self) -> dict[str, object]:
        """The results as a JSON object."""
        cases = [
            {
                **asdict(case),
                "days": outcomes.trials.total(),
                **rates(outcomes),
                "homes": {
                    home: {"days": days, **rates(outcomes, home)}
                    for home, days in outcomes.trials.items()
                },
            }
            for case, outcomes in self.results.items()
        ]
        return {
            "version": FORMAT_VERSION,
            "synthetic": self.synthetic,
            "design": asdict(self.design),
            "cases": cases,
        }

    def lines(self) -> list[str]:
        """The results for a terminal."""
        table = self._table()
        rows = [list(map(str, row)) for row in (table.header, *table.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return [self._lead(), *("  ".join(map(str.rjust, row, widths)) for row in rows), _LEGEND]

    def write(self, folder: Path) -> Path:
        """Write `summary.json` and `report.html`, and return the page's path."""
        blocks: list[pages.Block] = [
            self._bars("false_alarm", "Accused (% of days)", "Honest days accused."),
            self._bars(
                "detection",
                "Caught (% of days)",
                "Ignored dispatches; undecidable counts as missed.",
            ),
            self._bars("undecidable", "Undecidable (% of days)", "Honest days without a verdict."),
            pages.Heading("All figures"),
            pages.Text(_LEGEND),
            self._table(),
        ]
        if self.synthetic:
            text = "These homes are invented. Give --meters to measure real ones."
            blocks.insert(0, pages.Banner("Synthetic homes", text, "warn"))
        return write_results(folder, self.summary(), "Verification study", self._lead(), blocks)

    def _lead(self) -> str:
        homes = len({home for outcomes in self.results.values() for home in outcomes.trials})
        return (
            f"Charging sessions added to {homes} {'synthetic' if self.synthetic else 'metered'} "
            f"home{'s' * (homes > 1)}, judged at a nominal false-alarm rate of "
            f"{100 * self.design.false_alarm:g}%."
        )

    def _table(self) -> pages.Table:
        rows = [
            [
                *(case.method, _load(case), f"{case.shift_h:g} h", outcomes.trials.total()),
                *(f"{rates(outcomes)[name]:.1%}" for name in _COLUMNS),
            ]
            for case, outcomes in self.results.items()
        ]
        return pages.Table(["Method", "Load", "Shift", "Days", *_COLUMNS.values()], rows)

    def _bars(self, rate: str, y: str, caption: str) -> pages.Chart:
        by_method: dict[str, dict[str, float]] = {}
        for case, outcomes in self.results.items():
            label = f"{_load(case)}\n{case.shift_h:g} h"
            by_method.setdefault(case.method, {})[label] = 100 * rates(outcomes)[rate]

        def draw(axes: Axes) -> None:
            width = 0.8 / len(by_method)
            for place, (method, percents) in enumerate(by_method.items()):
                centres = np.arange(len(percents))
                offset = (place + 0.5) * width - 0.4
                bars = axes.bar(centres + offset, list(percents.values()), width, label=method)
                axes.bar_label(bars, fmt="%.1f" if rate == "false_alarm" else "%.0f", fontsize=7)
                axes.set_xticks(centres, list(percents))
            if rate == "false_alarm":
                nominal = 100 * self.design.false_alarm
                axes.axhline(nominal, color="black", linewidth=1, linestyle="--", label="nominal")
            axes.set_ylim(0, max(axes.get_ylim()[1] * 1.05, 1))

        return chart(draw, caption, x="Charging power (kW) and shift (h)", y=y)


def _load(case: Case) -> str:
    return "own" if case.power_kw is None else f"{case.power_kw:g}\N{NO-BREAK SPACE}kW"
