"""Settling a home's period: whether to accuse it, and how much energy earns credit.

The two questions have different bars. An accusation needs a meter that no obedient appliance could
have given. Credit needs a meter that matches what the home said it would do. Between the two lies
`undecidable`, which costs nothing and earns nothing.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from hushgrid.verification.findings import Finding, Verdict
from hushgrid.verification.profiles import Flags, Floats, hours
from hushgrid.verification.submeter import check_submeter
from hushgrid.verification.tolerances import DEFAULT_TOLERANCES, Tolerances

FASTEST = 1.5
"""An appliance that is told to run may draw this multiple of its stated power without blame."""
LEAST_RUN_SHARE = 0.25
"""A request that drew less of its energy than this, and gave no reason, was not run."""
HEAD_START_SHARE = 0.005
"""The usual allowance would hide a long charge that simply began a slot before it was told to."""


@dataclass(frozen=True)
class Account:
    """One request, step by step through a period."""

    told_kw: Floats
    unmanaged_kw: Floats
    known: Flags
    """Where nothing that the collector missed can have changed `told_kw`."""
    excused: Flags
    """Where the home's own events say that it may have drawn less."""
    extra_kw: Floats
    """How much more they say that it may have drawn."""
    catch_up_kw: Floats
    """What it may draw just after its end, to make up for having been slow."""
    earning_kw: Floats
    """The part of `told_kw` that the dispatch asked for."""
    flexibility: float
    """From 0 to 1: the share of that energy which earns credit."""
    running_s: float
    """How long it had drawn power when the period began."""
    bar: str
    """Why it cannot be vouched for, if so. Its flexibility is then 0."""
    present: bool
    """Whether it was open or overridden in the period, and did not just end before."""

    @property
    def least_kw(self) -> Floats:
        return np.where(self.excused, np.minimum(self.told_kw, 0), self.told_kw)

    @property
    def most_kw(self) -> Floats:
        return np.where(self.excused, np.maximum(self.told_kw, 0), self.told_kw) + self.extra_kw


class Settlement(NamedTuple):
    finding: Finding
    flexible_kwh: float = 0.0
    """The energy that earns credit."""


def settle_submeter(
    metered_kw: Floats,
    accounts: Sequence[Account],
    step_s: float,
    tolerances: Tolerances = DEFAULT_TOLERANCES,
) -> Settlement:
    """Judge a meter that covers the requests' appliances and nothing else."""
    check = partial(check_submeter, step_s=step_s, tolerances=tolerances)
    if accusation := _accusation(metered_kw, accounts, check):
        return Settlement(accusation)
    most_kw = _total(each.most_kw for each in accounts)
    behind_kw = np.nancumsum(np.maximum(most_kw - metered_kw, 0))
    most_kw += np.minimum(_total(each.catch_up_kw for each in accounts), behind_kw)
    expected_kw = _nearest(metered_kw, _total(each.least_kw for each in accounts), most_kw)
    finding = check(metered_kw, expected_kw, running_s=_running_s(accounts))
    tempted = _total(each.unmanaged_kw for each in accounts) > most_kw
    ahead_kw = np.where(tempted, np.fmax(metered_kw, expected_kw), expected_kw)
    strict = replace(tolerances, mismatch_share=HEAD_START_SHARE)
    head_start = check(ahead_kw, expected_kw, tolerances=strict)
    if Verdict.VIOLATED in (finding.verdict, head_start.verdict):
        reason = "the submeter differs from the dispatch, but that may be no fault of the home"
        finding = Finding(Verdict.UNDECIDABLE, reason)
    return _conclude(finding, np.nan_to_num(metered_kw), accounts, step_s)


def settle_household(
    check: Callable[..., Finding], accounts: Sequence[Account], step_s: float
) -> Settlement:
    """Judge the whole home's meter by `check`, which is `check_household` up to its profiles."""
    told_kw = certain_kw(accounts, len(accounts[0].told_kw))
    unmanaged_kw = _total(each.unmanaged_kw for each in accounts)
    finding = check(told_kw, unmanaged_kw, step_s, running_s=_running_s(accounts))
    return _conclude(finding, np.nan_to_num(told_kw), accounts, step_s)


