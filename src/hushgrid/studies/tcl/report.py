"""The thermostat study's page and files."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from hushgrid.model.arrays import Floats
from hushgrid.model.regulation import SAMPLE_S
from hushgrid.pages import Banner, Block, Chart, Heading, Stat, Stats, Table, Text
from hushgrid.pages.charts import BLUE, GREEN, GREY, ORANGE, chart
from hushgrid.studies.results import table_lines, write_results
from hushgrid.studies.tcl.realistic import Realistic
from hushgrid.studies.tcl.study import PAPER_CAPACITY_MW, Study

FORMAT_VERSION = 1
GOOD_SCORE = 0.90
GOOD_COMFORT_SHARE = 0.001
CLOSE_UP_SAMPLES = 1800 // SAMPLE_S
NODE_SERIES = "timeseries-nodes.csv"


def summary(study: Study, realistic: Realistic | None) -> dict[str, object]:
    """Return the figures for programs. Those outside `realistic` are for the paper's setting."""
    first = realistic.summary() if realistic else None
    return {"version": FORMAT_VERSION, "realistic": first, **study.summary()}


def lines(study: Study, realistic: Realistic | None) -> list[str]:
    """Return the figures for people."""
    told = [f"Signal: {study.signal.source}. Weather: {study.weather.source}."]
    if realistic:
        told += ["", _through_nodes(realistic.nodes), *_figures(realistic.nodes)]
    told += ["", _on_arrays(study), *_figures(study), ""]
    return [*told, *table_lines(_steps(realistic)), ""] if realistic else told


def write_report(study: Study, realistic: Realistic | None, folder: Path) -> Path:
    """Write `summary.json`, the time series and `report.html`, and return the page's path."""
    folder.mkdir(parents=True, exist_ok=True)
    _write_series(study, folder / "timeseries.csv")
    (folder / NODE_SERIES).unlink(missing_ok=True)
    if realistic:
        _write_series(realistic.nodes, folder / NODE_SERIES)
    lead = "Simulated heaters in 96 clusters follow a regulation signal, dispatched from counts."
    blocks = _blocks(study, realistic)
    return write_results(
        folder, summary(study, realistic), "Thermostats as regulation", lead, blocks
    )


def _write_series(study: Study, path: Path) -> None:
    columns = {
        "time_s": _hours(study) * 3600,
        "baseline_kw": study.baseline_kw,
        "target_kw": study.baseline_kw + study.asked_kw,
        "load_kw": study.managed.load_kw,
        "unmanaged_kw": study.unmanaged.load_kw,
    }
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.1f", ",", header=",".join(columns), comments="")


def _through_nodes(study: Study) -> str:
    setting, (least, most) = study.setting, study.setting.true_mass
    return (
        f"Through the nodes: {setting.units:,} homes for {setting.hours} h in "
        f"{setting.dispatch_s} s slots. Rooms hold {least:g} to {most:g} times the heat that "
        "their homes and the aggregator assume."
    )


def _on_arrays(study: Study) -> str:
    setting = study.setting
    feedback = "the total power of the slot before" if setting.feedback else "no power feedback"
    return (
        f"The paper's setting: {setting.units:,} heaters for {setting.hours} h, in known rooms and "
        f"with no network. Counts every {setting.telemetry_s} s, dispatch every "
        f"{setting.dispatch_s} s, and {feedback}."
    )


def _figures(study: Study) -> list[str]:
    managed, unmanaged = map(study.switches_per_hour, (study.managed, study.unmanaged))
    return [
        f"Capacity            {study.offered_kw / 1000:.2f} MW",
        f"Score               {study.score.total:.3f}",
        f"Precision score     {study.precision_score:.3f}",
        f"Switches an hour    {managed:.1f} a unit, against {unmanaged:.1f} unmanaged",
        f"Extra discomfort    {study.comfort_violation_share:.2%} of unit-time",
        f"Lock-outs broken    {study.managed.lockout_violations}",
    ]


