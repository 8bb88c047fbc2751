import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from hushgrid.nodes.authority import draft_codebook
from hushgrid.protocol import signed
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.link import FRAME_BYTES, UP_BYTES, Link, coin, open_packet, seal_packet
from hushgrid.protocol.metering import pack_readings, unpack_readings
from hushgrid.protocol.topics import Topics

KEY = bytes(range(32))


def flipped(packet, index):
    return packet[:index] + bytes([packet[index] ^ 1]) + packet[index + 1 :]


@given(st.binary(max_size=UP_BYTES - FRAME_BYTES))
def test_link_packets_have_one_size_and_never_repeat(body):
    first, second = (seal_packet(KEY, "topic", body, UP_BYTES) for _ in range(2))
    assert len(first) == UP_BYTES
    assert first != second
    assert open_packet(KEY, "topic", first, UP_BYTES) == body


def test_a_link_packet_is_bound_to_every_byte_and_to_its_topic():
    packet = seal_packet(KEY, "topic", b"hello", 64)
    for topic, forged in [("other", packet), *(("topic", flipped(packet, i)) for i in range(64))]:
        with pytest.raises(ProtocolError):
            open_packet(KEY, topic, forged, 64)


def test_a_signature_covers_every_byte_and_the_signer():
    identity = Identity()
    keys = {"c0": identity.sign_key, "c1": identity.sign_key}
    packet = signed.sign(identity, "c0", b"body")
    assert signed.verify(packet, keys, 100).body == b"body"
    for index in range(len(packet)):
        with pytest.raises(ProtocolError):
            signed.verify(flipped(packet, index), keys, 100)


def test_both_ends_derive_one_link_and_names_separate_links():
    home, collector = Identity(), Identity()
    ours = Link(home, collector.link_key, "p", "c", "h")
    theirs = Link(collector, home.link_key, "p", "c", "h")
    other = Link(home, collector.link_key, "q", "c", "h")
    assert (ours.up_key, ours.down_key) == (theirs.up_key, theirs.down_key)
    assert len({ours.up_key, ours.down_key, ours.coin_key, other.up_key}) == 4
    with pytest.raises(ProtocolError):
        Link(home, bytes(32), "p", "c", "h")


def test_coins_are_uniform_over_nonces():
    coins = np.array([coin(KEY, bytes(8), nonce.to_bytes(8)) for nonce in range(8000)])
    assert chisquare(np.bincount(coins >> 12, minlength=16)).pvalue > 0.001


def test_meter_readings_keep_sign_and_gaps():
    readings_kw = np.array([1.2344, -7.4, np.nan, 0.0])
    found = unpack_readings(pack_readings(readings_kw), 4)
    np.testing.assert_array_equal(found, [1.234, -7.4, np.nan, 0.0])


@pytest.mark.parametrize("name", ["", "a/b", "a+", "#", "A", "a b", "a\n", "x" * 33])
def test_a_name_cannot_reach_into_a_topic(name):
    with pytest.raises(ValueError, match="a-z"):
        Topics(name)


@given(st.sampled_from([1, 3, 60, 900, 3600]), st.integers(10**12, 2 * 10**12))
def test_the_open_slot_is_the_first_whose_cutoff_is_ahead(slot_s, now_ms):
    codebook = draft_codebook(slot_s, {"interruptible": None}, 3)
    slot = codebook.open_slot(now_ms)
    assert codebook.cutoff_ms(slot - 1) <= now_ms < codebook.cutoff_ms(slot)
    assert codebook.round_slot(codebook.cutoff_ms(slot)) == slot
    assert codebook.last_call_ms(slot) < codebook.start_ms(slot) - codebook.stagger_ms
