"""Measurement and verification: did a home follow its dispatch? Arrays in, verdicts out.

Every profile is mean power over equal steps, and NaN stands for a missing reading. A false
accusation is the worst fault, so doubt ends in `Verdict.UNDECIDABLE`, never in `VIOLATED`.
"""

from hushgrid.verification.findings import Finding, Verdict
from hushgrid.verification.history import inflexible_load
from hushgrid.verification.household import (
    MAX_HISTORY_DAYS,
    MIN_HISTORY_DAYS,
    Method,
    check_household,
    check_household_variants,
)
from hushgrid.verification.submeter import check_submeter
from hushgrid.verification.tolerances import Tolerances

__all__ = [
    "MAX_HISTORY_DAYS",
    "MIN_HISTORY_DAYS",
    "Finding",
    "Method",
    "Tolerances",
    "Verdict",
    "check_household",
    "check_household_variants",
    "check_submeter",
    "inflexible_load",
]
