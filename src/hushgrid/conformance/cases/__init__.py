"""The cases. A category's are data, in its TOML file; the others are tables and functions."""

from functools import cache

from hushgrid.conformance.case import Case
from hushgrid.conformance.cases import (
    acks,
    appliance,
    clock,
    cover,
    dispatch,
    drawn,
    events,
    guard,
    limits,
    manners,
    meter,
    network,
    privacy,
    restart,
    roster,
    scripted,
)


@cache
def all_cases() -> tuple[Case, ...]:
    general = (privacy, cover, events, clock, acks, dispatch, roster, limits, network, restart)
    # The tester is needed first, and can then leave a device to itself.
    groups = (appliance, *general, manners, meter, scripted, drawn, guard)
    return tuple(case for group in groups for case in group.cases())
