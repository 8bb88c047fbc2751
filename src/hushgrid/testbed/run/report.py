"""report.html: one run on one page."""

from collections.abc import Iterator
from pathlib import Path

from matplotlib.axes import Axes

from hushgrid.pages import Banner, Block, Bullets, Heading, Stat, Stats, Table, Text, write_page
from hushgrid.pages.charts import BLUE, GREEN, GREY, ORANGE, PURPLE, chart
from hushgrid.testbed.run.outcome import Outcome
from hushgrid.testbed.run.round_picture import round_picture
from hushgrid.testbed.run.transformer_report import transformer_section
from hushgrid.testbed.workloads import workload_of

MOST_HOMES_LISTED = 200

_LEARNS = {
    "plain": "each neighbourhood's tally, by name",
    "onion": "each neighbourhood's tally, without its sender",
    "sum": "only the total of all neighbourhoods",
    "dp": "only a noisy total of all neighbourhoods",
}
_LEGS = {
    "report": "Home to collector: events",
    "ack": "Collector to home: acknowledgements and verdicts",
    "meter": "Home to collector: meter readings",
    "submission": "Collector to first hop: tallies",
    "batch": "Mix to mix, and to the aggregator: batches",
    "claim": "Last mix to witnesses: claims",
    "vote": "Witnesses to last mix: votes",
    "outcome": "Mix to mixes and collectors: outcomes",
    "release": "Mix to aggregator: sums of masks, and the last batch",
    "opened": "Aggregator to collectors: totals opened",
    "inquiry": "Collector to mix: inquiries",
    "recall": "Collector to aggregator: recalls",
    "receipts": "Aggregator to collectors: receipts",
    "dispatch": "Aggregator to collectors: the dispatch",
    "relay": "Collector to homes: dispatch and roster",
    "roster": "Authority: roster",
    "enrolment": "Authority: enrolment lists",
}


def write_report(path: Path, outcome: Outcome) -> None:
    scenario, date = outcome.simulation.scenario, outcome.world.date
    when = f"on {date}" if scenario.days == 1 else f"for {scenario.days} days from {date}"
    lead = (
        f"{scenario.homes:,} homes in {scenario.collectors} neighbourhoods {when}, in "
        f"{scenario.slot_s / 60:g}-minute slots. Broker: {outcome.summary['broker']}. At privacy "
        f"level “{scenario.privacy}” the aggregator learns {_LEARNS[scenario.privacy]}."
    )
    sections = (transformer_section, _headline, _load, _deadlines, _verification, _network, _inputs)
    blocks = [block for section in sections for block in section(outcome)]
    write_page(path, "Anonymous dispatch of flexible appliances", lead, blocks)


def saving(summary: dict[str, float]) -> str:
    """The saving on unmanaged cost: as a share, unless that cost is not positive."""
    saved, unmanaged = summary["cost_unmanaged"] - summary["cost"], summary["cost_unmanaged"]
    return f"{saved / unmanaged:.1%}" if unmanaged > 0 else f"{saved:,.2f}"


def fleet_excess(summary: dict[str, float]) -> str:
    most_kw, energy_kwh = summary["fleet_excess_kw"], summary["fleet_excess_kwh"]
    if most_kw < 0.05:
        return "kept in every slot"
    return f"exceeded by up to {most_kw:,.1f} kW, and {energy_kwh:,.1f} kWh in all"


