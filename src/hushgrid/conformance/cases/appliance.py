"""A device's dispatch and acks, judged from what it reports of an appliance that a tester plugs in.

The device's codebook renews every request after two slots, so its state is always at hand.
"""

import math
from collections.abc import Callable, Iterator

from hushgrid.adapter.tap import Other, Published
from hushgrid.conformance.case import Case, NonconformanceError, NotApplicableError, expect, group
from hushgrid.conformance.cases import acks, dispatch
from hushgrid.conformance.cases.cover import DELAY_S
from hushgrid.conformance.device import LIFETIME_SLOTS, DeviceSession
from hushgrid.conformance.drawing import RECIPES
from hushgrid.conformance.stage import Wire
from hushgrid.model.category import COIN_RANGE
from hushgrid.protocol.messages import Event

WATCHED_SLOTS, LONGEST_BACKLOG_SLOTS = 8, 500
SPARE_SLOTS = 100
"""For which an appliance must still be able to wait."""
REQUEST = (
    "Plug in one appliance now. Give it a job of 1 to 60 minutes with a deadline at least 4 hours "
    "away, or for a thermostat, a room well inside its band."
)

Send = Callable[[DeviceSession, Wire], None]


def _grid(home: DeviceSession, event: Event) -> Wire:
    grids = {each.name: dict(each.grid) for each in home.stage.codebook.categories}
    expect(event.category in grids, "a category of the codebook", event.category, "EVT-1")
    return grids[event.category]


def _read(home: DeviceSession, event: Event) -> tuple[int, bool]:
    """Something that changes only when the appliance acts, and whether it is waiting for a call."""
    grid, state = _grid(home, event), event.state
    if event.category == "deferrable":
        return state % 2, state % 2 == 0 and state // 2 > SPARE_SLOTS
    if event.category.startswith("thermostat"):
        lowest = grid.get("setback_bins", 0)
        bins = grid.get("bins") or lowest + grid["band_bins"]
        return state // bins % 2, state < 2 * bins and lowest < state % bins < bins - bool(lowest)
    work = len(grid["stages"][0]["profile_w"]) * (state == 0) if "stages" in grid else state
    return state, 4 < work < (event.cluster - 1) * grid["deadline_step_slots"] - SPARE_SLOTS


def _news(home: DeviceSession) -> tuple[Event, ...]:
    events = home.cover_report().events
    home.acknowledge()
    return events


def _waiting(home: DeviceSession) -> Event:
    """Return an event of this very slot, from an appliance that is waiting. Asks for one."""
    device, slot_s = home.device, home.stage.codebook.slot_s
    fresh, in_vain = False, 0
    most = 0 if device.gave_up else LIFETIME_SLOTS + math.ceil(device.plug_wait_s / slot_s)
    for _ in range(most + LONGEST_BACKLOG_SLOTS):
        if in_vain >= most:
            break
        events = _news(home)
        if fresh and events and events[-1].kind != "departure" and _read(home, events[-1])[1]:
            return events[-1]
        in_vain += fresh
        if fresh and in_vain == LIFETIME_SLOTS:
            device.ask(f"{REQUEST} Waiting {device.plug_wait_s:g} s for it.")
        # A backlog tells of the past.
        fresh = len({each.slot for each in events}) < 2
    device.gave_up = True
    raise NotApplicableError("no appliance that could wait was plugged in")


def _follow(home: DeviceSession, event: Event, slot: int) -> Event:
    """The same request's state at `slot` or after, through its renewals."""
    for _ in range(4 * LIFETIME_SLOTS):
        renewed = False
        for each in _news(home):
            if each.id == event.id and each.cause not in (None, "renewal"):
                raise NotApplicableError("the appliance left while it was being tested")
            if each.seq > event.seq and (each.id == event.id or renewed):
                event, renewed = each, each.cause == "renewal"
        if event.slot >= slot and event.kind != "departure":
            return event
    raise NonconformanceError(f"a renewal every {LIFETIME_SLOTS} slots", "none", "EVT-7")


def _trial(home: DeviceSession, event: Event, send: Send) -> tuple[bool, Event]:
    """Call the appliance for two slots. Returns whether it acted, and its later state."""
    grid, nonces = _grid(home, event), None
    command = [rank * COIN_RANGE for rank in RECIPES[event.category].ranks(grid)]
    if "slack_slots" in grid:
        # They must reach back to its first slot.
        nonces = grid["slack_slots"][-1] - event.state // 2 + 2
    for slot in (event.slot, event.slot + 1):
        send(home, home.stage.dispatch(slot, {event.category: command}, nonces))
    later = _follow(home, event, event.slot + 2)
    return _read(home, later)[0] != _read(home, event)[0], later


def _forged(what: str, forge: dispatch.Forge) -> Send:
    return lambda home, message: home.send(
        home.dispatch_topic, forge(home, message), f"a dispatch {what}, from", message
    )


