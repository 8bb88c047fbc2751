"""Which dispatches a home takes. Whether its appliance starts gives the answer."""

from collections.abc import Callable, Iterator
from functools import partial

from hushgrid.conformance.case import Case, group
from hushgrid.conformance.cases.variants import (
    DUBIOUS,
    LEGAL,
    MALFORMED,
    Variant,
    changed,
    flipped,
    nested,
    padded,
    recast,
    without,
)
from hushgrid.conformance.household import Household
from hushgrid.conformance.session import Session
from hushgrid.conformance.stage import Wire
from hushgrid.protocol import signed
from hushgrid.protocol.codec import pack
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.roster import AGGREGATOR

Forge = Callable[[Session, Wire], bytes]

_LARGEST_BODY = signed.MAX_DISPATCH_BYTES - 2 - len(AGGREGATOR) - signed.SIGNATURE_BYTES


def _commands(change: Callable[[list[int]], object]) -> Callable[[Wire], bytes]:
    return recast("commands", lambda commands: {k: change(v) for k, v in commands.items()})


_TAKEN = [
    Variant("plain", "DSP-7", "as the reference writes it", pack),
    Variant("fallback", "DSP-7", "with `fallback` set", changed(fallback=True)),
    Variant("far-expiry", "ENC-2", "that expires at 2^53 − 1", changed(expires_ms=2**53 - 1)),
    Variant(
        "unknown-category",
        "ROS-7",
        "with a command for an unknown category",
        recast("commands", lambda commands: {"sauna": [1, 2, 3], **commands}),
    ),
    Variant("deepest", "ENC-3", "with 12 levels of maps and arrays", nested(12)),
    *LEGAL,
]

_DROPPED = [
    *MALFORMED,
    *(
        Variant(f"no-{field.replace('_', '-')}", "ENC-4", f"without `{field}`", without(field))
        for field in ("programme", "slot", "expires_ms", "nonces", "commands", "fallback")
    ),
    Variant("slot-as-text", "ENC-4", "whose slot is text", recast("slot", str)),
    Variant("fraction", "ENC-4", "with a fraction", recast("expires_ms", lambda ms: ms + 0.5)),
    Variant("huge-integer", "ENC-4", "that expires at 2^63", changed(expires_ms=2**63)),
    Variant("flag-as-number", "ENC-4", "whose `fallback` is 0", changed(fallback=0)),
    Variant("nonces-as-text", "ENC-4", "whose nonces are text", recast("nonces", bytes.hex)),
    Variant("odd-nonces", "ENC-4", "with 63 bytes of nonces", recast("nonces", lambda n: n[:-1])),
    Variant("no-nonce", "ENC-4", "with no bytes of nonces", changed(nonces=b"")),
    Variant("beyond-2-53", "ENC-4", "that expires at 2^53", changed(expires_ms=2**53)),
    Variant("commands-as-list", "ENC-4", "with a list of commands", changed(commands=[])),
    Variant("negative", "ENC-4", "with a negative threshold", _commands(lambda c: [-1, *c[1:]])),
    Variant("long-command", "DSP-6", "with a threshold too many", _commands(lambda c: [*c, 0])),
    Variant("other-programme", "PKT-2", "of another programme", changed(programme="other")),
    Variant("too-large", "PKT-4", "of 262,145 bytes", lambda m: padded(m, _LARGEST_BODY + 1)),
]

FORGED: list[tuple[str, str, str, Forge]] = [
    (
        "stranger",
        "DSP-1",
        "signed by a stranger in the aggregator's name",
        lambda _, message: signed.sign(Identity(), AGGREGATOR, pack(message)),
    ),
    (
        "collector",
        "DSP-1",
        "signed by the collector",
        lambda home, message: signed.sign(
            home.stage.keys.collector, home.stage.collector, pack(message)
        ),
    ),
    (
        "authority",
        "DSP-1",
        "signed by the authority",
        lambda home, message: home.stage.by_authority(pack(message)),
    ),
    (
        "misnamed",
        "PKT-1",
        "signed with the aggregator's key under another name",
        lambda home, message: signed.sign(
            home.stage.keys.aggregator, home.stage.collector, pack(message)
        ),
    ),
    (
        "altered",
        "PKT-1",
        "altered after it was signed",
        lambda home, message: flipped(home.stage.by_aggregator(pack(message)), -1),
    ),
    ("unsigned", "PKT-1", "without a signature", lambda _, message: pack(message)),
    (
        "version",
        "PKT-3",
        "whose first byte is 2",
        lambda home, message: b"\2" + home.stage.by_aggregator(pack(message))[1:],
    ),
]


def _taken(variant: Variant, home: Household) -> None:
    home.arrive()
    message = home.dispatch_message(go=True)
    packet = home.stage.by_aggregator(variant.encode(message))
    home.require_room("dispatch", packet)
    home.send(home.dispatch_topic, packet, f"a dispatch {variant.what}, from", message)
    home.begin_and_expect(running=True)


def _largest(home: Household) -> None:
    size = min(home.limits.get("dispatch", signed.MAX_DISPATCH_BYTES), signed.MAX_DISPATCH_BYTES)
    body = size - signed.MAX_DISPATCH_BYTES + _LARGEST_BODY
    _taken(Variant("", "", f"of {size} bytes", lambda each: padded(each, body)), home)


