"""Running every attack for one party."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from itertools import chain
from typing import Any

from hushgrid.audit.anonymity import Crowds, RareCells, crowds, rare_cells
from hushgrid.audit.attacks.epsilon import EpsilonBound, bound_epsilon
from hushgrid.audit.attacks.isolation import Isolation, Repeats, isolate, lone_senders, repeats
from hushgrid.audit.attacks.linking import CLUES, link
from hushgrid.audit.attacks.plugging import plugging
from hushgrid.audit.attacks.probing import probe
from hushgrid.audit.attacks.subtraction import Subtraction, subtract
from hushgrid.audit.inventory import Inventory
from hushgrid.audit.parties import ADVERSARY, Party
from hushgrid.audit.recording import Recording
from hushgrid.audit.replay import Replay
from hushgrid.audit.statistics import Estimate
from hushgrid.audit.truth import PlugIns


@dataclass(frozen=True)
class Exposure:
    """What one party can learn. None means that it holds nothing for that attack to work on."""

    title: str
    linking: dict[str, Estimate | None]
    whether: Estimate | None
    when: Estimate | None
    subtraction: Subtraction | None
    crowds: Crowds | None
    rare_cells: RareCells | None
    epsilon: EpsilonBound | None
    repeats: Repeats | None
    smallest_total: int | None
    """The fewest collectors behind a total that it can open."""
    isolation: Isolation | None
    probe: Estimate | None
    inventory: Inventory

    def summary(self) -> dict[str, Any]:
        return asdict(self) | {"inventory": self.inventory.summary()}


def expose(
    recording: Recording, replay: Replay, plug_ins: PlugIns | None, party: Party
) -> Exposure:
    """Where the party has several cases, each figure is that of the worst for privacy."""
    cases = party.cases
    linked = [link(recording, replay, rounds, party.wire) for rounds in cases]
    plugged = [
        plugging(recording, plug_ins, party, rounds, each.guesses)
        for rounds, each in zip(cases, linked, strict=True)
        if plug_ins is not None
    ]
    noisy = cases if recording.codebook.privacy == "dp" else []
    targets = lone_senders(party.wire) if party.wire else []
    if party.name == ADVERSARY and recording.plot:
        targets = recording.plot.targets
    repeated = [repeats(recording, replay, rounds) for rounds in cases]
    return Exposure(
        party.title,
        {clue: _strongest(each.scores[clue] for each in linked) for clue in CLUES},
        _strongest(each.whether for each in plugged),
        _strongest(each.when for each in plugged),
        max(
            filter(None, (subtract(recording, replay, rounds) for rounds in cases)),
            key=lambda each: (each.slots_with_two_totals, each.score.accuracy if each.score else 0),
            default=None,
        ),
        min(
            filter(None, (crowds(recording, rounds) for rounds in cases)),
            key=lambda each: each.fewest_homes,
            default=None,
        ),
        max(
            filter(None, (rare_cells(recording, replay, rounds) for rounds in cases)),
            key=lambda each: each.truly_one,
            default=None,
        ),
        max(
            filter(None, (bound_epsilon(recording, replay, rounds) for rounds in noisy)),
            key=lambda each: each.lower_bound,
            default=None,
        ),
        max(filter(None, repeated), key=lambda each: each.most_totals, default=None),
        min((len(each.senders) for each in chain(*cases) if each.total is not None), default=None),
        isolate(recording, replay, cases[0], repeated[0], targets),
        probe(recording, targets) if party.name == ADVERSARY and not recording.dishonest else None,
        party.inventory,
    )


def _strongest(estimates: Iterable[Estimate | None]) -> Estimate | None:
    return max(
        filter(None, estimates),
        key=lambda each: (each.beyond_doubt, each.beats_chance, each.accuracy - each.chance),
        default=None,
    )
