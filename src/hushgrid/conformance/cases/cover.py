"""What the broker sees of a home under cover, which must be the same when it is idle and busy.

A home may do things at random, and real time is noisy. So a difference counts only once it has
come back so often that chance cannot explain it.
"""

import difflib
import math
import re
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from hushgrid.adapter.tap import Connected, Published, Sent, Subscribed
from hushgrid.conformance.case import Case, NonconformanceError, expect, group
from hushgrid.conformance.cases.acks import MANY, plug_in_many
from hushgrid.conformance.household import APPLIANCE, Household
from hushgrid.conformance.transcript import brief
from hushgrid.protocol.codec import pack

TWIN_ROUNDS = 12
STEADY_SLOTS = 20
"""An instant that held for so many idle slots is the home's own."""
SAMPLED_SLOTS, SIGMAS = 80, 5
"""For a home that draws a new instant in each slot."""
DELAY_S, DELAY_ROUNDS = 0.015, 24
NEUTRAL_WORDS = ("hushgrid", "home", "hems", "client", "mqtt", "test", "conform")
LONGEST_PREFIX = 8

_VERIFIED = {"origin_slot": 0, "period_slots": 2, "credit_cents": 50, "penalty_cents": 200}

Owner = Callable[[Household], None]
View = dict[tuple[int, str], object]
"""By step of the day and feature, what the broker saw."""


def _to_appliance(op: str) -> Owner:
    return lambda home: home.ask(op, appliance=APPLIANCE)


def _sense(home: Household) -> None:
    home.ask("sense", refused=None, appliance=APPLIANCE, readings={"temperature_mc": 19_000})


def _plug_in(home: Household) -> None:
    """The specimen's deadline may be long past, so it is moved up."""
    specimen = home.specimen
    late_s = (home.slot - specimen.first_slot) * specimen.slot_s
    home.plug_in(request=specimen.request | {"deadline_s": specimen.request["deadline_s"] + late_s})


def _unplug_many(home: Household) -> None:
    for number in range(MANY):
        home.ask("unplug", appliance=f"{APPLIANCE}-{number}")


# What the owner of a busy home does before each slot's cut-off, and whether the dispatch says go.
_DAY: list[tuple[str, Owner | None, bool]] = [
    ("nothing has happened", None, True),
    ("an appliance is plugged in", _plug_in, False),
    ("it waits", None, True),
    ("it has started", _sense, False),
    ("it has run", None, True),
    ("it is plugged in anew", _plug_in, False),
    ("it is overridden", _to_appliance("override"), True),
    ("it is unplugged", _to_appliance("unplug"), False),
    ("many are plugged in", plug_in_many, True),
    ("events wait", None, False),
    ("many are unplugged", _unplug_many, False),
]
_FIRST_CROWD = 8
_UNANSWERED, _OUTAGE, _NEW_ROSTER = (1, 8), 5, 6
"""Slots of the day in which the network does something more, to idle and busy alike."""


def _finish_slot(home: Household, *, go: bool, answer: bool = True) -> None:
    if answer:
        home.acknowledge()
    home.dispatch(home.dispatch_message(go=go))
    home.begin()


# Twins: everything but the instant.


def _features(sent: Sent) -> dict[str, object]:
    if isinstance(sent, Published):
        fields = {"topic": sent.topic, "size": len(sent.payload), "QoS": sent.qos}
        return fields | {"DUP flag": sent.duplicate, "packet id": sent.packet_id >> 8}
    if isinstance(sent, Connected):
        return sent._asdict() | {"length of client_id": len(sent.client_id)}
    return sent._asdict()


def _kind(sent: Sent) -> str:
    kinds = {Connected: "CONNECT", Subscribed: "SUBSCRIBE", Published: "PUBLISH"}
    return kinds.get(type(sent)) or str(sent[0])


def _view_of_day(home: Household, slots: int, *, busy: bool, outage: bool) -> View:
    home.note(f"the next home is {'busy' if busy else 'idle'}")
    home.start_anew()
    view: View = {}
    for step, (_, owner, go) in enumerate(_DAY[:slots]):
        known = len(home.monitor.seen) if step else 0
        if busy and owner:
            owner(home)
        if step == _NEW_ROSTER:
            home.new_roster()
        home.cover_report()
        if outage and step == _OUTAGE:
            home.disconnect()
            home.reconnect()
        _finish_slot(home, go=go, answer=step not in _UNANSWERED)
        if home.stage.codebook.verification:
            _meter_and_verdict(home, step)
        seen = home.monitor.seen[known:]
        view[step, "packets"] = [_kind(each) for each in seen]
        for number, sent in enumerate(seen, 1):
            for name, value in _features(sent).items():
                view[step, f"{name} of packet {number}, a {_kind(sent)}"] = value
    return view


