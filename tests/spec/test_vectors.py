"""The vectors match the code, and match the spec's formulas written out with bare primitives."""

import hmac

import msgpack
import numpy as np
import pytest
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305

from hushgrid.nodes.programme import Programme
from hushgrid.protocol import masks
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.link import DOWN_BYTES, open_packet
from hushgrid.protocol.messages import Ack, Ruling
from hushgrid.protocol.onion import Cascade
from hushgrid.protocol.roster import Roster
from hushgrid.protocol.schema import decode
from hushgrid.protocol.vouching import VouchedCascade
from tests.rig import body_of
from tests.spec import vectors
from tests.spec.vectors import load, shown

unhex = bytes.fromhex


@pytest.mark.parametrize("name", vectors.MAKERS)
def test_the_code_makes_the_published_bytes(name):
    published = (vectors.FOLDER / f"{name}.json").read_text(encoding="utf-8")
    assert vectors.text({"format": 1, **vectors.MAKERS[name]()}) == published


def test_link_keys_and_packets_follow_the_spec():
    link = load("link")
    private = X25519PrivateKey.from_private_bytes(unhex(link["home_private_key"]))
    shared = private.exchange(X25519PublicKey.from_public_bytes(unhex(link["collector_link_key"])))
    pseudorandom, block = hmac.digest(b"", shared, "sha256"), b""
    for number, name in enumerate(("up_key", "down_key", "coin_key"), 1):
        info = b"hushgrid/1 link demo north h17"
        block = hmac.digest(pseudorandom, block + info + bytes([number]), "sha256")
        assert block.hex() == link[name]
    for each in link["valid"]:
        key, size = ("up_key", 512) if "/up/" in each["topic"] else ("down_key", 256)
        body, nonce = unhex(each["body"]), unhex(each["packet"])[1:13]
        plain = (len(body).to_bytes(2) + body).ljust(size - 29, b"\0")
        sealed = ChaCha20Poly1305(unhex(link[key])).encrypt(nonce, plain, each["topic"].encode())
        assert (b"\1" + nonce + sealed).hex() == each["packet"]
        assert shown(msgpack.unpackb(body)) == each["message"]


@pytest.mark.parametrize("vector", load("link")["invalid"], ids=lambda each: each["what"])
def test_invalid_link_packets_are_dropped(vector):
    key = unhex(load("link")["down_key"])
    with pytest.raises(ProtocolError):
        decode(open_packet(key, vector["topic"], unhex(vector["packet"]), DOWN_BYTES), Ack, Ruling)


def test_signed_packets_follow_the_spec():
    signed = load("signed")
    dispatch = signed["dispatch"]
    body = unhex(dispatch["signed_bytes"]).removeprefix(b"hushgrid/1 signed aggregator ")
    key = Ed25519PrivateKey.from_private_bytes(unhex(signed["aggregator_private_key"]))
    signature = key.sign(b"hushgrid/1 signed aggregator " + body)
    assert (b"\1\x0aaggregator" + signature + body).hex() == dispatch["packet"]
    programme = Programme(unhex(signed["authority_key"]), unhex(signed["roster"]["packet"]))
    for each in signed["valid"]:
        opened = programme.open_broadcast(unhex(each["packet"])).dispatch
        assert shown({"type": "dispatch", **opened.to_wire()}) == dispatch["message"]
    assert len({each["packet"] for each in signed["valid"]}) == len(signed["valid"])
    for each in signed["invalid"]:
        with pytest.raises(ProtocolError):
            programme.open_broadcast(unhex(each["packet"]))


def test_coins_follow_the_spec():
    coins = load("coins")
    for each in coins["valid"]:
        digest = hmac.digest(unhex(coins["coin_key"]), unhex(each["id"] + each["nonce"]), "sha256")
        assert each["coin"] == 256 * digest[0] + digest[1]


def test_the_mask_of_a_zero_seed_is_the_key_stream_of_rfc_8439():
    assert load("masks")["valid"][0]["cells"][:2] == [0xADE0B876, 0x903DF1A0]


