"""On honest runs the attacks work where they should, fail where they should, and accuse nobody."""

import numpy as np
import pytest

from hushgrid.audit.statistics import Trials, estimate, looks_random
from tests.audit.runs import audited, broken
from tests.support import library


@pytest.mark.parametrize("privacy", ["plain", "onion", "sum"])
def test_linking_falls_to_chance_only_at_sum(privacy, tmp_path):
    audit = audited(tmp_path, privacy=privacy, homes=2000, collectors=10)
    linking = audit.parties["aggregator"].linking["combined"]
    assert audit.verdict == "held"
    assert linking.trials > 150
    assert linking.chance == pytest.approx(0.1)
    if privacy == "plain":
        assert linking.accuracy == 1
    elif privacy == "onion":
        assert linking.accuracy >= 2 * linking.chance
    else:
        assert linking.enough_data
        assert not linking.beyond_doubt
    fewest = audit.parties["aggregator"].crowds.fewest_homes
    assert fewest < 100 if privacy == "plain" else fewest == 2000


def test_the_broker_times_plug_ins_unless_homes_send_cover(tmp_path):
    bare = audited(tmp_path / "bare").parties["broker"]
    assert bare.when.accuracy > 0.95 > 0.2 > bare.when.chance
    assert bare.whether.beats_chance
    audit = audited(tmp_path / "cover", cover=True)
    covered = audit.parties["broker"]
    assert audit.verdict == "held"
    assert covered.whether.accuracy == covered.whether.chance
    assert covered.when.accuracy == pytest.approx(covered.when.chance)


def test_each_inventory_holds_only_what_that_partys_keys_open(tmp_path):
    audit = audited(tmp_path, meter="submeter", homes=12)
    seen = {name: party.inventory.entries for name, party in audit.parties.items()}
    assert not broken(audit)
    assert "events[].cluster" in seen["collector"]["report"].fields
    assert "submeter_w" in seen["collector"]["meter"].fields
    assert seen["broker"]["meter"].fields.keys() == {
        "collector in topic",
        "home in topic",
        "sealed",
        "connection",
    }
    assert not {"report", "meter", "submission", "enrolment"} & seen["aggregator"].keys()
    assert seen["aggregator"]["tally (opened)"].fields.keys() == {"receipt", "masked counts"}
    assert "verdicts" in seen["aggregator"]["total (computed)"].fields
    assert "total (computed)" not in seen["broker"]


def test_a_storm_gives_real_dropouts_and_never_two_totals(tmp_path):
    audit = audited(tmp_path, faults="storm", homes=40, collectors=7)
    subtraction = audit.parties["aggregator"].subtraction
    assert not broken(audit)
    assert not subtraction.staged
    assert subtraction.dropouts > 0
    assert subtraction.slots_with_two_totals == 0


def test_all_categories_and_the_hybrid_suite_pass(tmp_path):
    audit = audited(tmp_path, "mixed", homes=12, hours=6, slot_s=900, suite="mlkem768-x25519")
    assert not broken(audit)
    assert audit.parties["aggregator"].rare_cells.arrivals > 0


def test_the_guard_adds_nothing_that_links(tmp_path):
    audit = audited(tmp_path, "network", homes=100, collectors=5, cover=True)
    assert audit.codebook.guard
    assert audit.verdict == "held"


def test_dp_keeps_its_claim_against_a_colluding_mix(tmp_path):
    library("opendp")
    audit = audited(tmp_path, privacy="dp")
    bound = audit.parties["aggregator_and_mixes"].epsilon
    assert audit.verdict == "held"
    assert bound.lower_bound <= 1 < bound.ceiling


def test_intervals_cover_the_truth_and_luck_is_not_called_a_leak():
    rng = np.random.default_rng(0)
    matches = (rng.random((300, 40, 10)).argsort() == np.arange(10)).sum(axis=2)
    scores = [estimate([Trials(hits, 10, 1) for hits in run]) for run in matches]
    assert not any(each.beats_chance for each in scores)
    assert np.mean([each.low <= 0.1 <= each.high for each in scores]) >= 0.93
    assert estimate([Trials(3, 10, 1)] * 40).beyond_doubt


def test_counters_and_repeats_do_not_look_random():
    rng = np.random.default_rng(0)
    values = [rng.bytes(16) for _ in range(200)]
    assert looks_random(values)
    assert not looks_random([*values, values[0]])
    assert not looks_random([count.to_bytes(16) for count in range(200)])
