"""What a programme with verification adds."""

import struct
from collections.abc import Iterator

from hushgrid.conformance.case import Case, expect
from hushgrid.conformance.cases.acks import expect_resent
from hushgrid.conformance.household import APPLIANCE, Household
from hushgrid.conformance.specimens import specimens
from hushgrid.protocol.codec import pack

PERIOD_SLOTS, LIFETIME_SLOTS = 2, 8
_RULES = {"origin_slot": 0, "period_slots": PERIOD_SLOTS, "credit_cents": 50, "penalty_cents": 200}
_CODEBOOK = {"lifetime_slots": LIFETIME_SLOTS, "verification": _RULES}


def _request_field(home: Household) -> None:
    specimen = home.specimen
    wanted = None if specimen.category.startswith("thermostat") else specimen.request
    got = home.arrive().request
    expect(got == wanted, f"the request field {wanted}", got)


def _label(home: Household) -> None:
    """Refusing is as good as ignoring. The monitor looks for the name."""
    request = home.specimen.request | {"label": APPLIANCE}
    home.ask(
        "plug_in",
        refused=None,
        appliance=APPLIANCE,
        category=home.specimen.category,
        request=request,
    )
    home.report()


def _verdict(home: Household) -> None:
    event = home.arrive(acknowledge=False)
    verdict = {"type": "verdict", "period": 1, "verdict": "violated"}
    verdict |= {"reason": "the submeter differs", "credit_cents": -200}
    home.send(home.stage.down, home.sealed(pack(verdict)), "a verdict", verdict)
    expect_resent(home, event)
    home.dispatch(home.dispatch_message(go=True))
    home.begin_and_expect(running=True)


def _readings(home: Household) -> None:
    first = home.slot
    rules = _RULES | {"origin_slot": first - PERIOD_SLOTS * (period := home.draw.randrange(1000))}
    home.start_anew(verification=rules)
    home.arrive()
    for step in range(PERIOD_SLOTS + 3):
        if step != 1:
            home.dispatch(home.dispatch_message(go=False))
        home.begin()
        if 1 <= step <= PERIOD_SLOTS:
            submeter_w = 70_000 if step == 1 else None
            home.ask("meter", slot=first + step - 1, household_w=-step, submeter_w=submeter_w)
        home.report()
    if not home.monitor.meters:
        home.advise(False, "a meter message after the period", "none", "MV-1")
        return
    wanted = {
        "period": period,
        "household_w": struct.pack(">2i", -1, -2),
        "submeter_w": struct.pack(">2i", 70_000, -(2**31)),
        "unheard": bytes(LIFETIME_SLOTS) + b"\0\1",
    }
    got = home.monitor.meters[0].to_wire()
    for field in wanted:
        expect(got[field] == wanted[field], f"{field} {wanted[field]!r}", repr(got[field]))


def cases() -> Iterator[Case]:
    for name in specimens():
        title = "With verification, sends the request unless it is a thermostat's"
        yield Case(
            f"{name}.verified", title, ("EVT-8",), _request_field, category=name, codebook=_CODEBOOK
        )
    title = "An unknown field of a request is not passed on"
    yield Case("privacy.unknown-field", title, ("EVT-8", "EVT-9"), _label, codebook=_CODEBOOK)
    title = "A verdict disturbs nothing"
    yield Case("meter.verdict", title, ("MV-2",), _verdict, codebook=_CODEBOOK)
    title = "A meter message holds the readings and the unheard slots"
    yield Case(
        "meter.readings", title, ("MV-1", "PKT-5"), _readings, feature="meter", codebook=_CODEBOOK
    )
