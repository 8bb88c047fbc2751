"""Looking for a dispatch in the meter of the whole home."""

import math
from dataclasses import replace
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import maximum_filter1d

from hushgrid.verification.case import Case
from hushgrid.verification.findings import Finding, Verdict
from hushgrid.verification.gaussian import gaussian_test
from hushgrid.verification.profiles import DAY_S, Flags, Floats, as_power, coarsen, hours
from hushgrid.verification.ratio import ratio_test
from hushgrid.verification.submeter import check_submeter
from hushgrid.verification.tolerances import DEFAULT_TOLERANCES, Tolerances

# Two of each weekday.
MIN_HISTORY_DAYS = 14
# About a season, and enough days (99) for a 1% quantile to exist.
MAX_HISTORY_DAYS = 120
# Finer readings are averaged: they cost time, and clock errors blur what they would add.
FINEST_STEP_S = 900
# A day, or a dispatch, with less than this share of its readings is not used.
MIN_SEEN_SHARE = 0.5
# Exact zeros rarer than this in a home are outages, not its way of life.
RARE_ZERO_SHARE = 0.05
# A roof gives some power for this long before and after the hours when it covers the whole load.
TWILIGHT_S = 7200


class Method(StrEnum):
    RATIO = "ratio"
    GAUSSIAN = "gaussian"


def check_household(
    history_kw: ArrayLike,
    history_days: ArrayLike,
    day: int,
    metered_kw: ArrayLike,
    dispatched_kw: ArrayLike,
    unmanaged_kw: ArrayLike,
    step_s: float,
    method: Method | str = Method.RATIO,
    false_alarm: float = 0.01,
    *,
    tolerances: Tolerances = DEFAULT_TOLERANCES,
    running_s: float = 0.0,
) -> Finding:
    """Decide whether one day of a home's net load holds the dispatched profile.

    Args:
        history_kw: The home's inflexible load, [days x samples]. NaN is a missing value, here
            and in the other profiles. The latest `MAX_HISTORY_DAYS` before `day` are used.
        history_days: The date of each row, as `datetime.date.toordinal` gives it.
        day: The date to judge, likewise.
        metered_kw: The whole home on that day, at the same times of day as the history.
        dispatched_kw: What the flexible appliances were told to draw.
        unmanaged_kw: What they would have drawn if left alone.
        step_s: The length of a sample.
        method: The likelihood ratio, or the paper's Gaussian test.
        false_alarm: The nominal share of honest days accused.
        tolerances: What the ratio test forgives an obedient appliance.
        running_s: How long the dispatched load had been running when the day began.

    Raises:
        ValueError: shapes disagree, or the method, step, rate or a power is out of range.
    """
    variants = as_power("metered_kw", metered_kw, None)[None]
    profiles = (variants, dispatched_kw, unmanaged_kw)
    return check_household_variants(
        *(history_kw, history_days, day, *profiles, step_s, method, false_alarm),
        tolerances=tolerances,
        running_s=running_s,
    )[0]