def _meter_and_verdict(home: Household, step: int) -> None:
    home.ask("meter", slot=home.slot - 2, household_w=1500, submeter_w=0)
    if home.monitor.meters and step % 4 == 0:
        verdict = {"type": "verdict", "period": home.monitor.meters[-1].period}
        verdict |= {"verdict": "followed", "reason": "", "credit_cents": 50}
        home.send(home.stage.down, home.sealed(pack(verdict)), "a verdict", verdict)
        home.listen()


def _twins(home: Household, *, outage: bool = False) -> None:
    slots, suspects = _OUTAGE + 1 if outage else len(_DAY), None
    for _ in range(TWIN_ROUNDS):
        idle, busy = (_view_of_day(home, slots, busy=each, outage=outage) for each in (False, True))
        found = [
            (key, idle[key], busy[key]) for key in idle if busy.get(key, idle[key]) != idle[key]
        ]
        suspects = [each for each in found if suspects is None or each in suspects]
        if not suspects:
            return
        slots = max(step for (step, _), *_ in suspects) + 1
    assert suspects
    (step, feature), usual, seen = suspects[0]
    expected = f"the same {feature} as from an idle home, {brief(usual)}"
    raise NonconformanceError(expected, f"{brief(seen)} when {_DAY[step][0]}, {TWIN_ROUNDS} times")


# The instant, on the home's clock and on real time.


def _report_among(home: Household, offsets_ms: Sequence[int]) -> int:
    """Step through these times after the cut-off. Returns the first by which the report came."""
    codebook = home.stage.codebook
    cutoff_ms, window_ms = codebook.cutoff_ms(home.slot), codebook.phase_ms // 2
    for offset_ms in sorted({-1, *offsets_ms, window_ms}):
        if reports := home.clock(cutoff_ms + offset_ms):
            got = f"{len(reports)}, by {offset_ms} ms after the cut-off"
            expect(offset_ms >= 0 and len(reports) == 1, "one report in the window", got, "LINK-7")
            return offset_ms
    raise NonconformanceError(f"a report in the window for slot {home.slot}", "none", "LINK-7")


