"""The default test: a likelihood ratio of cheating to obeying, calibrated on held-out days."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation

from hushgrid.verification.case import MIN_DETECTION, Case, too_small
from hushgrid.verification.density import FOLDS, LoadDensity
from hushgrid.verification.findings import Finding, Verdict
from hushgrid.verification.profiles import Floats
from hushgrid.verification.tolerances import obedient_profiles

CHEATS = ("the dispatch was ignored", "the dispatch was followed in part", "the load never ran")


def ratio_test(case: Case) -> list[Finding]:
    """Judge each metered row by how much better a cheat explains it than obedience does.

    To accuse, the ratio must clear two bars. The first is 1/α, which an honest day passes with
    probability at most α if the model is right (Markov's inequality). The second does not trust
    the model: it is the conformal 1 − α quantile of the same ratio over the home's own past
    days, each with today's dispatch added and scored by a model that has not seen it.
    """
    obedient = obedient_profiles(case.dispatched_kw, case.step_s, case.tolerances, case.running_s)
    halfway_kw = (case.dispatched_kw + case.unmanaged_kw) / 2
    cheats = np.array([case.unmanaged_kw, halfway_kw, np.zeros_like(halfway_kw)])
    candidates = np.unique(obedient, axis=0)
    candidates = np.concatenate([cheats, candidates])
    # Where all the candidates agree, their likelihoods cancel.
    samples = np.flatnonzero(binary_dilation(np.ptp(candidates, axis=0) > 0))
    density = LoadDensity(case.history_kw, case.step_s)

    def log_ratios(metered_kw: Floats, folds: NDArray[np.intp]) -> Floats:
        """[cheat x day]: each cheat against the kindest reading of obedience."""
        remainder_kw = metered_kw[:, samples] - candidates[:, None, samples]
        scores = density.log_likelihood(remainder_kw, samples, folds)
        ratios: Floats = scores[: len(cheats)] - scores[len(cheats) :].max(axis=0)
        return ratios

    honest = log_ratios(case.history_kw + case.dispatched_kw, density.fold_of_day).max(axis=0)
    cheating = log_ratios(case.history_kw + case.disobedient_kw, density.fold_of_day).max(axis=0)
    decisive = -math.log(case.false_alarm)
    threshold = max(decisive, _conformal_quantile(honest, case.false_alarm))
    detection = float(np.mean(cheating > threshold))
    today = log_ratios(case.metered_kw, np.full(len(case.metered_kw), FOLDS))
    return [_judge(ratios, threshold, decisive, detection) for ratios in today.T]


def _conformal_quantile(scores: Floats, false_alarm: float) -> float:
    """The score that one more such day exceeds with that probability, or else the highest."""
    rank = math.ceil((len(scores) + 1) * (1 - false_alarm))
    return float(np.sort(scores)[min(rank, len(scores)) - 1])


def _judge(ratios: Floats, threshold: float, decisive: float, detection: float) -> Finding:
    score = float(ratios.max())
    evidence = {"score": score, "threshold": threshold, "detection": detection}
    if score > threshold:
        reason = f"the readings do not fit the dispatch; most likely {CHEATS[ratios.argmax()]}"
        return Finding(Verdict.VIOLATED, reason, evidence)
    if detection < MIN_DETECTION and score > -decisive:
        return Finding(Verdict.UNDECIDABLE, too_small(detection), evidence)
    if score > 0:
        reason = "the readings lean against the dispatch, but too weakly to accuse"
        return Finding(Verdict.UNDECIDABLE, reason, evidence)
    return Finding(Verdict.FOLLOWED, "the dispatch explains the readings best", evidence)