def _steps(realistic: Realistic) -> Table:
    steps = {
        "Through the nodes": realistic.nodes,
        "… if a round took no time": realistic.instant,
        "… and the rooms were known": realistic.known_rooms,
        "… in the paper's setting": realistic.paper,
    }
    rows = [
        [
            label,
            f"{study.score.total:.3f}",
            f"{study.precision_score:.3f}",
            *(f"{study.switches_per_hour(each):.1f}" for each in (study.managed, study.unmanaged)),
        ]
        for label, study in steps.items()
    ]
    header = "The same homes and hours", "Score", "Precision score", "Switches an hour", "Unmanaged"
    caption = "Each row takes away one more difficulty. All but the first run without the network."
    return Table(header, rows, caption)


def _blocks(study: Study, realistic: Realistic | None) -> list[Block]:
    sources = {"signal": study.signal.source, "weather": study.weather.source}
    synthetic = " and ".join(name for name, source in sources.items() if source == "synthetic")
    hint = "Give real data with --signal and --weather."
    blocks: list[Block] = [Banner(f"Synthetic {synthetic}", hint, "warn")] if synthetic else []
    if realistic:
        nodes = realistic.nodes
        blocks += [
            Heading("Through the nodes"),
            Text(_through_nodes(nodes)),
            _headline(nodes),
            _close_up(nodes),
            _steps(realistic),
            _wear(nodes),
        ]
    return [
        *blocks,
        Heading("In the paper's setting"),
        Text(_on_arrays(study)),
        _headline(study),
        _tracking(study),
        _close_up(study),
        _rooms(study),
        _wear(study),
        Heading("Capacity"),
        _curve(study),
        _setting(study),
    ]


def _headline(study: Study) -> Stats:
    parts, excess = study.score, study.comfort_violation_share
    broken = study.managed.lockout_violations
    offered = "the step-test capacity M′" if study.offered_kw == study.step_kw else "set by hand"
    return Stats(
        [
            Stat("Capacity", f"{study.offered_kw / 1000:.2f} MW", offered),
            Stat(
                "Score",
                f"{parts.total:.3f}",
                f"correlation {parts.correlation:.3f}, delay {parts.delay:.3f}, "
                f"precision {parts.precision:.3f}",
                "good" if parts.total >= GOOD_SCORE else "bad",
            ),
            Stat("Precision score", f"{study.precision_score:.3f}", "PJM's newer measure"),
            Stat(
                "Switches an hour",
                f"{study.switches_per_hour(study.managed):.1f}",
                f"a unit, against {study.switches_per_hour(study.unmanaged):.1f} unmanaged",
            ),
            Stat(
                "Extra discomfort",
                f"{excess:.2%}",
                "of unit-time, over unmanaged",
                "good" if excess <= GOOD_COMFORT_SHARE else "bad",
            ),
            Stat("Lock-outs broken", f"{broken:,}", tone="bad" if broken else "good"),
        ]
    )


def _hours(study: Study) -> Floats:
    return np.arange(len(study.baseline_kw), dtype=np.float64) * SAMPLE_S / 3600


def _tracking(study: Study) -> Chart:
    def draw(axes: Axes) -> None:
        hours, target_kw = _hours(study), study.baseline_kw + study.asked_kw
        axes.plot(hours, target_kw / 1000, color=ORANGE, lw=2, label="Target")
        axes.plot(hours, study.managed.load_kw / 1000, color=BLUE, lw=0.7, label="Load")
        axes.plot(hours, study.baseline_kw / 1000, "k--", lw=1, label="Baseline")
        axes.plot(hours, study.unmanaged.load_kw / 1000, color=GREY, lw=1, label="Unmanaged")

    caption = (
        "The target is the expected baseline plus capacity × signal. Unmanaged load begins low "
        "because only 15% of the heaters are on at first, as in the paper."
    )
    return chart(draw, caption, x="Time (h)", y="Power (MW)")


