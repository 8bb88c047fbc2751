"""A programme's codebook from an operator's options, at its founding and later."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from hushgrid.deploy import samples
from hushgrid.deploy.config import require_name
from hushgrid.deploy.enrolment.register import open_register
from hushgrid.model.categories import make_category
from hushgrid.model.category import Grid
from hushgrid.nodes.authority import draft_codebook
from hushgrid.nodes.programme import Programme
from hushgrid.protocol.codebook import Codebook, Verification
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.guard import Guard

HOUSEHOLD_PULSES = [
    # Round figures for a quick and an economy wash, two kinds of dryer, and a water heater.
    {"power_w": [2000], "duration_s": [5400]},
    {"power_w": [2000, 200, 2000], "duration_s": [900, 5400, 900]},
    {"power_w": [2000, 200], "duration_s": [1200, 4200]},
    {"power_w": [800], "duration_s": [9000]},
    {"power_w": [3000], "duration_s": [9000]},
]
_PRIVACY_FIELDS = ("epsilon_milli", "releases", "occupancy_period_slots")


def default_grid(category: str, slot_s: int) -> Grid | None:
    """None leaves the category's own default, which for `deferrable` holds only cars."""
    if samples.is_trial(slot_s) and category in ("interruptible", "battery"):
        # These grids count in slots. Their own would round a trial's deadlines down by hours.
        return make_category(category, 900).grid
    if category != samples.CAR_CATEGORY:
        return None
    if samples.is_trial(slot_s):
        return samples.trial_grid(slot_s)
    cars = make_category(category, slot_s, None).grid
    return {**cars, "pulses": [*cars["pulses"], *HOUSEHOLD_PULSES]}


def _default_guard(slot_s: int) -> Guard:
    """Bid daily at 14:00 UTC for the day from 23:00 UTC on, as suits the European auction."""
    origin, day, lead = (4 * hours * samples.quarter_s(slot_s) // slot_s for hours in (14, 24, 9))
    return Guard(origin, day, lead)


def draft(
    slot_s: int,
    grids: Mapping[str, Grid | None],
    collectors: int,
    rules: Mapping[str, Any],
    **privacy: Any,
) -> Codebook:
    """`rules` are further fields, and `grids` by category. Raises ValueError."""
    rules = dict(rules)
    given = rules.pop("grids", {})
    if not isinstance(given, dict) or not all(isinstance(each, dict) for each in given.values()):
        raise ValueError("--codebook: grids must hold a table for each category")
    if rules.get("guard") is True:
        rules["guard"] = _default_guard(slot_s).to_wire()
    settable = {each.name for each in fields(Codebook)} - {"slot_s", "privacy", "categories"}
    for key in sorted(rules.keys() - settable):
        raise ValueError(f"--codebook: {key:.40} is none of grids, {', '.join(sorted(settable))}")
    return draft_codebook(slot_s, {**grids, **given}, collectors, **privacy, **rules)


def cautions(programme: Programme) -> list[str]:
    """Return what an operator must know of the privacy that a programme gives."""
    level, told = programme.codebook.privacy, [programme.weakness]
    if level != "dp":
        told.append(
            f"At privacy {level}, whoever runs the homes' broker can hold back all homes but one, "
            "so that a total is that home's request. If the aggregator's operator runs or can "
            "sway a broker, you need --privacy dp: no exact sum can prevent this."
        )
    return [each for each in told if each]


def amend(
    programme_folder: Path,
    rules: Mapping[str, Any],
    *,
    categories: Sequence[str] = (),
    privacy: str | None = None,
    epsilon: float | None = None,
    successor: bool = False,
) -> tuple[Programme, list[str]]:
    """Change the codebook, and return the new roster and the names of the fields that changed.

    Args:
        rules: Fields to change. A table changes only the keys that it gives, except in `grids`.
        categories: Categories to add, or to give their default grid again.
        successor: Allow a change that members can take only as a new programme.

    Raises:
        InputError: the members could not take the result. Nothing changes.
    """
    with open_register(programme_folder) as register:
        held = register.roster().roster
        old = held.codebook
        grids: dict[str, Grid | None] = {each.name: each.grid for each in old.categories}
        grids |= {name: default_grid(name, old.slot_s) for name in categories}
        kept = {"backbone": old.edition} | old.to_wire()
        for key in ("slot_s", "privacy", "categories"):
            del kept[key]
        if privacy not in (None, old.privacy):
            kept = {key: value for key, value in kept.items() if key not in _PRIVACY_FIELDS}
        if rules.get("backbone", old.edition) != old.edition:
            kept.pop("releases", None)
        if epsilon is not None:
            kept.pop("epsilon_milli", None)
        for key, value in rules.items():
            both_tables = isinstance(value, dict) and isinstance(kept.get(key), dict)
            kept[key] = kept[key] | value if both_tables else value
        level = {"privacy": privacy or old.privacy, "epsilon": 1.0 if epsilon is None else epsilon}
        new = draft(old.slot_s, grids, len(held.collectors), kept, **level)
        if new.edition == old.edition:
            new = replace(new, backbone=old.backbone)
        if old.verification and _periods(new.verification) != _periods(old.verification):
            raise ValueError("histories are kept by period, so the periods cannot change")
        changed = [f.name for f in fields(Codebook) if getattr(new, f.name) != getattr(old, f.name)]
        if not changed:
            raise ValueError("that is the codebook already")
        register.amend(new)
        try:
            register.roster().roster.check_successor(held, held)
        except ProtocolError as error:
            if error.reason == Reason.DOWNGRADE:
                raise ValueError(f"members would refuse this codebook: {error.detail}") from None
            if not successor:
                raise ValueError(
                    f"{error.detail}. With --successor, the members move to a new programme "
                    "that has this codebook; docs/authority.md says what that costs"
                ) from None
            register.amend(new, _next_name(register.programme))
        return register.roster(), changed


def _periods(rules: Verification | None) -> range | None:
    return rules.slots_of(0) if rules else None


def _next_name(name: str) -> str:
    """pilot, pilot-v2, pilot-v3, ..."""
    numbered = re.fullmatch(r"(.+)-v([0-9]+)", name)
    stem, number = (numbered[1], int(numbered[2])) if numbered else (name, 1)
    following = f"{stem[:26]}-v{number + 1}"
    require_name("the successor's name", following)
    return following
