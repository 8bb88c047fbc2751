"""One day at each privacy level: what leaks, and what hiding it costs."""

import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes

from hushgrid.audit.findings import Audit, audit_run
from hushgrid.audit.report.evidence import score_chart
from hushgrid.audit.report.verdict import LEVELS
from hushgrid.audit.statistics import Estimate
from hushgrid.pages import Banner, Block, Bullets, Heading, Table
from hushgrid.pages.charts import chart
from hushgrid.protocol.noise import require_sampler
from hushgrid.studies.results import write_results
from hushgrid.testbed.adversaries import ADVERSARIES
from hushgrid.testbed.run.folder import write_run
from hushgrid.testbed.run.scenario import Scenario, load_scenario

_FROM_HOMES = ("report", "meter")
_CASCADE = ("submission", "batch", "claim", "vote", "outcome", "release", "inquiry")

MOST_ATTACKED_HOMES = 200
"""Lying needs no large fleet, and takes a run for each adversary and level."""

ATTACKED: dict[str, dict[str, Any]] = {
    "sum_on_edition_1": {"privacy": "sum", "backbone": 1},
    "sum": {"privacy": "sum"},
    "dp": {"privacy": "dp"},
}


@dataclass(frozen=True)
class Case:
    verdict: str
    linking: Estimate | None
    """By the aggregator, as is `aggregator_when`."""
    aggregator_when: Estimate | None
    broker_whether: Estimate | None
    broker_when: Estimate | None
    epsilon_lower_bound: float | None
    cost: float
    cost_unmanaged: float
    deadline_misses: int
    home_bytes_per_slot: float
    """Sent by one home."""
    cascade_bytes_per_slot: float


def _audited(scenario: Scenario) -> tuple[dict[str, Any], Audit]:
    with tempfile.TemporaryDirectory() as folder:
        return write_run(scenario, Path(folder)).summary, audit_run(folder)


def _attack(scenario: Scenario) -> dict[str, Any]:
    audit = _audited(scenario)[1]
    return {"verdict": audit.verdict, **audit.summary()["isolation"]}


def _winnings(found: Mapping[str, Any]) -> str:
    if found["probe"]:
        return f"{'works' if found['works'] else 'fails'}: {found['probe']['accuracy']:.0%} (50%)"
    if not found.get("tries"):
        return "not tried"
    return f"{'works' if found['works'] else 'fails'}: {found['exact']} of {found['tries']}"


def _measure(scenario: Scenario) -> Case:
    run, audit = _audited(scenario)

    def per_slot(kinds: tuple[str, ...]) -> float:
        sent = sum(each["bytes"] for kind, each in run["traffic"].items() if kind in kinds)
        return float(sent / run["slots"])

    return Case(
        audit.verdict,
        audit.parties["aggregator"].linking["combined"],
        audit.parties["aggregator"].when,
        audit.parties["broker"].whether,
        audit.parties["broker"].when,
        audit.epsilon_lower_bound,
        run["cost"],
        run["cost_unmanaged"],
        run["deadline_misses"],
        per_slot(_FROM_HOMES) / scenario.homes,
        per_slot(_CASCADE),
    )


def _beside_chance(score: Estimate | None) -> str:
    return f"{score.accuracy:.1%} ({score.chance:.1%})" if score else "-"


