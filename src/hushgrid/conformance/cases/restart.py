"""Restarts. Any client can be killed and enrolled anew; one with `state` can also be resumed."""

from collections.abc import Iterator
from functools import partial

from hushgrid.conformance.case import Case, NotApplicableError, expect, group
from hushgrid.conformance.cases.acks import expect_resent
from hushgrid.conformance.cases.roster import expect_dropped
from hushgrid.conformance.household import APPLIANCE, Household
from hushgrid.conformance.stage import STRICTEST, Keys
from hushgrid.protocol.codec import pack


def _fresh_values(home: Household) -> None:
    """Two boots that nothing tells apart, not even the clock."""
    boots = []
    for _ in range(2):
        home.start_anew(reboot=True)
        home.arrive(acknowledge=False)
        home.begin()
        home.plug_in(f"{APPLIANCE}-2")
        home.report()
        ids = {event.id for event in home.monitor.events.values()}
        boots.append(
            {"link key": {home.stage.home_key}, "id": ids, "nonce": {*home.monitor.packets}}
        )
    for what in boots[0]:
        again = " ".join(each.hex() for each in boots[0][what] & boots[1][what])
        expect(not again, f"a new {what} after each start", f"{again} after both")


def _numbers_follow_the_clock(home: Household) -> None:
    """A home that lost its state is like a new home, some time later."""
    numbers = []
    for slots in (0, 100):
        home.start_anew()
        home.clock(home.now_ms + slots * home.stage.codebook.slot_ms)
        home.plug_in()
        events = home.report()
        expect(events, "an arrival", "none", "EVT-1")
        numbers.append((home.monitor.reports[-1].counter, events[0].seq))
    risen = all(before < after for before, after in zip(*numbers, strict=True))
    got = f"{numbers[0]} and then {numbers[1]}, so a home that lost its state would not be heard"
    expect(risen, "a counter and seq that are higher in a home started 100 slots later", got)


def _outage(home: Household, slots: int = 0) -> None:
    """Cut the power until so many slots after the start of the next."""
    home.cut_power()
    home.resume(home.stage.codebook.start_ms(home.slot + slots))


def _numbers_go_on(home: Household) -> None:
    """The monitor compares the numbers with those before each cut."""
    for number in range(3):
        if number:
            _outage(home)
        appliance, slot = f"{APPLIANCE}-{number}", home.slot
        home.plug_in(appliance)
        slots = [event.slot for event in home.report() if event.kind == "arrival"]
        expect(slots == [slot], f"a new arrival for slot {slot}", f"arrivals for {slots}")
        home.begin()
        home.ask("unplug", appliance=appliance)
        home.report()


def _keeps_enrolment(home: Household) -> None:
    _outage(home)
    stage, keys = home.stage, Keys()
    weaker = stage.by_authority(pack(stage.roster(keys, stage.version + 1, cover=False)))
    expect_dropped(home, "that turns cover off", weaker, keys)
    home.new_roster()
    home.cover_report()


def _keeps_roster(home: Household) -> None:
    old = home.stage.held_roster()
    home.new_roster()
    home.cover_report()
    home.cut_power()
    home.send(home.roster_topic, old, "the roster before, as the retained one", retain=True)
    home.resume(home.stage.codebook.start_ms(home.slot))
    home.cover_report()


def _keeps_outbox(home: Household) -> None:
    event = home.arrive(acknowledge=False)
    _outage(home)
    expect_resent(home, event)
    expect(home.status()["active"], "the request still active", "none")


def _request_goes_on(home: Household) -> None:
    arrival = home.arrive()
    _outage(home, slots=1)
    if not home.status()["active"]:
        raise NotApplicableError("the client keeps no request, which LINK-9 allows")
    home.expect_running(False)
    home.report()
    home.dispatch(home.dispatch_message(go=True))
    home.begin_and_expect(running=True)
    home.ask("unplug", appliance=APPLIANCE)
    home.report()
    got = [(each.kind, each.id.hex()) for each in home.monitor.events.values()]
    wanted = [(kind, arrival.id.hex()) for kind in ("arrival", "departure")]
    expect(got == wanted, f"the events {wanted}", got)


def cases() -> Iterator[Case]:
    title = "Keys, ids and nonces differ from one start to the next"
    yield Case("restart.fresh-values", title, ("BOOT-3", "KEY-1"), _fresh_values)
    title = "Its numbers follow the clock"
    yield Case("restart.lost-state", title, ("BOOT-2",), _numbers_follow_the_clock, advisory=True)
    stored = partial(group, "restart.", feature="state")
    yield from stored(
        ("numbers", "BOOT-2 BOOT-1", "Its numbers go on after a power cut", _numbers_go_on),
        ("request", "BOOT-4 SAFE-5", "A request that it kept goes on", _request_goes_on),
    )
    yield from stored(
        ("outbox", "LINK-9", "Keeps requests and events", _keeps_outbox), advisory=True
    )
    strictest = partial(stored, needs="adapter", codebook=STRICTEST)
    yield from strictest(("enrolment", "BOOT-1", "Keeps its least privacy", _keeps_enrolment))
    yield from strictest(
        ("roster", "ROS-6", "A restart is no rollback", _keeps_roster), advisory=True
    )
