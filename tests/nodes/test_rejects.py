"""With no ACL in the way, every bad packet is dropped and counted, and the node goes on."""

from dataclasses import replace

import pytest

from hushgrid.protocol import signed
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.link import UP_BYTES, Link, seal_packet
from hushgrid.protocol.messages import Batch, Dispatch, Event, Receipts, Report, Submission
from hushgrid.protocol.schema import decode
from tests.rig import FIRST_SLOT, Rig, body_of, kind_of


@pytest.fixture
def rig():
    """Stopped just after a round, with its slot not yet begun."""
    rig = Rig()
    rig.plug(0)
    rig.driver.run_until(rig.codebook.attempt_ms(FIRST_SLOT, 0))
    return rig


def deliveries(rig):
    for _, _, (topic, payload, _) in list(rig.sent):
        for name, member in rig.driver.members.items():
            filters = [each.filter for each in member.node.subscriptions()]
            if topic in filters or topic.rpartition("/")[0] + "/+" in filters:
                yield name, topic, payload


def report(rig, counter, *events):
    keys = (rig.nodes.identities["home0000"], rig.nodes.identities["c00"].link_key)
    link, topic = (
        Link(*keys, rig.programme.roster.programme, "c00", "home0000"),
        rig.topics.up("c00", "home0000"),
    )
    body = Report(2 * 10**12 + counter, events).encode()
    return rig.inject("c00", topic, seal_packet(link.up_key, topic, body, UP_BYTES))


def arrival(number, **fields):
    event = Event(
        2 * 10**12 + number, "arrival", number.to_bytes(8), FIRST_SLOT + 1, "deferrable", 0, 0
    )
    return replace(event, **fields)


def test_every_packet_of_a_round_fails_when_altered_cut_or_swollen(rig):
    kinds = set()
    for name, topic, payload in deliveries(rig):
        kinds.add(kind_of(topic, payload))
        altered = payload[:-1] + bytes([payload[-1] ^ 1])
        assert rig.inject(name, topic, altered) == (["forged"], [])
        assert rig.inject(name, topic, payload[:40]) == (["malformed"], [])
        assert rig.inject(name, topic, payload + bytes(9_000_000)) == (["oversized"], [])
        assert rig.inject(name, topic, b"\2" + payload[1:]) == (["version"], [])
    assert len(kinds) == 11
    rig.run(2)
    assert rig.aggregator.totals["arrivals"] == 1


def test_a_stranger_cannot_sign_in_anyones_name(rig):
    for name, topic, payload in deliveries(rig):
        if kind_of(topic, payload) not in ("up", "down"):
            signer, _, body = signed.split(payload)
            assert rig.inject(name, topic, signed.sign(Identity(), signer, body)) == (
                ["forged"],
                [],
            )


@pytest.mark.parametrize("later_slots", [0, 2])
def test_replaying_a_whole_round_makes_no_node_do_or_count_anything_new(rig, later_slots):
    recorded = list(deliveries(rig))
    rig.run(later_slots)
    reasons = set()
    for name, topic, payload in recorded:
        counted, sent = rig.inject(name, topic, payload)
        reasons.update(counted)
        # A repeated release is how a mix asks again whether its total has opened.
        assert {kind_of(each.topic, each.payload) for _, _, each in sent} <= {"opened"}
    assert reasons == ({"replayed", "stale"} if later_slots else {"replayed"})
    rig.run(2)
    assert rig.aggregator.totals["arrivals"] == 1


def test_one_homes_packet_is_no_good_on_anothers_topic():
    rig = Rig(homes=6)
    rig.plug(0)
    rig.run()
    packet = rig.packets("up")[0].payload
    assert rig.inject("c00", rig.topics.up("c00", "home0005"), packet) == (["forged"], [])
    assert rig.inject("c00", rig.topics.up("c00", "nobody"), packet) == (["misaddressed"], [])
    assert rig.inject("c00", "elsewhere", packet) == (["misaddressed"], [])


