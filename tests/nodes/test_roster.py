"""Rosters, enrolment and keys change while the programme runs."""

from dataclasses import replace

import pytest

from hushgrid.nodes.authority import Authority
from hushgrid.protocol.keys import Identity
from tests.rig import Rig


def reissue(rig, version, authority=None, cards=None, **changes):
    cards = rig.programme.roster.cards | (cards or {})
    aggregator, *collectors = filter(None, cards.values())
    authority = authority or rig.nodes.authority
    return authority.issue_roster(version, aggregator, collectors, replace(rig.codebook, **changes))


def announce(rig, programme):
    rig.driver.send(rig.nodes.authority.announce(programme))
    rig.driver.run_until(rig.driver.now_ms)
    return {member.node.programme.roster.version for member in rig.driver.members.values()}


def test_a_newer_roster_reaches_everyone_and_survives_a_restart():
    rig = Rig(privacy="onion")
    rig.plug(0)
    assert announce(rig, reissue(rig, 2, privacy="sum")) == {2}
    rig.driver.send(rig.nodes.authority.announce(rig.programme))
    for member in rig.driver.members.values():
        rig.driver.restart(member)
    assert announce(rig, rig.programme) == {2}
    assert rig.aggregator.rejects["stale"]
    rig.run()
    assert rig.aggregator.totals["arrivals"] == 1


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"privacy": "onion"}, "downgrade"),
        ({"cover": False}, "downgrade"),
        ({"slot_s": 1800}, "malformed"),
    ],
)
def test_a_weaker_or_incompatible_roster_is_refused(changes, reason):
    rig = Rig(cover=True, backbone=1)
    packet = reissue(rig, 2, **changes).packet
    assert rig.inject("home0000", rig.topics.local_roster("c00"), packet) == ([reason], [])
    assert rig.inject("c00", rig.topics.roster, packet) == ([reason], [])


def test_another_authority_is_not_believed():
    rig = Rig()
    impostor = Authority(rig.programme.roster.programme, Identity())
    assert announce(rig, reissue(rig, 2, impostor)) == {1}


@pytest.mark.parametrize("name", ["c00", "aggregator"])
def test_a_node_changes_its_keys_without_losing_a_count(name):
    rig = Rig()
    rig.plug(0)
    rig.run()
    new = Identity()
    rig.member(name).node.set_identities([rig.nodes.identities[name], new])
    announce(rig, reissue(rig, 2, cards={name: new.card(name, "x25519")}))
    rig.plug(0, appliance="second")
    rig.run(8)
    assert (rig.aggregator.totals["arrivals"], rig.outstanding) == (2, 0)
    assert not any(member.node.rejects for member in rig.driver.members.values())


def test_a_home_changes_its_key_and_is_then_revoked():
    rig, new = Rig(), Identity()
    keys = [rig.nodes.identities["home0000"].link_key, new.link_key]
    rig.driver.send(rig.nodes.authority.enrol(2, "c00", {"home0000": keys}))
    rig.plug(0)
    rig.run()
    rig.homes[0].node.set_identities([new])
    rig.plug(0, appliance="second")
    rig.run()
    rig.driver.send(rig.nodes.authority.enrol(3, "c00", {}))
    rig.driver.send(rig.nodes.authority.enrol(2, "c00", {"home0000": keys}))
    rig.plug(0, appliance="third")
    assert rig.run(6, "third")[:, 0].sum() == 14.4
    assert rig.aggregator.totals["arrivals"] == 2


def test_a_revoked_collector_is_no_longer_counted():
    rig = Rig()
    announce(rig, reissue(rig, 2, cards={"c04": None}))
    rig.plug(0)
    rig.plug(4)
    rig.run()
    receipts = rig.aggregator.rounds[rig.slot - 1].receipts
    assert (rig.aggregator.totals["arrivals"], len(receipts)) == (1, 4)
