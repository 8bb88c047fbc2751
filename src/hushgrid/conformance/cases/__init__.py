"""The cases. A category's are data, in its TOML file; the others are tables and functions."""

from functools import cache

from hushgrid.conformance.case import Case
from hushgrid.conformance.cases import (
    acks,
    cover,
    dispatch,
    events,
    guard,
    meter,
    network,
    privacy,
    restart,
    roster,
    scripted,
)


@cache
def all_cases() -> tuple[Case, ...]:
    groups = (
        privacy,
        cover,
        events,
        acks,
        dispatch,
        roster,
        network,
        restart,
        meter,
        scripted,
        guard,
    )
    return tuple(case for group in groups for case in group.cases())
