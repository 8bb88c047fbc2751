"""The attacks' results, party by party."""

from collections.abc import Callable, Iterator, Mapping

from matplotlib.axes import Axes

from hushgrid.audit.exposure import Exposure
from hushgrid.audit.findings import Audit
from hushgrid.audit.statistics import CONFIDENCE, NOTABLE, SIGNIFICANCE, Estimate
from hushgrid.pages import Block, Chart, Heading, Table, Text
from hushgrid.pages.charts import BLUE, RED, chart

_NOTHING = "nothing to go on"
_SCORE_HEADER = ("Right guesses", "Chance", "Attack")
_CLUES = {
    "volume": "Volume",
    "clusters": "Mix of requests",
    "order": "Order",
    "timing": "Timing",
    "combined": "All together",
}


def evidence(audit: Audit) -> Iterator[Block]:
    yield Heading("The attacks")
    yield Text(
        f"Each attack is scored beside chance, with a {CONFIDENCE:.0%} confidence interval. It "
        f"“works” only if luck would do as well less than once in {1 / NOTABLE:,.0f} tries, and "
        f"breaks a promise only at once in {1 / SIGNIFICANCE:,.0f}. The collector is the one with "
        "most homes. The aggregator's mixes take whichever places are worst for privacy."
    )
    if audit.codebook.masked:
        yield from _totals(audit)
    yield from _linking(audit)
    if audit.has_truth:
        yield from _plugging(audit)
    yield from _subtraction(audit)
    yield from _crowds(audit)
    if audit.codebook.privacy == "dp":
        yield from _epsilon(audit)


def score_chart(scores: Mapping[str, Estimate | None], caption: str, of: str) -> Chart:
    """Accuracy beside chance. `of` says what the keys are."""

    def draw(axes: Axes) -> None:
        labelled: set[str] = set()
        for row, score in enumerate(scores.values()):
            if score is None:
                axes.text(1, row, _NOTHING, va="center", style="italic")
                continue
            name, colour = ("Attack works", RED) if score.beats_chance else ("May be luck", BLUE)
            label = None if name in labelled else name
            axes.barh(row, 100 * score.accuracy, 0.6, color=colour, alpha=0.75, label=label)
            label = None if labelled else f"{CONFIDENCE:.0%} interval"
            axes.plot([100 * score.low, 100 * score.high], [row, row], color="black", label=label)
            label = None if labelled else "Chance"
            axes.plot(100 * score.chance, row, "D", color="black", mfc="white", label=label)
            labelled.add(name)
        axes.set_yticks(range(len(scores)), list(scores))
        axes.set(xlim=(0, 101), ylim=(len(scores) - 0.5, -0.5))

    return chart(draw, caption, x="Right guesses (%)", y=of, height_in=1.2 + 0.32 * len(scores))


def _scores(
    audit: Audit, pick: Callable[[Exposure], Estimate | None]
) -> dict[str, Estimate | None]:
    return {each.title: pick(each) for each in audit.parties.values()}


def _cells(score: Estimate | None) -> list[str]:
    """Under `_SCORE_HEADER`."""
    if score is None:
        return [_NOTHING, "", ""]
    return [str(score), f"{score.chance:.1%}", "works" if score.beats_chance else "may be luck"]


def _totals(audit: Audit) -> Iterator[Block]:
    yield Heading("Which totals can each one open?", 3)
    yield Text(
        "A total hides a neighbourhood only if it covers enough others, and only if none of its "
        "counts is in a second total, which could be subtracted from it. Each party opens all "
        "that its keys allow, failed attempts included."
    )
    yield Table(
        [
            "Observer",
            "Fewest collectors in a total",
            "Most totals with one event",
            "Slots with two totals",
        ],
        [
            [
                each.title,
                each.smallest_total,
                each.repeats.most_totals,
                each.subtraction.slots_with_two_totals,
            ]
            if each.repeats and each.subtraction
            else [each.title, "can compute no total", "", ""]
            for each in audit.parties.values()
        ],
    )


