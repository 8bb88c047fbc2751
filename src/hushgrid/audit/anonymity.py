"""How large a crowd a home hides in, and the cells in which it stands alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low

import numpy as np

from hushgrid.audit.parties import Round
from hushgrid.audit.recording import Recording
from hushgrid.audit.replay import Replay


@dataclass(frozen=True)
class Crowds:
    """Those who could have sent a given tally, as far as the protocol hides it."""

    fewest_neighbourhoods: int
    median_neighbourhoods: int
    fewest_homes: int
    median_homes: int


@dataclass(frozen=True)
class RareCells:
    """Arrival cells of the finest counts that a party can read: tallies, or else totals."""

    arrivals: int
    read_as_one: int
    truly_one: int
    """Of `read_as_one`. Noise makes the difference."""


def crowds(recording: Recording, rounds: Sequence[Round]) -> Crowds | None:
    """None for a party that holds no tally of another."""
    sets = [[held.signer] if held.signer else each.queue for each in rounds for held in each.held]
    if not sets:
        return None
    sizes = [len(names) for names in sets]
    homes = [sum(recording.homes[name] for name in names) for names in sets]
    return Crowds(min(sizes), median_low(sizes), min(homes), median_low(homes))


def rare_cells(recording: Recording, replay: Replay, rounds: Sequence[Round]) -> RareCells | None:
    """None for a party that can read no count."""
    is_arrival = np.zeros(recording.layout.size, np.bool_)
    for section in recording.layout.sections.values():
        is_arrival[section.arrivals] = True
    read, true = [], []
    for each in {each.slot: each for each in rounds}.values():
        if each.total is None:
            continue
        if recording.codebook.masked:
            read.append(each.of_outsiders)
            true.append(replay.total(each.slot, frozenset(each.queue)))
            continue
        for held in each.held:
            read.append(np.asarray(held.cells, np.int64))
            true.append(replay.tallies[each.slot, replay.sender(held.packet) or ""].cells)
    if not read:
        return None
    ones, counts = np.array(read)[:, is_arrival] == 1, np.array(true)[:, is_arrival]
    return RareCells(int(counts.sum()), int(ones.sum()), int((counts[ones] == 1).sum()))
