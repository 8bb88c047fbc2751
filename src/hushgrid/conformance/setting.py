"""The date, codebook and names that a case is played with. A seed decides them all."""

import random
import secrets
import string
from collections.abc import Mapping
from typing import Any

from hushgrid.conformance.specimens import Specimen, specimens
from hushgrid.conformance.stage import BYSTANDERS, Keys, Stage, Wire
from hushgrid.protocol.codebook import PRIVACY_LEVELS, SUITES
from hushgrid.protocol.keys import Identity

YEAR_S = 31_556_952
ERAS = ((2026, 2037), (2026, 2037), (2039, 2105), (2107, 2250))
"""Half the cases play in the present, and the rest beyond 2^31 or 2^32 seconds."""
USUAL_SLOTS_S = (60, 300, 600, 900, 1800, 3600)
REPEAT_SLOTS = 1440
"""After this, a specimen meets the same deadline steps and time of day again."""
LONGEST_NAME = 32
_FIRST_LETTERS = string.ascii_lowercase + string.digits
_AT_MOST_AN_HOUR = ("lockout_s", "courtesy_s", "guard_s", "bin_s")


def draw_time_s(draw: random.Random) -> int:
    return int((draw.uniform(*draw.choice(ERAS)) - 1970) * YEAR_S)


def spread(draw: random.Random, least: int, most: int) -> int:
    """A number in the range, with every order of magnitude about as likely as any other."""
    return min(least + int((most - least + 2) ** draw.random()) - 1, most)


def shifted(specimen: Specimen, draw: random.Random) -> Specimen:
    """The specimen at another date, with the values of its scripted cases still right."""
    return _moved(specimen, specimen.slot_s, draw)


def stretched(specimen: Specimen, draw: random.Random) -> Specimen:
    """The specimen at another date and slot length. It waits and runs for as many slots."""
    slot_s = draw.choice(USUAL_SLOTS_S) if draw.random() < 0.5 else spread(draw, 10, 3600)
    return _moved(specimen, slot_s, draw)


def _moved(specimen: Specimen, slot_s: int, draw: random.Random) -> Specimen:
    shift = draw_time_s(draw) // slot_s // REPEAT_SLOTS * REPEAT_SLOTS
    request = _scaled(specimen.request, slot_s, specimen.slot_s)
    request["deadline_s"] += shift * slot_s
    changes = {"slot_s": slot_s, "first_slot": specimen.first_slot + shift, "request": request}
    return specimen.model_copy(update=changes | {"grid": grid_at(specimen, slot_s)})


def grid_at(specimen: Specimen, slot_s: int) -> Wire:
    return dict(_scaled(specimen.grid, slot_s, specimen.slot_s))


def _scaled(value: Any, new_s: int, old_s: int, key: str = "") -> Any:
    """Scale every time and energy, which the units in the keys tell from other figures."""
    if isinstance(value, dict):
        return {name: _scaled(each, new_s, old_s, name) for name, each in value.items()}
    if isinstance(value, list):
        return [_scaled(each, new_s, old_s, key) for each in value]
    if new_s == old_s or not key.endswith(("_s", "_wh", "_wh_k")):
        return value
    value = value * new_s // old_s
    return min(value, 3600) if key in _AT_MOST_AN_HOUR else value


def draw_timetable(draw: random.Random, slot_s: int) -> Wire:
    """A round that leaves at least the first fifth of a slot to the owner."""
    room_ms, attempts = slot_s * 800, draw.randint(1, 8)
    longest_ms = room_ms // (attempts + 3)
    phase_ms = draw.randint(max(8, longest_ms // 20), longest_ms)
    stagger_ms = draw.randint(0, room_ms - (attempts + 2) * phase_ms) * (draw.random() < 0.9)
    return {"phase_ms": phase_ms, "stagger_ms": stagger_ms, "attempts": attempts}


def draw_codebook(draw: random.Random, specimen: Specimen, pinned: Mapping[str, Any]) -> Wire:
    """The limits leave room for what the cases do. A case that tries a limit pins it."""
    slot_s = specimen.slot_s
    # The other specimens do not stretch to every slot length.
    others = specimens().values() if 10 <= slot_s <= 3600 else ()
    grids = {each.category: grid_at(each, slot_s) for each in others}
    grids[specimen.category] = specimen.grid
    entries = [{"name": name, "grid": grid} for name, grid in grids.items()]
    codebook = {
        "slot_s": slot_s,
        **draw_timetable(draw, slot_s),
        "privacy": draw.choice(PRIVACY_LEVELS),
        "cover": False,
        "suite": SUITES[draw.random() < 0.2],
        "min_batch": draw.randint(2, 3),
        "packets_per_slot": spread(draw, 12, 1024),
        "requests_per_day": spread(draw, 256, 4096),
        "lifetime_slots": spread(draw, 48, 8191),
        "occupancy_period_slots": spread(draw, 1, 8192),
        "categories": draw.sample(entries, len(entries)),
        **pinned,
    }
    if codebook["privacy"] == "dp":
        noise = {"epsilon_milli": spread(draw, 2, 999_999), "releases": draw.randint(1, 16)}
        codebook = noise | codebook
    return codebook


def draw_stage(draw: random.Random, codebook: Wire, programme: str | None = None) -> Stage:
    def name(least: int) -> str:
        length = draw.choice((least, LONGEST_NAME, draw.randint(least, LONGEST_NAME)))
        rest = draw.choices(_FIRST_LETTERS + "-_", k=length - 1)
        return draw.choice(_FIRST_LETTERS) + "".join(rest)

    # Runs with one seed may share a broker, so the programme's name is not the seed's alone.
    fresh = name(8)[:-7] + secrets.token_hex(4)[:7]
    collector, home = name(6), name(6)
    collectors = [*BYSTANDERS[: draw.randint(3, len(BYSTANDERS))], collector]
    draw.shuffle(collectors)
    version = draw.choice((10, 2**16, 2**31, 2**32, 2**45)) - draw.randint(1, 2)
    names = (collector, home)
    return Stage(programme or fresh, codebook, Identity(), Keys(), version, names, collectors)