def _find_instant(home: Household) -> int | None:
    """Close in on an idle home's instant, slot by slot. None if it does not keep to one."""
    after_ms, by_ms = -1, home.stage.codebook.phase_ms // 2
    while by_ms - after_ms > 1:
        steps = sorted({after_ms + (by_ms - after_ms) * part // 4 for part in range(5)})
        came_ms = _report_among(home, steps)
        _finish_slot(home, go=False)
        if not after_ms < came_ms <= by_ms:
            return None
        after_ms, by_ms = next(pair for pair in pairwise(steps) if pair[1] == came_ms)
    return by_ms if _keeps_to(home, by_ms, 2) else None


def _keeps_to(home: Household, instant_ms: int, slots: int) -> bool:
    for _ in range(slots):
        came_ms = _report_among(home, (instant_ms - 1, instant_ms))
        _finish_slot(home, go=False)
        if came_ms != instant_ms:
            return False
    return True


def _first_lapse(home: Household, instant_ms: int) -> str | None:
    """Play a busy day."""
    lapses = []
    for step, (what, owner, go) in enumerate(_DAY):
        if owner:
            owner(home)
        came_ms = _report_among(home, (instant_ms - 1, instant_ms))
        if came_ms != instant_ms:
            lapses.append(f"{'a later' if came_ms > instant_ms else 'an earlier'} one when {what}")
        _finish_slot(home, go=go, answer=step not in _UNANSWERED)
    return lapses[0] if lapses else None


def _instant(home: Household) -> None:
    instant_ms = _find_instant(home)
    if instant_ms is not None:
        if _first_lapse(home, instant_ms) is None:
            return
        # A new home, since the first may have been changed for good.
        home.start_anew()
        instant_ms = _find_instant(home)
        if instant_ms is not None and _keeps_to(home, instant_ms, STEADY_SLOTS):
            lapse = _first_lapse(home, instant_ms)
            expected = f"each report {instant_ms} ms after the cut-off, as when the home is idle"
            expect(lapse is None, expected, lapse)
            return
    home.advise(False, "one instant for all slots", "one that changes", "EVT-2")
    _sampled_instants(home)


def _sampled_instants(home: Household) -> None:
    """Compare idle and busy slots by a rank test, in a window so short that a shift stands out."""
    home.start_anew(phase_ms=200, attempts=1, stagger_ms=0)
    came: dict[bool, list[int]] = {False: [], True: []}
    blocks = SAMPLED_SLOTS // 8
    for busy in home.draw.sample([False, True], 2 * blocks, counts=[blocks, blocks]):
        for _ in range(8):
            if busy:
                _plug_in(home)
            came[busy].append(_report_among(home, range(12, 100, 12)))
            _finish_slot(home, go=False)
        if busy:
            home.ask("unplug", appliance=APPLIANCE)
            home.cover_report()
            _finish_slot(home, go=False)
    later = sum((b > i) - (b < i) for b in came[True] for i in came[False])
    sigma = SAMPLED_SLOTS * math.sqrt((2 * SAMPLED_SLOTS + 1) / 3)
    idle_ms, busy_ms = (sum(each) / SAMPLED_SLOTS for each in came.values())
    expected = f"reports {idle_ms:.0f} ms after the cut-off on average, as when the home is idle"
    expect(abs(later) < SIGMAS * sigma, expected, f"{busy_ms:.0f} ms when it is busy")


def _delay(home: Household) -> None:
    """Noise would put some report of each step on either side of the idle home's median."""
    took_s: dict[str, list[float]] = defaultdict(list)
    for played in range(1, DELAY_ROUNDS + 1):
        for what, owner, go in _DAY[:_FIRST_CROWD]:
            if owner:
                owner(home)
            _report_among(home, ())
            sent = next(each for each in reversed(home.monitor.seen) if isinstance(each, Published))
            took_s[what].append(sent.seen_s - home.clock_set_s)
            _finish_slot(home, go=go)
        idle_s = statistics.median_low(took_s[_DAY[0][0]])
        apart_s = {
            what: max(min(all_s) - idle_s, idle_s - max(all_s)) for what, all_s in took_s.items()
        }
        what = max(apart_s, key=apart_s.__getitem__)
        if played >= 3 and apart_s[what] < DELAY_S:
            return
    expected = f"a report after about {1000 * idle_s:.0f} ms of real time, as when the home is idle"
    raise NonconformanceError(expected, f"always {1000 * apart_s[what]:.0f} ms off when {what}")


# The client id.


def fixed_text(ids: Sequence[str]) -> list[str]:
    """The runs of three or more characters that all the ids have."""
    runs = [ids[0]]
    for other in ids[1:]:
        matches = ((run, difflib.SequenceMatcher(None, run, other)) for run in runs)
        runs = [
            run[start : start + size]
            for run, matcher in matches
            for start, _, size in matcher.get_matching_blocks()
            if size >= 3
        ]
    return runs


def _client_id(home: Household) -> None:
    ids = []
    for _ in range(4):
        home.start_anew(twin=False)
        stage = home.stage
        greeting = next(each for each in home.monitor.seen if isinstance(each, Connected))
        text = f"{greeting.client_id} {greeting.login.decode(errors='replace')}"
        for name in (stage.programme, stage.collector, stage.home):
            text = text.replace(name, " ")
        ids.append(re.sub("|".join(NEUTRAL_WORDS), " ", text, flags=re.IGNORECASE))
    fixed = " ".join(fixed_text(ids))
    words = re.findall(r"[A-Z]?[^\W\d_A-Z]{3,}|[A-Z][a-z]{2}|[A-Z]{3,}", fixed)
    got = f"{fixed.strip()!r} in the ids of four homes, such as {greeting.client_id!r}"
    short = len(words) < 2 and len("".join(words)) <= LONGEST_PREFIX
    expect(short, "no fixed text in a client id beyond one short word", got)
    home.advise(not re.search(r"[^\W_]{3}", fixed), "no fixed text of its own", got, "HIDE-2")


def cases() -> Iterator[Case]:
    cover = {"cover": True}
    yield from group(
        "privacy.cover-",
        ("twins", "HIDE-1", "An idle and a busy home look alike to the broker", _twins),
        (
            "reconnect",
            "HIDE-1 HIDE-4",
            "An idle and a busy home reconnect alike",
            lambda home: _twins(home, outage=True),
        ),
        ("instant", "HIDE-1 LINK-7", "A busy home reports at an idle home's instant", _instant),
        ("delay", "HIDE-1", "A busy home is no slower on real time", _delay),
        codebook=cover,
    )
    title = "An idle and a busy home report their meters alike"
    verified = cover | {"verification": _VERIFIED, "lifetime_slots": 48}
    yield Case(
        "privacy.cover-meter", title, ("HIDE-1",), _twins, codebook=verified, feature="meter"
    )
    title = "The client id names nobody"
    yield Case("privacy.client-id", title, ("HIDE-2",), _client_id, "adapter")
