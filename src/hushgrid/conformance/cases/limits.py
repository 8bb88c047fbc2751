"""The ranges of a roster's fields, and the sizes that a client says it can take."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from hushgrid.conformance.case import Case, NotApplicableError, expect, group
from hushgrid.conformance.cases.roster import expect_dropped
from hushgrid.conformance.cases.variants import padded
from hushgrid.conformance.household import Household
from hushgrid.conformance.sizes import default_programme, packet_sizes
from hushgrid.conformance.stage import Keys, Wire
from hushgrid.protocol import signed
from hushgrid.protocol.codec import pack

_MOST = 2**53 - 1
_CHANGEABLE = {
    "attempts": (1, 8),
    "min_batch": (2, 4096),
    "packets_per_slot": (1, 1024),
    "requests_per_day": (1, 4096),
    "occupancy_period_slots": (1, 8192),
    "epsilon_milli": (1, 1_000_000),
    "releases": (1, 16),
}
_LAXEST = {
    "privacy": "plain",
    "cover": True,
    "suite": "x25519",
    "phase_ms": 8,
    "stagger_ms": 0,
    "min_batch": 2,
}
"""From here a roster may move every changeable field to either limit."""
_NOISE = {"epsilon_milli": 1000, "releases": 2}


def _takes_limits(home: Household) -> None:
    for field, limits in _CHANGEABLE.items():
        for value in limits:
            home.new_roster(**{field: value})
            home.cover_report()
    home.new_roster(privacy="dp", min_batch=len(home.stage.collectors))
    home.cover_report()
    home.begin()
    home.new_roster(attempts=2, phase_ms=home.stage.codebook.slot_ms // 8)
    home.new_roster(stagger_ms=home.stage.codebook.slot_ms // 2)
    # The round now takes the whole slot, so this one's cut-off has passed.
    home.listen()
    home.clock(home.window_end_ms(home.slot))
    home.cover_report()


def _enrols_at_limits(home: Household) -> None:
    for lifetime, period, most in ((1, 1, 0), (8192, 1440, _MOST)):
        amounts = dict.fromkeys(("origin_slot", "credit_cents", "penalty_cents"), most)
        rules = amounts | {"period_slots": period}
        home.start_anew(lifetime_slots=lifetime, verification=rules)
        home.cover_report()
    known = home.stage.codebook.to_wire()["categories"]
    others = [{"name": f"{n}", "grid": {}} for n in range(16 - len(known))]
    home.start_anew(categories=[*others, *known])
    home.cover_report()


def _drops(home: Household, what: str, part: str | None, changes: Wire) -> None:
    """A change to None takes the field out."""

    def changed(fields: Wire) -> Wire:
        return {key: each for key, each in (fields | changes).items() if each is not None}

    keys = Keys()
    roster: Any = home.stage.roster(keys, home.stage.version + 1)
    if part == "collectors":
        place = next(
            n for n, name in enumerate(home.stage.collectors) if name != home.stage.collector
        )
        roster[part][place] = changed(roster[part][place])
    else:
        roster = roster | {part: changed(roster[part])} if part else changed(roster)
    expect_dropped(home, what, home.stage.by_authority(pack(roster)), keys)


def _drops_beyond_limits(home: Household) -> None:
    home.new_roster(**_NOISE)
    ranges = _CHANGEABLE | {"phase_ms": (8, _MOST), "stagger_ms": (0, _MOST)}
    wrong: dict[str, tuple[Any, ...]] = {
        **{field: (least - 1, most + 1, str(least)) for field, (least, most) in ranges.items()},
        "privacy": ("none", 3),
        "suite": ("rsa",),
        "cover": (1,),
    }
    for field, values in wrong.items():
        for value in (*values, *[None] * (field not in _NOISE)):
            _drops(home, f"with {field} {value!r}", "codebook", {field: value})


def _drops_inconsistent(home: Household) -> None:
    stage, count = home.stage, len(home.stage.collectors)
    slack_ms = stage.codebook.slot_ms - stage.codebook.lead_ms
    cards = stage.roster(stage.keys, 0)["collectors"]
    rows: list[tuple[str, str | None, Wire]] = [
        ("whose round is longer than a slot", "codebook", {"stagger_ms": slack_ms + 1}),
        ("at `dp` without epsilon", "codebook", {"privacy": "dp", "releases": 2}),
        ("at `dp` without releases", "codebook", {"privacy": "dp", "epsilon_milli": 1}),
        ("with too few collectors", "codebook", {"privacy": "sum", "min_batch": count + 1}),
        ("whose aggregator has another name", "aggregator", {"name": "boss"}),
        ("without a version", None, {"version": None}),
        ("of version 2^53", None, {"version": 2**53}),
        ("without an aggregator", None, {"aggregator": None}),
        ("whose collectors are a map", None, {"collectors": cards[0]}),
    ]
    names = (stage.collector, "authority", "aggregator", "", "A", "-a", "a b", "a\n", "a" * 33, 7)
    rows += [(f"with a collector {name!r}", "collectors", {"name": name}) for name in names]
    for key in ("sign_key", "seal_key", "link_key"):
        values = (None, bytes(31), bytes(33), "k" * 32, *[bytes(1217)] * (key == "seal_key"))
        rows += [(f"with a wrong {key}", "collectors", {key: each}) for each in values]
    for row in rows:
        _drops(home, *row)


def _largest_roster(home: Household) -> None:
    if "roster" not in home.limits:
        raise NotApplicableError("the client does not declare `max_roster_bytes`")
    stage, keys = home.stage, Keys()
    size = min(home.limits["roster"], signed.MAX_DOCUMENT_BYTES) - len(stage.by_authority(b""))
    home.new_roster(stage.by_authority(padded(stage.roster(keys, stage.version + 1), size)), keys)
    home.cover_report()


def _holds_programme(home: Household) -> None:
    programme = home.programme or default_programme(home.hello.categories)
    whose = "programme" if home.programme else "default programme with its categories"
    for kind, size in packet_sizes(programme).items():
        limit = home.limits.get(kind, size)
        expect(size <= limit, f"room for the {whose}, whose {kind} has up to {size} bytes", limit)


def cases() -> Iterator[Case]:
    laxest = partial(group, "limits.", needs="adapter", codebook=_LAXEST)
    yield from laxest(
        ("changes", "FIT-1 ROS-5", "Takes rosters with each figure at its limits", _takes_limits),
        ("enrolment", "FIT-1", "Enrols with the fixed figures at their limits", _enrols_at_limits),
        ("roster", "FIT-2", "Takes a roster of the size that it declares", _largest_roster),
    )
    yield from laxest(
        ("beyond", "ROS-10", "Drops rosters with a figure out of range", _drops_beyond_limits),
        ("inconsistent", "ROS-10", "Drops rosters that break a rule", _drops_inconsistent),
        advisory=True,
    )
    title = "Its declared limits hold the programme's packets"
    yield Case("limits.programme", title, ("FIT-3",), _holds_programme, "adapter")
