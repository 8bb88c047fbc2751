"""messages.cddl against what real nodes send. CDDL describes data, so CBOR can carry it there."""

import re

import cbor2
import pycddl
import pytest

from hushgrid.model.categories import CATEGORIES
from hushgrid.nodes.aggregator.terms import Terms
from hushgrid.nodes.authority import draft_codebook
from hushgrid.protocol.codec import unpack
from hushgrid.protocol.guard import draft_guard
from hushgrid.protocol.link import Link, open_packet
from hushgrid.testbed.network.assembly import Assembly
from tests.rig import FIRST_SLOT, Rig, body_of, kind_of
from tests.spec.pages import SPEC

TEXT = (SPEC / "messages.cddl").read_text(encoding="utf-8")
SCHEMA = pycddl.Schema(TEXT)
TYPES = re.findall(r'type: "(\w+)"', TEXT)
RULES = dict(re.findall(r"^([\w-]+) = \{(.*?)\}$", re.sub(r" *;.*", "", TEXT), re.M | re.S))


def opened(rig, publish):
    kind = kind_of(publish.topic, publish.payload)
    if kind not in ("up", "down", "meter"):
        return body_of(publish.payload)
    *_, programme, _, collector, _, home = publish.topic.split("/")
    keys = rig.nodes.identities
    link = Link(keys[home], keys[collector].link_key, programme, collector, home)
    key = link.down_key if kind == "down" else link.up_key
    return unpack(open_packet(key, publish.topic, publish.payload, len(publish.payload)))


def sent(backbone):
    rules = {"origin_slot": FIRST_SLOT, "period_slots": 2, "credit_cents": 5, "penalty_cents": 9}
    rules |= {"credit_cents_per_mwh": 5000, "full_slack_slots": 4}
    guard = draft_guard(3600, FIRST_SLOT).to_wire()
    rig = Rig(verification=rules, backbone=backbone, guard=guard)
    rig.aggregator.market.terms = Terms(3600, fleet_limit_kw=100)
    rig.plug(0, hours=1, slack=0)
    rig.network.lose = lambda _, kind, __: kind in ("receipts", "opened") and rig.slot == FIRST_SLOT
    for _ in range(6):
        power_kw = rig.run()[0, 0]
        rig.homes[0].node.record_meter(rig.slot - 1, submeter_kw=power_kw)
        rig.driver.collect(rig.homes[0])
    # A report that a later one has passed is answered with the home's numbers.
    passed = rig.packets("up")[0]
    rig.inject("c00", passed.topic, passed.payload)
    return [opened(rig, publish) for _, _, publish in rig.sent]


@pytest.fixture(scope="module")
def messages():
    # A roster with the other fields, categories and suite. No node runs, so it needs no OpenDP.
    other = draft_codebook(900, dict.fromkeys(CATEGORIES), 5, privacy="dp", suite="mlkem768-x25519")
    roster = body_of(Assembly(other, 5).programme.packet)
    return [*sent(1), *sent(2), roster]


def valid(message):
    try:
        SCHEMA.validate_cbor(cbor2.dumps(message))
    except pycddl.ValidationError:
        return False
    return True


@pytest.mark.parametrize("kind", TYPES)
def test_real_messages_of_every_type_match(messages, kind):
    found = [each for each in messages if each["type"] == kind]
    assert found
    for message in (*found[:3], found[-1]):
        SCHEMA.validate_cbor(cbor2.dumps(message))
    message = found[0]
    for field in message.keys() - set(re.findall(r"\? (\w+):", RULES[kind])):
        assert not valid({key: each for key, each in message.items() if key != field}), field
        assert not valid(message | {field: 0.5}), field


def test_nodes_send_exactly_the_fields_that_the_rules_name(messages):
    """The validator lets unknown keys pass in some maps."""
    maps = [(each["type"], each) for each in messages]
    for kind, each in list(maps):
        maps += [("event", event) for event in each.get("events", ())]
        maps += [("enrolled-home", home) for home in each.get("homes", ())]
        maps += [("plan", plan) for plan in each.get("plans", ())]
        if kind == "roster":
            codebook = each["codebook"]
            maps += [("card", each["aggregator"]), ("codebook", codebook)]
            maps += [("category", codebook["categories"][0])]
            maps += [("verification", codebook.get("verification", {}))]
            maps += [("guard", codebook.get("guard", {}))]
    for rule in RULES.keys() - {"figures"}:
        sent = {field for kind, each in maps if kind == rule for field in each}
        assert sent == set(re.findall(r"(\w+):", RULES[rule])), rule