def _headline(outcome: Outcome) -> Iterator[Block]:
    summary = outcome.summary
    currency, misses = summary["price_unit"].partition("/")[0], summary["deadline_misses"]
    costs = f"{summary['cost_unmanaged']:,.2f} unmanaged, "
    costs += f"{summary['cost_selfish']:,.2f} selfish"
    peaks = f"{summary['peak_unmanaged_kw']:,.0f} unmanaged, "
    peaks += f"{summary['peak_selfish_kw']:,.0f} selfish"
    noisy = ", with noise" if summary["privacy"] == "dp" else ""
    if outcome.overloads:
        yield Heading("The whole fleet")
    yield Stats(
        [
            Stat("Peak (kW)", f"{summary['peak_kw']:,.0f}", peaks),
            Stat(f"Cost ({currency})", f"{summary['cost']:,.2f}", costs),
            Stat(
                "Counted", f"{summary['counted']:,}", f"of {summary['requests']:,} requests{noisy}"
            ),
            Stat(
                "Deadlines missed",
                f"{misses:,}",
                "of those that could be met",
                "bad" if misses else "good",
            ),
        ]
    )
    yield Text(
        f"The saving on unmanaged cost is {saving(summary)}. Selfish homes each take their own "
        "cheapest hours from the published prices, which needs no protocol and heeds no limit."
    )
    if "fleet_excess_kw" in summary:
        yield Text(f"The limit on the whole fleet was {fleet_excess(summary)}.")
    for reason, slots in summary["fallbacks"].items():
        yield Banner(f"The scheduler fell back in {slots} slots", reason, "warn")
    if "epsilon" in summary:
        yield Banner(
            f"Privacy budget: ε = {summary['epsilon']:g} for one request and lifetime",
            f"A home that made the most requests allowed in a day would spend "
            f"ε = {summary['epsilon_per_home_day']:g}.",
        )


def _load(outcome: Outcome) -> Iterator[Block]:
    world, summary = outcome.world, outcome.summary
    hours, limit_kw = outcome.edges_h, world.terms.limit_kw(world.slots)
    regulated = outcome.simulation.regulation_kw.any()
    time_label = f"Hours since midnight ({world.day.zone})"

    def draw_load(axes: Axes) -> None:
        axes.stairs(
            outcome.unmanaged_kw, hours, fill=True, color=GREY, alpha=0.3, label="Unmanaged"
        )
        axes.stairs(outcome.selfish_kw, hours, color=ORANGE, linewidth=1.1, label="Selfish")
        if limit_kw is not None:
            axes.stairs(
                limit_kw, hours, baseline=None, color="black", linestyle="--", label="Limit"
            )
        if regulated:
            axes.stairs(outcome.target_kw, hours, color=GREEN, label="Bid plus regulation")
        axes.stairs(outcome.simulation.bid_kw, hours, color=PURPLE, linewidth=1.4, label="Bid")
        axes.stairs(outcome.load_kw, hours, color=BLUE, linewidth=1.4, label="Dispatched")

    deviation = (
        ""
        if summary["deviation"] is None
        else f" The load was {summary['deviation']:.1%} off its target."
    )
    charge = world.terms.demand_charge_per_kw
    charged = f" Every cost includes {charge:g} for each kW of its own peak." if charge else ""
    yield Heading("Load and price")
    yield chart(draw_load, f"Flexible load only.{deviation}", x=time_label, y="Power (kW)")
    yield chart(
        lambda axes: axes.stairs(
            world.price_per_mwh, hours, baseline=None, color=GREEN, linewidth=1.6
        ),
        "The day-ahead price. Load that differs from the bid is settled 20% worse; the unmanaged "
        f"and selfish costs are spared that.{charged}",
        x=time_label,
        y=f"Price ({world.day.unit})",
        height_in=1.9,
    )


def _deadlines(outcome: Outcome) -> Iterator[Block]:
    yield Heading("Deadlines and comfort")
    yield Table(
        ["Category", "Requests", "Energy (kWh)", "Out of reach", "Missed"],
        [
            [
                group.demand.category.name,
                f"{len(group.demand.requests):,}",
                f"{group.energy_kwh.sum():,.0f}",
                group.out_of_reach.sum(),
                group.missed().sum(),
            ]
            for group in outcome.simulation.groups
        ],
        "A request is out of reach if the whole slots before its deadline are too few even flat "
        "out. It then runs at once, and its owner is told the shortfall.",
    )
    if shares := outcome.summary.get("outside_band_share"):
        yield Text(
            f"Rooms were outside their comfort band {shares['managed']:.2%} of the time, against "
            f"{shares['unmanaged']:.2%} for the same rooms unmanaged."
        )