def check_household_variants(
    history_kw: ArrayLike,
    history_days: ArrayLike,
    day: int,
    variants_kw: ArrayLike,
    dispatched_kw: ArrayLike,
    unmanaged_kw: ArrayLike,
    step_s: float,
    method: Method | str = Method.RATIO,
    false_alarm: float = 0.01,
    *,
    tolerances: Tolerances = DEFAULT_TOLERANCES,
    running_s: float = 0.0,
) -> list[Finding]:
    """Do `check_household` for several versions of the metered day, at the cost of one.

    A reading that is missing in one row of `variants_kw` is left out of all of them.

    Raises:
        ValueError: as `check_household`.
    """
    test = {Method.RATIO: ratio_test, Method.GAUSSIAN: gaussian_test}[Method(method)]
    if not 0 < false_alarm < 0.5:
        raise ValueError(f"false_alarm must be between 0 and 0.5, not {false_alarm}")
    metered = as_power("metered_kw", variants_kw, None, None)
    samples = metered.shape[1]
    if not 0 < samples * hours(step_s) <= 2 * hours(DAY_S):
        raise ValueError(f"{samples} samples of {step_s} s are empty or longer than two days")
    days = np.asarray(history_days, dtype=np.int64)
    if days.ndim != 1:
        raise ValueError("history_days must be a list of ordinals")
    history = np.asarray(history_kw) if np.size(history_kw) else np.empty((0, samples))
    history = as_power("history_kw", history, len(days), samples)
    dispatched = as_power("dispatched_kw", dispatched_kw, samples)
    unmanaged = as_power("unmanaged_kw", unmanaged_kw, samples)

    factor = max(n for n in range(1, int(FINEST_STEP_S // step_s) + 2) if _fits(n, samples, step_s))
    history, metered, dispatched, unmanaged = (
        coarsen(power, factor) for power in (history, metered, dispatched, unmanaged)
    )
    step_s *= factor
    seen = ~np.isnan(metered + dispatched + unmanaged).any(axis=0)
    dispatched, unmanaged = np.nan_to_num(dispatched), np.nan_to_num(unmanaged)
    same = check_submeter(unmanaged, dispatched, step_s, tolerances).verdict is Verdict.FOLLOWED
    disobedient = np.zeros_like(unmanaged) if same else unmanaged

    usable = np.flatnonzero((days < day) & (np.isfinite(history).mean(axis=1) >= MIN_SEEN_SHARE))
    rows = usable[np.argsort(days[usable], kind="stable")][-MAX_HISTORY_DAYS:]
    history = history[rows]
    if len(rows) < MIN_HISTORY_DAYS:
        reason = f"the history is too short: {len(rows)} usable days of {MIN_HISTORY_DAYS} needed"
        return [Finding(Verdict.UNDECIDABLE, reason, {"history_days": len(rows)})] * len(metered)

    stake_kw = np.abs(disobedient - dispatched)
    blind = _hidden_by_solar(history, step_s)
    seen &= ~blind & (np.isfinite(history).mean(axis=0) >= MIN_SEEN_SHARE)
    overlap = np.isfinite(history[:, seen]).any(axis=1)
    if reason := _obstacle(stake_kw, seen, blind, int(overlap.sum())):
        return [Finding(Verdict.UNDECIDABLE, reason, {"history_days": len(rows)})] * len(metered)

    case = Case(
        history_kw=np.where(seen, history, np.nan)[overlap],
        history_days=days[rows][overlap],
        day=day,
        metered_kw=np.where(seen, metered, np.nan),
        dispatched_kw=dispatched,
        unmanaged_kw=unmanaged,
        disobedient_kw=disobedient,
        step_s=step_s,
        false_alarm=false_alarm,
        tolerances=tolerances,
        running_s=running_s,
    )
    return [_review(*pair, case) for pair in zip(test(case), case.metered_kw, strict=True)]


def _fits(factor: int, samples: int, step_s: float) -> bool:
    return factor == 1 or (samples % factor == 0 and factor * step_s <= FINEST_STEP_S)


def _hidden_by_solar(history_kw: Floats, step_s: float) -> Flags:
    """The times of day at which a meter that counts only import seems to rest on zero.

    A solar roof can feed the appliance there without the meter moving. The sign is a meter that
    never runs backwards, and often reads zero at some hours but never in a third of the day.
    """
    zero_share = (history_kw == 0).mean(axis=0)
    zero_share -= zero_share.min()  # outages last whole days
    clipped = not (history_kw < 0).any() and np.mean(zero_share == 0) >= 1 / 3
    reach = math.ceil(TWILIGHT_S / step_s)
    hidden: Flags = maximum_filter1d(clipped & (zero_share > RARE_ZERO_SHARE), 2 * reach + 1)
    return hidden


def _obstacle(stake_kw: Floats, seen: Flags, blind: Flags, history_days: int) -> str:
    """Why no test can be run, if so. `stake_kw` is the difference that disobeying would make."""
    if not stake_kw.any():
        return "nothing was dispatched"
    if stake_kw[seen].sum() < MIN_SEEN_SHARE * stake_kw.sum() or history_days < MIN_HISTORY_DAYS:
        if stake_kw[blind].any():
            return "the meter seems not to record export, so solar power can hide the dispatch"
        return "too many readings are missing at the hours of the dispatch"
    return ""


def _review(finding: Finding, metered_kw: Floats, case: Case) -> Finding:
    """Withdraw an accusation that a power cut or a dead meter would explain."""
    finding = replace(finding, evidence={**finding.evidence, "history_days": len(case.history_kw)})
    dead = metered_kw == 0
    zeros_are_rare = np.mean(case.history_kw == 0) < RARE_ZERO_SHARE
    dead_all_day = (dead | np.isnan(metered_kw)).all()
    outage = dead_all_day or (zeros_are_rare and case.dispatched_kw[dead].any())
    if finding.verdict is Verdict.VIOLATED and outage:
        reason = "the meter read zero during the dispatch, as in a power cut or a meter fault"
        return replace(finding, verdict=Verdict.UNDECIDABLE, reason=reason)
    return finding