def _linking(audit: Audit) -> Iterator[Block]:
    yield Heading("Which neighbourhood sent this tally?", 3)
    yield Text(
        "The attacker matches each round's tallies to their senders. It knows the size of every "
        "neighbourhood, and is told the answers after each round, so that it can learn. Tallies "
        "that hold no request are left out, except for the attack by order."
    )
    if audit.codebook.edition > 1:
        yield Text(
            "A mix is told who sent each masked tally. The attack leaves that aside, and tests "
            "whether anything of a tally shows through its masks."
        )
    yield score_chart(
        _scores(audit, lambda each: each.linking["combined"]),
        "Tallies matched to their neighbourhood, with all clues together.",
        "Observer",
    )
    yield Table(
        ["Observer", "Clue", *_SCORE_HEADER],
        [
            [each.title, name, *_cells(each.linking[clue])]
            for each in audit.parties.values()
            for clue, name in _CLUES.items()
            if each.linking[clue]
        ],
        "Each observer tries every clue that it has.",
    )


def _plugging(audit: Audit) -> Iterator[Block]:
    yield Heading("Did this home plug in, and when?", 3)
    yield Text(
        "The attacker is given a home's neighbourhood and the kind of request that it makes, as a "
        "neighbour might know them. For “whether”, it says which of two homes plugged in during a "
        "given slot. For “when”, it names the slot; chance is how often that guess fits other "
        "homes. A collector attacks its own homes."
    )
    yield score_chart(
        _scores(audit, lambda each: each.when), "Homes whose slot was named.", "Observer"
    )
    yield Table(
        ["Observer", "Question", *_SCORE_HEADER],
        [
            [each.title, question, *_cells(score)]
            for each in audit.parties.values()
            for question, score in (("Whether", each.whether), ("When", each.when))
        ],
    )


def _subtraction(audit: Audit) -> Iterator[Block]:
    yield Heading("What does a dropout give away?", 3)
    yield Text(
        "The attacker subtracts a total that lacks a neighbourhood from the nearest one that has "
        "it, and says which of two counts was that neighbourhood's. Two totals for the same slot "
        "would give its tally away exactly. If the run had no dropout, the audit imitates some by "
        "taking a tally out of a total."
    )
    yield Table(
        ["Observer", *_SCORE_HEADER, "Dropouts"],
        [
            [
                each.title,
                *_cells(found.score),
                f"{found.dropouts}{', imitated' if found.staged else ''}",
            ]
            if (found := each.subtraction)
            else [each.title, "can compute no total", "", "", ""]
            for each in audit.parties.values()
        ],
    )


def _crowds(audit: Audit) -> Iterator[Block]:
    yield Heading("How large a crowd does a home hide in?", 3)
    yield Text(
        "The crowd, or anonymity set, is all who could have sent a tally if no attack above "
        "works. A request stands out if it is the only one of its kind in a slot, in the finest "
        "counts of others that the observer can read."
    )
    rows = []
    for each in audit.parties.values():
        crowd, rare = each.crowds, each.rare_cells
        sizes, alone = ["holds no tally of others", ""], "reads no count of others"
        if crowd:
            sizes = [
                f"{crowd.fewest_homes:,} / {crowd.median_homes:,}",
                f"{crowd.fewest_neighbourhoods} / {crowd.median_neighbourhoods}",
            ]
        if rare:
            alone = f"{rare.truly_one:,} of {rare.arrivals:,}"
            if false_ones := rare.read_as_one - rare.truly_one:
                alone += f", among {false_ones:,} that only noise makes look so"
        rows.append([each.title, *sizes, alone])
    header = [
        "Homes: fewest / median",
        "Neighbourhoods: fewest / median",
        "Requests that stand out",
    ]
    yield Table(["Observer", *header], rows)


def _epsilon(audit: Audit) -> Iterator[Block]:
    yield Heading("Is there as much noise as claimed?", 3)
    yield Text(
        f"The claim is ε = {audit.codebook.epsilon:g}: one request makes nothing that the "
        f"aggregator sees more than e^ε times as likely. All that a home may report in a day adds "
        f"up to ε = {audit.epsilon_per_home_day:g}. The attacker knows every other request, and "
        "must say from the recorded noise whether one more is there. Its success proves a lower "
        "bound on ε, and a bound above the claim refutes it."
    )
    yield Table(
        ["Observer", "ε is at least", "Claim", "Most that so many trials can show", "Trials"],
        [
            [
                each.title,
                f"{bound.lower_bound:.2f}",
                f"{audit.codebook.epsilon:g}",
                f"{bound.ceiling:.2f}",
                f"{bound.trials:,}",
            ]
            if (bound := each.epsilon)
            else [each.title, "can compute no total", "", "", ""]
            for each in audit.parties.values()
        ],
    )
