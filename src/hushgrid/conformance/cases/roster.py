"""Which rosters a home takes. Each brings new keys, so the next report gives the answer."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

from hushgrid.conformance.case import Case, expect, group
from hushgrid.conformance.cases.acks import expect_resent
from hushgrid.conformance.cases.variants import (
    LEGAL,
    MALFORMED,
    Variant,
    changed,
    flipped,
    padded,
    recast,
    without,
)
from hushgrid.conformance.household import Household
from hushgrid.conformance.session import Session
from hushgrid.conformance.setting import draw_timetable
from hushgrid.conformance.stage import STRICTEST, Keys, Stage, Wire
from hushgrid.protocol import signed
from hushgrid.protocol.codebook import PRIVACY_LEVELS, SUITES
from hushgrid.protocol.codec import pack
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.roster import AUTHORITY

Forge = Callable[[Stage, Keys], bytes]

_LARGEST_BODY = signed.MAX_DOCUMENT_BYTES - 2 - len(AUTHORITY) - signed.SIGNATURE_BYTES
_RULES = {"origin_slot": 0, "period_slots": 4, "credit_cents": 1, "penalty_cents": 1}


def _next(stage: Stage, keys: Keys, **changes: Any) -> Wire:
    return stage.roster(keys, stage.version + 1, **changes)


def _codebook(**changes: Any) -> Forge:
    return lambda stage, keys: stage.by_authority(pack(_next(stage, keys, **changes)))


def _encoded(encode: Callable[[Wire], bytes]) -> Forge:
    return lambda stage, keys: stage.by_authority(encode(_next(stage, keys)))


def _within_codebook(field: str, change: Callable[[Any], Any]) -> Forge:
    return _encoded(recast("codebook", lambda old: old | {field: change(old[field])}))


def _unknown_within(roster: Wire) -> bytes:
    extra = {"motto": ["later", 1]}
    collectors = [card | extra for card in roster["collectors"]]
    return pack(roster | {"collectors": collectors, "codebook": roster["codebook"] | extra})


_TAKEN = [
    Variant("plain", "ROS-5", "with new keys", pack),
    Variant("unknown-within", "ENC-3", "with unknown fields in its parts", _unknown_within),
    *LEGAL,
]
_ON_DEVICES = ("plain", "unknown-within", "uint64", "int64", "str32", "bin32", "array32", "map32")
"""Each case takes a device several seconds, so it gets a sample of the encodings."""

_REFUSED: list[tuple[str, str, str, Forge]] = [
    (
        "stranger",
        "ROS-1",
        "signed by a stranger",
        lambda stage, keys: signed.sign(Identity(), AUTHORITY, pack(_next(stage, keys))),
    ),
    (
        "aggregator",
        "ROS-1",
        "signed by the aggregator",
        lambda stage, keys: stage.by_aggregator(pack(_next(stage, keys))),
    ),
    ("altered", "PKT-1", "with a wrong signature", lambda *both: flipped(_codebook()(*both), 20)),
    ("version", "PKT-3", "whose first byte is 2", lambda *both: b"\2" + _codebook()(*both)[1:]),
    ("other-programme", "PKT-2", "of another programme", _encoded(changed(programme="other"))),
    ("same-version", "ROS-2", "of the version held", _encoded(recast("version", lambda v: v - 1))),
    ("rollback", "ROS-2", "of a lower version", _encoded(recast("version", lambda v: v - 2))),
    ("privacy-sum", "ROS-3", "that lowers privacy to `sum`", _codebook(privacy="sum")),
    ("privacy-plain", "ROS-3", "that lowers privacy to `plain`", _codebook(privacy="plain")),
    (
        "epsilon",
        "ROS-3",
        "that raises epsilon",
        _within_codebook("epsilon_milli", lambda old: old + 1),
    ),
    ("cover", "ROS-3", "that turns cover off", _codebook(cover=False)),
    ("suite", "ROS-3", "that drops ML-KEM", _codebook(suite="x25519")),
    ("slot", "ROS-4", "that changes `slot_s`", _within_codebook("slot_s", lambda old: 2 * old)),
    (
        "lifetime",
        "ROS-4",
        "that changes `lifetime_slots`",
        _within_codebook("lifetime_slots", lambda old: old + 1),
    ),
    ("verification", "ROS-4", "that adds `verification`", _codebook(verification=_RULES)),
    (
        "categories",
        "ROS-4",
        "that adds a category",
        _within_codebook("categories", lambda old: [*old, {"name": "sauna", "grid": {}}]),
    ),
]

_BROKEN = [
    *MALFORMED,
    Variant("no-codebook", "ENC-4", "without a codebook", without("codebook")),
    Variant("too-large", "PKT-4", "of 8,388,609 bytes", lambda r: padded(r, _LARGEST_BODY + 1)),
]


def _taken(variant: Variant, home: Session) -> None:
    keys = Keys()
    home.note(f"the next roster comes {variant.what}")
    home.new_roster(_encoded(variant.encode)(home.stage, keys), keys)
    home.cover_report()


def expect_dropped(home: Session, what: str, packet: bytes, keys: Keys) -> None:
    """Send a roster with new `keys`, which the next report must not use."""
    home.stage.wrong_keys.append((keys, f"the roster {what}"))
    home.send(home.roster_topic, packet, f"a roster {what}")
    home.cover_report()


def _dropped(what: str, forge: Forge, home: Session) -> None:
    """It must neither change the link, nor use up its version."""
    keys = Keys()
    expect_dropped(home, what, forge(home.stage, keys), keys)
    home.new_roster()
    home.cover_report()


def _privacy_ladder(home: Household) -> None:
    """From each level, up to the strictest and back is allowed, and a step below is not."""
    for weaker, enrolled in pairwise(PRIVACY_LEVELS[:-1]):
        home.start_anew(privacy=enrolled, suite=SUITES[0])
        for changes in (STRICTEST | {"epsilon_milli": 9, "releases": 1}, {"epsilon_milli": 10}):
            home.new_roster(**changes)
            home.cover_report()
        home.new_roster(privacy=enrolled, suite=SUITES[0])
        _dropped(f"that lowers privacy to `{weaker}`", _codebook(privacy=weaker), home)


def _fixed_parts(home: Household) -> None:
    entries = home.stage.codebook.to_wire()["categories"]
    sauna = {"name": "sauna", "grid": {"benches": [1, 2]}}
    home.start_anew(categories=[*entries, sauna], verification=_RULES)
    rows: list[tuple[str, Wire]] = [
        ("reorders the categories", {"categories": [sauna, *entries]}),
        ("changes a grid", {"categories": [*entries, sauna | {"grid": {"benches": [1, 3]}}]}),
        *((f"changes `{k}`", {"verification": _RULES | {k: v + 1}}) for k, v in _RULES.items()),
    ]
    for what, changes in rows:
        _dropped(f"that {what}", _codebook(**changes), home)


def _rollback_after_update(home: Session) -> None:
    old = home.stage.held_roster()
    home.new_roster()
    home.cover_report()
    home.send(home.roster_topic, old, "the roster before, again")
    home.cover_report()


def _up_and_back(home: Session) -> None:
    enrolled = home.stage.codebook.epsilon_milli or 0
    for epsilon_milli in (enrolled // 2, enrolled):
        home.new_roster(epsilon_milli=epsilon_milli)
        home.cover_report()


def _struck_off(home: Session) -> None:
    stage = home.stage
    roster = _next(stage, Keys())
    others = [card for card in roster["collectors"] if card["name"] != stage.collector]
    packet = stage.by_authority(pack(roster | {"collectors": others}))
    home.send(home.roster_topic, packet, "a roster without the home's collector")
    home.cover_report()


def _keeps_outbox(home: Household) -> None:
    event = home.arrive(acknowledge=False)
    home.new_roster()
    expect_resent(home, event)
    home.acknowledge()
    home.dispatch(home.dispatch_message(go=True))
    home.begin_and_expect(running=True)


def _new_timetable(home: Household) -> None:
    for _ in range(4):
        home.new_roster(**draw_timetable(home.draw, home.specimen.slot_s))
        home.plug_in()
        home.clock(home.stage.codebook.cutoff_ms(home.slot) - 1)
        slots = [event.slot for event in home.report() if event.kind == "arrival"]
        expect(slots == [home.slot], f"an arrival for slot {home.slot}", f"arrivals for {slots}")
        home.begin()


def _cover_turned_on(home: Household) -> None:
    home.report()
    home.new_roster(cover=True)
    # The slot whose cut-off has passed may get a report, or not.
    home.begin()
    home.cover_report()
    home.new_roster(cover=False)
    home.begin()
    home.report()


def cases() -> Iterator[Case]:
    case = partial(Case, codebook=STRICTEST, needs="nothing")
    for each in _TAKEN:
        yield case(
            f"roster.takes.{each.id}",
            f"Takes a roster {each.what}",
            (each.requirement,),
            partial(_taken, each),
            needs="nothing" if each.id in _ON_DEVICES else "adapter",
        )
    for name, requirement, what, forge in _REFUSED:
        play = partial(_dropped, what, forge)
        yield case(f"roster.drops.{name}", f"Drops a roster {what}", (requirement,), play)
    for each in _BROKEN:
        play = partial(_dropped, each.what, _encoded(each.encode))
        title = f"Drops a roster {each.what}"
        yield case(f"roster.drops.{each.id}", title, (each.requirement,), play, needs="adapter")
    for name, requirement, title, function in (
        ("replayed", "ROS-2", "Does not go back to a roster that it held", _rollback_after_update),
        ("up-and-back", "ROS-5", "Measures privacy against its enrolment", _up_and_back),
        ("struck-off", "ROS-5", "Keeps its link if its collector is not listed", _struck_off),
    ):
        yield case(f"roster.{name}", title, (requirement,), function)
    yield from group(
        "roster.",
        ("ladder", "ROS-3 ROS-5", "Knows the order of the privacy levels", _privacy_ladder),
        ("fixed", "ROS-4", "Drops any change to grids or verification", _fixed_parts),
        needs="adapter",
        codebook={"cover": True},
    )
    for name, title, household_function in (
        ("keeps-outbox", "Keeps its requests and events under new keys", _keeps_outbox),
        ("new-timetable", "Follows a new timetable at once", _new_timetable),
        ("cover-on", "Starts and stops sending cover as rosters ask", _cover_turned_on),
    ):
        yield Case(f"roster.{name}", title, ("ROS-5",), household_function)
