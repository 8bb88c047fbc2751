"""The direct check, for an appliance with a meter of its own."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d

from hushgrid.verification.findings import Finding, Verdict
from hushgrid.verification.profiles import as_power, hours
from hushgrid.verification.tolerances import (
    DEFAULT_TOLERANCES,
    Tolerances,
    early_finish,
    power_band,
)

# With more than this share unseen, a home could hide a real deviation in the gaps.
MAX_UNSEEN_SHARE = 0.2


def check_submeter(
    metered_kw: ArrayLike,
    dispatched_kw: ArrayLike,
    step_s: float,
    tolerances: Tolerances = DEFAULT_TOLERANCES,
    *,
    running_s: float = 0.0,
) -> Finding:
    """Compare an appliance's own meter with its dispatch, over any length of time.

    Loads may be negative, and may be the sum of several appliances. NaN is a missing value.
    `running_s` is how long the load had been running before the first step; it lets a car fill
    early in the short tail of a session that began the day before.

    Raises:
        ValueError: the profiles differ in length, or a power or the step is out of range.
    """
    step_h = hours(step_s)
    metered = as_power("metered_kw", metered_kw, None)
    dispatched = as_power("dispatched_kw", dispatched_kw, len(metered))
    seen = ~np.isnan(metered - dispatched)
    if not seen.any():
        return Finding(Verdict.UNDECIDABLE, "there are no readings to compare")
    known = ~np.isnan(dispatched)
    dispatched = np.nan_to_num(dispatched)

    low_kw, high_kw = power_band(dispatched, step_s, tolerances)
    # A late or early appliance carries an unknown dispatch into the steps beside it, as excess.
    reach = int(min(np.ceil(tolerances.timing_s / step_s), len(known)))
    judged = seen & ~maximum_filter1d(~known, 2 * reach + 1)
    excess_kw = np.where(judged, np.maximum(metered - high_kw, 0), 0)
    short_kw = np.where(seen, np.maximum(low_kw - metered, 0), 0)
    spare_kw, budget_kwh = early_finish(dispatched, step_s, tolerances, running_s)
    unfilled_kwh = min(np.minimum(short_kw, spare_kw).sum() * step_h, budget_kwh)
    stray_kwh = (excess_kw.sum() + short_kw.sum()) * step_h - unfilled_kwh

    # The band around a fast-cycling load spans both off and on, so its total is checked too.
    dispatched_kwh = np.abs(dispatched).sum() * step_h
    peak_kw = np.abs(dispatched).max()
    gaps = np.count_nonzero(np.diff(judged))
    drift_kwh = abs((metered - dispatched)[judged].sum()) * step_h - (
        tolerances.power_share * dispatched_kwh
        + tolerances.standby_kw * judged.sum() * step_h
        + (1 + gaps) * peak_kw * tolerances.timing_s / step_s * step_h
        + budget_kwh
    )

    mismatch_kwh = max(stray_kwh, drift_kwh, 0)
    allowed_kwh = max(tolerances.mismatch_share * dispatched_kwh, tolerances.mismatch_kwh)
    unseen_kwh = np.abs(dispatched[~seen]).sum() * step_h
    unseen_share = max(1 - seen[known].mean(), unseen_kwh / dispatched_kwh if dispatched_kwh else 0)
    evidence = {
        "mismatch_kwh": float(mismatch_kwh),
        "allowed_kwh": float(allowed_kwh),
        "dispatched_kwh": float(dispatched_kwh),
        "unseen_share": float(unseen_share),
    }
    if mismatch_kwh > allowed_kwh:
        reason = f"{mismatch_kwh:.2f} kWh lie outside the tolerances ({allowed_kwh:.2f} allowed)"
        return Finding(Verdict.VIOLATED, reason, evidence)
    if unseen_share > MAX_UNSEEN_SHARE:
        reason = f"readings are missing for {unseen_share:.0%} of the period or of its dispatch"
        return Finding(Verdict.UNDECIDABLE, reason, evidence)
    return Finding(Verdict.FOLLOWED, "the submeter matches the dispatch", evidence)
