"""Parties that lie, against otherwise real nodes, and what the audit makes of them."""

import json

import numpy as np
import pytest

from hushgrid.audit import audit_run
from hushgrid.audit.parties import assemble
from hushgrid.audit.recording import Recording
from hushgrid.audit.replay import Replay
from hushgrid.errors import InputError
from hushgrid.protocol.noise import Budget, total_variance
from tests.audit.runs import audited, broken, record
from tests.support import check_page, hushgrid, library, program

BREAKS = {"receipts": "counted_once", "last-mix": "one_total", "first-mix": "enough_collectors"}


@pytest.mark.parametrize("adversary", BREAKS)
def test_edition_1_gives_a_neighbourhood_away(adversary, tmp_path):
    audit = audited(tmp_path, adversary=adversary, backbone=1, homes=60)
    isolation = audit.summary()["isolation"]
    assert (isolation["works"], isolation["victim"]) == (True, "neighbourhood")
    assert not isolation["stated_limit"]
    assert BREAKS[adversary] in broken(audit)


@pytest.mark.parametrize(
    ("adversary", "keys"),
    [*((name, {}) for name in BREAKS), ("first-mix", {"collectors": 7, "dishonest": 2})],
)
def test_edition_2_gives_none_away_and_still_counts_all(adversary, keys, tmp_path):
    audit = audited(tmp_path, adversary=adversary, homes=60, **keys)
    isolation = audit.summary()["isolation"]
    assert (audit.verdict, isolation["works"], isolation["exact"]) == ("held", False, 0)
    assert isolation["tries"] >= 5
    assert json.loads((tmp_path / "summary.json").read_text())["counted"] == 60


def test_a_storm_alone_lets_mixes_of_edition_1_open_two_totals(tmp_path):
    audit = audited(tmp_path, faults="storm", backbone=1, homes=20)
    assert audit.parties["aggregator_and_mixes"].subtraction.slots_with_two_totals > 0
    assert "one_total" in broken(audit)


def test_starving_is_a_stated_limit_of_sum_and_is_said_first(tmp_path):
    program("mosquitto")
    record(tmp_path, adversary="starve", homes=30, broker="mosquitto")
    result = hushgrid("audit", tmp_path)
    headline, tried, got, *_ = result.stdout.splitlines()
    assert result.returncode == 0
    assert "stated limit" in headline
    assert "adversary starve. Not tried: receipts, last-mix, first-mix, cover-probe" in tried
    assert "read one home's counts exactly" in got
    assert "stated limit" in check_page(tmp_path / "audit.html")
    (tmp_path / "views/adversary.json").unlink()
    with pytest.raises(InputError, match=r"adversary\.json: missing"):
        audit_run(tmp_path)


def test_starving_fails_at_dp_where_a_party_sheds_only_its_own_noise(tmp_path):
    library("opendp")
    audit = audited(tmp_path, adversary="starve", privacy="dp", homes=40)
    assert (audit.verdict, audit.isolated) == ("held", False)
    assert audit.parties["adversary"].isolation.tries >= 5

    recording = Recording(tmp_path)
    replay, cells = Replay(recording), recording.layout.sections["deferrable"].arrivals
    party = next(each for each in assemble(recording, replay) if each.name.endswith("mixes"))
    two_mixes = total_variance(Budget(recording.codebook).event_scale(False), 2)
    for rounds in party.cases:
        left = [(each.total - replay.total(each.slot, each.senders))[cells] for each in rounds]
        assert np.var(left) == pytest.approx(two_mixes, rel=0.2)


def test_the_cover_probe_is_at_chance(tmp_path):
    audit = audited(tmp_path, adversary="cover-probe", homes=70)
    probe = audit.parties["adversary"].probe
    assert (audit.verdict, audit.isolated, probe.accuracy) == ("held", False, 0.5)
    assert probe.trials >= 30


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"adversary": "eve"}, "unknown adversary 'eve'; known: receipts"),
        ({"adversary": "receipts", "privacy": "plain"}, "without lying"),
        ({"adversary": "cover-probe", "cover": False}, "needs cover"),
        ({"adversary": "cover-probe", "slot_s": 900, "hours": 24}, "after its first day"),
    ],
)
def test_an_adversary_with_nothing_to_try_is_refused(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        record(tmp_path, homes=5, **keys)
