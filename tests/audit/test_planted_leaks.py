"""Each test breaks the real nodes in one way that still lets the run succeed."""

import secrets
from types import SimpleNamespace

import pytest

from hushgrid.nodes.collector import ledger, links
from hushgrid.nodes.hems import machine as hems
from hushgrid.protocol import link, noise, onion
from tests.audit.runs import audited, broken, record
from tests.support import check_page, hushgrid, library


def test_no_shuffle(monkeypatch, tmp_path):
    monkeypatch.setattr(onion, "shuffled", tuple)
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
    assert "all but one mix" in broken(audited(tmp_path, collectors=8))["shuffled"]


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
        made.cells[1:3] = memoryview(cells).cast("I")
        return made

    monkeypatch.setattr(ledger.Ledger, "tally", marked)
    assert check in broken(audited(tmp_path))
