"""When events are made, whatever the category."""

from collections.abc import Iterator
from functools import partial

from hushgrid.conformance.case import Case, expect, group
from hushgrid.conformance.household import APPLIANCE, Household
from hushgrid.conformance.specimens import specimens
from hushgrid.protocol.messages import Event


def _expect(events: list[Event], *wanted: tuple[str, int]) -> None:
    """Compare each event's cause or kind, and its slot. Requests may come in any order."""
    got = [(event.cause or event.kind, event.slot) for event in events]
    expect(sorted(got) == sorted(wanted), f"the events {list(wanted)}", got)


def _at_cutoff(offset_ms: int, home: Household) -> None:
    slot = home.slot
    home.clock(home.stage.codebook.cutoff_ms(slot) + offset_ms)
    home.plug_in()
    if offset_ms >= 0:
        _expect(home.report())
        home.dispatch(home.dispatch_message(go=True))
        home.begin_and_expect(running=False)
    _expect(home.report(), ("arrival", slot + (offset_ms >= 0)))


def _window(home: Household) -> None:
    home.plug_in()
    home.clock(home.stage.codebook.cutoff_ms(home.slot) - 1)
    _expect(home.report(), ("arrival", home.slot))


def _unplugged_early(home: Household) -> None:
    home.plug_in()
    home.clock(home.stage.codebook.cutoff_ms(home.slot) - 1)
    home.ask("unplug", appliance=APPLIANCE)
    for _ in range(2):
        _expect(home.report())
        home.begin_and_expect(running=False)


def _unplugged_then_called(home: Household) -> None:
    home.plug_in()
    home.ask("unplug", appliance=APPLIANCE)
    _expect(home.report())
    home.dispatch(home.dispatch_message(go=True))
    home.begin_and_expect(running=False)
    home.arrive()


def _ended(op: str, home: Household) -> None:
    home.arrive()
    home.begin()
    for _ in range(2):
        home.ask(op, appliance=APPLIANCE)
    _expect(home.report(), (op, home.slot))
    for _ in range(3):
        home.begin()
        _expect(home.report())


def _unplugged_late(home: Household) -> None:
    home.arrive()
    home.ask("unplug", appliance=APPLIANCE)
    home.dispatch(home.dispatch_message(go=True))
    home.begin_and_expect(running=False)
    _expect(home.report(), ("unplug", home.slot))


def _overridden_early(home: Household) -> None:
    home.plug_in()
    home.ask("override", appliance=APPLIANCE)
    _expect(home.report(), ("arrival", home.slot), ("override", home.slot))


def _earlier_cause(home: Household) -> None:
    home.arrive()
    home.begin()
    home.ask("override", appliance=APPLIANCE)
    home.ask("unplug", appliance=APPLIANCE)
    _expect(home.report(), ("override", home.slot))


def _replaced(home: Household) -> None:
    home.arrive()
    home.begin()
    home.plug_in()
    _expect(home.report(), ("unplug", home.slot), ("arrival", home.slot))


def _renewed(home: Household) -> None:
    home.arrive()
    for turn in range(4):
        home.begin_and_expect(running=False)
        renewal = [("renewal", home.slot), ("arrival", home.slot)]
        _expect(home.report(), *(renewal if turn % 2 else []))


def _jump(home: Household) -> None:
    first, codebook = home.slot, home.stage.codebook
    home.plug_in()
    home.clock(codebook.start_ms(first + 2))
    _expect(list(home.monitor.events.values()), ("arrival", first))
    home.expect_running(False)


def _idle_jump(home: Household) -> None:
    """As when a device first learns the date."""
    home.clock(home.now_ms + 2000 * home.stage.codebook.slot_ms)
    home.cover_report()
    home.begin()
    home.plug_in()
    _expect([each for each in home.report() if each.kind == "arrival"], ("arrival", home.slot))


def _jump_with_dispatch(home: Household) -> None:
    home.arrive()
    home.dispatch(home.dispatch_message(go=True, slot=home.slot + 1))
    home.clock(home.stage.codebook.start_ms(home.slot + 1) + 1000)
    home.expect_running(True)


def _unknown_category(home: Household) -> None:
    sauna = {"name": "sauna", "grid": {"benches": [1, 2]}}
    home.start_anew(categories=[sauna, *home.stage.codebook.to_wire()["categories"]])
    request = home.specimen.request
    home.ask("plug_in", refused=True, appliance=APPLIANCE, category="sauna", request=request)
    home.arrive()
    message = home.dispatch_message(go=True)
    message["commands"] |= {
        name: each.command(go=False)
        for name, each in specimens().items()
        if name not in message["commands"]
    } | {"sauna": [7]}
    home.dispatch(message)
    home.begin_and_expect(running=True)


def cases() -> Iterator[Case]:
    yield from group(
        "events.",
        ("before-cutoff", "EVT-1", "A request 1 ms before the cut-off", partial(_at_cutoff, -1)),
        ("at-cutoff", "EVT-1", "A request at the cut-off waits a slot", partial(_at_cutoff, 0)),
        ("window", "EVT-2", "An arrival is sent in its window, not before", _window),
        ("unplugged-early", "EVT-5", "A request unplugged in time is unseen", _unplugged_early),
        ("unplugged", "EVT-4", "Unplugging gives one departure", partial(_ended, "unplug")),
        ("overridden", "EVT-4", "An override gives one departure", partial(_ended, "override")),
        ("unplugged-late", "EVT-4", "Unplugging after the report", _unplugged_late),
        ("overridden-early", "EVT-4", "Arrives and departs in one slot", _overridden_early),
        ("earlier-cause", "EVT-4", "Overridden and then unplugged", _earlier_cause),
        ("replaced", "EVT-3 EVT-4", "A new request unplugs the old one", _replaced),
    )
    # Only a warning: clients that were modelled on the first JavaScript example fail it.
    title = "A dispatch does not call a request that was never reported"
    yield Case(
        "events.unplugged-then-called", title, ("EVT-5",), _unplugged_then_called, advisory=True
    )
    title = "A request that outlasts its id is renewed"
    yield Case("events.renewed", title, ("EVT-7",), _renewed, codebook={"lifetime_slots": 2})
    yield Case("clock.jump", "Reports the slots that a jump passed over", ("SAFE-5",), _jump)
    title = "Carries on after a long jump"
    yield Case("clock.long-jump", title, ("SAFE-5", "LINK-7"), _idle_jump, codebook={"cover": True})
    title = "Uses a dispatch that it held before a jump"
    yield Case("clock.jump-with-dispatch", title, ("SAFE-5",), _jump_with_dispatch)
    title = "Ignores a category of the codebook that it does not know"
    yield Case("roster.unknown-category", title, ("ROS-7",), _unknown_category)
