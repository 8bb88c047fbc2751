"""Wrong clocks, old copies and lost databases: a node heals, and does nothing twice."""

import os
from collections import Counter, defaultdict

import numpy as np
import pytest

from hushgrid.nodes.aggregator import Aggregator
from hushgrid.nodes.collector.reports import BEHIND
from hushgrid.nodes.hems import Hems
from hushgrid.nodes.hems.outbox import Outbox
from hushgrid.nodes.state import Change
from hushgrid.protocol import signed
from hushgrid.protocol.keys import Identity
from hushgrid.runtime.clock import PROBATION_MS, SteadyClock
from hushgrid.testbed.network.faults import Faults, Injector
from tests.rig import FIRST_SLOT, Rig, body_of

YEAR_SLOTS = 365 * 24
STORMS = 100 if os.environ.get("HUSHGRID_SOAK") else 2
EDITIONS = pytest.mark.parametrize("edition", [1, 2])


def set_clocks(rig, slots, *names):
    for name in names or rig.driver.members:
        rig.member(name).skew_ms = slots * rig.codebook.slot_ms
        rig.driver.collect(rig.member(name))


def arrivals(rig):
    return rig.aggregator.totals["arrivals"]


def replay(rig, packets):
    for each in packets:
        rig.driver.send(each)
    rig.driver.run_until(rig.driver.now_ms)


def assert_nothing_is_signed_two_ways(rig):
    said = defaultdict(set)
    for _, sender, publish in rig.sent:
        if "/n/" not in publish.topic and signed.split(publish.payload).signer == sender:
            body = body_of(publish.payload)
            if body["type"] in ("dispatch", "vote"):
                said[sender, body["type"], body["slot"]].add(publish.payload)
            elif body["type"] in ("outcome", "release"):
                said[sender, body["slot"], body["attempt"]].add(body["members"])
            elif body["type"] in ("submission", "batch"):
                said[sender, body["type"], body["slot"], body["attempt"]].add(publish.payload)
    assert said and not [key for key, versions in said.items() if len(versions) > 1]


@EDITIONS
@pytest.mark.parametrize("name", ["aggregator", "c00", "home0000"])
def test_a_node_whose_clock_was_a_year_ahead_is_heard_again(name, edition):
    rig = Rig(homes=1, collectors=4, cover=True, backbone=edition)
    rig.run(2)
    set_clocks(rig, YEAR_SLOTS, name)
    rig.run()
    rig.member(name).skew_ms = 0
    rig.driver.restart(rig.member(name))
    rig.plug(0)
    rig.run(2)
    assert (arrivals(rig), rig.outstanding) == (1, 0)
    assert rig.member("c00").node.relayed_slot == rig.slot - 1
    assert not rig.member(name).node.clock_warning(rig.driver.now_ms)


@pytest.mark.parametrize("name", ["aggregator", "c00"])
def test_a_database_that_the_first_release_left_a_year_ahead_heals_too(name):
    rig = Rig(homes=1, collectors=4, backbone=1)
    rig.run(2)
    set_clocks(rig, YEAR_SLOTS, name)
    rig.run()
    member = rig.member(name)
    member.store.save(Change("vars", key, None) for key in ("spans", "present_slot"))
    member.skew_ms = 0
    rig.driver.restart(member)
    rig.plug(0)
    rig.run(2)
    assert arrivals(rig) == 1


@EDITIONS
@pytest.mark.parametrize("pruned", [False, True])
def test_slots_that_all_went_through_early_are_sat_out_when_they_come(edition, pruned):
    rig = Rig(homes=1, collectors=3, backbone=edition)
    rig.run(2)
    set_clocks(rig, 6)
    rig.run(2)
    early = [publish for _, _, publish in rig.sent]
    if pruned:
        set_clocks(rig, YEAR_SLOTS)
        rig.run()
    set_clocks(rig, 0)
    rig.plug(0)
    warned, collector = False, rig.member("c00").node
    for _ in range(8):
        rig.driver.run_until(rig.codebook.attempt_ms(rig.slot, 0) - 1)
        replay(rig, early)
        warned |= "is silent until" in (collector.clock_warning(rig.driver.now_ms) or "")
        rig.run()
    rig.plug(0)
    rig.run(2)
    assert warned and arrivals(rig) == 2
    assert_nothing_is_signed_two_ways(rig)


