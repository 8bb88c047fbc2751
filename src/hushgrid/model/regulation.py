"""How well a load follows a regulation signal, as PJM scores it, and how long a signal holds.

A signal and its response are deviations from the baseline in one unit, sampled every 10 s.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hushgrid.model.arrays import Floats

SAMPLE_S = 10
HOUR = 3600 // SAMPLE_S
WINDOW = 300 // SAMPLE_S
"""Five minutes: the length of a correlation, and the longest delay."""

FLAT = 1e-9
"""Relative to the signal's size, the spread below which a window counts as constant."""


@dataclass(frozen=True)
class Score:
    """The three parts of the performance score, each from 0 to 1."""

    correlation: float
    delay: float
    precision: float

    @property
    def total(self) -> float:
        return (self.correlation + self.delay + self.precision) / 3


def score(signal: Floats, response: Floats) -> Score:
    """Return the three-part score, forgiving 10 s of latency.

    Every five-minute window is compared at the shift that maximises correlation plus delay.
    A window in which the signal is constant has no correlation and is left out.

    Raises:
        ValueError: the series differ in length, are too short or not finite, or the signal
            never moves.
    """
    _check(signal, response, WINDOW + 1)
    flat = FLAT * np.abs(signal).max()
    asked, given = _unit_windows(signal, flat)[:-1], _unit_windows(response, flat)
    moving = asked.any(axis=1)
    if not moving.any():
        raise ValueError("the signal never moves, so nothing can correlate with it")
    given = np.pad(given, ((0, WINDOW), (0, 0)))
    shifts = np.arange(WINDOW + 1)
    correlation = np.array([(asked * given[s : s + len(asked)]).sum(axis=1) for s in shifts])
    correlation = correlation[:, moving].clip(0, 1)
    # A response that does not follow at all has not followed promptly either.
    delay = np.minimum(1 - (shifts[:, None] - 1) / WINDOW, 1) * (correlation > 0)
    best = (correlation + delay).argmax(axis=0), np.arange(moving.sum())
    return Score(
        correlation=float(correlation[best].mean()),
        delay=float(delay[best].mean()),
        precision=_precision(signal, response, signal_weight=1.0, assigned=0.0),
    )


def precision_score(signal: Floats, response: Floats, assigned: float) -> float:
    """Return 1 − mean(|error| / (½ mean |signal| + ½ assigned)), forgiving 10 s of latency.

    Raises:
        ValueError: the series differ in length, are too short or not finite, or `assigned`,
            the capacity in the signal's unit, is not positive.
    """
    _check(signal, response, 2)
    if not assigned > 0:
        raise ValueError("the assigned capacity must be positive")
    return _precision(signal, response, signal_weight=0.5, assigned=assigned)


def hold_time_s(stretches: Iterable[Floats], step_s: float, quantile: float = 0.97) -> float | None:
    """Return the paper's υ: a quantile of the time between a signal's zero crossings.

    `stretches` are unbroken pieces of signal. None if none of them crosses zero twice.
    """
    gaps: list[int] = []
    for stretch in stretches:
        nonzero = np.flatnonzero(stretch)
        crossings = nonzero[1:][np.diff(np.sign(stretch[nonzero])) != 0]
        gaps.extend(np.diff(crossings))
    return float(np.quantile(gaps, quantile) * step_s) if gaps else None


def _check(signal: Floats, response: Floats, least: int) -> None:
    if signal.ndim != 1 or signal.shape != response.shape or len(signal) < least:
        raise ValueError(f"signal and response must have one length, of at least {least} samples")
    if not (np.isfinite(signal).all() and np.isfinite(response).all()):
        raise ValueError("signal and response must be finite")


def _unit_windows(series: Floats, flat: float) -> Floats:
    """Every window, centred and of norm one, so that products are correlations; zero if flat."""
    windows = sliding_window_view(series, WINDOW)
    centred = windows - windows.mean(axis=1, keepdims=True)
    norms = np.linalg.norm(centred, axis=1, keepdims=True)
    return np.asarray(centred / np.where(norms > flat, norms, np.inf))


def _precision(signal: Floats, response: Floats, signal_weight: float, assigned: float) -> float:
    """Score each hour at the better of no latency and one sample's, and average over time."""
    hour = np.arange(len(signal) - 1) // HOUR
    errors = [np.bincount(hour, np.abs(r - signal[:-1])) for r in (response[:-1], response[1:])]
    scale = np.bincount(hour, signal_weight * np.abs(signal[:-1]) + (1 - signal_weight) * assigned)
    missed = np.minimum(np.minimum(*errors), scale)
    scored = scale > 0
    return float(1 - np.average(missed[scored] / scale[scored], weights=np.bincount(hour)[scored]))