def _dropped(what: str, forge: Forge, home: Household) -> None:
    """It must neither start the appliance, nor take the place of a good dispatch."""

    def send(message: Wire) -> None:
        home.send(home.dispatch_topic, forge(home, message), f"a dispatch {what}, from", message)

    home.arrive()
    send(home.dispatch_message(go=True))
    home.begin_and_expect(running=False)
    home.report()
    send(home.dispatch_message(go=False))
    home.dispatch(home.dispatch_message(go=True))
    home.begin_and_expect(running=True)


def _signed(variant: Variant, home: Session, message: Wire) -> bytes:
    return home.stage.by_aggregator(variant.encode(message))


def _expired(home: Session, message: Wire) -> bytes:
    return home.stage.by_aggregator(pack(message | {"expires_ms": home.now_ms}))


def _sequence(sent: list[tuple[int, bool]], running: list[bool], home: Household) -> None:
    """Send dispatches, each for so many slots after the first, and then watch those slots."""
    home.arrive()
    for ahead, go in sent:
        home.dispatch(home.dispatch_message(go=go, slot=home.slot + ahead))
    for each in running:
        home.begin_and_expect(running=each)
        home.report()


_SEQUENCES = [
    ("first-wins", "DSP-4", "A second dispatch cannot start it", [(0, False), (0, True)], [False]),
    ("first-stays", "DSP-4", "A second dispatch cannot stop it", [(0, True), (0, False)], [True]),
    ("repeated", "DSP-4", "A repeat changes nothing", [(0, True)] * 3, [True]),
    ("early", "DSP-3", "One that is a slot early waits for its slot", [(1, True)], [False, True]),
    ("too-early", "DSP-3", "One that is two slots early is dropped", [(2, True)], [False] * 3),
    ("reordered", "DSP-5", "The later slot's comes first", [(1, True), (0, False)], [False, True]),
    ("overtaken", "DSP-5", "One that was overtaken counts", [(1, False), (0, True)], [True]),
    ("not-replaced", "DSP-5", "The next slot's replaces nothing", [(0, True), (1, False)], [True]),
]


def _late(home: Household) -> None:
    home.arrive()
    message = home.dispatch_message(go=True) | {"expires_ms": 2**50}
    home.begin()
    home.dispatch(message)
    home.expect_running(False)
    home.report()
    home.begin_and_expect(running=False)


def _expires_while_held(home: Household) -> None:
    home.arrive()
    home.dispatch(home.dispatch_message(go=True) | {"expires_ms": home.now_ms + 1})
    home.begin_and_expect(running=True)


def _not_carried_over(home: Household) -> None:
    home.dispatch(home.dispatch_message(go=True))
    home.report()
    home.begin()
    home.arrive()
    home.begin_and_expect(running=False)


def _window(home: Household) -> None:
    home.arrive()
    codebook = home.stage.codebook
    home.dispatch(home.dispatch_message(go=True))
    home.clock(codebook.start_ms(home.slot) - codebook.stagger_ms - 1)
    home.expect_running(False)
    home.begin_and_expect(running=True)


def _last_moment(home: Household) -> None:
    home.arrive()
    codebook = home.stage.codebook
    home.clock(codebook.start_ms(home.slot) - codebook.stagger_ms - 1)
    home.dispatch(home.dispatch_message(go=True))
    home.begin_and_expect(running=True)


def _no_command(home: Household) -> None:
    home.arrive()
    home.dispatch(home.stage.dispatch(home.slot, {}))
    home.dispatch(home.dispatch_message(go=True))
    home.begin_and_expect(running=False)


def _revoked_key(home: Household) -> None:
    old = home.stage.keys.aggregator
    home.new_roster()
    _dropped(
        "signed with the aggregator's old key",
        lambda _, message: signed.sign(old, AGGREGATOR, pack(message)),
        home,
    )


def cases() -> Iterator[Case]:
    for each in _TAKEN:
        title = f"Takes a dispatch {each.what}"
        yield Case(f"dispatch.takes.{each.id}", title, (each.requirement,), partial(_taken, each))
    malformed: list[tuple[str, str, str, Forge]] = [
        (v.id, v.requirement, v.what, partial(_signed, v)) for v in _DROPPED
    ]
    malformed.append(("expired", "DSP-2", "that arrives at its `expires_ms`", _expired))
    for name, requirement, what, forge in FORGED + malformed:
        play = partial(_dropped, what, forge)
        yield Case(f"dispatch.drops.{name}", f"Drops a dispatch {what}", (requirement,), play)
    title = "Takes a dispatch of 262,144 bytes, or of the size that it declares"
    yield Case("dispatch.takes.largest", title, ("FIT-2", "PKT-4"), _largest)
    for each in DUBIOUS:
        play, title = partial(_dropped, each.what, partial(_signed, each)), f"Drops one {each.what}"
        yield Case(f"dispatch.drops.{each.id}", title, (each.requirement,), play, advisory=True)
    for name, requirement, title, sent, running in _SEQUENCES:
        yield Case(f"dispatch.{name}", title, (requirement,), partial(_sequence, sent, running))
    yield from group(
        "dispatch.",
        ("late", "DSP-3 DSP-7", "One for a slot that has started does nothing", _late),
        ("held", "DSP-2 DSP-7", "Expiry is judged on arrival alone", _expires_while_held),
        ("not-carried-over", "DSP-5 SAFE-1", "An old one is not used again", _not_carried_over),
        ("window", "DSP-7", "A slot is not begun before its stagger", _window),
        ("last-moment", "DSP-7", "One that comes just before the stagger counts", _last_moment),
        ("no-command", "SAFE-1 DSP-4", "One without a command is silence", _no_command),
        ("revoked-key", "DSP-1 ROS-5", "A new roster revokes the aggregator's key", _revoked_key),
    )