@pytest.mark.parametrize("vector", load("onions")["cascades"], ids=lambda each: each["privacy"])
def test_onions_open(vector):
    wire = vectors.roster(privacy=vector["privacy"], suite=vector["suite"])
    cascade = Cascade(Roster.from_wire(wire), 1006, 1, len(vector["tally"]))
    *mixes, last = vector["hops"]
    packet, mask = unhex(vector["hops"][0]["packet"]), np.zeros(cascade.cells, np.uint32)
    for hop in mixes:
        assert hop["name"] == vector["collectors"][(1 + 1006 + 3 * 1 + hop["hop"]) % 3]
        assert hop["info"] == f"hushgrid/1 layer demo 1006 1 1 {hop['hop']}"
        assert packet.hex() == hop["packet"]
        seed, packet, _ = cascade.peel(vectors.identity(hop["name"]), hop["hop"], packet)
        assert (seed + packet).hex() == hop["plaintext"]
        mask += masks.expand(seed, cascade.cells) if seed else 0
    assert packet.hex() == last["packet"]
    tally = cascade.open_tally(vectors.identity("aggregator"), packet)
    assert tally.receipt.hex() == vector["receipt"]
    assert (tally.cells - mask).tolist() == vector["tally"]
    first = vector["hops"][0]
    for each in vector["invalid"]:
        with pytest.raises(ProtocolError):
            cascade.peel(vectors.identity(first["name"]), first["hop"], unhex(each["packet"]))


def test_an_attempt_of_edition_2_follows_the_spec():
    vector = load("edition2")
    roster = body_of(unhex(vector["roster"]))
    suite = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.CHACHA20_POLY1305)

    def unseal(name, purpose, hop, sealed):
        key = X25519PrivateKey.from_private_bytes(unhex(vector["private_seal_keys"][name]))
        return suite.decrypt(sealed, key, f"hushgrid/1 {purpose} demo 1006 1 1 {hop}".encode())

    assert roster["aggregator"]["seal_key"] == bytes(32)
    packets = [body_of(unhex(each))["packet"] for each in vector["submissions"]]
    total = np.zeros(6, np.uint32)
    for hop, each in enumerate(vector["hops"]):
        assert each["name"] == roster["collectors"][(1 + 1006 + 3 * 1 + hop) % 3]["name"]
        layers = [unseal(each["name"], "layer", hop, packet) for packet in packets]
        for layer in layers:
            key = roster["collectors"][int.from_bytes(layer[32:34])]["sign_key"]
            vouched = f"hushgrid/1 vouch demo 1006 1 1 {hop} ".encode() + layer[:32]
            Ed25519PublicKey.from_public_bytes(key).verify(layer[34:98], vouched)
        release = body_of(unhex(each["release"]))
        assert release["members"] == body_of(unhex(each["outcome"]))["members"] == b"\7"
        share = np.frombuffer(unseal("aggregator", "share", hop, release["masks"]), "<u4")
        assert (share == sum(masks.expand(layer[:32], 6) for layer in layers)).all()
        total -= share
        packets = body_of(unhex(each.get("batch", each["release"])))["packets"]
        assert set(packets) == {layer[98:] for layer in layers}
    for packet in packets:
        total += np.frombuffer(unseal("aggregator", "layer", 3, packet)[16:], "<u4")
    assert total.tolist() == vector["total"]


@pytest.mark.parametrize("invalid", load("edition2")["invalid"], ids=lambda each: each["what"])
def test_hop_1_drops_the_invalid_batches_of_edition_2(invalid):
    vector = load("edition2")
    roster = Programme(unhex(vector["authority_key"]), unhex(vector["roster"])).roster
    cascade, mix = VouchedCascade(roster, 1006, 1, 6), vectors.identity(vector["hops"][1]["name"])
    with pytest.raises(ProtocolError, match=r"vouches|twice|2 of 3"):
        packets = body_of(unhex(invalid["packet"]))["packets"]
        cascade.members([cascade.peel(mix, 1, packet) for packet in packets])
