"""What a check concludes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum


class Verdict(StrEnum):
    FOLLOWED = "followed"
    VIOLATED = "violated"
    UNDECIDABLE = "undecidable"


@dataclass(frozen=True)
class Finding:
    """A verdict, its reason in words, and the figures behind it, which are all finite."""

    verdict: Verdict
    reason: str
    evidence: Mapping[str, float] = field(default_factory=dict)