def _close_up(study: Study) -> Chart:
    errors_kw = np.abs(study.managed.load_kw - study.baseline_kw - study.asked_kw)
    first = int(errors_kw.reshape(-1, CLOSE_UP_SAMPLES).sum(axis=1).argmax()) * CLOSE_UP_SAMPLES
    shown = slice(first, first + CLOSE_UP_SAMPLES)

    def draw(axes: Axes) -> None:
        minutes = _hours(study)[shown] * 60
        axes.plot(minutes, study.asked_kw[shown] / 1000, color=ORANGE, lw=2, label="Signal")
        axes.plot(minutes, study.response_kw[shown] / 1000, color=BLUE, label="Metered response")

    return chart(draw, "The worst half hour.", x="Time (min)", y="Over baseline (MW)")


def _rooms(study: Study) -> Chart:
    temperature_c = study.managed.temperature_c
    by_band = np.argsort(study.bands_c[: temperature_c.shape[1]].mean(axis=1))

    def draw(axes: Axes) -> None:
        for room, colour in zip(
            by_band[[0, len(by_band) // 2, -1]], (BLUE, GREEN, ORANGE), strict=True
        ):
            axes.axhspan(*study.bands_c[room], color=colour, alpha=0.12, lw=0)
            axes.plot(_hours(study), temperature_c[:, room], color=colour, lw=1)

    caption = (
        f"Three rooms and their bands. {study.weak.mean():.0%} of all heaters are too weak "
        "to hold their band in the coldest hour; dispatch never stops those."
    )
    return chart(draw, caption, x="Time (h)", y="Room temperature (°C)")


def _wear(study: Study) -> Table:
    traces = (study.managed, study.unmanaged)
    return Table(
        ["", "Managed", "Unmanaged"],
        [
            ["Time outside the band", *(f"{t.outside_share.mean():.2%}" for t in traces)],
            ["… without weak heaters", *(f"{study.able_outside_share(t):.2%}" for t in traces)],
            ["Switches per unit and hour", *(f"{study.switches_per_hour(t):.1f}" for t in traces)],
            ["Mean load (MW)", *(f"{t.load_kw.mean() / 1000:.2f}" for t in traces)],
        ],
    )


def _curve(study: Study) -> Chart:
    def draw(axes: Axes) -> None:
        capacity_mw = [kw / 1000 for kw in study.curve_kw.values()]
        axes.semilogx(list(study.curve_kw), capacity_mw, "o-", label="Step test M′")
        axes.axhline(study.stationary_kw / 1000, color=GREEN, label="Stationary M")
        paper_mw = PAPER_CAPACITY_MW * study.setting.units / 10_000
        axes.axhline(paper_mw, color=GREY, ls="--", label="The paper's M′, for as many units")
        axes.set_xticks(list(study.curve_kw))
        axes.set_ylim(bottom=0)

    caption = (
        "The paper gives no heat capacity, and M′ depends on it: stored heat limits light rooms, "
        "and the heaters' power limits heavy ones."
    )
    return chart(draw, caption, x="Heat capacity of a room (kWh/K)", y="Capacity (MW)")


def _setting(study: Study) -> Table:
    hourly_c, signal = study.weather.hourly_c, study.signal
    return Table(
        ["Input", "Value"],
        [
            ["Signal", signal.source],
            ["Hold time", f"{signal.hold_s / 60:.1f} min, {signal.hold_source}"],
            ["Weather", f"{study.weather.source}: {hourly_c.min():.1f} to {hourly_c.max():.1f} °C"],
            ["Heat capacity", f"{study.setting.mass_kwh_per_k:g} kWh/K"],
            ["Lock-out", f"{study.setting.lockout_s} s, on and off"],
            ["Seed", study.setting.seed],
        ],
    )
