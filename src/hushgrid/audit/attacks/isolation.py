"""Reading one home's or one neighbourhood's counts out of totals, and what makes that possible."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from hushgrid.audit.parties import Round
from hushgrid.audit.recording import Recording
from hushgrid.audit.replay import Replay
from hushgrid.audit.sight import WireSight
from hushgrid.audit.statistics import Estimate, Trials, estimate
from hushgrid.model.arrays import Bools, Ints
from hushgrid.model.category import NO_CELL
from hushgrid.testbed.adversaries.base import Target


@dataclass(frozen=True)
class Repeats:
    """How many of the totals that a party can open carry each event of the other collectors."""

    events: int
    most_totals: int
    """Events of one collector and cell cannot be told apart, so this is their mean, rounded up."""


@dataclass(frozen=True)
class Isolation:
    works: bool
    victim: str
    """`home` or `neighbourhood`."""
    tries: int
    """Those in which the victim had something to hide."""
    exact: int
    likeliest_cell: Estimate | None
    """Whether the highest count of a noisy total is one of the home's."""


def event_cells(recording: Recording) -> Bools:
    chosen = np.zeros(recording.layout.size, np.bool_)
    for section in recording.layout.sections.values():
        chosen[section.arrivals] = chosen[section.departures] = True
    return chosen


def repeats(recording: Recording, replay: Replay, rounds: Sequence[Round]) -> Repeats | None:
    """None for a party that can compute no total."""
    totals = [each for each in rounds if each.total is not None]
    if not totals:
        return None
    counted, events, most = event_cells(recording), 0, 0
    for name, sight in recording.collectors.items():
        reported = [each for each in sight.reported.values() if each.cell != NO_CELL]
        due = sorted((max(each.event.slot, each.heard_slot), each.cell) for each in reported)[::-1]
        had, carried = np.zeros((2, recording.layout.size), np.int64)
        for each in (each for each in totals if name in each.queue):
            while due and due[-1][0] <= each.slot:
                had[due.pop()[1]] += 1
            carried += replay.tallies[each.slot, name].cells * counted
            most = max(most, int(np.ceil(carried / np.maximum(had, 1)).max()))
        events += int(np.minimum(had, carried).sum())
    return Repeats(events, most)


def lone_senders(wire: WireSight) -> list[Target]:
    """The rounds in which only one home happened to send anything."""
    senders = defaultdict(list)
    for home, slots in wire.sent_bytes.items():
        for slot in slots:
            senders[slot].append(home)
    return [Target(homes[0], slot, slot) for slot, homes in senders.items() if len(homes) == 1]


def isolate(
    recording: Recording,
    replay: Replay,
    rounds: Sequence[Round],
    repeated: Repeats | None,
    targets: Sequence[Target],
) -> Isolation | None:
    """None without a target, or for a party that can compute no total."""
    if repeated is None or not targets:
        return None
    by_slot = defaultdict(list)
    for each in rounds:
        if each.total is not None:
            by_slot[each.slot].append(each)
    counted, of_homes = event_cells(recording), targets[0].victim in recording.collector_of
    tries, exact, guesses = 0, 0, []
    for target in targets:
        truth = _truth(recording, replay, target)[counted]
        if not truth.any():
            continue
        if of_homes:
            readings = [each.of_outsiders[counted] for each in by_slot[target.slot]]
            hits = [truth[each.argmax()] > 0 for each in readings[:1]]
            guesses.append(Trials(sum(hits), len(hits), len(hits) * float((truth > 0).mean())))
        else:
            found = _readings(by_slot, target, repeated.most_totals > 1)
            readings = [each[counted] for each in found]
        tries += 1
        exact += any(np.array_equal(each, truth) for each in readings)
    likeliest = estimate(guesses, independent=True)
    works = exact > 0 or bool(likeliest and likeliest.beats_chance)
    return Isolation(works, "home" if of_homes else "neighbourhood", tries, exact, likeliest)


def _readings(totals: dict[int, list[Round]], target: Target, resent: bool) -> Iterator[Ints]:
    victim, slot, last_slot = target
    yield from (each.of_outsiders for each in totals[slot] if each.queue == [victim])
    for fuller, poorer in permutations(totals[slot], 2):
        if set(fuller.queue) == {*poorer.queue, victim} != set(poorer.queue):
            yield fuller.of_outsiders - poorer.of_outsiders
    run = [each.of_outsiders for at in range(slot, last_slot + 1) for each in totals[at]]
    # Where nothing was sent again, what totals have in common is a coincidence.
    if resent and last_slot > slot and run:
        yield np.minimum.reduce(run)


def _truth(recording: Recording, replay: Replay, target: Target) -> Ints:
    victim, slot, _ = target
    if (slot, victim) in replay.tallies:
        return replay.tallies[slot, victim].cells
    sight = recording.collectors.get(recording.collector_of.get(victim, ""))
    cells = [
        each.cell
        for each in (sight.reported.values() if sight else ())
        if each.home == victim and each.heard_slot == slot and each.cell != NO_CELL
    ]
    return np.bincount(np.array(cells, np.int64), minlength=recording.layout.size)
