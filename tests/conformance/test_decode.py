import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hushgrid.conformance.decoding.explain import explain
from hushgrid.conformance.decoding.keyring import Keyring, read_packet
from hushgrid.conformance.decoding.text import outline
from hushgrid.errors import InputError
from hushgrid.protocol import signed
from hushgrid.protocol.keys import Identity
from hushgrid.testbed.views import ViewRecorder
from tests.rig import Rig
from tests.spec import vectors
from tests.support import hushgrid

NO_KEYS = Keyring([], [], None)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A round with one arrival, and the views of its broker, collectors and aggregator."""
    rig, folder = Rig(), tmp_path_factory.mktemp("run")
    rig.plug(0)
    rig.run()
    parties = {name: each for name, each in rig.nodes.identities.items() if "home" not in name}
    recorder = ViewRecorder(folder / "views", rig.programme, parties)
    for sent in rig.sent:
        recorder.published(*sent)
    recorder.flush()
    return rig, folder


def test_a_runs_keys_explain_every_packet_even_without_its_topic(run):
    rig, folder = run
    keys = Keyring([str(folder)], [], None)
    found = [explain(publish.payload, None, keys) for *_, publish in rig.sent]
    assert {each["problem"] for each in found} == {None}
    assert {each.get("signature", "valid") for each in found} == {"valid"}
    assert {"report", "ack", "roster", "batch"} <= {each["message"]["type"] for each in found}
    tallies = [each["onions"][0] for each in found if each["message"]["type"] == "submission"]
    assert sorted(sum(each["cells"].values()) for each in tallies) == [1, 1, 1, 1, 2]
    assert [each["vouched_by"] for each in tallies] == [[n] * 3 for n in rig.nodes.collector_names]
    settling = [
        each for each in found if each["message"]["type"] in ("outcome", "release", "opened")
    ]
    assert [each["members"] for each in settling] == [rig.nodes.collector_names] * 6


def test_an_onion_opens_only_as_far_as_the_keys_go(run):
    rig, folder = run
    submission = rig.packets("submission")[0]
    first_mix = submission.topic.rpartition("/")[2]
    keys = Keyring([str(folder / "views" / f"{first_mix}.msgpack")], [], None)
    [onion] = explain(submission.payload, None, keys)["onions"]
    assert onion["opened_as"] == [first_mix]
    assert "hop 1 needs the key" in onion["stops"]


def test_the_command_takes_a_view_a_key_file_and_hex(run, tmp_path):
    rig, folder = run
    report = rig.packets("up")[0]
    number = [publish for *_, publish in rig.sent].index(report) + 1
    done = hushgrid("decode", folder / "views/broker.msgpack", "--number", number, "--keys", folder)
    assert (done.returncode, "kind: arrival" in done.stdout) == (0, True), done.stderr

    seeds = [rig.nodes.identities["home0000"].seed.hex()]
    (tmp_path / "keys.json").write_text(json.dumps({"format": 1, "seeds": seeds}))
    options = ["--topic", report.topic, "--keys", tmp_path / "keys.json", "--json"]
    done = hushgrid("decode", report.payload.hex(), *options)
    assert (done.returncode, "no key given opens it" in done.stdout) == (1, True)
    options += ["--roster", rig.programme.packet.hex()]
    options += ["--public-key", rig.programme.authority_key.hex()]
    done = hushgrid("decode", "-", *options, input=report.payload.hex() + "\n")
    assert json.loads(done.stdout)["message"]["events"][0]["kind"] == "arrival"


def test_the_vectors_decode_as_they_should():
    link, packets = vectors.load("link"), vectors.load("signed")
    public = [link["collector_link_key"], packets["authority_key"]]
    keys = Keyring([vectors.fixed("h17").hex()], public, bytes.fromhex(packets["roster"]["packet"]))
    for kind, bad in (("valid", False), ("invalid", True)):
        for each in link[kind]:
            assert (
                bool(explain(bytes.fromhex(each["packet"]), each["topic"], keys)["problem"]) == bad
            )
    forged = bytes.fromhex(packets["invalid"][1]["packet"])
    assert explain(forged, None, keys)["signature"] == "invalid"
    assert explain(forged, None, NO_KEYS)["signature"].startswith("not checked")


@given(st.binary(max_size=200), st.booleans())
def test_any_bytes_get_an_explanation(data, wrapped):
    found = explain(signed.sign(Identity(), "c00", data) if wrapped else data, None, NO_KEYS)
    assert found["problem"]
    assert json.dumps(found, allow_nan=False)
    assert all(line.isprintable() for line in outline(found))


def test_bad_input_is_named_and_no_secret_is_echoed(tmp_path):
    (tmp_path / "keys.json").write_text('{"format": 1, "seeds": ["5ec2e7"]}')
    for source in ("5ec2e7", str(tmp_path / "keys.json"), str(tmp_path)):
        with pytest.raises(InputError) as error:
            Keyring([source], [], None)
        assert "5ec2e7" not in str(error.value)
    with pytest.raises(InputError, match="neither a file nor hex"):
        read_packet("no-such-file")
