"""The paper's test: is the metered load, less the dispatch, a usual Gaussian day?

The score is ‖L − L^DR − μ‖² in the metric W⁻¹, per reading. The paper takes μ and W as known,
which makes the threshold η′ a χ² quantile. Learnt from a few months they are far from exact,
and that quantile accuses most honest days, so here η′ comes from leave-one-out scores.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from hushgrid.verification.case import MIN_DETECTION, Case, too_small
from hushgrid.verification.findings import Finding, Verdict
from hushgrid.verification.profiles import Floats

# A meter's resolution, which keeps the covariance of a constant load invertible.
RESOLUTION_KW = 0.005
ROUNDING = 1e-9
# A lone weekend day is fitted exactly, and then says nothing about the spread.
MAX_LEVERAGE = 0.99
# Half a season. A straight trend says nothing about a day further off than that.
MAX_GAP_DAYS = 45


def gaussian_test(case: Case) -> list[Finding]:
    """Judge each metered row by its Mahalanobis distance from the home's usual day."""
    gap_days = int(case.day - case.history_days[-1])
    if gap_days > MAX_GAP_DAYS:
        reason = f"the history ended {gap_days} days earlier, in another season"
        return [Finding(Verdict.UNDECIDABLE, reason)] * len(case.metered_kw)
    # Dropping a Gaussian's rows and columns is what marginalises those readings out.
    seen = ~np.isnan(case.metered_kw[0])
    mean_kw, residuals_kw, known, freedom, inflation = _regress(case, case.history_kw[:, seen])
    scatter = residuals_kw.T @ residuals_kw
    shrinkage = _shrinkage(residuals_kw)
    held_out_kw = residuals_kw * inflation[:-1, None]

    without_day = scatter - held_out_kw[:, :, None] * held_out_kw[:, None, :]
    # Taking out a lone huge reading leaves rounding noise, which may be negative.
    without_day += np.diag(ROUNDING * scatter.diagonal())
    covariances = _shrink(without_day / (freedom - 1), shrinkage)
    covariances *= (known[:, :, None] & known[:, None, :]) | np.eye(seen.sum(), dtype=bool)
    held_out_kw *= known
    whitened = np.linalg.solve(covariances, held_out_kw[..., None])[..., 0]
    honest = (held_out_kw * whitened).sum(axis=1) / known.sum(axis=1)
    threshold = _upper_limit(honest, case.false_alarm)

    precision = np.linalg.inv(_shrink(scatter / freedom, shrinkage))

    def distance(deviation_kw: Floats) -> Floats:
        scaled_kw = deviation_kw / inflation[-1]
        squares: Floats = ((scaled_kw @ precision) * scaled_kw).mean(axis=-1)
        return squares

    signal = distance((case.disobedient_kw - case.dispatched_kw)[seen])
    detection = float(np.mean(honest + signal > threshold))
    scores = distance((case.metered_kw - case.dispatched_kw)[:, seen] - mean_kw)
    return [_judge(float(score), threshold, detection) for score in scores]


def _regress(
    case: Case, history_kw: Floats
) -> tuple[Floats, Floats, NDArray[np.bool_], int, Floats]:
    """Fit each time of day to a level, a seasonal trend and a weekend offset.

    Returns today's mean, the residuals (near 0 where missing), where the history is known, the
    degrees of freedom, and for each past day and then today the factor by which fitting
    narrows its residual (past) or widens it (today).
    """
    days = np.append(case.history_days, case.day)
    weekend = (days - 1) % 7 >= 5
    design = np.column_stack([np.ones(len(days)), days - case.history_days.mean(), weekend])
    inverse = np.linalg.pinv(design[:-1])
    known = ~np.isnan(history_kw)
    filled_kw = np.where(known, history_kw, np.nanmean(history_kw, axis=0))
    filled_kw = np.where(known, history_kw, design[:-1] @ inverse @ filled_kw)
    fitted_kw = design @ inverse @ filled_kw
    leverage = ((design @ inverse) ** 2).sum(axis=1)
    inflation = np.append(
        (1 - np.minimum(leverage[:-1], MAX_LEVERAGE)) ** -0.5, (1 + leverage[-1]) ** 0.5
    )
    freedom = len(history_kw) - round(leverage[:-1].sum())
    return fitted_kw[-1], filled_kw - fitted_kw[:-1], known, freedom, inflation


def _shrinkage(residuals_kw: Floats) -> float:
    """The share of the sample correlations that is noise (Ledoit and Wolf's intensity)."""
    days, samples = residuals_kw.shape
    standard = residuals_kw / np.hypot(residuals_kw.std(axis=0), RESOLUTION_KW)
    off_diagonal = ~np.eye(samples, dtype=bool)
    squares = (standard.T @ standard / days)[off_diagonal] ** 2
    noise = ((standard.T**2 @ standard**2 / days)[off_diagonal] - squares) / (days - 1)
    return float(np.clip(noise.sum() / max(squares.sum(), 1e-12), 1 / days, 1))


def _shrink(covariance: Floats, shrinkage: float) -> Floats:
    identity = np.eye(covariance.shape[-1])
    return covariance * (1 - shrinkage * (1 - identity)) + RESOLUTION_KW**2 * identity


def _upper_limit(scores: Floats, false_alarm: float) -> float:
    """Student's prediction limit on the fourth roots, which for χ²-like scores are near normal."""
    roots, count = scores**0.25, len(scores)
    spread = roots.std(ddof=1) * np.sqrt(1 + 1 / count)
    # A history with no spread at all still cannot resolve less than the meter does.
    return max(float(roots.mean() + stdtrit(count - 1, 1 - false_alarm) * spread) ** 4, 1.0)


def _judge(score: float, threshold: float, detection: float) -> Finding:
    evidence = {"score": score, "threshold": threshold, "detection": detection}
    if score > threshold:
        reason = "without the dispatched load, the day is unlike this home's history"
        return Finding(Verdict.VIOLATED, reason, evidence)
    if detection < MIN_DETECTION:
        return Finding(Verdict.UNDECIDABLE, too_small(detection), evidence)
    reason = "without the dispatched load, the day is like this home's history"
    return Finding(Verdict.FOLLOWED, reason, evidence)