@EDITIONS
def test_clocks_that_go_back_over_served_slots_wait_and_warn_and_take_no_replay(edition):
    rig = Rig(homes=1, collectors=3, backbone=edition)
    rig.plug(0)
    rig.run(4)
    served = [publish for _, _, publish in rig.sent]
    set_clocks(rig, -4)
    for _ in range(2):
        rig.driver.run_until(rig.codebook.attempt_ms(rig.slot, 0))
        replay(rig, served)
        assert "silent until" in rig.member("c00").node.clock_warning(
            rig.driver.clock(rig.homes[0])
        )
        rig.run()
    set_clocks(rig, 0)
    rig.run(2)
    assert arrivals(rig) == 1 and rig.aggregator.dispatched_slot == rig.slot - 1
    assert_nothing_is_signed_two_ways(rig)


def test_the_counts_of_slots_that_the_aggregator_sits_out_come_late():
    rig = Rig(homes=1, collectors=3, backbone=2)
    rig.run()
    set_clocks(rig, 4, "aggregator")
    rig.run()
    set_clocks(rig, 0, "aggregator")
    rig.run(3)
    rig.plug(0)
    rig.run()
    assert arrivals(rig) == 0
    rig.run(2)
    assert arrivals(rig) == 1


def test_a_mix_that_called_a_missed_attempt_void_does_not_take_it_when_its_clock_goes_back():
    rig = Rig(homes=1, collectors=4, backbone=2)
    rig.run()
    slot, count = rig.slot, len(rig.sent)
    mix = rig.member(rig.programme.roster.route(slot, 0)[1].name)
    mix.running = False
    rig.run(2)
    [batch] = [
        publish
        for _, _, publish in rig.sent[count:]
        if "/inbox/" in publish.topic
        and {"type": "batch", "slot": slot, "attempt": 0}.items()
        <= body_of(publish.payload).items()
    ]
    rig.driver.restart(mix)
    rig.run(2)
    # Another collector asks, as one that was cut off would.
    asker = rig.member(rig.programme.roster.route(slot, 0)[0].name)
    asker.node.editions[2].mix.inquire((slot, 1, 0), [mix.node.name])
    rig.driver.collect(asker)
    rig.driver.run_until(rig.driver.now_ms)
    mix.skew_ms = rig.codebook.attempt_ms(slot, 0) - rig.driver.now_ms
    assert rig.inject(mix.node.name, batch.topic, batch.payload) == (["replayed"], [])


@pytest.mark.parametrize("names", [["home0000"], []], ids=["alone", "with all"])
def test_a_request_that_ran_ahead_is_made_anew_once_a_dispatch_confirms_the_time(names):
    rig = Rig(homes=1, collectors=3)
    rig.plug(0, hours=2, slack=10)
    rig.run()
    set_clocks(rig, 6, *names)
    rig.run()
    rig.act(0, "wake")
    set_clocks(rig, 0, *names)
    assert "gone back" in rig.homes[0].node.clock_warning(rig.driver.now_ms)
    assert rig.run(10).sum() == pytest.approx(14.4)
    assert (arrivals(rig), rig.aggregator.totals["departures"]) == (2, 1)
    assert not rig.homes[0].node.clock_warning(rig.driver.now_ms)


