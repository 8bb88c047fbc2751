"""The top of the page: did the promises hold, and what gets out even so?"""

from collections.abc import Iterator

from hushgrid.audit.findings import Audit
from hushgrid.pages import Banner, Block, Bullets, Heading, Table, Text

LEVELS = {
    "plain": "the aggregator sees each neighbourhood's counts, by name",
    "onion": "the aggregator sees each neighbourhood's counts, but not whose they are",
    "sum": "the aggregator sees only the total of all neighbourhoods",
    "dp": "the aggregator sees only the total of all neighbourhoods, blurred with random noise",
}


def headline(audit: Audit) -> str:
    """The verdict in a line."""
    count = len(audit.checks)
    alike = sum(check.status == audit.verdict for check in audit.checks)
    return {
        "held": f"All {count} promises held",
        "broken": f"{alike} of {count} promises broken",
        "too little data": f"No promise broken, but too little data to test {alike} of {count}",
    }[audit.verdict]


def verdict(audit: Audit) -> Iterator[Block]:
    level = audit.codebook.privacy
    text = f"The run used the privacy level “{level}”: {LEVELS[level]}."
    if audit.verdict == "broken":
        text += "".join(f" {each.evidence}" for each in audit.checks if each.status == "broken")
        yield Banner(headline(audit), text, "bad")
    else:
        yield Banner(headline(audit), text, "good" if audit.verdict == "held" else "warn")
    yield Heading("What gets out", 3)
    yield Bullets(list(exposures(audit)))
    yield Heading("Who is who", 3)
    yield Text(
        "A home tells its neighbourhood's collector when an appliance, such as a car, is ready to "
        "run. In each time slot the collector counts these requests, and that list of counts is "
        "its tally. Three collectors take turns as mixes, which shuffle all tallies on their way "
        "to the aggregator, the company that schedules the appliances. Every message passes "
        "through a server, the broker."
    )
    yield Heading("The promises")
    yield Table(
        ["Promise", "Result", "Evidence"],
        [[check.promise, check.status, check.evidence] for check in audit.checks],
    )


def exposures(audit: Audit) -> Iterator[str]:
    """What was learnt, whether or not the level promises to hide it."""
    aggregator, broker = audit.parties["aggregator"], audit.parties["broker"]
    meters = ", and its meter readings" if audit.codebook.verification else ""
    yield f"A collector knows every request of each of its own homes{meters}, at every level."
    if (when := broker.when) and when.beats_chance:
        advice = "" if audit.codebook.cover else " Cover traffic (--cover) prevents this."
        yield (
            f"The broker's operator names the slot in which a home plugged in {when.accuracy:.0%} "
            f"of the time, against {when.chance:.0%} by chance.{advice}"
        )
    if (linking := aggregator.linking["combined"]) and linking.beats_chance:
        advice = "" if audit.codebook.masked else " The level “sum” prevents this."
        yield (
            f"The aggregator names the neighbourhood behind {linking.accuracy:.0%} of tallies, "
            f"against {linking.chance:.0%} by chance.{advice}"
        )
    if (whether := aggregator.whether) and whether.beats_chance:
        yield (
            "An aggregator that already knows what kind of request a home makes can tell from the "
            f"counts whether it plugged in: it is right {whether.accuracy:.0%} of the time, "
            f"against {whether.chance:.0%} by chance. Some of that comes from when such requests "
            "are common, which no level hides."
        )
    subtraction = aggregator.subtraction
    if subtraction and (score := subtraction.score) and score.beats_chance:
        yield (
            "When a neighbourhood drops out, comparing totals hints at which counts were its "
            f"own: right {score.accuracy:.0%} of the time, against {score.chance:.0%}."
        )
    rare = aggregator.rare_cells
    if rare and rare.truly_one and audit.codebook.privacy != "dp":
        yield (
            f"{rare.truly_one:,} of {rare.arrivals:,} requests are the only one of their kind in "
            "what the aggregator reads. They carry no name, but stand out to one who knows the "
            "home. More homes, coarser clusters or the level “dp” hide them."
        )
