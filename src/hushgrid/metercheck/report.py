"""The results of `hushgrid verify`: JSON, text, CSV and a page."""

import csv
import json
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from hushgrid import pages
from hushgrid.metercheck.judging import SUBMETER, JudgedDay, Verification
from hushgrid.pages import charts
from hushgrid.verification import Verdict

FORMAT_VERSION = 1
# Charts are slow to draw, so each verdict shows its first few days.
CHARTS = {Verdict.VIOLATED: 6, Verdict.UNDECIDABLE: 2, Verdict.FOLLOWED: 2}
_COLOURS = {
    Verdict.FOLLOWED: charts.GREEN,
    Verdict.VIOLATED: charts.RED,
    Verdict.UNDECIDABLE: charts.GREY,
}
_HOUSEHOLD_EVIDENCE = ("score", "threshold", "detection", "history_days")
_SUBMETER_EVIDENCE = ("mismatch_kwh", "allowed_kwh", "dispatched_kwh", "unseen_share")


def summary(result: Verification) -> dict[str, object]:
    """The result as a JSON object."""
    settings = result.settings
    return {
        "version": FORMAT_VERSION,
        "method": settings.method,
        "false_alarm": None if settings.method == SUBMETER else settings.false_alarm,
        "timezone": result.zone,
        "step_s": result.step_s,
        "counts": {verdict.value: result.count(verdict) for verdict in Verdict},
        "days": [
            {
                "date": day.date.isoformat(),
                "verdict": day.finding.verdict.value,
                "reason": day.finding.reason,
                "evidence": {name: round(value, 4) for name, value in day.finding.evidence.items()},
            }
            for day in result.days
        ],
        "notes": result.notes,
    }


def summary_lines(result: Verification) -> list[str]:
    """The result for a terminal."""
    counts = ", ".join(f"{result.count(verdict)} {verdict}" for verdict in Verdict)
    return [
        *(f"{day.date}  {day.finding.verdict:<11}  {day.finding.reason}" for day in result.days),
        f"{counts} ({result.settings.method} method, days in {result.zone})",
    ]


def write_results(result: Verification, folder: Path) -> Path:
    """Write `verdicts.json`, `verdicts.csv` and `verdicts.html`, and return the page's path."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "verdicts.json").write_text(json.dumps(summary(result), indent=2), encoding="utf-8")
    table = _table(result)
    # No cell holds a user's text, so none can be a spreadsheet formula.
    with (folder / "verdicts.csv").open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([table.header, *table.rows])
    lead = (
        f"Whether the home followed its dispatch, from {result.days[0].date} to "
        f"{result.days[-1].date} ({result.zone}), by the {result.settings.method} method."
    )
    return pages.write_page(folder / "verdicts.html", "Verification", lead, _blocks(result, table))


def _evidence_names(result: Verification) -> tuple[str, ...]:
    return _SUBMETER_EVIDENCE if result.settings.method == SUBMETER else _HOUSEHOLD_EVIDENCE


def _table(result: Verification) -> pages.Table:
    names = _evidence_names(result)
    rows = [
        [
            day.date.isoformat(),
            day.finding.verdict.value,
            *(
                round(day.finding.evidence[n], 2) if n in day.finding.evidence else ""
                for n in names
            ),
            day.finding.reason,
        ]
        for day in result.days
    ]
    return pages.Table(["date", "verdict", *names, "reason"], rows)


def _blocks(result: Verification, table: pages.Table) -> list[pages.Block]:
    violated = result.count(Verdict.VIOLATED)
    stats = [
        pages.Stat("Days followed", str(result.count(Verdict.FOLLOWED))),
        pages.Stat("Days violated", str(violated), tone="bad" if violated else "plain"),
        pages.Stat("Days undecidable", str(result.count(Verdict.UNDECIDABLE)), "no accusation"),
    ]
    blocks: list[pages.Block] = [pages.Stats(stats), *_overview(result)]
    plotted = [day for day in result.days if not np.isnan(day.metered_kw).all()]
    for verdict, most in CHARTS.items():
        if days := [day for day in plotted if day.finding.verdict is verdict]:
            which = f", the first {most} of {len(days)}" if len(days) > most else ""
            blocks += [pages.Heading(f"Days {verdict}{which}"), *map(_day_chart, days[:most])]
    blocks += [pages.Heading("Every day"), table]
    if result.notes:
        blocks += [pages.Heading("How the files were read"), pages.Bullets(result.notes)]
    return blocks


def _overview(result: Verification) -> list[pages.Block]:
    score, limit, *_ = _evidence_names(result)
    scored = [day for day in result.days if score in day.finding.evidence]
    if len(scored) < 2:
        return []

    def draw(axes: Axes) -> None:
        def series(days: list[JudgedDay], name: str) -> tuple[np.ndarray, list[float]]:
            dates = np.array([day.date for day in days], dtype="datetime64[D]")
            return dates, [day.finding.evidence[name] for day in days]

        axes.plot(*series(scored, limit), color="black", linewidth=1, label="threshold")
        for verdict, marker in zip(Verdict, "oXs", strict=True):
            if days := [day for day in scored if day.finding.verdict is verdict]:
                colour = _COLOURS[verdict]
                axes.plot(*series(days, score), marker, color=colour, markersize=5, label=verdict)

    y = {SUBMETER: "Mismatch (kWh)", "gaussian": "Squared distance (σ² a reading)"}.get(
        result.settings.method, "Log likelihood ratio (nats)"
    )
    caption = "The evidence against each day. Only a day above the threshold can be violated."
    return [charts.chart(draw, caption, x="Date", y=y)]


def _day_chart(day: JudgedDay) -> pages.Chart:
    edges_h = np.linspace(0, 24, len(day.metered_kw) + 1)

    def draw(axes: Axes) -> None:
        axes.stairs(day.metered_kw, edges_h, fill=True, color="#cbd5e1", label="metered")
        for load_kw, label, colour, style in (
            (day.dispatched_kw, "expected under the dispatch", charts.BLUE, "-"),
            (day.unmanaged_kw, "expected if unmanaged", charts.ORANGE, "--"),
        ):
            expected_kw = day.usual_kw + load_kw
            axes.stairs(
                expected_kw, edges_h, baseline=None, color=colour, ls=style, lw=1.6, label=label
            )
        axes.set(xlim=(0, 24), xticks=range(0, 25, 3))

    caption = f"{day.date}, {day.finding.verdict}: {day.finding.reason}."
    return charts.chart(draw, caption, x="Local time (h)", y="Power (kW)", height_in=2.5)
