"""The codebook that `init` writes, and moving to another without enrolling again."""

import contextlib
import time
import zipfile

import numpy as np
import pytest

from hushgrid.deploy import limits
from hushgrid.deploy.collector import CollectorService
from hushgrid.deploy.enrolment.register import read_register
from hushgrid.deploy.home.service import HomeService
from hushgrid.errors import InputError
from hushgrid.model.categories import CATEGORIES
from hushgrid.runtime import servers
from tests.deploy.pilot import cli, grant_of, rejoin, run
from tests.rig import Rig

DISHWASHER = {"power_w": [2000], "duration_s": [5400], "deadline_s": 0}


def found(folder, *options):
    return run("init", folder, "--homes", 1, "--port", servers.free_port(), *options).stdout


def test_the_manuals_dishwasher_is_planned_as_a_dishwasher(tmp_path):
    found(tmp_path)
    category = grant_of(tmp_path / "nodes/home0000").programme().categories["deferrable"]
    car = DISHWASHER | {"power_w": [7200]}
    clusters, _ = category.fleet([DISHWASHER, car], np.array([5, 5])).report(5)
    planned_kw = category.clusters.pulse_kw[category.clusters.pulse_of[clusters]]
    assert planned_kw[0][:7].tolist() == [2] * 6 + [0]
    assert planned_kw[1].max() == pytest.approx(7.2)


def test_init_says_when_dp_is_needed(tmp_path):
    assert "you need --privacy dp" in found(tmp_path / "sum")
    assert "you need" not in found(tmp_path / "dp", "--privacy", "dp")


def test_a_running_collector_takes_edition_2_and_no_way_leads_back(tmp_path):
    folder, rules = tmp_path / "p", tmp_path / "rules.toml"
    rules.write_text("backbone = 1\ncover = true")
    assert "--backbone 2" in found(folder, "--codebook", rules)
    assert cli("amend", folder, "--backbone", 2)["changed"] == ["backbone", "dishonest"]
    moved = read_register(folder).roster()
    with contextlib.closing(CollectorService(folder / "nodes/c00/node.toml")) as service:
        service.node.receive(service.runtime.clock(), moved.topics.roster, moved.packet)
        assert service.node.programme.codebook.edition == 2
    rules.write_text("cover = false")
    for cause, *options in [
        ("dishonest", "--backbone", 1, "--successor"),
        ("less privacy", "--codebook", rules, "--successor"),
        ("categories is fixed.*--successor", "--category", "battery"),
        ("the codebook already", "--backbone", 2),
    ]:
        with pytest.raises(InputError, match=cause):
            cli("amend", folder, *options)
    assert read_register(folder).roster().packet == moved.packet


def test_a_home_moves_to_a_successor_by_post_once_its_job_has_ended(tmp_path):
    found(tmp_path)
    home = tmp_path / "nodes/home0000"
    with contextlib.closing(HomeService(home / "node.toml")) as service:
        job = DISHWASHER | {"deadline_s": int(time.time()) + 36_000}
        service.node.plug_in(service.runtime.clock(), "dishes", "deferrable", job)
        result = cli("amend", tmp_path, "--category", "battery", "--successor")
        assert (result["programme"], result["changed"]) == ("pilot-v2", ["categories"])
        posts = read_register(tmp_path).posts(to_brokers=False)["backbone"]
        [service.runtime.post] = [e.payload for e in posts if e.topic == service.grant.post_topic]
        service._install_post()
        assert "battery" not in grant_of(home).programme().categories
        assert any("has a successor" in each for each in service.snapshot().warnings)
        service.node.unplug(service.runtime.clock(), "dishes")
        service._install_post()
        assert "battery" in grant_of(home).programme().categories


def test_a_home_that_is_moved_by_hand_keeps_its_requests_and_sets_its_database_aside(tmp_path):
    found(tmp_path)
    home = tmp_path / "nodes/home0000"
    with contextlib.closing(HomeService(home / "node.toml")) as service:
        service.node.plug_in(service.runtime.clock(), "dishes", "deferrable", DISHWASHER)
        service.runtime.step()
    cli("amend", tmp_path, "--category", "battery", "--successor")
    assert rejoin(tmp_path, home)["programme"] == "pilot-v2"
    with contextlib.closing(HomeService(home / "node.toml")) as service:
        assert service.node.status("dishes").active
    assert (home / "state.db.of-pilot").exists()


def test_new_rates_keep_a_collectors_histories_and_new_periods_are_refused(tmp_path):
    folder, rules = tmp_path / "p", tmp_path / "rules.toml"
    table = "origin_slot = 0\nperiod_slots = 96\ncredit_cents = 5\npenalty_cents = 9"
    rules.write_text(f"[verification]\n{table}")
    found(folder, "--codebook", rules)
    member = folder / "nodes/c00"
    with contextlib.closing(CollectorService(member / "node.toml")) as service:
        service.node.verifier.import_history("home0000", [7], np.ones((1, 96)))
        service._store.save(service.node.state.take_changes())
    rules.write_text("[verification]\nperiod_slots = 48")
    with pytest.raises(InputError, match="periods cannot change"):
        cli("amend", folder, "--codebook", rules, "--successor")
    rules.write_text("[verification]\ncredit_cents = 8")
    cli("amend", folder, "--codebook", rules, "--successor")
    rejoin(folder, member)
    with contextlib.closing(CollectorService(member / "node.toml")) as service:
        assert service.node.programme.codebook.verification.credit_cents == 8
        assert service.node.verifier._history_of("home0000")[0] == [7]
    cli("backup", member, tmp_path / "backup")
    assert "files/state.db.of-pilot" in zipfile.ZipFile(tmp_path / "backup").namelist()


@pytest.mark.parametrize("category", CATEGORIES)
def test_the_stated_packet_limits_hold_for_what_is_sent(category):
    rig = Rig(homes=1, collectors=3, categories=[category])
    rig.run()
    sizes = {True: [], False: []}
    for _, _, each in rig.sent:
        sizes["/n/" in each.topic].append(len(each.topic) + len(each.payload) + 9)
    assert rig.packets("release") and rig.packets("dispatch")
    assert max(sizes[True]) <= limits.local_packet_bytes(rig.programme)
    assert max(sizes[False]) <= limits.packet_bytes(rig.programme)
