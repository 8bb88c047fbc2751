"""A clock that goes back, for clients that declare `clock_back`."""

from collections.abc import Iterator

from hushgrid.conformance.case import Case, expect
from hushgrid.conformance.household import APPLIANCE, Household

ERROR_SLOTS = 30_000


def _step_back(home: Household) -> None:
    """Back to before the cut-off of a slot that has been reported and begun."""
    arrival, codebook = home.arrive(), home.stage.codebook
    home.begin()
    home.clock(codebook.cutoff_ms(arrival.slot) - 1)
    expect(not home.report(), f"no more events for slot {arrival.slot}", "some")
    home.dispatch(home.dispatch_message(go=True))
    home.begin_and_expect(running=False)
    home.ask("unplug", appliance=APPLIANCE)
    got = [(each.cause, each.slot) for each in home.report()]
    expect(got == [("unplug", home.slot)], f"a departure for slot {home.slot}", got)


def _wrong_reading(home: Household, *, plug_in: bool = False) -> None:
    right_ms = home.now_ms
    home.clock(right_ms + ERROR_SLOTS * home.stage.codebook.slot_ms)
    if plug_in:
        home.plug_in()
    home.clock(right_ms)


def _carries_on(home: Household) -> None:
    _wrong_reading(home)
    home.cover_report()
    home.begin()
    home.arrive()
    home.dispatch(home.dispatch_message(go=True))
    home.begin_and_expect(running=True)


def _frees_request(home: Household) -> None:
    _wrong_reading(home, plug_in=True)
    for _ in range(3):
        home.report()
        home.dispatch(home.dispatch_message(go=False))
        home.begin()
    expect(home.monitor.events, "an arrival within three slots", "none")


def cases() -> Iterator[Case]:
    back = "clock_back"
    title = "Does no slot twice when its clock steps back"
    yield Case("clock.back-a-little", title, ("CLK-1",), _step_back, feature=back)
    title = "Carries on after a reading far in the future"
    cover = {"cover": True}
    yield Case(
        "clock.back-a-long-way", title, ("CLK-2",), _carries_on, codebook=cover, feature=back
    )
    title = "A request made under a wrong clock is not left waiting"
    yield Case("clock.stuck", title, ("CLK-3",), _frees_request, feature=back, advisory=True)
