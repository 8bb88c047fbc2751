"""Matching each round's tallies to the neighbourhoods that sent them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import betaln

from hushgrid.audit.parties import Round
from hushgrid.audit.recording import Recording
from hushgrid.audit.replay import Replay
from hushgrid.audit.sight import WireSight
from hushgrid.audit.statistics import Estimate, Trials, estimate
from hushgrid.model.arrays import Floats
from hushgrid.protocol.onion import CHECK_CELL

METHOD = (
    "each round's tallies are matched one to one with their senders: by signature where there is "
    "one, and otherwise by the joint likelihood of volume, mix of clusters and, for who sees the "
    "broker, timing of reports, with order breaking ties; tallies that hold no count are not scored"
)
CLUES = ("combined", "combined_with_empty", "volume", "clusters", "order", "timing")

_PRIOR_COUNTS = np.geomspace(10, 1e6, 6)
"""Candidates for how many counts it takes for a neighbourhood's profile to outweigh everyone's."""
_TIE_BREAK = 1e-6


class Linked(NamedTuple):
    scores: dict[str, Estimate | None]
    """By clue; None where the party holds nothing of that kind."""
    guesses: list[dict[str, Floats]]
    """For each round, the counts that the party takes to be each neighbourhood's."""


def link(
    recording: Recording, replay: Replay, rounds: Sequence[Round], wire: WireSight | None
) -> Linked:
    attacker = _Attacker(recording, wire)
    trials: dict[str, list[Trials]] = defaultdict(list)
    guesses = []
    for each in rounds:
        counts = attacker.counts(each)
        matches = attacker.match(each, counts) if each.held else {}
        guesses.append(
            dict(zip(matches["combined"], counts, strict=True)) if counts is not None else {}
        )
        senders = [replay.sender(held.packet) or "" for held in each.held]
        sent = {name: replay.tallies[each.slot, name].cells for name in senders}
        busy = {name for name, cells in sent.items() if cells[CHECK_CELL + 1 :].any()}
        for clue, names in matches.items():
            scored = set(senders) if clue in ("order", "combined_with_empty") else busy
            hits = sum(a == b and b in scored for a, b in zip(names, senders, strict=True))
            trials[clue].append(Trials(hits, len(scored), len(scored) / len(senders)))
        attacker.learn(each, senders, {name: cells.clip(0) * 1.0 for name, cells in sent.items()})
    return Linked({clue: estimate(trials[clue]) for clue in CLUES}, guesses)


class _Attacker:
    """Knows each neighbourhood's size, and is told the answers of a round once it has guessed."""

    def __init__(self, recording: Recording, wire: WireSight | None) -> None:
        self._recording, self._wire = recording, wire
        self._history = {name: np.zeros(recording.layout.size) for name in recording.collectors}
        self._moves: dict[int, Floats] = {}
        """By batch size, how often each place was filled from each place of the queue."""

    def counts(self, round_: Round) -> Floats | None:
        """Its best reading of each tally."""
        opened = [held.cells for held in round_.held if held.cells is not None]
        if not opened or len(opened) < len(round_.held):
            return None
        cells = np.array(opened)
        if self._recording.codebook.masked:
            # A mask that tallies share drops out of their differences.
            differences = (cells - cells[0]).view(np.int32).astype(np.float64)
            counts: Floats = differences - differences.min(axis=0)
        else:
            counts = cells.astype(np.float64)
        counts[:, CHECK_CELL] = 0
        return counts

    def match(self, round_: Round, counts: Floats | None) -> dict[str, list[str]]:
        """By clue, the sender that it guesses for each tally."""
        names, size = round_.queue, len(round_.queue)
        order = self._moves.setdefault(size, np.eye(size) / 2)
        fits = {} if counts is None else self._log_likelihoods(round_, counts)
        signed = np.array([[held.signer == name for name in names] for held in round_.held])
        combined = signed if signed.any() else sum(fits.values(), _TIE_BREAK * order / order.max())
        fits |= {"order": order, "combined": combined, "combined_with_empty": combined}
        # Equal fits would be settled by position, and so pass order off as another clue.
        mixed = np.random.default_rng(round_.slot).permutation(size)
        return {
            clue: [names[at] for at in mixed[linear_sum_assignment(fit[:, mixed], True)[1]]]
            for clue, fit in fits.items()
        }

    def _log_likelihoods(self, round_: Round, counts: Floats) -> dict[str, Floats]:
        """Of each tally under each sender, for Poisson counts, less terms that no match alters."""
        names, volume = round_.queue, counts.sum(axis=1)
        homes = np.array([max(self._recording.homes[name], 1) for name in names])
        profiles = _profiles(np.array([self._history[name] for name in names]))
        fits = {
            "volume": np.outer(volume, np.log(homes)),
            "clusters": counts @ np.log(profiles).T,
        }
        if self._wire:
            reports = np.array([self._wire.reports[round_.slot, name] for name in names])
            fits["timing"] = np.outer(volume, np.log(reports + 0.01))
        return fits

    def learn(self, round_: Round, senders: list[str], sent: dict[str, Floats]) -> None:
        places = {name: at for at, name in enumerate(round_.queue)}
        for at, name in enumerate(senders):
            self._moves[len(senders)][at, places[name]] += 1
            self._history[name][CHECK_CELL + 1 :] += sent[name][CHECK_CELL + 1 :]


def _profiles(history: Floats) -> Floats:
    """Each sender's share by cell, shrunk towards everyone's as far as their histories agree."""
    usual = history.sum(axis=0) + 1 / history.shape[1]
    usual /= usual.sum()
    rows, cells = np.nonzero(history)
    sent = history.sum(axis=1)

    def evidence(weight: float) -> float:
        """The Dirichlet-multinomial log likelihood, less terms that are the same for any weight."""
        by_cell = betaln(weight * usual[cells], history[rows, cells])
        return float(betaln(weight, sent[sent > 0]).sum() - by_cell.sum())

    weight = max(_PRIOR_COUNTS, key=evidence)
    return np.asarray((history + weight * usual) / (sent + weight)[:, None])
