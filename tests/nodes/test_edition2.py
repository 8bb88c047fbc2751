"""Edition 2 of the backbone, in the cases that need a particular node to fail at one moment."""

from dataclasses import replace

import pytest

from hushgrid.nodes.authority import draft_codebook
from hushgrid.nodes.collector import Collector
from hushgrid.protocol import signed
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.messages import Receipts
from hushgrid.protocol.outcomes import NOBODY, Opened, Outcome
from tests.nodes.test_exactly_once import rig_with_cars
from tests.nodes.test_roster import announce, reissue
from tests.rig import FIRST_SLOT, Rig, body_of


def mixes(rig, attempt=0):
    return [card.name for card in rig.programme.roster.route(FIRST_SLOT, attempt)[:-1]]


def opened(rig):
    """The slot and attempt of each total that has opened."""
    bodies = [body_of(each.payload) for each in rig.packets("opened")]
    return sorted({(body["slot"], body["attempt"]) for body in bodies})


def counted(rig):
    return rig.aggregator.totals["arrivals"], rig.outstanding


def lose(rig, *kinds, sender=None):
    def lost(_, kind, packet):
        return kind in kinds and sender in (None, signed.split(packet).signer)

    rig.network.lose = lost


@pytest.mark.parametrize(("dishonest", "hop"), [(1, 0), (1, 1), (1, 2), (2, 1), (2, 2), (2, 3)])
def test_a_mix_that_is_dead_from_the_start_costs_one_attempt(dishonest, hop):
    count = 2 * (dishonest + 2)
    rig = rig_with_cars(homes=count, collectors=count, dishonest=dishonest)
    rig.member(mixes(rig)[hop]).running = False
    rig.run()
    assert (opened(rig), counted(rig)) == ([(FIRST_SLOT, 1)], (count - 1, 1))


@pytest.mark.parametrize("dead", range(4))
def test_with_four_collectors_one_dead_still_leaves_a_total_in_the_slot(dead):
    rig = rig_with_cars(homes=4, collectors=4)
    rig.nodes.collectors[dead].running = False
    rig.run()
    assert counted(rig) == (3, 1)


def test_with_three_collectors_one_dead_stops_the_count_and_loses_none():
    rig = rig_with_cars(homes=3, collectors=3)
    rig.member("c01").running = False
    rig.run(3)
    assert not opened(rig)
    rig.driver.restart(rig.member("c01"))
    rig.run(3)
    assert counted(rig) == (3, 0)


@pytest.mark.parametrize("hop", range(3))
def test_a_mix_that_dies_after_handing_on_makes_the_total_late(hop):
    rig = rig_with_cars(homes=6, collectors=6)
    name = mixes(rig)[hop]
    lose(rig, "release", sender=name)
    rig.driver.run_until(rig.codebook.attempt_ms(FIRST_SLOT, 0))
    rig.member(name).running = False
    rig.run(3)
    assert rig.aggregator.totals["arrivals"] == 0
    assert {slot for slot, _ in opened(rig)} == {FIRST_SLOT + 1, FIRST_SLOT + 2}
    rig.network.lose = None
    rig.driver.restart(rig.member(name))
    rig.driver.run_until(rig.codebook.cutoff_ms(rig.slot))
    # The late total is stored, though no slot has taken it in yet.
    assert (FIRST_SLOT, 0) in opened(rig)
    rig.driver.restart(rig.nodes.aggregator)
    rig.run(2)
    assert counted(rig) == (6, 0)
    assert rig.aggregator.controller.populations["deferrable"].present() == 6


def test_neither_the_aggregator_nor_one_mix_can_have_a_tally_sent_again():
    rig = rig_with_cars()
    lose(rig, "opened", "inquiry")
    rig.run()
    header, liar = rig.programme.cascade(FIRST_SLOT, 0).header, mixes(rig)[0]
    outsider = next(name for name in rig.nodes.collector_names if name not in mixes(rig))
    for signer, message, reasons in [
        ("aggregator", Receipts(*header[:2], (), False), []),
        ("aggregator", Opened(*header, NOBODY), []),
        ("aggregator", Outcome(*header, NOBODY), ["forged"]),
        (outsider, Outcome(*header, NOBODY), ["misaddressed"]),
        (liar, Outcome(*header, NOBODY), []),
        (liar, Outcome(*header, b"\2"), []),
    ]:
        assert rig.inject("c00", rig.topics.inbox("c00"), rig.sign(signer, message))[0] == reasons
    rig.network.lose = None
    rig.run(2)
    assert counted(rig) == (5, 0)


@pytest.mark.parametrize("kind", ["submission", "batch", "outcome", "release", "opened"])
def test_an_attempt_is_settled_under_its_own_roster(kind):
    rig = rig_with_cars()
    lose(rig, kind)
    rig.driver.run_until(rig.codebook.attempt_ms(FIRST_SLOT, 0))
    extra = {"c05": Identity().card("c05", "x25519")}
    announce(rig, reissue(rig, 2, cards=extra))
    for member in (rig.nodes.aggregator, *rig.nodes.collectors):
        rig.driver.restart(member)
    rig.network.lose = None
    rig.run(3)
    assert counted(rig) == (5, 0)