def certain_kw(accounts: Sequence[Account], steps: int) -> Floats:
    """Return the total load where it can have been only one thing, and NaN elsewhere."""
    total_kw = np.zeros(steps)
    for each in accounts:
        total_kw += np.where(each.known & (each.least_kw == each.most_kw), each.told_kw, np.nan)
    return total_kw


def _accusation(
    metered_kw: Floats, accounts: Sequence[Account], check: Callable[[Floats, Floats], Finding]
) -> Finding | None:
    """Find energy that no request explains, or a request that was not run."""
    known = np.all([each.known for each in accounts], axis=0)
    least_kw = _total(np.minimum(each.told_kw, 0) for each in accounts)
    most_kw = _total(
        FASTEST * np.maximum(each.told_kw, 0) + each.extra_kw + each.catch_up_kw
        for each in accounts
    )
    # The tolerances go by what was drawn or firmly told, so a vast decoy does not widen them.
    firm_kw = _total(each.told_kw * ~each.excused for each in accounts)
    possible_kw = _nearest(metered_kw, least_kw, most_kw)
    reference_kw = np.where(np.abs(possible_kw) > np.abs(firm_kw), possible_kw, firm_kw)
    beyond_kw = reference_kw + metered_kw - possible_kw
    finding = check(beyond_kw, np.where(known, reference_kw, np.nan))
    if finding.verdict is Verdict.VIOLATED:
        return finding
    # One that ran before the period may simply be full.
    for each in (each for each in accounts if not each.running_s):
        due_kw = np.where(known & ~each.excused & ~np.isnan(metered_kw), each.told_kw, 0)
        room_kw = np.where(due_kw < 0, most_kw - metered_kw, metered_kw - least_kw)
        drawn_kw = np.clip(np.nan_to_num(room_kw), 0, np.abs(due_kw) + each.catch_up_kw)
        if drawn_kw.sum() < LEAST_RUN_SHARE * np.abs(due_kw).sum():
            finding = check(drawn_kw, np.abs(due_kw))
            if finding.verdict is Verdict.VIOLATED:
                return finding
    return None


def _conclude(
    finding: Finding, drawn_kw: Floats, accounts: Sequence[Account], step_s: float
) -> Settlement:
    if finding.verdict is not Verdict.FOLLOWED:
        return Settlement(finding)
    bars = [each.bar for each in accounts if each.present]
    if all(bars):
        return Settlement(Finding(Verdict.UNDECIDABLE, bars[0]))
    flexible_kwh = sum(_flexible_kw(sign, drawn_kw, accounts) for sign in (1, -1)) * hours(step_s)
    if bar := max(bars):
        finding = Finding(Verdict.FOLLOWED, f"a request earns nothing: {bar}", finding.evidence)
    elif not flexible_kwh:
        reason = "the meter matches, but no energy that was drawn was left to the dispatch"
        finding = Finding(Verdict.FOLLOWED, reason, finding.evidence)
    return Settlement(finding, flexible_kwh)


def _flexible_kw(sign: int, drawn_kw: Floats, accounts: Sequence[Account]) -> float:
    """Sum the flexible power in one direction, over all steps.

    The least flexible request has the first claim on the meter, so that a flexible one is never
    paid for what another may have drawn.
    """
    left_kw, total_kw = np.maximum(sign * drawn_kw, 0), 0.0
    for each in sorted(accounts, key=lambda each: each.flexibility):
        earning_kw = np.minimum(sign * each.earning_kw, left_kw)
        total_kw += each.flexibility * earning_kw[earning_kw > DEFAULT_TOLERANCES.standby_kw].sum()
        claim_kw = sign * (each.told_kw if each.flexibility else each.told_kw + each.extra_kw)
        left_kw -= np.clip(claim_kw, 0, left_kw)
    return float(total_kw)


def _nearest(metered_kw: Floats, least_kw: Floats, most_kw: Floats) -> Floats:
    """The profile between the bounds that is closest to the meter."""
    return np.fmin(np.fmax(metered_kw, least_kw), most_kw)


def _total(profiles: Iterable[Floats]) -> Floats:
    return np.asarray(np.sum(list(profiles), axis=0))


def _running_s(accounts: Sequence[Account]) -> float:
    return max(each.running_s for each in accounts)
