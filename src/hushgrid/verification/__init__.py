"""Measurement and verification: did a home follow its dispatch? Arrays in, verdicts out.

Every profile is mean power over equal steps, and NaN stands for a missing reading. A false
accusation is the worst fault, so doubt ends in `Verdict.UNDECIDABLE`, never in `VIOLATED`.
"""

from hushgrid.verification.findings import Finding, Verdict
from hushgrid.verification.history import inflexible_load
from hushgrid.verification.household import check_household
from hushgrid.verification.submeter import check_submeter
from hushgrid.verification.tolerances import Tolerances

__all__ = [
    "Finding",
    "Tolerances",
    "Verdict",
    "check_household",
    "check_submeter",
    "inflexible_load",
]
