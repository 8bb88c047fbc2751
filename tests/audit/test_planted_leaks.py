"""Each test breaks the real nodes in one way that still lets the run succeed."""

import secrets
from types import SimpleNamespace

import pytest

from hushgrid.nodes.collector import ledger, links
from hushgrid.nodes.collector.edition2.sender import Edition2
from hushgrid.nodes.collector.requests import HomeRecord
from hushgrid.nodes.collector.verifier import Verifier
from hushgrid.nodes.hems import machine as hems
from hushgrid.protocol import link, noise, onion
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.messages import MeterReport
from hushgrid.protocol.outcomes import pack_members
from hushgrid.protocol.vouching import VouchedCascade
from tests.audit.runs import audited, broken, record
from tests.support import check_page, hushgrid, library


def test_no_shuffle(monkeypatch, tmp_path):
    monkeypatch.setattr("hushgrid.nodes.collector.edition2.mix.shuffled", tuple)
    result = hushgrid("audit", record(tmp_path))
    assert result.returncode == 1
    assert "BROKEN: The order of tallies" in result.stdout
    assert "promises broken" in check_page(tmp_path / "audit.html")


def test_one_mix_that_does_not_shuffle(monkeypatch, tmp_path):
    mix = onion.Cascade.mix

    def lazy(self, hop, layers, running):
        with monkeypatch.context() as patch:
            if hop == 1:
                patch.setattr(onion, "shuffled", tuple)
            return mix(self, hop, layers, running)

    monkeypatch.setattr(onion.Cascade, "mix", lazy)
    assert "2 of the 3 mixes" in broken(audited(tmp_path, collectors=8, backbone=1))["shuffled"]


def test_one_mask_for_everything(monkeypatch, tmp_path):
    seed = secrets.token_bytes(32)
    monkeypatch.setattr(onion, "new_mask_seed", lambda: seed)
    assert broken(audited(tmp_path, homes=1000, collectors=8)).keys() == {
        "fresh_masks",
        "unlinkable",
    }


def test_a_mask_used_twice(monkeypatch, tmp_path):
    fresh, planned = onion.new_mask_seed, [secrets.token_bytes(32)] * 2
    monkeypatch.setattr(onion, "new_mask_seed", lambda: planned.pop() if planned else fresh())
    assert broken(audited(tmp_path)) == {"fresh_masks": "1 of 540 masks were used before."}


def test_unpadded_packets(monkeypatch, tmp_path):
    def seal(key, topic, body, size):
        return link.seal_packet(key, topic, body, len(body) + link.FRAME_BYTES)

    def unseal(key, topic, packet, size):
        return link.open_packet(key, topic, packet, len(packet))

    monkeypatch.setattr(hems, "seal_packet", seal)
    monkeypatch.setattr(links, "open_packet", unseal)
    assert broken(audited(tmp_path, cover=True)).keys() == {"one_size", "cover"}


def test_a_tenth_of_the_noise(monkeypatch, tmp_path):
    library("opendp")
    sample = noise.sample
    monkeypatch.setattr(noise, "sample", lambda scales: sample(scales / 10))
    audit = audited(tmp_path, privacy="dp", slot_s=900, homes=20)
    assert broken(audit).keys() == {"full_noise", "epsilon"}
    assert audit.epsilon_lower_bound > audit.codebook.epsilon


def test_a_home_id_in_a_receipt(monkeypatch, tmp_path):
    def receipt(size):
        return (secrets.token_bytes(5) + b"home0007").ljust(size, b"!")

    monkeypatch.setattr(ledger, "secrets", SimpleNamespace(token_bytes=receipt))
    assert "name of home0007" in broken(audited(tmp_path))["no_home_named"]


@pytest.mark.parametrize(
    ("cells", "check"), [(b"home0007", "no_home_named"), (bytes([7] + [0] * 7), "only_counts")]
)
def test_a_home_id_in_the_cells_under_the_masks(cells, check, monkeypatch, tmp_path):
    tally = ledger.Ledger.tally

    def marked(self, *arguments):
        made = tally(self, *arguments)
        made[0].cells[1:3] = memoryview(cells).cast("I")
        return made

    monkeypatch.setattr(ledger.Ledger, "tally", marked)
    assert check in broken(audited(tmp_path))


def test_every_event_in_every_later_tally(monkeypatch, tmp_path):
    library("opendp")
    monkeypatch.setattr(
        Edition2, "_counted", lambda self, key: self._ledger.send_again(self._doubts.pop(key[0])[1])
    )
    assert {"counted_once", "budget"} <= broken(audited(tmp_path, privacy="dp", homes=20)).keys()


def test_noise_for_half_of_a_request(monkeypatch, tmp_path):
    library("opendp")
    monkeypatch.setattr(noise, "EVENTS_PER_REQUEST", 1)
    assert "ε = 2.00" in broken(audited(tmp_path, privacy="dp", homes=10, hours=6))["budget"]


def test_a_collector_that_repeats_on_one_mixs_word(monkeypatch, tmp_path):
    def refused(self, key):
        return False in self._answers.get(key, {}).values()

    monkeypatch.setattr(Edition2, "_is_refused", refused)
    assert "counted_once" in broken(audited(tmp_path, adversary="receipts"))


def test_mixes_that_count_packets_and_not_signers(monkeypatch, tmp_path):
    monkeypatch.setattr(VouchedCascade, "members", lambda _, each: pack_members(range(len(each))))
    audit = audited(tmp_path, adversary="first-mix")
    assert audit.isolated
    assert "enough_collectors" in broken(audit)


def test_a_verdict_that_waits_for_the_last_event(monkeypatch, tmp_path):
    judge = Verifier.judge

    def patient(self, *arguments):
        given = {type(each): each for each in arguments}
        if given[HomeRecord].seq < given[MeterReport].through:
            raise ProtocolError(Reason.STALE, "not all events have come")
        return judge(self, *arguments)

    monkeypatch.setattr(Verifier, "judge", patient)
    audit = audited(tmp_path, adversary="cover-probe", homes=150)
    assert audit.isolated
    assert "cover-probe" in broken(audit)["cover"]
