"""The top of the page: did the promises hold, and what gets out even so?"""

from collections.abc import Iterator

from hushgrid.audit.findings import Audit
from hushgrid.audit.parties import ADVERSARY
from hushgrid.pages import Banner, Block, Bullets, Heading, Table, Text
from hushgrid.testbed.adversaries import ADVERSARIES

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
    line = {
        "held": f"All {count} promises held",
        "broken": f"{alike} of {count} promises broken",
        "too little data": f"No promise broken, but too little data to test {alike} of {count}",
    }[audit.verdict]
    level = f"{line} at privacy {audit.codebook.privacy}"
    return (
        f"{level}, but the adversary got through a stated limit" if audit.is_stated_limit else level
    )


def trials(audit: Audit) -> Iterator[str]:
    """Which adversaries the run tried, and what came of it."""
    tried = f", and the adversary {audit.adversary}" if audit.adversary else ""
    yield (
        f"Tried: parties that only look{tried}. Not tried: {', '.join(audit.untried)} "
        "(hushgrid run --adversary NAME)."
    )
    if audit.adversary:
        yield f"In “{audit.adversary}”, {ADVERSARIES[audit.adversary].story}. {_winnings(audit)}"
    if audit.codebook.masked and audit.codebook.edition == 1:
        yield (
            "The run used edition 1 of the backbone, which receipts, last-mix and first-mix each "
            "defeat. Edition 2 withstands them."
        )


def _winnings(audit: Audit) -> str:
    party = audit.parties[ADVERSARY]
    if score := party.probe:
        return (
            f"It told which of two homes had the later event {score.accuracy:.0%} of the time, "
            f"against {score.chance:.0%} by chance."
        )
    found = party.isolation
    if found is None or not found.tries:
        return "It never had a victim with anything to hide: try more homes or hours."
    got = f"It read one {found.victim}'s counts exactly in {found.exact} of {found.tries} tries."
    if audit.codebook.privacy == "dp" and (score := found.likeliest_cell):
        got += f" Its best guess was right in {score.accuracy:.0%}; chance is {score.chance:.1%}."
    if audit.is_stated_limit:
        got += (
            " This is a stated limit: only noise can prevent it, so use dp with a small ε "
            "wherever the aggregator could control the broker."
            if found.victim == "home"
            else " This is a stated limit of the level."
        )
    return got


def verdict(audit: Audit) -> Iterator[Block]:
    level = audit.codebook.privacy
    text = f"The run used the privacy level “{level}”: {LEVELS[level]}."
    if audit.verdict == "broken":
        text += "".join(f" {each.evidence}" for each in audit.checks if each.status == "broken")
        yield Banner(headline(audit), text, "bad")
    else:
        yield Banner(
            headline(audit),
            text,
            "good" if audit.verdict == "held" and not audit.isolated else "warn",
        )
    yield Bullets(list(trials(audit)))
    yield Heading("What gets out", 3)
    yield Bullets(list(exposures(audit)))
    yield Heading("Who is who", 3)
    yield Text(
        "A home tells its neighbourhood's collector when an appliance, such as a car, is ready to "
        "run. In each time slot the collector counts these requests, and that list of counts is "
        "its tally. A few collectors take turns as mixes, which shuffle all tallies on their way "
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
    lone = audit.parties["aggregator_and_broker"].isolation
    if lone and lone.exact:
        yield (
            f"In {lone.exact:,} slots only one home had anything to report, so aggregator and "
            "broker together read that home's request. Cover traffic hides which home it was."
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
