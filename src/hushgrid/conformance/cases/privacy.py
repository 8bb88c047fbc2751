"""What a home gives away. The monitor does most of the judging; these cases give it much to see."""

from collections.abc import Collection, Iterator
from functools import partial

from hushgrid.conformance.case import Case, expect, group
from hushgrid.conformance.cases.acks import MANY, plug_in_many
from hushgrid.conformance.household import APPLIANCE, Household
from hushgrid.conformance.session import Session
from hushgrid.conformance.specimens import specimens
from hushgrid.conformance.stage import STRICTEST

SAMPLE = 40
_COVER = {"cover": True}


def _idle_cover(home: Session) -> None:
    for _ in range(3):
        home.cover_report()


def _busy(home: Household) -> None:
    """Appliances of every declared category arrive, run, are overridden and leave."""
    names = [name for name in specimens() if name in home.hello.categories]
    for name in names:
        request = specimens()[name].request
        home.ask("plug_in", appliance=f"{APPLIANCE}-{name}", category=name, request=request)
    for op in (None, "override", "unplug", None):
        home.report(acknowledge=op is None)
        commands = {name: specimens()[name].command(go=True) for name in names}
        home.dispatch(home.stage.dispatch(home.slot, commands))
        home.begin()
        if op:
            for name in names:
                home.ask(op, appliance=f"{APPLIANCE}-{name}")
    expect(home.monitor.events, "events", "none", "EVT-1")


def _silent(home: Household) -> None:
    for _ in range(3):
        home.report()
        home.dispatch(home.dispatch_message(go=True))
        home.begin()
    home.arrive()


def _expect_random(values: Collection[bytes], what: str) -> None:
    """Among 40 random values, some bit of 96 is the same in all with a chance below 2^-32."""
    numbers, size = [int.from_bytes(each) for each in values], 8 * len(next(iter(values)))
    fixed = [bit for bit in range(size) if len({each >> bit & 1 for each in numbers}) == 1]
    expect(not fixed, f"random {what}", f"{len(fixed)} bits that are the same in all {len(values)}")


def _random_ids(home: Household) -> None:
    """The nonces here are all a busy home's."""
    for _ in range(SAMPLE):
        home.plug_in()
        expect(home.report(), "events", "none", "EVT-1")
        home.begin()
    _expect_random({event.id for event in home.monitor.events.values()}, "ids")
    _expect_random(home.monitor.packets, "nonces")


def _random_nonces(home: Household) -> None:
    for _ in range(SAMPLE):
        home.cover_report()
    _expect_random(home.monitor.packets, "nonces")


def _cover_busy(home: Household) -> None:
    home.cover_report()
    home.plug_in()
    for op in ("override", "unplug", "unplug"):
        home.cover_report()
        home.acknowledge()
        home.begin()
        home.ask(op, appliance=APPLIANCE)
    expect(home.monitor.events, "events", "none", "EVT-1")


def _cover_backlog(acknowledge: bool, home: Household) -> None:
    plug_in_many(home)
    for _ in range(3):
        report = home.cover_report()
        # How many fit a packet depends on how the client numbers and encodes them.
        if sum(seq <= home.monitor.acknowledged for seq in home.monitor.events) < MANY:
            expect(report.events, "events that are waiting", "an empty report", "LINK-4")
        if acknowledge:
            home.acknowledge()
        home.begin()
        expect(home.monitor.reports[-1] is report, "one report a slot", "a second one")


def cases() -> Iterator[Case]:
    yield Case(
        "privacy.cover-idle",
        "An idle home sends one well-formed report a slot under cover",
        ("LINK-7", "PKT-5", "PKT-6", "LINK-2", "ENC-1", "MQTT-1", "MQTT-2", "MQTT-3"),
        _idle_cover,
        needs="nothing",
        codebook=STRICTEST,
    )
    yield from group(
        "privacy.",
        ("size", "PKT-5 ENC-1", "Every packet is well formed and of one size", _busy),
        ("topics", "MQTT-2 MQTT-3", "Publishes nowhere else, and retains nothing", _busy),
        ("names", "EVT-9 EVT-8", "Reports hold no name and no raw request", _busy),
        ("silent", "LINK-8", "An idle home sends nothing without cover", _silent),
        ("random-ids", "EVT-3 KEY-1 HIDE-3", "Request ids neither repeat nor count", _random_ids),
    )
    title = "Nonces neither repeat nor count"
    checked = ("PKT-6", "KEY-1", "HIDE-3")
    yield Case("privacy.nonces", title, checked, _random_nonces, "adapter", codebook=_COVER)
    for name, title, covered in (
        ("busy", "Events bring no extra report", _cover_busy),
        ("unanswered", "A missing ack brings no extra report", partial(_cover_backlog, False)),
        ("backlog", "What does not fit waits a slot", partial(_cover_backlog, True)),
    ):
        yield Case(f"privacy.cover-{name}", title, ("LINK-7",), covered, codebook=_COVER)
