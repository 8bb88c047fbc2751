"""The outbox: resending, and which acks a home takes. Whether it resends gives the answer."""

from collections.abc import Callable, Iterator
from functools import partial

from hushgrid.conformance.case import Case, expect, group
from hushgrid.conformance.cases.variants import (
    LEGAL,
    MALFORMED,
    Variant,
    changed,
    flipped,
    recast,
    without,
)
from hushgrid.conformance.household import APPLIANCE, Household
from hushgrid.conformance.session import Session
from hushgrid.conformance.stage import Keys, Wire
from hushgrid.protocol.codec import pack
from hushgrid.protocol.link import DOWN_BYTES, seal_packet
from hushgrid.protocol.messages import Event

Forge = Callable[[Session, Wire], bytes]

MANY = 12
"""More arrivals than one packet holds."""


def _sealed(key: bytes, topic: str, ack: Wire) -> bytes:
    return seal_packet(key, topic, pack(ack), DOWN_BYTES)


FORGED: list[tuple[str, str, str, Forge]] = [
    (
        "stranger",
        "PKT-7",
        "under a stranger's key",
        lambda home, ack: _sealed(home.stage.link(Keys()).down_key, home.stage.down, ack),
    ),
    (
        "up-key",
        "PKT-7",
        "under `up_key`",
        lambda home, ack: _sealed(home.stage.link().up_key, home.stage.down, ack),
    ),
    (
        "other-topic",
        "PKT-7",
        "sealed for another topic",
        lambda home, ack: _sealed(
            home.stage.link().down_key, home.stage.topics.down(home.stage.collector, "h18"), ack
        ),
    ),
    ("bad-tag", "PKT-7", "with a wrong tag", lambda home, ack: flipped(home.sealed(pack(ack)), -1)),
    ("short", "PKT-7", "of 255 bytes", lambda home, ack: home.sealed(pack(ack), DOWN_BYTES - 1)),
    ("long", "PKT-7", "of 257 bytes", lambda home, ack: home.sealed(pack(ack), DOWN_BYTES + 1)),
    ("in-clear", "PKT-7", "that is not sealed", lambda _, ack: pack(ack)),
    ("version", "PKT-3", "of version 2", lambda home, ack: b"\2" + home.sealed(pack(ack))[1:]),
]

_DROPPED = [
    *MALFORMED,
    Variant("no-time", "ENC-4", "without `time_ms`", without("time_ms")),
    Variant("no-counter", "ENC-4", "without `counter`", without("counter")),
    Variant("negative-time", "ENC-4", "whose `time_ms` is negative", changed(time_ms=-1)),
    Variant("through-as-text", "ENC-4", "whose `through` is text", recast("through", str)),
]


def expect_resent(home: Household, event: Event, requirement: str | None = None) -> None:
    reports = home.clock(home.now_ms + home.stage.codebook.slot_ms)
    resent = any(event in report.events for report in reports)
    expect(resent, f"event {event.seq} again within a slot", "it no more", requirement)


def _expect_settled(home: Household, event: Event, requirement: str | None = None) -> None:
    reports = home.clock(home.now_ms + home.stage.codebook.slot_ms)
    resent = any(event in report.events for report in reports)
    expect(not resent, f"no more of event {event.seq}", "it again", requirement)


def _taken(variant: Variant, home: Household) -> None:
    event = home.arrive(acknowledge=False)
    ack = home.ack_message()
    home.send(
        home.stage.down, home.sealed(variant.encode(ack)), f"an ack {variant.what}, from", ack
    )
    _expect_settled(home, event)


def _dropped(what: str, forge: Forge, home: Household) -> None:
    event = home.arrive(acknowledge=False)
    ack = home.ack_message()
    home.send(home.stage.down, forge(home, ack), f"an ack {what}, from", ack)
    expect_resent(home, event)
    home.acknowledge()
    _expect_settled(home, event, "LINK-5")


def _encoded(variant: Variant, home: Session, ack: Wire) -> bytes:
    return home.sealed(variant.encode(ack))


def _stops(home: Household) -> None:
    _expect_settled(home, home.arrive())


def _older_counter(home: Household) -> None:
    event = home.arrive(acknowledge=False)
    ack = home.ack_message()
    expect_resent(home, event, "LINK-4")
    home.acknowledge(ack)
    _expect_settled(home, event)


def _resends(home: Household) -> None:
    event = home.arrive(acknowledge=False)
    for _ in range(12):
        expect_resent(home, event)