def test_a_total_sealed_to_the_aggregators_discarded_key_still_opens():
    rig, new = rig_with_cars(), Identity()
    lose(rig, "release")
    rig.run()
    rig.aggregator.set_identities([new])
    announce(rig, reissue(rig, 2, cards={"aggregator": new.card("aggregator", "x25519")}))
    rig.network.lose = None
    rig.run(2)
    assert counted(rig) == (5, 0)


def test_new_machines_under_old_names_cannot_void_what_the_old_ones_released():
    rig = rig_with_cars(homes=6, collectors=6)
    lose(rig, "opened", "inquiry")
    rig.run()
    keys = {name: Identity() for name in mixes(rig)[:2]}
    successor = reissue(
        rig, 2, cards={name: key.card(name, "x25519") for name, key in keys.items()}
    )
    for name, key in keys.items():
        rig.member(name).node = Collector(name, [key], successor)
    announce(rig, successor)
    rig.network.lose = None
    rig.run(3)
    assert rig.aggregator.totals["arrivals"] == 6
    assert rig.member(mixes(rig)[2]).node.rejects["forged"]


def test_a_restored_collector_repeats_nothing_and_voids_nothing():
    rig = rig_with_cars()
    lose(rig, "opened", "inquiry")
    rig.run()
    for name in mixes(rig)[:2]:
        member = rig.member(name)
        member.node = Collector(name, member.node.identities, rig.programme)
        member.node.restored(rig.driver.now_ms)
        rig.driver.reconnect(member)
    rig.network.lose = None
    for each in rig.packets("up"):
        rig.driver.send(each)
    rig.run(3)
    assert rig.aggregator.totals["arrivals"] == 5
    assert [rig.member(name).node.ledger.abandoned for name in mixes(rig)[:2]] == [1, 1]


@pytest.mark.parametrize("lost", ["submission", "batch", "vote", "receipts"])
@pytest.mark.parametrize("step", [0, 2])
def test_moving_up_in_mid_round_loses_no_count(lost, step):
    rig = rig_with_cars(backbone=1)
    assert "edition 1" in rig.programme.weakness
    lose(rig, lost)
    rig.driver.run_until(rig.codebook.attempt_ms(FIRST_SLOT, step))
    successor = reissue(rig, 2, backbone=2)
    assert announce(rig, successor) == {2} and successor.weakness is None
    rig.network.lose = None
    rig.plug(0, appliance="second")
    rig.run(3)
    assert counted(rig) == (6, 0) and opened(rig)


@pytest.mark.parametrize("late", ["aggregator", "c02"])
def test_a_node_that_hears_of_the_move_late_loses_no_count(late):
    rig = rig_with_cars(backbone=1)
    rig.network.lose = lambda receiver, kind, _: (receiver, kind) == (late, "roster")
    assert announce(rig, reissue(rig, 2, backbone=2)) == {1, 2}
    rig.run(2)
    rig.network.lose = None
    rig.driver.reconnect(rig.member(late))
    rig.run(3)
    assert counted(rig) == (5, 0)


@pytest.mark.parametrize("down", [{"backbone": 1}, {"backbone": 2, "dishonest": 1}])
def test_there_is_no_way_down(down):
    rig = Rig(backbone=1)
    announce(rig, reissue(rig, 2, backbone=2, dishonest=2))
    for name in ("c00", "aggregator"):
        rig.driver.restart(rig.member(name))
        assert rig.inject(name, rig.topics.roster, reissue(rig, 3, **down).packet)[0] == [
            "downgrade"
        ]


def test_under_an_unknown_edition_collectors_keep_their_counts_and_homes_carry_on():
    rig = rig_with_cars()
    future = replace(rig.programme.roster, version=2, codebook=replace(rig.codebook, backbone=3))
    rig.driver.send(
        rig.nodes.authority.announce(rig.programme)._replace(
            payload=rig.nodes.authority.sign(future)
        )
    )
    assert rig.run(7).sum(axis=0).tolist() == [14.4] * 5
    assert not rig.packets("submission") and rig.outstanding == 5


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"backbone": 2, "privacy": "onion"}, "needs privacy sum or dp"),
        ({"backbone": 1, "dishonest": 1}, "dishonest needs backbone 2"),
        ({"dishonest": 2, "min_batch": 2}, "min_batch must be more than"),
        ({"dishonest": "two"}, "dishonest must be an integer"),
    ],
)
def test_a_codebook_that_cannot_keep_the_promise_is_refused(fields, complaint):
    with pytest.raises(ValueError, match=complaint):
        draft_codebook(900, {"deferrable": None}, 5, **fields)
