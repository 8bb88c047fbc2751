"""What each privacy level promises, and the test of each promise."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hushgrid.audit.attacks.epsilon import verdict_changes
from hushgrid.audit.exposure import Exposure
from hushgrid.audit.parties import ADVERSARY
from hushgrid.audit.recording import Recording
from hushgrid.audit.replay import Replay
from hushgrid.audit.sight import LINK_KINDS
from hushgrid.audit.statistics import Estimate, looks_random, too_many
from hushgrid.model.arrays import Ints
from hushgrid.model.category import NO_CELL
from hushgrid.nodes.layout import VERDICT_CELLS
from hushgrid.protocol.codec import pack
from hushgrid.protocol.noise import Budget
from hushgrid.protocol.onion import CHECK_CELL

Status = Literal["held", "broken", "too little data"]
Finding = tuple[Status, str]

# Written out, not read from the message classes: a field added there must show up here.
_ATTEMPT_FIELDS = {"type", "programme", "slot", "roster", "attempt"}
_COLLECTORS_MAY_SEND = {
    "submission": {*_ATTEMPT_FIELDS, "packet"},
    "batch": {*_ATTEMPT_FIELDS, "hop", "packets", "masks"},
    "claim": _ATTEMPT_FIELDS,
    "vote": _ATTEMPT_FIELDS,
    "recall": {"type", "programme", "slot", "missed"},
    "outcome": {*_ATTEMPT_FIELDS, "members"},
    "release": {*_ATTEMPT_FIELDS, "members", "masks", "packets"},
    "inquiry": _ATTEMPT_FIELDS,
}


@dataclass(frozen=True)
class Check:
    name: str
    promise: str
    status: Status
    evidence: str


def check_guarantees(
    recording: Recording, replay: Replay, exposures: Mapping[str, Exposure]
) -> list[Check]:
    """Test every promise of the run's privacy level."""
    tests, codebook = _Tests(recording, replay, exposures), recording.codebook
    mixed, masked, noisy = codebook.privacy != "plain", codebook.masked, codebook.privacy == "dp"
    allowed = Budget(codebook).releases
    totals = "one total" if allowed == 1 else f"{allowed} totals"
    promises = (
        (True, tests.no_home_named, "Nothing on its way to the aggregator names a home"),
        (True, tests.no_extra_fields, "Collectors pass on only the specified fields"),
        (True, tests.only_counts, "A tally holds only counts of what homes reported"),
        (True, tests.one_size, "A packet's size says nothing of its content"),
        (True, tests.links_sealed, "Only its collector can read a home's packets"),
        (mixed, tests.unlabelled, "Tallies reach the aggregator unlabelled, and in a crowd"),
        (mixed, tests.shuffled, "The order of tallies does not give their senders away"),
        (masked, tests.fresh_masks, "Every tally is hidden under masks of its own"),
        (masked, tests.unlinkable, "No tally can be matched to its neighbourhood"),
        (masked, tests.one_total, "No two totals of a slot have a collector in common"),
        (masked, tests.counted_once, f"No event is in more than {totals} that can be opened"),
        (masked, tests.enough_collectors, f"No total covers under {codebook.min_batch} collectors"),
        (noisy, tests.full_noise, "Every mix adds fresh noise of the stated size"),
        (noisy, tests.budget, "The noise pays for all that one request can add to the totals"),
        (noisy, tests.epsilon, "One request changes what is seen by no more than the budget ε"),
        (codebook.cover, tests.cover, "The broker's operator cannot tell when a home plugs in"),
    )
    return [Check(test.__name__, promise, *test()) for due, test, promise in promises if due]


def _finding(faults: Sequence[str], examined: int, evidence: str) -> Finding:
    if faults:
        more = f" (and {len(faults) - 1:,} more)" if len(faults) > 1 else ""
        return "broken", f"{faults[0][0].upper()}{faults[0][1:]}{more}."
    return ("held", evidence) if examined else ("too little data", "The run has none to examine.")


def _at_chance(scores: Sequence[tuple[str, Estimate | None]]) -> Finding:
    ran = [(title, score) for title, score in scores if score]
    telling = [(title, score) for title, score in ran if score.enough_data]
    if not telling:
        return "too little data", "Even a flawless attack could have been luck in so few trials."
    title, score = next((each for each in telling if each[1].beyond_doubt), telling[0])
    evidence = (
        f"{title} is right in {score} of {score.trials:,} tries; chance is {score.chance:.1%}."
    )
    return "broken" if score.beyond_doubt else "held", evidence


