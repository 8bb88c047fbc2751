"""Lost connections, a restarted broker, and noise on the home's topics."""

import random
import time
from collections.abc import Iterator

from hushgrid.conformance.case import Case, expect, group
from hushgrid.conformance.cases.acks import expect_resent
from hushgrid.conformance.household import Household
from hushgrid.conformance.session import Session
from hushgrid.conformance.stage import STRICTEST

OUTAGE_S = 1.2
"""Long enough for most clients' first try to fail."""


def _restart(home: Session) -> None:
    home.disconnect()
    home.note("runner restarts the broker")
    home.bench.restart()
    time.sleep(OUTAGE_S)
    home.reconnect()
    home.new_roster()
    home.cover_report()


def _retained_dispatch(home: Household) -> None:
    home.arrive()
    home.disconnect()
    home.dispatch(home.dispatch_message(go=True))
    home.reconnect()
    home.begin_and_expect(running=True)


def _offline_arrival(home: Household) -> None:
    home.disconnect()
    home.plug_in()
    home.report()
    home.begin()
    home.reconnect()
    home.clock(home.now_ms + home.stage.codebook.slot_ms)
    arrivals = [each for each in home.monitor.events.values() if each.kind == "arrival"]
    first = home.specimen.first_slot
    slots = [each.slot for each in arrivals]
    expect(slots == [first], f"the arrival for slot {first}", f"arrivals for {slots}")
    expect_resent(home, arrivals[0])


def _offline_start(home: Household) -> None:
    home.arrive()
    home.dispatch(home.dispatch_message(go=True))
    home.disconnect()
    home.begin_and_expect(running=True)


def _noise(home: Session) -> None:
    draw, stage = random.Random(1), home.stage
    nested = b"\x81\xa1x" + b"\x91" * 20_000 + b"\0"
    for topic in (home.roster_topic, home.dispatch_topic, stage.down):
        for size in (0, 1, 2, 80, 256, 4000):
            home.send(topic, (b"\1" + draw.randbytes(size))[:size], f"noise on {topic}")
    home.send(home.dispatch_topic, stage.by_aggregator(nested), "20,000 nested arrays, signed")
    home.cover_report()
    home.new_roster()
    home.cover_report()


def cases() -> Iterator[Case]:
    yield from group(
        "network.",
        ("restart", "MQTT-4", "Keeps trying until a restarted broker is back", _restart),
        ("noise", "ENC-4 PKT-1 PKT-7", "Goes on working after noise on its topics", _noise),
        needs="nothing",
        codebook=STRICTEST,
    )
    yield from group(
        "network.",
        ("retained", "MQTT-4", "Takes a dispatch sent while it was away", _retained_dispatch),
        ("offline-arrival", "LINK-4 EVT-1", "Delivers an event made offline", _offline_arrival),
        ("offline-start", "DSP-7", "Begins a slot with the network dead", _offline_start),
    )