def _verification(outcome: Outcome) -> Iterator[Block]:
    found = outcome.summary.get("verification")
    if not found:
        return
    accused = found["honest_accused"]
    totals = ", ".join(f"{count} {name}" for name, count in found["aggregator_totals"].items())
    yield Heading("Verification")
    yield Stats(
        [
            Stat(
                "Cheats caught",
                f"{found['caught']}",
                f"of {found['cheats_that_shifted_load']} whose load differed from their dispatch",
            ),
            Stat("Honest homes accused", f"{accused}", "", "bad" if accused else "good"),
            Stat("Paid for cheating", f"{found['cheats_paid_cents']:,} cents"),
            Stat(
                "Paid to honest homes",
                f"{found['honest_paid_cents']:,} cents",
                f"of {found['honest_earnable_cents']:,} that they could earn",
            ),
        ]
    )
    yield Text(
        f"Each verdict went to its home. The aggregator got only these totals: {totals}. "
        "A period in which a home had no request is undecidable, and is left out of them."
    )
    listed = [home for home in outcome.homes if home.cheats or "violated" in home.verdicts]
    yield Table(
        ["Home", "Collector", "In truth", "Energy moved (kWh)", "Verdicts", "Credit (cents)"],
        [
            [
                *home[:2],
                "cheat" if home.cheats else "honest",
                f"{home.ignored_kwh:.1f}",
                ", ".join(home.verdicts),
                home.credit_cents,
            ]
            for home in listed[:MOST_HOMES_LISTED]
        ],
        f"Cheating and accused homes, up to {MOST_HOMES_LISTED}; truth/homes.csv has them all. "
        f"The cheats' strategy is {outcome.simulation.scenario.behaviour.cheat!r}.",
    )


def _network(outcome: Outcome) -> Iterator[Block]:
    summary, sharing = outcome.summary, outcome.simulation.scenario.homes_per_connection
    yield Heading("One round, from home to aggregator")
    yield round_picture(outcome)
    yield Heading("Traffic")
    yield Table(
        ["Leg", "Packets", "Mean bytes", "Total (kB)"],
        [
            [
                leg,
                f"{sent['packets']:,}",
                f"{sent['bytes'] / sent['packets']:,.0f}",
                f"{sent['bytes'] / 1000:,.0f}",
            ]
            for kind, leg in _LEGS.items()
            if (sent := summary["traffic"].get(kind))
        ],
        "Payloads as published; the broker copies a broadcast to each subscriber."
        + (f" Up to {sharing} homes shared each connection." if sharing > 1 else ""),
    )
    yield Bullets(
        [
            f"Slots without counts: {summary['slots_without_counts']} of {summary['slots']}.",
            f"Packets dropped by the nodes: {_listed(summary['rejects'])}.",
            f"Faults injected: {_listed(summary['faults_injected'])}.",
        ]
    )


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "none"


def _inputs(outcome: Outcome) -> Iterator[Block]:
    scenario, day = outcome.simulation.scenario, outcome.world.day
    lines = [f"Prices: {day.source}", *outcome.summary["notes"]]
    for each in scenario.appliances:
        workload = workload_of(each.category)
        if scenario.sessions and workload.replay:
            source = f"resampled from {scenario.sessions.name}"
        else:
            source = workload.credit
        lines.append(f"Requests for {each.category}: {source}.")
    if network := scenario.network:
        low, high = network.limit_range
        base = f"resampled from {network.meters.name}" if network.meters else "synthetic"
        lines += [
            f"Base load: {base}.",
            f"Limits: {low:g} to {high:g} times each neighbourhood's usual unmanaged peak.",
        ]
    lines.append(
        "Forecasts come from other days than these."
        if scenario.forecast == "fitted"
        else "The forecast of requests was learnt during the run, from nothing."
    )
    if "outside_band_share" in outcome.summary:
        lines.append("Weather, and any regulation signal: synthetic.")
    yield Heading("Inputs")
    yield Bullets([*lines, f"Scheduler: {scenario.scheduler}. Seed: {scenario.seed}."])
