"""Telling whether, and when, a given home plugged in."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hushgrid.audit.parties import Party, Round
from hushgrid.audit.recording import Recording
from hushgrid.audit.sight import WireSight
from hushgrid.audit.statistics import Estimate, Trials, contest, estimate
from hushgrid.audit.truth import PlugIns
from hushgrid.model.arrays import Floats

_COUNT_WEIGHT = 1e-3
"""A home's own packets say more than a count, which then only settles ties."""


class Plugging(NamedTuple):
    whether: Estimate | None
    """Of two homes, which plugged in during a given slot."""
    when: Estimate | None
    """The slot itself. Chance is the same guess, scored against the other homes."""


def plugging(
    recording: Recording,
    plug_ins: PlugIns,
    party: Party,
    rounds: Sequence[Round],
    guesses: Sequence[dict[str, Floats]],
) -> Plugging:
    """The attacker knows each home's neighbourhood and the cluster of its first request.

    A collector attacks its own homes, and any other party all of them.
    """
    sights = [party.neighbourhood] if party.neighbourhood else recording.collectors.values()
    cells: dict[str, int] = {}
    for arrival in (each for sight in sights for each in sight.arrivals):
        cells.setdefault(arrival.home, arrival.cell)
    homes, column = sorted(cells), {slot: at for at, slot in enumerate(recording.slots)}
    if not homes or not column:
        return Plugging(None, None)
    evidence = _COUNT_WEIGHT * _from_counts(recording, cells, rounds, guesses)
    if party.wire:
        evidence += [_from_packets(party.wire, home, recording.slots) for home in homes]
    if party.neighbourhood:
        row = {home: at for at, home in enumerate(homes)}
        for arrival in party.neighbourhood.arrivals:
            if arrival.event.slot in column:
                evidence[row[arrival.home], column[arrival.event.slot]] += 1
    answers = [{column[slot] for slot in plug_ins[home] if slot in column} for home in homes]
    return Plugging(_whether(evidence, answers), _when(evidence, answers))


def _from_packets(wire: WireSight, home: str, slots: Sequence[int]) -> Floats:
    """Rounds in which the home sent more than it usually does. A plug-in precedes its sequels."""
    sent = np.array([wire.sent_bytes[home].get(slot, 0) for slot in slots])
    unusual = sent > np.median(sent)
    return np.asarray(unusual / np.maximum(np.cumsum(unusual), 1))


def _from_counts(
    recording: Recording,
    cells: dict[str, int],
    rounds: Sequence[Round],
    guesses: Sequence[dict[str, Floats]],
) -> Floats:
    """By home and slot, the count in the home's cell, from the finest source there is."""
    homes = sorted(cells)
    cell_of = np.array([cells[home] for home in homes])
    collector_of = np.array([recording.collector_of[home] for home in homes])
    rows_of = {name: np.flatnonzero(collector_of == name) for name in recording.collectors}
    column = {slot: at for at, slot in enumerate(recording.slots)}
    evidence = np.zeros((len(homes), len(column)))
    for each, guessed in zip(rounds, guesses, strict=True):
        if each.total is None:
            continue
        rest = each.of_outsiders
        for name in each.senders:
            rows = rows_of[name]
            counts = each.own.get(name, rest)[cell_of[rows]].astype(np.float64)
            if name in guessed and not recording.codebook.masked:
                # The match may be wrong, so the total keeps a say.
                counts = np.minimum(counts, 1) + guessed[name][cell_of[rows]]
            evidence[rows, column[each.slot]] = counts
    return evidence


def _whether(evidence: Floats, answers: list[set[int]]) -> Estimate | None:
    # No home is in two pairs, so the trials are independent.
    order = np.random.default_rng(0).permutation(len(answers)).tolist()
    trials = []
    for home, other in zip(order[::2], order[1::2], strict=False):
        if slots := answers[home] - answers[other]:
            slot = min(slots)
            trials.append(Trials(contest(evidence[home, slot], evidence[other, slot]), 1, 0.5))
    return estimate(trials, independent=True)


def _when(evidence: Floats, answers: list[set[int]]) -> Estimate | None:
    if len(answers) < 2:
        return None
    plugged_in = Counter(slot for slots in answers for slot in slots)
    trials = []
    for row, slots in zip(evidence, answers, strict=True):
        # Equally good slots share the guess.
        best = np.flatnonzero(row == row.max()).tolist()
        hit = len(slots.intersection(best)) / len(best)
        others = sum(plugged_in[slot] for slot in best) / len(best) - hit
        trials.append(Trials(hit, 1, max(others, 0) / (len(answers) - 1)))
    return estimate(trials, independent=True)
