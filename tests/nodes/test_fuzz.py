"""Damaged and hostile messages, also from members with valid keys, raise nothing but rejects.

HUSHGRID_SOAK=1 runs a million inputs.
"""

import contextlib
import os
import random
import tracemalloc

import msgpack
import pytest

from hushgrid.protocol import signed
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.guard import draft_guard
from hushgrid.protocol.link import Link, open_packet, seal_packet
from hushgrid.protocol.schema import Message, decode
from tests.rig import FIRST_SLOT, SLOT_S, Rig, kind_of

pytestmark = pytest.mark.soak
INPUTS = 1_000_000 if os.environ.get("HUSHGRID_SOAK") else 20_000
MEMORY_CAP_BYTES = 16 * 1024 * 1024
ONLY_IN_EDITION = {
    1: {"claim", "vote", "receipts", "recall"},
    2: {"outcome", "release", "inquiry", "opened"},
}
ODD_VALUES = [
    None,
    True,
    -1,
    0,
    1,
    3,
    2**32 - 1,
    2**53 - 1,
    2**64 - 1,
    0.5,
    "",
    "x",
    b"",
    bytes(8),
    [],
    {},
    [[]],
]


def message_types(base=Message):
    for kind in base.__subclasses__():
        # A deployment's own messages never reach a node.
        if kind.__module__.startswith("hushgrid.protocol"):
            yield from ([kind] if "TYPE" in vars(kind) else message_types(kind))


def damaged_bytes(draw, data):
    data = bytearray(data)
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(min(len(data), draw.choice([60, 400, 10**6])) + 1)
        header = bytes([draw.randrange(0xC0, 0xE0)]) + draw.randbytes(draw.randrange(5))
        data[at : at + draw.choice([0, 1, 1, 4, 1000])] = draw.choice([header, draw.randbytes(1)])
    return bytes(data)


def damaged_value(draw, value):
    if isinstance(value, dict | list) and value and draw.random() < 0.9:
        value = value.copy()
        key = draw.choice(list(value) if isinstance(value, dict) else range(len(value)))
        value[key] = damaged_value(draw, value[key])
        return value
    if type(value) is int and draw.random() < 0.5:
        return abs(value + draw.randint(-3, 3))
    return draw.choice(ODD_VALUES)


def damaged(draw, body):
    if draw.random() < 0.5:
        return damaged_bytes(draw, body)
    return msgpack.packb(damaged_value(draw, msgpack.unpackb(body)))


def corpus(backbone):
    """A rig in mid-round, and its real messages of every type with a way to authenticate each."""
    rules = {"origin_slot": FIRST_SLOT, "period_slots": 2, "credit_cents": 1, "penalty_cents": 1}
    categories = [
        "deferrable",
        "interruptible",
        "battery",
        "automaton",
        "thermostat",
        "thermostat_bins",
    ]
    rig = Rig(
        backbone=backbone,
        categories=categories,
        verification=rules,
        guard=draft_guard(SLOT_S, FIRST_SLOT).to_wire(),
        packets_per_slot=1024,
        requests_per_day=4096,
    )
    rig.plug(0)
    rig.homes[0].node.record_meter(FIRST_SLOT, 1.0, 1.0)
    rig.network.lose = lambda receiver, kind, _: (
        kind in ("receipts", "opened") and receiver == "c01"
    )
    rig.run(4)
    request = {"power_w": 3300, "energy_wh": 6600, "deadline_s": (FIRST_SLOT + 10) * SLOT_S}
    rig.act(0, "plug_in", "pump", "interruptible", request)
    rig.driver.run_until(rig.codebook.attempt_ms(rig.slot, 0))
    identities = rig.nodes.identities | {"authority": rig.nodes.authority.identity}
    link = Link(
        identities["home0000"],
        identities["c00"].link_key,
        rig.programme.roster.programme,
        "c00",
        "home0000",
    )
    samples = {}
    for _, _, (topic, packet, _) in rig.sent:
        kind = kind_of(topic, packet)
        if kind in ("up", "down", "meter"):
            key = link.down_key if kind == "down" else link.up_key
            body = open_packet(key, topic, packet, len(packet))

            def wrap(body, key=key, topic=topic, packet=packet):
                return seal_packet(key, topic, body[: len(packet) - 31], len(packet))
        else:
            signer, _, body = signed.split(packet)

            def wrap(body, signer=signer):
                return signed.sign(identities[signer], signer, body)

        fields = msgpack.unpackb(body)
        samples[kind, fields["type"], fields.get("hop")] = (topic, body, wrap)
    absent = {kind.TYPE for kind in message_types()} - {name for _, name, _ in samples}
    assert absent == ONLY_IN_EDITION[3 - backbone]
    return rig, list(samples.values())


def test_decoders_raise_only_the_protocols_error_within_a_memory_cap():
    draw, kinds = random.Random(1), list(message_types())
    samples = [*corpus(1)[1], *corpus(2)[1]]
    accepted = 0
    tracemalloc.start()
    for _ in range(INPUTS):
        data = damaged(draw, draw.choice(samples)[1])
        with contextlib.suppress(ProtocolError):
            decode(data, *kinds)
            accepted += 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.02 * INPUTS < accepted < 0.6 * INPUTS
    assert peak < MEMORY_CAP_BYTES


def test_nodes_survive_hostile_messages_that_are_properly_signed():
    draw, reasons = random.Random(2), set()
    for turn in range(INPUTS // 10_000):
        rig, samples = corpus(1 + turn % 2)
        for _ in range(1000):
            topic, body, wrap = draw.choice(samples)
            packet = (
                wrap(damaged(draw, body))
                if draw.random() < 0.9
                else damaged_bytes(draw, wrap(body))
            )
            rig.network.send("stranger", (topic, packet, False))
        rig.network.lose = None
        rig.driver.run_until(rig.codebook.start_ms(rig.slot + 2))
        reasons.update(*(member.node.rejects for member in rig.driver.members.values()))
        rig.driver.close()
    assert reasons >= {"malformed", "forged", "stale", "replayed", "misaddressed"}
