"""Each event is counted once, whichever message is lost and whichever node dies."""

import pytest

from tests.rig import FIRST_SLOT, Rig, body_of
from tests.support import library

COMMON = ["up", "down", "submission", "batch", "dispatch", "relay"]
KINDS = [
    *((1, kind) for kind in ("submission", "batch", "claim", "vote", "receipts")),
    *((2, kind) for kind in (*COMMON, "outcome", "release", "opened")),
]


def rig_with_cars(**options):
    rig = Rig(**options)
    for home in range(len(rig.homes)):
        rig.plug(home)
    return rig


def released(rig):
    """The slot and size of every batch that was sent to the aggregator."""
    sent = {each.payload for _, _, each in rig.sent if each.topic == rig.topics.aggregator}
    bodies = map(body_of, sent)
    return sorted((body["slot"], len(body["packets"])) for body in bodies if body.get("packets"))


@pytest.mark.parametrize("victim", [None, "c02"])
@pytest.mark.parametrize(("backbone", "kind"), KINDS)
def test_losing_one_kind_of_message_for_a_while(backbone, kind, victim):
    rig = rig_with_cars(backbone=backbone)
    rig.network.lose = lambda receiver, found, _: found == kind and victim in (None, receiver)
    early_kw = rig.run(3)
    rig.network.lose = None
    assert (early_kw.sum(axis=0) + rig.run(3).sum(axis=0)).tolist() == [14.4] * 5
    rig.run(2)
    assert (rig.aggregator.totals["arrivals"], rig.outstanding) == (5, 0)
    slots = [slot for slot, _ in released(rig)]
    assert backbone == 2 or len(slots) == len(set(slots))


@pytest.mark.parametrize("privacy", ["plain", "onion", "sum"])
def test_a_collector_that_drops_out_is_counted_when_it_returns(privacy):
    rig = rig_with_cars(privacy=privacy)
    rig.network.lose = lambda _, kind, packet: kind == "submission" and packet[2:5] == b"c04"
    rig.run(2)
    assert rig.aggregator.totals["arrivals"] == 4
    rig.network.lose = None
    rig.run(2)
    assert (rig.aggregator.totals["arrivals"], rig.outstanding) == (5, 0)


@pytest.mark.parametrize("hop", range(3))
def test_in_edition_1_a_dead_mix_costs_an_attempt_and_not_the_slot(hop):
    rig = rig_with_cars(backbone=1)
    rig.member(rig.programme.roster.route(FIRST_SLOT, 0)[hop].name).running = False
    rig.run()
    assert released(rig) == [(FIRST_SLOT, 4)]
    assert rig.aggregator.totals["arrivals"] == 4


def test_a_retry_never_releases_a_second_total_even_if_every_witness_restarts():
    rig = rig_with_cars(backbone=1)
    rig.network.lose = lambda receiver, kind, _: receiver == "aggregator" and kind == "batch"
    rig.driver.run_until(rig.codebook.attempt_ms(FIRST_SLOT, 1) - 1)
    assert released(rig) == [(FIRST_SLOT, 5)]
    # A collector that restarts does not retry, so replay the retries that it would have made.
    rig.network.lose = None
    tallies = {each.node.name: each.node.tally for each in rig.nodes.collectors}
    for member in rig.nodes.collectors[1:]:
        rig.driver.restart(member)
        member.node.tally = tallies[member.node.name]
    rig.nodes.collectors[0].online = False
    rig.run()
    assert any(body_of(each.payload)["attempt"] > 0 for each in rig.packets("claim"))
    assert released(rig) == [(FIRST_SLOT, 5)]


@pytest.mark.parametrize("backbone", [1, 2])
def test_no_batch_leaves_below_the_minimum(backbone):
    rig = rig_with_cars(backbone=backbone, min_batch=5)
    rig.member("c00").online = False
    rig.run(5)
    assert not rig.packets("batch")
    rig.member("c00").online = True
    rig.run(3)
    assert rig.aggregator.totals["arrivals"] == 5


@pytest.mark.parametrize("name", ["home0001", "c01", "aggregator"])
def test_a_restart_at_every_step_of_a_round_changes_nothing(name):
    rig = rig_with_cars()
    first_ms = rig.codebook.cutoff_ms(FIRST_SLOT)
    for step_ms in range(0, rig.codebook.lead_ms, rig.codebook.phase_ms // 4):
        rig.driver.at(first_ms + step_ms, lambda: rig.driver.restart(rig.member(name)))
    assert rig.run(8).sum(axis=0).tolist() == [14.4] * 5
    assert (rig.aggregator.totals["arrivals"], rig.outstanding) == (5, 0)


@pytest.mark.parametrize("backbone", [1, 2])
def test_an_aggregator_that_was_down_for_a_day_makes_up_the_slots_it_missed(backbone):
    rig = Rig(backbone=backbone)
    rig.run()
    rig.nodes.aggregator.running = False
    for _ in range(3):
        rig.plug(0)
        rig.run(8)
    rig.driver.restart(rig.nodes.aggregator)
    rig.run(3)
    assert (rig.aggregator.totals["arrivals"], rig.outstanding) == (3, 0)


def test_in_edition_1_at_dp_an_event_is_given_up_once_its_budget_is_spent():
    library("opendp")
    rig = rig_with_cars(privacy="dp", homes=1, backbone=1)
    rig.network.lose = lambda receiver, kind, _: receiver == "aggregator" and kind == "batch"
    collector, arrivals = (
        rig.nodes.collectors[0].node,
        rig.programme.layout.sections["deferrable"][0],
    )
    carried = []
    for _ in range(4):
        rig.run()
        carried.append(int(collector.tally[1].cells[arrivals].sum()))
    assert carried == [1, 1, 0, 0]
    assert collector.ledger.abandoned == 1