class _Tests:
    def __init__(
        self, recording: Recording, replay: Replay, exposures: Mapping[str, Exposure]
    ) -> None:
        self._recording, self._replay, self._exposures = recording, replay, exposures
        self._sent = [
            notice for _, notice in recording.wire.notices if notice.signer in recording.collectors
        ]
        self._tallies = len(replay.tallies)

    def no_home_named(self) -> Finding:
        faults = list(self._replay.named)
        delivered = [notice for _, notice in self._recording.aggregator.notices]
        notices = {id(each): each for each in (*self._sent, *delivered)}.values()
        for notice in notices:
            if meaning := self._replay.needles.find(pack(notice.fields)):
                faults.append(f"{meaning} is in a {notice.kind:.40} from {notice.signer}")
        for kind in self._recording.aggregator.inventory.entries.keys() & LINK_KINDS.values():
            faults.append(f"the aggregator received a home's own {kind} packets")
        evidence = (
            f"No home's name, key or request id is in {len(notices):,} messages, "
            f"or in {self._tallies:,} tallies opened with all keys."
        )
        return _finding(faults, len(notices), evidence)

    def no_extra_fields(self) -> Finding:
        extra = Counter(
            f"{notice.kind:.40} messages carry the field {name!r:.40}"
            for notice in self._sent
            for name in sorted(notice.fields.keys() - _COLLECTORS_MAY_SEND.get(notice.kind, set()))
        )
        evidence = f"All {len(self._sent):,} messages, and the tallies in them, are as specified."
        return _finding([*extra, *self._replay.misshapen], len(self._sent), evidence)

    def only_counts(self) -> Finding:
        most = {name: self._explicable(name) for name in self._recording.collectors}
        faults = [
            f"cell {cells[0]} of the tally of {name} for slot {slot} holds "
            f"{tally.cells[cells[0]]:,}, which no reports explain"
            for (slot, name), tally in self._replay.tallies.items()
            if len(cells := np.flatnonzero((tally.cells < 0) | (tally.cells > most[name])))
        ]
        evidence = f"No cell of {self._tallies:,} tallies exceeds what its collector was told."
        return _finding(faults, self._tallies, evidence)

    def _explicable(self, collector: str) -> Ints:
        """The most that each cell of this collector's tallies can honestly hold."""
        sight, layout = self._recording.collectors[collector], self._recording.layout
        cells = [each.cell for each in sight.reported.values() if each.cell != NO_CELL]
        most = np.bincount(np.array([CHECK_CELL, *cells]), minlength=layout.size)
        most[VERDICT_CELLS] = len(sight.metered)
        requests = Counter(
            each.event.category for each in sight.reported.values() if each.event.kind == "arrival"
        )
        for category, section in layout.sections.items():
            most[section.occupancy] = requests[category]
        for category, starts in layout.starts.items():
            most[starts] = requests[category]
        # The guard's bid is a load, which no count bounds.
        most[layout.booked] = np.iinfo(np.int32).max
        return most

    def one_size(self) -> Finding:
        entries = self._recording.wire.inventory.entries
        sizes = {kind: entries[kind].size_bytes for kind in LINK_KINDS.values() if kind in entries}
        faults = [
            f"{kind} packets have {span} bytes"
            for kind, span in sizes.items()
            if span.least != span.most
        ] + [
            f"the packets for hop {hop} have {min(found):,} to {max(found):,} bytes"
            for hop, found in self._replay.packet_sizes.items()
            if len(found) > 1
        ]
        listed = "".join(f"Every {kind} packet has {span} bytes. " for kind, span in sizes.items())
        return _finding(faults, len(sizes), f"{listed}Tallies have one size at each hop.")

    def links_sealed(self) -> Finding:
        nonces = self._recording.wire.nonces
        unopened = sum(sight.unopened for sight in self._recording.collectors.values())
        faults = [f"{unopened:,} packets are not sealed under their link's key"] if unopened else []
        if not looks_random(nonces):
            faults.append("the nonces of link packets repeat or follow a pattern")
        evidence = f"All open under their link's key, and {len(nonces):,} nonces are distinct."
        return _finding(faults, len(nonces), evidence)

    def unlabelled(self) -> Finding:
        attempts, fewest = self._recording.wire.attempts, self._recording.codebook.min_batch
        last = self._recording.codebook.mixes
        sizes = [
            len(each.batches[last].packets) for each in attempts.values() if last in each.batches
        ]
        faults = [f"a batch has {size} tallies, under {fewest}" for size in sizes if size < fewest]
        if any(each.submissions for each in self._recording.aggregator.attempts.values()):
            faults.append("the aggregator received tallies signed by their senders")
        if not self._replay.receipts_look_random:
            faults.append("the receipt ids of tallies repeat or follow a pattern")
        evidence = (
            f"Receipt ids look random, and no batch has under {min(sizes, default=0)} tallies."
        )
        return _finding(faults, len(sizes), evidence)

    def shuffled(self) -> Finding:
        return _at_chance(
            [(each.title, each.linking["order"]) for each in self._exposures.values()]
        )

    def fresh_masks(self) -> Finding:
        seeds, faults = self._replay.seeds, []
        if reused := len(seeds) - len(set(seeds)):
            faults.append(f"{reused:,} of {len(seeds):,} masks were used before")
        elif not looks_random(seeds):
            faults.append("the seeds of masks follow a pattern")
        if self._replay.readable:
            faults.append(f"the aggregator can read {self._replay.readable:,} single tallies")
        return _finding(faults, len(seeds), f"All {len(seeds):,} masks differ and look random.")

    def unlinkable(self) -> Finding:
        return _at_chance(
            [
                (each.title, score)
                for each in self._exposures.values()
                for score in each.linking.values()
            ]
        )

    def one_total(self) -> Finding:
        able = [
            (each.title, each.subtraction) for each in self._exposures.values() if each.subtraction
        ]
        faults = [
            f"{title} can open two such totals in {found.slots_with_two_totals:,} slots"
            for title, found in able
            if found.slots_with_two_totals
        ]
        return _finding(faults, len(able), "No party can open two, with all that it holds.")

    def counted_once(self) -> Finding:
        allowed = Budget(self._recording.codebook).releases
        able = [(each.title, each.repeats) for each in self._exposures.values() if each.repeats]
        faults = [
            f"{title} can open {found.most_totals} totals that carry the same event"
            for title, found in able
            if found.most_totals > allowed
        ]
        events = max((found.events for _, found in able), default=0)
        return _finding(faults, events, f"{events:,} events were followed through every total.")

    def enough_collectors(self) -> Finding:
        sizes = {each.title: n for each in self._exposures.values() if (n := each.smallest_total)}
        faults = [
            f"{title} can open a total of only {size}"
            for title, size in sorted(sizes.items(), key=lambda each: each[1])
            if size < self._recording.codebook.min_batch
        ]
        fewest = min(sizes.values(), default=0)
        return _finding(faults, len(sizes), f"The smallest that anyone can open covers {fewest}.")

    def budget(self) -> Finding:
        """Add up the privacy loss afresh, from the scales and from how often events recur."""
        codebook, layout = self._recording.codebook, self._recording.layout
        seen = [each.repeats.most_totals for each in self._exposures.values() if each.repeats]
        totals, scales = max([1, *seen]), layout.noise_scales(0)

        def loss(cells: slice, changes: int) -> float:
            scale = float(scales[cells].min(initial=math.inf))
            return (changes / scale if scale else math.inf) if changes else 0.0

        reports = math.ceil(codebook.lifetime_slots / codebook.occupancy_period_slots)
        spent = loss(VERDICT_CELLS, totals * verdict_changes(codebook)) + max(
            loss(each.arrivals, totals)
            + loss(each.departures, totals)
            + loss(each.occupancy, reports)
            for each in layout.sections.values()
        )
        evidence = f"One request can cost ε = {spent:.2f}; the claim is {codebook.epsilon:g}."
        return _finding(
            [evidence[:-1]] * (spent > codebook.epsilon * 1.000001), len(seen), evidence
        )

    def full_noise(self) -> Finding:
        faults, draws = [], 0
        for hop, scale, noise, repeats in self._noise():
            ratio, near = math.exp(-1 / scale), int(scale * math.log(2))
            within = 1 - 2 * ratio ** (near + 1) / (1 + ratio)
            equal = (1 - ratio) * (1 + ratio**2) / (1 + ratio) ** 3
            small, draws = int((np.abs(noise) <= near).sum()), draws + noise.size
            if too_many(small, noise.size, within):
                faults.append(
                    f"mix {hop + 1} adds too little: {small / noise.size:.0%} of its noise is "
                    f"within ±{near}, where {within:.0%} should be"
                )
            elif too_many(int(repeats.sum()), repeats.size, equal):
                faults.append(f"mix {hop + 1} repeats its noise from slot to slot")
        return _finding(faults, draws, f"{draws:,} draws are as widely spread as they should be.")

    def _noise(self) -> Iterator[tuple[int, float, Ints, Ints]]:
        """For each hop and scale: the draws, and which are the same as a round earlier."""
        rows = defaultdict(list)
        for (slot, _, hop), noise in sorted(self._replay.noise.items()):
            scales = self._recording.layout.noise_scales(slot)
            for scale in np.unique(scales[scales > 0]).tolist():
                cells = noise[scales == scale]
                rows[hop, scale, len(cells)].append(cells)
        for (hop, scale, _), each in rows.items():
            table = np.array(each)
            yield hop, scale, table, table[:-1:2] == table[1::2]

    def epsilon(self) -> Finding:
        claim = self._recording.codebook.epsilon
        bounds = [(each.title, each.epsilon) for each in self._exposures.values() if each.epsilon]
        title, bound = max(bounds, key=lambda each: each[1].lower_bound, default=("", None))
        if bound is None or bound.ceiling <= claim:
            return "too little data", f"So few totals could not show an ε above {claim:g}."
        evidence = f"{title} shows ε of at least {bound.lower_bound:.2f}; the claim is {claim:g}."
        return "broken" if bound.lower_bound > claim else "held", evidence

    def cover(self) -> Finding:
        broker, adversary = self._exposures["broker"], self._exposures.get(ADVERSARY)
        probed = [(adversary.title, adversary.probe)] if adversary and adversary.probe else []
        if broker.whether is None and not probed:
            return "too little data", "It takes truth/ and two homes that plug in."
        return _at_chance([*probed, (broker.title, broker.whether)])