def test_a_request_that_slept_through_a_jump_is_left_as_it_was():
    rig = Rig(homes=1, collectors=3)
    rig.plug(0, hours=2, slack=10)
    rig.run()
    set_clocks(rig, 6, "home0000")
    rig.run()
    set_clocks(rig, 0, "home0000")
    assert rig.run(10).sum() == pytest.approx(14.4)
    assert (arrivals(rig), rig.aggregator.totals["departures"]) == (1, 0)


def ran_ahead_and_lost_its_database(rig):
    """Returns the reports that it sent before."""
    home = rig.homes[0]
    empty = rig.driver.back_up(home)
    rig.plug(0, hours=1, slack=0)
    rig.run(3)
    set_clocks(rig, 24, "home0000")
    rig.act(
        0, "plug_in", "other", "deferrable", {"power_w": [9], "duration_s": [9], "deadline_s": 0}
    )
    rig.run()
    home.skew_ms = 0
    empty.copy_to(home.store)
    rig.driver.restart(home)
    return rig.packets("up")


@pytest.mark.parametrize("cover", [False, True])
def test_a_home_below_its_old_numbers_is_told_them_and_old_reports_stay_out(cover):
    rig = Rig(homes=1, collectors=3, cover=cover)
    old = ran_ahead_and_lost_its_database(rig)
    rig.plug(0)
    rig.run(2)
    replay(rig, old)
    rig.run()
    assert (arrivals(rig), rig.outstanding) == (2, 0)
    assert rig.homes[0].node.overtaken_ms
    assert rig.member("c00").node.reports.refusals["home0000"].cause == BEHIND


def test_a_home_that_ignores_the_hint_is_heard_again_under_new_keys(monkeypatch):
    monkeypatch.setattr(Outbox, "overtake", lambda *_: False)
    rig = Rig(homes=1, collectors=3)
    old, new = ran_ahead_and_lost_its_database(rig), Identity()
    rig.plug(0)
    rig.run()
    assert arrivals(rig) == 1
    keys = [rig.nodes.identities["home0000"].link_key, new.link_key]
    rig.driver.send(rig.nodes.authority.enrol(2, "c00", {"home0000": keys}))
    rig.homes[0].node.set_identities([new])
    rig.run(2)
    for packet in old:
        assert rig.inject("c00", packet.topic, packet.payload)[0] == ["replayed"]
    rig.plug(0, appliance="van")
    rig.run(2)
    assert (arrivals(rig), rig.outstanding) == (3, 0)


def test_an_event_that_a_cloned_home_has_passed_is_not_lost():
    rig = Rig(homes=1, collectors=3)
    keys, home = [rig.nodes.identities["home0000"]], rig.homes[0]
    clone = Hems("home0000", keys, rig.programme, collector="c00")
    home.online = False
    rig.plug(0)
    rig.run()
    job = {"power_w": [2000], "duration_s": [3600], "deadline_s": 0}
    clone.plug_in(rig.driver.now_ms, "dishes", "deferrable", job)
    rig.driver.run_until(clone.wake_at())
    clone.wake(rig.driver.now_ms)
    replay(rig, clone.take_output())
    home.online = True
    rig.run(3)
    assert (arrivals(rig), rig.outstanding) == (2, 0) and home.node.overtaken_ms


@EDITIONS
@pytest.mark.parametrize("name", ["aggregator", "c00", "home0000"])
def test_a_restored_node_counts_nothing_twice_even_if_all_is_replayed(name, edition):
    rig = Rig(homes=1, collectors=4, backbone=edition)
    rig.run()
    rig.plug(0)
    # The collector has the event and has not tallied it; the home has yet to hear so.
    rig.network.lose = lambda _, kind, __: kind == "down"
    rig.driver.run_until(rig.codebook.attempt_ms(rig.slot, 0) - 1)
    backup = rig.driver.back_up(rig.member(name))
    rig.network.lose = lambda _, kind, __: name == "aggregator" and kind == "receipts"
    rig.run()
    rig.plug(0, appliance="van")
    rig.run()
    assert arrivals(rig) == 2
    rig.network.lose = None
    rig.driver.restart(rig.member(name), backup)
    replay(rig, rig.packets("up"))
    rig.run(3)
    assert arrivals(rig) == (0 if name == "aggregator" else 2)
    rig.plug(0, appliance="bike")
    rig.run()
    assert arrivals(rig) == (1 if name == "aggregator" else 3)
    assert_nothing_is_signed_two_ways(rig)