def test_a_member_cannot_play_anothers_part_in_edition_1():
    rig = Rig(backbone=1)
    rig.driver.run_until(rig.codebook.cutoff_ms(FIRST_SLOT))
    cascade = rig.programme.cascade(FIRST_SLOT, 0)
    first, second, third, _ = (card.name for card in cascade.route)
    name = rig.programme.roster.programme
    dispatch = Dispatch(name, FIRST_SLOT, 2**50, bytes(8), {}, False)
    attempts = [
        (first, second, rig.topics.receipts, Receipts(name, FIRST_SLOT, (), False), "forged"),
        ("c00", "home0000", rig.topics.local_dispatch("c00"), dispatch, "forged"),
        (first, second, rig.topics.inbox(second), Submission(*cascade.header, b""), "misaddressed"),
        (first, third, rig.topics.inbox(third), Batch(*cascade.header, 2, ()), "misaddressed"),
        (
            second,
            "aggregator",
            rig.topics.aggregator,
            Batch(*cascade.header, 3, ()),
            "misaddressed",
        ),
        (third, "aggregator", rig.topics.aggregator, Batch(*cascade.header, 3, ()), "small_batch"),
        (
            first,
            "aggregator",
            rig.topics.aggregator,
            Submission(*cascade.header, b""),
            "misaddressed",
        ),
    ]
    for signer, receiver, topic, message, reason in attempts:
        assert rig.inject(receiver, topic, rig.sign(signer, message)) == ([reason], [])


def test_a_second_dispatch_for_a_slot_does_not_replace_the_first(rig):
    sent = decode(signed.split(rig.packets("dispatch")[0].payload).body, Dispatch)
    everyone = tuple(
        ((rig.programme.categories["deferrable"].clusters.slack_of + 1) << 16).tolist()
    )
    second = rig.sign("aggregator", replace(sent, commands={"deferrable": everyone}))
    assert rig.inject("home0000", rig.topics.local_dispatch("c00"), second)[0] == ["replayed"]
    assert rig.run()[0, 0] == 0


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"cluster": 10**6}, "malformed"),
        ({"category": "kettle"}, "malformed"),
        ({"slot": FIRST_SLOT + 3}, "stale"),
        ({"slot": 1}, "stale"),
        ({"kind": "departure"}, "misaddressed"),
    ],
)
def test_a_bad_event_is_refused_but_does_not_block_the_next(rig, fields, reason):
    counted, sent = report(rig, 1, arrival(1, **fields), arrival(2))
    assert (counted, len(sent)) == ([reason], 1)
    rig.run(2)
    assert rig.aggregator.totals["arrivals"] == 2


def test_one_request_adds_one_arrival_and_one_departure(rig):
    again = [
        arrival(1, seq=3 * 10**12 + n, kind=kind)
        for n, kind in enumerate(["arrival", "departure", "departure"])
    ]
    assert report(rig, 1, arrival(1), *again)[0] == ["replayed", "misaddressed"]
    rig.run(2)
    assert (rig.aggregator.totals["arrivals"], rig.aggregator.totals["departures"]) == (2, 1)


def test_a_home_is_held_to_its_packets_and_requests():
    rig = Rig(packets_per_slot=4, requests_per_day=3)
    outcomes = [report(rig, n, arrival(n, slot=FIRST_SLOT)) for n in range(1, 7)]
    assert [len(sent) for _, sent in outcomes] == [1, 1, 1, 1, 0, 0]
    assert [counted for counted, _ in outcomes] == [[]] * 3 + [["over_limit"]] * 3
    rig.run()
    assert rig.aggregator.totals["arrivals"] == 3


def test_replays_do_not_use_up_a_homes_allowance(rig):
    packet = rig.packets("up")[0]
    for _ in range(3 * rig.codebook.packets_per_slot):
        assert rig.inject("c00", packet.topic, packet.payload)[0] == ["replayed"]
    assert report(rig, 1, arrival(1))[0] == []


def test_a_failed_solve_is_not_broadcast_and_the_fallback_is_announced():
    class Broken:
        def decide(self, populations, outlook):
            raise ArithmeticError("no optimum")

    rig = Rig(scheduler=Broken())
    rig.plug(0)
    assert rig.run(6)[:, 0].sum() == 14.4
    assert body_of(rig.packets("dispatch")[0].payload)["fallback"] is True
    assert "no optimum" in rig.aggregator.rounds[FIRST_SLOT].fallback