def _expired(home: DeviceSession, message: Wire) -> None:
    home.dispatch(message | {"expires_ms": home.stage.codebook.start_ms(message["slot"] - 3)})


def _second(home: DeviceSession, message: Wire) -> None:
    home.dispatch(message | {"commands": {}})
    home.dispatch(message)


BAD_DISPATCHES: list[tuple[str, str, Send]] = [
    *((requirement, what, _forged(what, forge)) for _, requirement, what, forge in dispatch.FORGED),
    ("DSP-2", "that has expired", _expired),
    ("PKT-2", "of another programme", lambda home, m: home.dispatch(m | {"programme": "other"})),
    ("DSP-4", "that is the second for its slot", _second),
]


def _dispatches(home: DeviceSession) -> None:
    """The true dispatch comes last, and shows that the bad ones could have had an effect."""
    event = _waiting(home)
    slots_off = event.slot - home.stage.codebook.round_slot(home.now_ms)
    home.advise(not slots_off, "a clock that agrees with ours", f"{slots_off:+} slots", "TIME-1")
    true: tuple[str, str, Send] = ("DSP-7", "", DeviceSession.dispatch)
    for requirement, what, send in (*BAD_DISPATCHES, true):
        # A thermostat also switches by itself, so it gets a second try.
        for _ in range(2 if event.category.startswith("thermostat") else 1):
            event = event if _read(home, event)[1] else _waiting(home)
            acted, event = _trial(home, event, send)
            if acted != bool(what):
                break
        else:
            expected = f"no reaction to a dispatch {what}" if what else "a reaction to a true call"
            raise NonconformanceError(
                expected, f"the appliance {'acted' if acted else 'waited'}", requirement
            )


def _oldest(home: DeviceSession) -> int:
    return min((each.seq for each in home.cover_report().events), default=0)


def _acks(home: DeviceSession) -> None:
    _waiting(home)
    seq = next(filter(None, (_oldest(home) for _ in range(LIFETIME_SLOTS + 1))), 0)
    expect(seq, f"a renewal every {LIFETIME_SLOTS} slots", "none", "EVT-7")
    expect(_oldest(home) == seq, f"event {seq} again, as no ack came", "it no more", "LINK-4")
    for _, requirement, what, forge in acks.FORGED:
        ack = home.ack_message()
        home.send(home.stage.down, forge(home, ack), f"an ack {what}, from", ack)
        expect(_oldest(home) == seq, f"event {seq} again after an ack {what}", "none", requirement)
    home.acknowledge(home.ack_message(seq))
    oldest = _oldest(home)
    expect(oldest > seq, f"the events after {seq}, and only those", oldest or "none", "LINK-5")
    following = [each.seq for each in home.monitor.reports[-2].events if each.seq > seq]
    expect(following[:1] in ([], [oldest]), f"event {following[:1]} next", oldest, "LINK-5")


def _cover(home: DeviceSession) -> None:
    if any(_news(home) for _ in range(WATCHED_SLOTS)):
        raise NotApplicableError("an appliance was plugged in before the idle device was seen")
    seen, known = home.monitor.seen, len(home.monitor.seen)
    idle = [each for each in seen if isinstance(each, Published)][-WATCHED_SLOTS:]
    _waiting(home)
    for _ in range(WATCHED_SLOTS):
        _news(home)
    busy, shapes = [], {(each.topic, each.qos) for each in idle}
    for sent in seen[known:]:
        if isinstance(sent, Published) and (sent.topic, sent.qos) in shapes:
            busy.append(sent)
        elif not (isinstance(sent, Other) and sent.kind == "PINGREQ"):
            raise NonconformanceError(
                "only reports like those of the idle device", f"{sent!r:.200}"
            )
    slot_s = home.stage.codebook.slot_s
    before, after = (
        [math.remainder(each.seen_s - idle[0].seen_s, slot_s) for each in part[-WATCHED_SLOTS:]]
        for part in (idle, busy)
    )
    # Only a warning, since the network or a drifting clock may be the cause.
    gap_s = max(min(after) - max(before), min(before) - max(after))
    got = f"all of them {1000 * gap_s:.0f} ms or more away from it"
    home.advise(gap_s < DELAY_S, "reports at the idle device's instant", got, "HIDE-1")


def cases() -> Iterator[Case]:
    yield from group(
        "device.",
        ("cover", "HIDE-1", "Looks the same once an appliance is plugged in", _cover),
        ("acks", "LINK-4 LINK-5 PKT-7", "Resends until a true ack comes", _acks),
        (
            "dispatch",
            "DSP-1 DSP-2 DSP-4 PKT-1 PKT-2 PKT-3 DSP-7",
            "Obeys a true dispatch, and none that is forged, expired or second",
            _dispatches,
        ),
        needs="device",
    )