def test_a_collector_blames_its_clock_for_two_late_dispatches_but_not_for_an_outage():
    rig = Rig(homes=1, collectors=4)
    collector = rig.member("c00")
    rig.run()
    collector.online = False
    rig.run()
    rig.driver.run_until(rig.driver.now_ms + 600_000)
    collector.online = True
    rig.driver.reconnect(collector)
    assert collector.node.rejects["stale"] and collector.node.clock_error_ms == 0
    rig.run()
    collector.skew_ms = 600_000
    rig.run(2)
    assert collector.node.clock_error_ms > 400_000


def test_a_reading_that_is_wrong_for_a_moment_never_reaches_a_node():
    now = {"wall": 10**12, "monotonic": 50}
    clock = SteadyClock(lambda: now["wall"] + now["monotonic"], lambda: now["monotonic"])

    def read(offset_ms, after_ms):
        now["wall"], now["monotonic"] = 10**12 + offset_ms, now["monotonic"] + after_ms
        return clock() - now["monotonic"] - 10**12

    assert [read(300, 1000), read(10**9, 1000), read(300, 1000)] == [300] * 3
    assert [read(10**9, 10**6), read(10**9, PROBATION_MS - 1), read(10**9, 1)] == [300, 300, 10**9]


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(STORMS))
def test_a_storm_with_restores_and_clock_jumps_doubles_nothing_and_passes(seed, monkeypatch):
    rng, slots = np.random.default_rng(seed), 20
    rig = Rig(homes=6, collectors=4, backbone=1 + (seed % 3 > 0), cover=seed % 4 == 0)
    jump = rng.choice([8, 40, YEAR_SLOTS])
    faults = Faults(
        loss=0.05, delay=0.1, crashes=1, restores=2, clock_jumps=1.5, max_jump_slots=jump
    )
    span = range(FIRST_SLOT, FIRST_SLOT + slots)
    injector = Injector(faults, rig.driver, rig.codebook, span, seed)
    made, totals, add, count = {}, {}, Outbox.add, Aggregator._count

    def watched_add(self, now_ms, fields):
        if fields["kind"] == "arrival":
            made[fields["id"]] = fields["cluster"]
        add(self, now_ms, fields)

    def watched_count(self, slot, total, *more):
        # Every total that was ever opened, also by an aggregator whose database is gone.
        totals[slot, tuple(total.receipts)] = total.cells
        return count(self, slot, total, *more)

    monkeypatch.setattr(Outbox, "add", watched_add)
    monkeypatch.setattr(Aggregator, "_count", watched_count)
    for step in range(slots):
        if step < 12:
            rig.plug(step % 6, 1 + step % 4, 2 * (step // 4), appliance=f"car{step}")
        history = [publish for _, _, publish in rig.sent]
        rig.driver.run_until(rig.codebook.attempt_ms(rig.slot, 0))
        replay(rig, [history[each] for each in rng.integers(len(history), size=20)])
        rig.run()
    for hours in (6, 8):
        rig.plug(0, hours, slack=0, appliance=f"last{hours}")
        rig.run(5)
    counted = sum(totals.values())[rig.programme.layout.sections["deferrable"].arrivals]
    # In edition 1, the counts of a slot that the aggregator sits out are lost.
    assert counted[[*made.values()][-2:]].sum() >= rig.codebook.edition
    assert Counter(dict(enumerate(counted.tolist()))) <= Counter(made.values())
    assert injector.injected["restore"] + injector.injected["jump"]
    assert_nothing_is_signed_two_ways(rig)
    rig.driver.close()
