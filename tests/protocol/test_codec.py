import json
import tracemalloc

import pytest

from hushgrid.protocol.codec import MAX_DEPTH, pack, unpack
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.messages import Ack, Report
from hushgrid.protocol.schema import decode
from tests.support import shared

ACK = {"type": "ack", "counter": 1, "through": 2, "time_ms": 3}


def with_raw_field(name, encoded):
    others = {key: value for key, value in ACK.items() if key != name}
    return bytes([0x81 + len(others)]) + pack(others)[1:] + pack(name) + encoded


def published_encodings():
    suite = json.loads(shared("vectors/msgpack-test-suite.json").read_text())
    for group, cases in suite.items():
        for case in cases:
            for encoding in case["msgpack"]:
                yield group, case, bytes.fromhex(encoding.replace("-", ""))


def test_every_legal_integer_width_is_accepted_and_floats_are_not():
    tried = 0
    for _, case, encoded in published_encodings():
        if isinstance(case.get("number"), int) and 0 <= case["number"] < 2**53:
            tried += 1
            message = with_raw_field("through", encoded)
            if encoded[0] in (0xCA, 0xCB):
                with pytest.raises(ProtocolError, match="through"):
                    decode(message, Ack)
            else:
                assert decode(message, Ack).through == case["number"]
    assert tried > 50


def test_an_unknown_field_may_hold_any_value():
    for _, _, encoded in published_encodings():
        assert decode(with_raw_field("later", encoded), Ack) == Ack(1, 2, 3)


@pytest.mark.parametrize(
    "data",
    [
        b"",
        pack(ACK)[:-1],
        pack(ACK) + b"\0",
        pack([1]),
        pack({1: 2}),
        pack({b"type": "ack"}),
        b"\x82\xa1a\x01\xa1a\x02",
        b"\x81\xa1a\xa1\xff",
        b"\x81\x90\x01",
        b"\xc1",
        b"\x81\xa1a" + b"\x91" * MAX_DEPTH + b"\x01",
        b"\x81\xa1a" + b"\x91" * 5000 + b"\x01",
    ],
    ids=lambda data: data[:12].hex() + str(len(data)),
)
def test_anything_but_one_plain_map_is_malformed(data):
    with pytest.raises(ProtocolError) as caught:
        unpack(data)
    assert caught.value.reason == Reason.MALFORMED


def test_headers_that_claim_huge_lengths_allocate_nothing():
    bomb = (b"\xdd\x00\x03\x00\x00" * 1000).ljust(250_000, b"\0")
    tracemalloc.start()
    with pytest.raises(ProtocolError):
        unpack(bomb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * len(bomb)


@pytest.mark.parametrize("value", [True, -1, 2**53, 1.0, float("nan"), "1", None, [1]])
def test_a_field_of_the_wrong_type_or_range_is_named(value):
    with pytest.raises(ProtocolError, match="counter must be"):
        decode(pack(ACK | {"counter": value}), Ack)


def test_a_message_of_another_type_is_misaddressed():
    with pytest.raises(ProtocolError) as caught:
        decode(pack(ACK), Report)
    assert caught.value.reason == Reason.MISADDRESSED
