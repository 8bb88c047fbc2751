"""SHOULDs that spare the grid and the broker: spread instants, and when to resend."""

import time
from collections.abc import Iterator

from hushgrid.conformance.case import Case, expect, group
from hushgrid.conformance.cases.acks import MANY, plug_in_many
from hushgrid.conformance.household import APPLIANCE, Household
from hushgrid.protocol.link import FRAME_BYTES, UP_BYTES

HOMES, STEPS = 10, 16
FIRST_TRY_S, ALLOWANCE_S = 2.0, 1.5


def _spread(home: Household) -> None:
    """Stops at the first homes that differ in both instants."""
    slot_ms = home.stage.codebook.slot_ms
    home.start_anew(stagger_ms=slot_ms // 5, phase_ms=slot_ms // 10, attempts=1)
    reported, begun = set(), set()
    for _ in range(HOMES):
        codebook, slot = home.stage.codebook, home.slot
        home.plug_in()
        for step in range(STEPS + 1):
            if home.clock(codebook.cutoff_ms(slot) + codebook.phase_ms // 2 * step // STEPS):
                break
        reported.add(step)
        home.dispatch(home.dispatch_message(go=True))
        for step in range(STEPS + 1):
            home.clock(codebook.start_ms(slot) - codebook.stagger_ms * (STEPS - step) // STEPS)
            if home.status()["power_w"]:
                break
        begun.add(step)
        if len(reported) > 1 and len(begun) > 1:
            return
        home.start_anew(twin=False)
    got = f"the same sixteenth of the window in {HOMES} homes"
    home.advise(len(reported) > 1, "homes that report at random instants", got, "EVT-2")
    home.advise(len(begun) > 1, "homes that begin a slot at random instants", got, "DSP-7")


def _backs_off(home: Household) -> None:
    wait_ms = home.stage.codebook.phase_ms // 4
    home.arrive(acknowledge=False)
    for _ in range(3):
        sent_ms = home.now_ms
        early = home.clock(sent_ms + wait_ms - 1)
        expect(not early, f"a wait of {wait_ms} ms before it resends", "a shorter one")
        due = home.clock(sent_ms + wait_ms)
        expect(due, f"its events again after {wait_ms} ms", "a longer wait")
        wait_ms *= 2


def _backs_off_anew(home: Household) -> None:
    """New events start with the short wait again."""
    _backs_off(home)
    home.acknowledge()
    home.begin()
    home.ask("unplug", appliance=APPLIANCE)
    home.report()
    home.begin()
    _backs_off(home)


def _fills_packets(home: Household) -> None:
    plug_in_many(home)
    home.report(acknowledge=False)
    count, size = len(home.monitor.reports[0].events), home.monitor.message_bytes
    full = count == MANY or size + size // count > UP_BYTES - FRAME_BYTES
    home.advise(full, "as many events as fit", f"{count} in {size} bytes", "LINK-3")
    while len(home.monitor.events) < MANY and len(home.monitor.reports) < MANY:
        known = len(home.monitor.reports)
        home.acknowledge()
        expect(len(home.monitor.reports) > known, "the rest at once after an ack", "silence")


def _resends_on_reconnecting(home: Household) -> None:
    home.arrive(acknowledge=False)
    known = len(home.monitor.reports)
    home.disconnect()
    cut_s = time.monotonic()
    home.reconnect()
    took_s = time.monotonic() - cut_s
    wanted = f"a first try within {FIRST_TRY_S:g} s"
    home.advise(took_s < FIRST_TRY_S + ALLOWANCE_S, wanted, f"{took_s:.1f} s", "MQTT-4")
    expect(len(home.monitor.reports) > known, "its events at once on reconnecting", "silence")


def _keeps_one_report(home: Household) -> None:
    """A resend falls due just at the cut-off, when only one report is allowed."""
    home.arrive(acknowledge=False)
    home.begin()
    home.plug_in()
    home.clock(home.stage.codebook.cutoff_ms(home.slot))
    home.report(acknowledge=False)
    got = [each.slot for each in home.monitor.events.values()]
    expect(home.slot in got, f"events for slot {home.slot} in its window", f"those for {got}")


def cases() -> Iterator[Case]:
    yield from group(
        "manners.",
        ("spread", "EVT-2 DSP-7", "Homes report and switch at different instants", _spread),
        ("back-off", "LINK-4", "Waits twice as long before each resend", _backs_off_anew),
        ("full-packets", "LINK-4 LINK-3", "Sends a backlog briskly", _fills_packets),
        ("reconnect", "LINK-4 MQTT-4", "Comes back soon, and resends", _resends_on_reconnecting),
        advisory=True,
    )
    title = "Keeps one report for its own instant"
    rate = {"packets_per_slot": 1}
    yield Case(
        "manners.last-report", title, ("LINK-6",), _keeps_one_report, codebook=rate, advisory=True
    )
