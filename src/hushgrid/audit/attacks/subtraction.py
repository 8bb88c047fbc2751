"""Subtracting a total that lacks a neighbourhood from one that has it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from hushgrid.audit.parties import Round
from hushgrid.audit.recording import Recording
from hushgrid.audit.replay import Replay
from hushgrid.audit.statistics import Estimate, Trials, contest, estimate


@dataclass(frozen=True)
class Subtraction:
    score: Estimate | None
    """Of two occupied cells of the fuller total, which has counts of the absent neighbourhood."""
    dropouts: int
    staged: bool
    """The run had no dropout, so the audit took tallies out of totals to imitate some."""
    slots_with_two_totals: int
    """That have an outsider's tally in common, so that their difference is exact."""


def subtract(recording: Recording, replay: Replay, rounds: Sequence[Round]) -> Subtraction | None:
    """None for a party that can compute no total."""
    totals = [each for each in rounds if each.total is not None]
    if not totals:
        return None
    covers: dict[int, list[set[str]]] = defaultdict(list)
    for each in totals:
        covers[each.slot].append(set(each.queue))
    real = list(_around_dropouts(recording, totals))
    pairs = real or list(_staged(recording, replay, totals))
    rng = np.random.default_rng(0)
    trials = [_tell_cells(replay, fuller, poorer, rng) for fuller, poorer in pairs]
    twice = sum(any(a & b for a, b in combinations(each, 2)) for each in covers.values())
    return Subtraction(estimate(trials), len(pairs), not real, twice)


def _alike(recording: Recording, first: Round, second: Round) -> bool:
    """Whether both totals have the same kinds of cells."""
    counts_occupancy = recording.codebook.reports_occupancy
    if not any(each.occupancy_cells for each in recording.programme.categories.values()):
        return True
    return counts_occupancy(first.slot) == counts_occupancy(second.slot)


def _around_dropouts(recording: Recording, totals: list[Round]) -> Iterator[tuple[Round, Round]]:
    senders, used = [each.senders for each in totals], set()
    for poorer, present in zip(totals, senders, strict=True):
        distances = [
            (abs(each.slot - poorer.slot), at)
            for at, each in enumerate(totals)
            if senders[at] > present and _alike(recording, each, poorer)
        ]
        if distances and (nearest := min(distances)[1]) not in used:
            used.add(nearest)
            yield totals[nearest], poorer


def _staged(
    recording: Recording, replay: Replay, totals: list[Round]
) -> Iterator[tuple[Round, Round]]:
    """Pair off the rounds, and drop each collector in turn from the later of a pair."""
    waiting: list[Round] = []
    turn = 0
    for each in totals:
        fuller = next((other for other in waiting if _alike(recording, other, each)), None)
        if fuller is None or fuller.senders != each.senders:
            waiting = [other for other in waiting if other is not fuller] + [each]
            continue
        waiting = [other for other in waiting if other is not fuller]
        if each.total is not None and each.queue and len(each.senders) > 1:
            turn += 1
            absent = sorted(each.queue)[turn % len(each.queue)]
            total = each.total - replay.tallies[each.slot, absent].cells
            queue = [name for name in each.queue if name != absent]
            yield fuller, replace(each, total=total, queue=queue)


def _tell_cells(replay: Replay, fuller: Round, poorer: Round, rng: np.random.Generator) -> Trials:
    difference = fuller.of_outsiders - poorer.of_outsiders
    if fuller.slot == poorer.slot:
        difference = np.asarray(fuller.total) - np.asarray(poorer.total)
    absent = replay.total(fuller.slot, fuller.senders - poorer.senders)
    others = replay.total(fuller.slot, poorer.senders - fuller.own.keys())
    # The check cell is in every tally, and so says nothing.
    theirs = rng.permutation(np.flatnonzero(absent[1:] > 0) + 1)
    not_theirs = rng.permutation(np.flatnonzero((others > 0) & (absent == 0)))
    credits = [
        contest(difference[right], difference[wrong])
        for right, wrong in zip(theirs, not_theirs, strict=False)
    ]
    return Trials(sum(credits), len(credits), len(credits) / 2)