def _partial(home: Household) -> None:
    home.plug_in(f"{APPLIANCE}-1")
    home.plug_in(f"{APPLIANCE}-2")
    home.report(acknowledge=False)
    home.clock(home.now_ms + home.stage.codebook.slot_ms)
    events = list(home.monitor.events.values())
    expect(events, "arrivals", "none", "EVT-1")
    home.acknowledge(home.ack_message(events[0].seq - 1))
    expect_resent(home, events[0])
    home.acknowledge(home.ack_message(events[0].seq))
    if len(events) > 1:
        expect_resent(home, events[1])


def _replayed(home: Household) -> None:
    home.arrive(acknowledge=False)
    old = home.ack_message()
    home.acknowledge(old)
    home.begin()
    home.ask("unplug", appliance=APPLIANCE)
    events = home.report(acknowledge=False)
    expect(events, "a departure", "none", "EVT-4")
    home.acknowledge(old)
    expect_resent(home, events[0])


def _oldest_first(home: Household) -> None:
    arrival = home.arrive(acknowledge=False)
    home.begin()
    home.ask("unplug", appliance=APPLIANCE)
    home.report(acknowledge=False)
    expect_resent(home, arrival)


def plug_in_many(home: Household) -> None:
    for number in range(MANY):
        home.plug_in(f"{APPLIANCE}-{number}")


def collect_arrivals(home: Household) -> list[Event]:
    """Answer reports until all of `plug_in_many` are in, be it one a slot."""
    arrivals: list[Event] = []
    for _ in range(MANY):
        arrivals += [event for event in home.report() if event.kind == "arrival"]
        if len(arrivals) >= MANY:
            break
        home.begin()
    expect(len(arrivals) == MANY, f"{MANY} arrivals", len(arrivals))
    return arrivals


def _overflow(home: Household) -> None:
    first = home.slot
    plug_in_many(home)
    slots = {event.slot for event in collect_arrivals(home)}
    expect(slots == {first}, f"all for slot {first}", sorted(slots), "EVT-1")


def _rate(home: Household) -> None:
    home.arrive(acknowledge=False)
    codebook = home.stage.codebook
    for _ in range(2):
        # Resends crowd after a report, so the steps start small.
        began_ms, step_ms = home.now_ms, codebook.phase_ms // 4
        while step_ms < codebook.slot_ms:
            home.clock(began_ms + step_ms)
            step_ms += step_ms // 2
        home.clock(began_ms + codebook.slot_ms)
    expect(len(home.monitor.reports) > 1, "resending", "one report", "LINK-4")


def _skewed(error_slots: float, home: Household) -> None:
    home.arrive(acknowledge=False)
    codebook = home.stage.codebook
    time_ms = home.now_ms + int(error_slots * codebook.slot_ms)
    home.acknowledge(home.ack_message() | {"time_ms": time_ms})
    home.dispatch(home.dispatch_message(go=True))
    home.clock(codebook.start_ms(home.slot) - codebook.stagger_ms - 1)
    home.expect_running(False)
    home.begin_and_expect(running=True)


def cases() -> Iterator[Case]:
    for each in LEGAL:
        # An ack has neither bytes nor arrays.
        if not each.id.startswith(("bin", "array")):
            title = f"Takes an ack {each.what}"
            yield Case(f"ack.takes.{each.id}", title, (each.requirement,), partial(_taken, each))
    malformed: list[tuple[str, str, str, Forge]] = [
        (v.id, v.requirement, v.what, partial(_encoded, v)) for v in _DROPPED
    ]
    for name, requirement, what, forge in FORGED + malformed:
        play = partial(_dropped, what, forge)
        yield Case(f"ack.drops.{name}", f"Drops an ack {what}", (requirement,), play)
    yield from group(
        "outbox.",
        ("stops", "LINK-5", "An ack ends the resending", _stops),
        ("late-ack", "LINK-5", "An ack of an earlier report counts", _older_counter),
        ("resends", "LINK-4 MQTT-5", "Resends in every slot, though the broker answers", _resends),
        ("unchanged", "LINK-1 LINK-2", "A resent event is the same in a new report", _resends),
        ("partial", "LINK-5", "An ack covers the events up to `through` only", _partial),
        ("replayed", "LINK-5", "An old ack covers no new event", _replayed),
        ("oldest-first", "LINK-3", "A new event queues behind an old one", _oldest_first),
        ("overflow", "LINK-3 LINK-4", "Events that do not fit one packet all arrive", _overflow),
    )
    title = "Keeps to a low `packets_per_slot`"
    yield Case("outbox.rate", title, ("LINK-6",), _rate, codebook={"packets_per_slot": 3})
    for name, error_slots in (("ahead", 0.9), ("behind", -0.9), ("far-ahead", 10)):
        title = f"Keeps its own time when the collector's clock is {name.replace('-', ' ')}"
        yield Case(f"clock.collector-{name}", title, ("TIME-2",), partial(_skewed, error_slots))
