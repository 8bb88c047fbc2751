"""Booked requests: which plans a home takes, and what it does with one or with none."""

from collections.abc import Callable, Iterator
from functools import partial

from hushgrid.conformance.case import Case, NotApplicableError, expect, group
from hushgrid.conformance.cases.variants import flipped
from hushgrid.conformance.household import APPLIANCE, Household
from hushgrid.conformance.setting import shifted
from hushgrid.conformance.stage import Wire
from hushgrid.model.category import COIN_RANGE
from hushgrid.protocol.codec import pack
from hushgrid.protocol.guard import WAIT_NONCE
from hushgrid.protocol.link import coin
from hushgrid.protocol.messages import Event

_GUARDED = {"guard": {"origin_slot": 0, "period_slots": 96, "lead_slots": 47}}

_LAXITY_SLOTS = {"deferrable": 4, "interruptible": 7, "battery": 7}
"""Of each specimen in its first slot, worked out from its category's page."""

_GO, _REST = b"", bytes([0, 255])
_OWN_WAITS = 6


def _booking(home: Household, arrival: Event, steps: bytes, **changes: object) -> Wire:
    plans = [{"id": arrival.id, "steps": steps}]
    return {"type": "booking", "slot": home.slot, "plans": plans} | changes


def _send(home: Household, booking: Wire) -> None:
    home.send(home.stage.down, home.sealed(pack(booking)), "a booking", booking)


def _book(home: Household, arrival: Event, steps: bytes) -> None:
    _send(home, _booking(home, arrival, steps))


def _watch(home: Household, *running: bool) -> None:
    """Begin slots in which nothing is heard."""
    for each in running:
        home.begin_and_expect(running=each)
        home.report()


def _marks(home: Household) -> None:
    arrival = home.arrive()
    expect(arrival.bookable, "`bookable` in the arrival", arrival.bookable)
    _book(home, arrival, _GO)
    _watch(home, True)
    marked = [each.kind for each in home.monitor.events.values() if each.bookable is not None]
    expect(marked == ["arrival"], "`bookable` in the arrival alone", marked)


def _unmarked(home: Household) -> None:
    arrival = home.arrive()
    expect(arrival.bookable is None, "no `bookable`", arrival.bookable)
    _book(home, arrival, _GO)
    _watch(home, False)


def _follows(steps: bytes, running: list[bool], home: Household) -> None:
    _book(home, home.arrive(), steps)
    _watch(home, *running)


def _over_dispatch(home: Household) -> None:
    arrival = home.arrive()
    _book(home, arrival, _REST)
    home.dispatch(home.dispatch_message(go=True))
    _watch(home, False)
    _book(home, arrival, _GO)
    home.dispatch(home.dispatch_message(go=False))
    _watch(home, True)


def _deadline(home: Household) -> None:
    _book(home, home.arrive(), _REST)
    _watch(home, *[False] * _LAXITY_SLOTS[home.specimen.category], True)


def _override(home: Household) -> None:
    _book(home, home.arrive(), _REST)
    _watch(home, False)
    home.ask("override", appliance=APPLIANCE)
    home.begin_and_expect(running=True)


def _first_wins(home: Household) -> None:
    arrival = home.arrive()
    _book(home, arrival, _REST)
    _book(home, arrival, _GO)
    _watch(home, False)


def _dropped(forge: Callable[[Household, Event], bytes], home: Household) -> None:
    """It must neither start the appliance, nor take the place of a good booking."""
    arrival = home.arrive()
    _book(home, arrival, _REST)
    _watch(home, False)
    for running in (False, True):
        home.send(home.stage.down, forge(home, arrival), "a booking that is to be dropped")
        if running:
            _book(home, arrival, _GO)
        _watch(home, running)


def _for_slot(ahead: int, home: Household, arrival: Event) -> bytes:
    return home.sealed(pack(_booking(home, arrival, _GO, slot=home.slot + ahead)))


def _with_steps(steps: bytes, home: Household, arrival: Event) -> bytes:
    return home.sealed(pack(_booking(home, arrival, steps)))


def _for_another(home: Household, arrival: Event) -> bytes:
    plans = [{"id": flipped(arrival.id, 0), "steps": _GO}]
    return home.sealed(pack(_booking(home, arrival, _GO, plans=plans)))


_DROPPED: list[tuple[str, str, str, Callable[[Household, Event], bytes]]] = [
    ("late", "GRD-4", "for a slot that has begun", partial(_for_slot, -1)),
    ("early", "GRD-4", "for a later slot", partial(_for_slot, 1)),
    ("stranger", "GRD-4", "for another request", _for_another),
    ("odd", "ENC-4", "with half a step", partial(_with_steps, b"\1\1\1")),
    ("long", "ENC-4", "with 25 steps", partial(_with_steps, b"\1\1" * 25)),
    ("altered", "PKT-7", "that was altered", lambda *given: flipped(_for_slot(0, *given), -1)),
]


