"""What a case is, and the ways in which it ends early."""

import random
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from hushgrid.conformance.setting import stretched
from hushgrid.conformance.specimens import Specimen


class NonconformanceError(Exception):
    """The client broke one of `requirement`, with spaces between, or else of the case's."""

    def __init__(self, expected: str, got: str, requirement: str | None = None) -> None:
        super().__init__(f"expected {expected}, got {got}")
        self.expected, self.got, self.requirement = expected, got, requirement


class NotApplicableError(Exception):
    """The client took a freedom that leaves the case nothing to check."""


class Advice(NamedTuple):
    """A SHOULD that the client did not follow."""

    requirement: str
    expected: str
    got: str


def expect(holds: object, expected: str, got: object, requirement: str | None = None) -> None:
    if not holds:
        raise NonconformanceError(expected, str(got), requirement)


@dataclass(frozen=True)
class Case:
    id: str
    title: str
    requirements: tuple[str, ...]
    play: Callable[[Any], None]
    """Takes a `Session` if it needs nothing, a `DeviceSession` if a device, else a `Household`."""
    needs: Literal["nothing", "adapter", "appliance", "device"] = "appliance"
    category: str | None = None
    """None if any category will do."""
    codebook: Mapping[str, Any] = field(default_factory=dict)
    """What the case pins. The rest is drawn from the run's seed."""
    specimen: Callable[[Specimen, random.Random], Specimen] = stretched
    """Gives the category's specimen its date, slot length and grid."""
    feature: str | None = None
    """A field of `hello` that must be true."""
    advisory: bool = False
    """Whether `requirements` are tried for a SHOULD, so that a lapse is only a warning."""


def group(
    prefix: str, *rows: tuple[str, str, str, Callable[[Any], None]], **options: Any
) -> Iterator[Case]:
    """Make a case of each row: its name, its requirements with spaces between, title and play."""
    for name, requirements, title, play in rows:
        yield Case(f"{prefix}{name}", title, tuple(requirements.split()), play, **options)