class PrivacyStudy:
    """Raises InputError for a bad scenario, before it runs any."""

    def __init__(
        self, source: str, settings: Mapping[str, int], epsilon: float, note: Callable[[str], None]
    ) -> None:
        variants: dict[str, dict[str, Any]] = {level: {"privacy": level} for level in LEVELS}
        variants["dp"]["epsilon"] = epsilon
        variants["sum_with_cover"] = {"privacy": "sum", "cover": True}

        def load(keys: Mapping[str, Any]) -> Scenario:
            return load_scenario(source, {**settings, "broker": "memory", **keys})

        scenarios = {name: load({"cover": False, **keys}) for name, keys in variants.items()}
        homes = min(scenarios["sum"].homes, max(MOST_ATTACKED_HOMES, scenarios["sum"].collectors))
        attacks = {
            level: {
                name: load(variants.get(level, keys) | {"adversary": name, "homes": homes})
                for name in ADVERSARIES
            }
            for level, keys in ATTACKED.items()
        }
        self._attacked_homes = homes
        self._scenario, self._epsilon = scenarios["sum"], epsilon
        self._left_out: list[str] = []
        try:
            require_sampler()
        except ValueError as error:
            del scenarios["dp"], attacks["dp"]
            self._left_out.append(f"Left out: {error}")
        self.cases: dict[str, Case] = {}
        for name, scenario in scenarios.items():
            note(f"Running and auditing {scenario.homes:,} homes at {_title(name)}")
            self.cases[name] = _measure(scenario)
        self.attacks: dict[str, dict[str, dict[str, Any]]] = {}
        for level, tried in attacks.items():
            note(f"Trying {len(tried)} adversaries on {homes:,} homes at {_title(level)}")
            self.attacks[level] = {name: _attack(each) for name, each in tried.items()}

    def summary(self) -> dict[str, Any]:
        return {
            "format": 1,
            "homes": self._scenario.homes,
            "collectors": self._scenario.collectors,
            "epsilon": self._epsilon,
            "cases": {name: asdict(case) for name, case in self.cases.items()},
            "adversaries": self.attacks,
            "notes": self._left_out,
        }

    def _rows(self) -> list[list[str]]:
        base = self.cases["plain"].cost
        figures: dict[str, Callable[[Case], str]] = {
            "Promises": lambda case: case.verdict,
            "Aggregator links a tally (chance)": lambda case: _beside_chance(case.linking),
            "Aggregator times a plug-in (chance)": lambda case: _beside_chance(
                case.aggregator_when
            ),
            "Broker spots a plug-in (chance)": lambda case: _beside_chance(case.broker_whether),
            "Broker times a plug-in (chance)": lambda case: _beside_chance(case.broker_when),
            "Cost": lambda case: f"{case.cost:,.2f}",
            "Cost over plain": lambda case: (
                f"{(case.cost - base) / abs(base):+.2%}" if base else "-"
            ),
            "Deadlines missed": lambda case: f"{case.deadline_misses:,}",
            "Bytes a slot from a home": lambda case: f"{case.home_bytes_per_slot:,.0f}",
            "Bytes a slot in the cascade": lambda case: f"{case.cascade_bytes_per_slot:,.0f}",
        }
        return [
            ["Level", *map(_title, self.cases)],
            *([label, *map(show, self.cases.values())] for label, show in figures.items()),
        ]

    def _attack_rows(self) -> list[list[str]]:
        return [
            ["A party that lies", *map(_title, self.attacks)],
            *(
                [name, *(_winnings(each[name]) for each in self.attacks.values())]
                for name in ADVERSARIES
            ),
        ]

    def lines(self) -> list[str]:
        return [*_aligned(self._rows()), "", *_aligned(self._attack_rows()), *self._left_out]

    def write(self, folder: Path) -> Path:
        cases = {_title(name): case for name, case in self.cases.items()}

        def draw_costs(axes: Axes) -> None:
            axes.bar(list(cases), [case.cost for case in cases.values()], 0.6)
            unmanaged = self.cases["plain"].cost_unmanaged
            axes.axhline(unmanaged, color="black", linestyle="--", label="Unmanaged")

        header, *rows = self._rows()
        liars, *winnings = self._attack_rows()
        blocks: list[Block] = [
            *(Banner("One level is missing", text, "warn") for text in self._left_out),
            Bullets([f"At {level}, {meaning}." for level, meaning in LEVELS.items()]),
            Table(header, rows, f"At dp, ε is {self._epsilon:g} for one request and lifetime."),
            Heading("Against parties that lie"),
            Table(
                liars,
                winnings,
                f"On {self._attacked_homes:,} homes: how often the adversary read its victim's "
                "counts exactly or, for cover-probe, guessed right (chance). At plain and onion "
                "the aggregator reads every tally without lying.",
            ),
            Bullets([f"{name}: {each.story}." for name, each in ADVERSARIES.items()]),
            Heading("Against parties that only look"),
            score_chart(
                {name: case.linking for name, case in cases.items()},
                "Tallies that the aggregator matched to their neighbourhood.",
                "Level",
            ),
            score_chart(
                {name: case.aggregator_when for name, case in cases.items()},
                "Homes whose plug-in slot the aggregator named, knowing their kind of request.",
                "Level",
            ),
            score_chart(
                {name: case.broker_when for name, case in cases.items()},
                "Homes whose plug-in slot the broker's operator named.",
                "Level",
            ),
            Heading("Cost of dispatch"),
            chart(
                draw_costs,
                "All levels but dp give the same totals, so their costs differ only by the homes' "
                "coins. The noise of dp is the same for any fleet, so a small one pays most.",
                x="Level",
                y="Cost (the prices' currency)",
            ),
        ]
        lead = (
            f"The same requests of {self._scenario.homes:,} homes in {self._scenario.collectors} "
            "neighbourhoods, run through the real nodes and audited at each level. With cover, "
            "every home sends in every slot."
        )
        return write_results(folder, self.summary(), "The privacy levels", lead, blocks)


def _aligned(rows: list[list[str]]) -> Iterator[str]:
    for label, *cells in rows:
        yield f"{label:<36}" + "".join(f"{cell:>18}" for cell in cells)


def _title(name: str) -> str:
    return name.replace("_", " ")