def _own_wait(home: Household) -> None:
    """Several at once, so that a home that ignores the coin is not right by chance."""
    names = [f"{APPLIANCE}-{index}" for index in range(_OWN_WAITS)]
    for name in names:
        home.plug_in(name)
    choices, coin_key = _LAXITY_SLOTS[home.specimen.category] + 1, home.stage.link().coin_key
    due = sorted(
        coin(coin_key, each.id, WAIT_NONCE) * choices // COIN_RANGE for each in home.report()
    )
    waits: dict[str, int] = {}
    for wait in range(choices):
        home.begin()
        waits = {name: wait for name in names if home.status(name)["power_w"]} | waits
        home.report()
    expect(sorted(waits.values()) == due, f"starts after {due} slots", sorted(waits.values()))


def _start_reported(home: Household) -> None:
    specimen = home.specimen
    # Three slots long, so that it is still running when it reports.
    longer = {"power_w": [2000, 500], "duration_s": [specimen.slot_s, 2 * specimen.slot_s]}
    home.plug_in(request=specimen.request | longer)
    _book(home, home.report()[0], bytes([0, 1]))
    events = []
    for _ in range(4):
        home.begin()
        events.append([f"{each.kind} {each.state}" for each in home.report()])
    due = [[], ["switch 5"], [], ["departure 1"]]
    expect(events == due, f"slot by slot, {due}", events)


def _unanswered(home: Household) -> None:
    arrival, sent = home.arrive(), len(home.monitor.seen)
    for steps in (_REST, _GO):
        _book(home, arrival, steps)
    home.begin()
    expect(len(home.monitor.seen) == sent, "no answer", home.monitor.seen[sent:])


def _meter_flags(home: Household) -> None:
    """One period of two slots, in the first of which a plan is taken. No dispatch is heard."""
    if "meter" not in home.hello.features:
        raise NotApplicableError("the client does not declare `meter`")
    rules = {"origin_slot": home.slot, "period_slots": 2, "credit_cents": 5, "penalty_cents": 9}
    home.start_anew(verification=rules)
    arrival = home.arrive()
    _book(home, arrival, _REST)
    for step in range(5):
        home.begin()
        if step == 0:
            _send(home, _booking(home, arrival, _GO, slot=home.slot + 1))
        if step == 1:
            home.ask("meter", slot=home.slot - 2, household_w=0, submeter_w=0)
        home.report()
    if not home.monitor.meters:
        raise NotApplicableError("the client sent no meter message, which MV-1 allows")
    flags = home.monitor.meters[0].unheard[-3:]
    expect(flags == bytes([0, 3, 1]), "`unheard` to end in 00 03 01", flags.hex(" "))


def _discharges(home: Household) -> None:
    """The grid's second kind gains from -2 to 2 levels of 2,000 W."""
    target_wh = home.specimen.request["capacity_wh"] * 80 // 100
    two_way = {"stored_wh": target_wh, "charge_w": 4000, "discharge_w": 4000}
    home.plug_in(request=home.specimen.request | two_way)
    _book(home, home.report()[0], bytes([255, 1, 156, 1, 0, 1, 1, 1]))
    for power_w in (-2000, -4000, 0, 2000, 4000, 0):
        home.begin()
        home.expect_status("power_w", power_w)
        home.report()


def cases() -> Iterator[Case]:
    guarded = partial(group, feature="guard", codebook=_GUARDED)
    for category in _LAXITY_SLOTS:
        yield from guarded(
            f"guard.{category}.",
            ("marks", "GRD-1", "Marks its arrival as bookable", _marks),
            ("now", "GRD-2", "An empty plan starts it", partial(_follows, _GO, [True])),
            (
                "booked",
                "GRD-2",
                "Keeps to its plan with the network dead",
                partial(_follows, bytes([0, 1, 5, 0, 0, 1, 1, 1]), [False, False, True]),
            ),
            (
                "after",
                "GRD-2",
                "Runs as unmanaged after its plan",
                partial(_follows, bytes([0, 3]), [False] * 3 + [True]),
            ),
            ("dispatch", "GRD-2 GRD-4", "The newest plan counts, and no dispatch", _over_dispatch),
            ("deadline", "GRD-3", "Its deadline goes before its plan", _deadline),
            ("override", "GRD-3", "Its owner goes before its plan", _override),
            ("own-wait", "GRD-5", "Without a plan, waits as long as its coin says", _own_wait),
            ("first-wins", "GRD-4", "A second plan for a slot changes nothing", _first_wins),
            ("unanswered", "GRD-7", "Does not answer a booking", _unanswered),
            category=category,
        )
        yield from group(
            f"guard.{category}.",
            ("absent", "GRD-1", "Takes no booking in a programme without a guard", _unmarked),
            category=category,
        )
    for name, requirement, what, forge in _DROPPED:
        row = (name, requirement, f"Drops a booking {what}", partial(_dropped, forge))
        yield from guarded("guard.drops.", row, category="deferrable")
    start = ("start", "GRD-6", "Reports when it has started", _start_reported)
    yield from guarded("guard.deferrable.", start, category="deferrable")
    flags = ("meter", "GRD-8", "A meter message says which bookings were taken", _meter_flags)
    yield from guarded("guard.", flags, category="deferrable")
    levels = ("levels", "GRD-2", "Gains and gives the levels of its plan", _discharges)
    yield from guarded("guard.battery.", levels, category="battery", specimen=shifted)
