"""Backups of running nodes and of the authority, what `doctor` finds, and a collector's roll."""

import contextlib
import shutil
import zipfile

import pytest

from hushgrid.deploy.collector import CollectorService
from hushgrid.deploy.enrolment.register import read_register
from hushgrid.deploy.home.service import HomeService
from hushgrid.errors import InputError
from hushgrid.protocol.link import UP_BYTES
from hushgrid.runtime import errands, realtime, servers
from hushgrid.runtime.tasks import run_together
from tests.deploy.pilot import TOPICS, append, cli, run
from tests.support import program

CAR = {"power_w": [7200], "duration_s": [3600], "deadline_s": 0}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("hushgrid.runtime.store.PATIENCE_S", 0)
    monkeypatch.setattr(errands, "QUIET_S", 0.5)
    cli("init", tmp_path / "p", "--collectors", 3, "--homes", 7, "--port", servers.free_port())
    return tmp_path / "p"


def opened(kind, member):
    return contextlib.closing(kind(member / "node.toml"))


@contextlib.contextmanager
def backbone(folder, settings=""):
    config = folder / "brokers/backbone/mosquitto.conf"
    append(config, settings)
    port = read_register(folder).members["backbone"].address.port
    with servers.serving([program("mosquitto"), "-c", config], port, folder.with_name("log")):
        run("announce", folder)
        yield


def problems(member, status=1):
    found = cli("doctor", member, status=status)["checks"]
    return {e["check"]: e["detail"] for e in found if e["status"] in ("warning", "failed")}


def report_of(home):
    """Have a home report a car at its next cut-off. Returns that time, and the packet."""
    home.node.plug_in(home.runtime.clock(), "car", "deferrable", CAR)
    home.node.wake(now_ms := home.node.wake_at())
    [packet] = home.node.take_output()
    return now_ms, packet.topic, packet.payload


def test_a_running_collector_is_backed_up_and_comes_back_without_what_may_have_counted(folder):
    member, backup = folder / "nodes/c00", folder / "nodes/c00/copy.zip"
    with opened(CollectorService, member) as service:
        service.node.ledger.add(7, count=2)
        service.runtime.step()
        for _ in range(2):
            assert cli("backup", member, backup)["databases"] == 1
        with pytest.raises(InputError, match="stop it before you restore"):
            cli("restore", backup, member)
    assert backup.stat().st_mode & 0o077 == 0
    assert not [name for name in zipfile.ZipFile(backup).namelist() if "state.db" in name]
    for place in (member, folder.with_name("elsewhere") / "c00"):
        assert cli("restore", backup, place)["lost"]["c00"][0].startswith("2 events")
        with opened(CollectorService, place) as service:
            assert (service.node.ledger.outstanding, service.node.ledger.abandoned) == (0, 2)
            service.node.ledger.add(7)
            service.runtime.step()
        with opened(CollectorService, place) as service:
            assert service.node.ledger.outstanding == 1
    assert (member / "state.db.before-restore").exists()


def test_a_collector_whose_database_was_deleted_behaves_as_restored(folder):
    member = folder / "nodes/c00"
    for is_lost in (False, True):
        with opened(CollectorService, member) as service:
            slot = service.node.programme.codebook.round_slot(service.runtime.clock())
            service.node.ledger.add(7, slot - 1)
            assert service.node.ledger.abandoned == is_lost
        (member / "state.db").unlink()


def test_a_wrong_backup_or_place_changes_nothing(folder, tmp_path):
    member, good = folder / "nodes/c00", tmp_path / "good.zip"
    with opened(CollectorService, member):
        cli("backup", member, good)
    entries = {name: zipfile.ZipFile(good).read(name) for name in zipfile.ZipFile(good).namelist()}

    def altered(**changes):
        with zipfile.ZipFile(path := tmp_path / f"{len(list(tmp_path.iterdir()))}", "w") as archive:
            for name, data in (entries | changes).items():
                archive.writestr(name, data)
        return path

    (cut := tmp_path / "cut").write_bytes(good.read_bytes()[:-200])
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    manifest = '{"format": %d, "kind": "node", "made_s": %d}'
    for cause, *words in [
        ("damaged", "restore", cut, member),
        ("No such file", "restore", tmp_path / "none", member),
        ("not a database", "restore", altered(**{"databases/./db": b"#" * 4096}), member),
        ("outside the folder", "restore", altered(**{"files/../x": b""}), member),
        ("upgrade Hushgrid", "restore", altered(**{"backup.json": manifest % (2, 0)}), member),
        ("set the clock", "restore", altered(**{"backup.json": manifest % (1, 2**34)}), member),
        ("another member's", "restore", good, folder / "nodes/c01"),
        ("its kind is programme", "restore", good, folder),
        ("is no backup", "backup", member, member / "keys.json"),
        ("is not the folder of", "backup", tmp_path, good),
    ]:
        with pytest.raises(InputError, match=cause):
            cli(*words)
    assert {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()} == before


def test_a_restored_authority_names_what_it_lost_and_outranks_its_lost_rosters(folder, tmp_path):
    cli("backup", folder / "authority", tmp_path / "backup")
    with backbone(folder):
        cli("keygen", tmp_path / "c09", "--role", "collector")
        cli("enrol", folder, tmp_path / "c09/request.json")
        cli("revoke", folder, "home0003")
        lost = read_register(folder).roster().roster
        shutil.rmtree(folder / "authority")
        assert cli("restore", tmp_path / "backup", folder / "authority")["lost"]["authority"] == [
            "The backbone lists, and the register lacks: c09.",
            "The register has, and the backbone does not list: home0003.",
        ]
        assert cli("revoke", folder, "home0003")["announced"]
    read_register(folder).roster().roster.check_successor(lost, lost)


def test_doctor_finds_a_packet_limit_and_a_denied_subscription(folder):
    acl, member = folder / "brokers/backbone/acl", folder / "nodes/c00"
    acl.write_text(acl.read_text().replace(f"topic read {TOPICS.enrolment('c00')}\n", ""))
    config = folder / "brokers/backbone/mosquitto.conf"
    config.write_text(config.read_text().replace("16777216", "17000"))
    assert problems(member).keys() == {"broker"}
    port = read_register(folder).members["backbone"].address.port
    with servers.serving([program("mosquitto"), "-c", config], port, folder.with_name("log")):
        run("announce", folder)
        found = problems(member)
        assert found.keys() == {"subscriptions", "packet limit"}
        assert "enrolment/c00" in found["subscriptions"] and "must carry" in found["packet limit"]
        assert problems(folder / "brokers/backbone").keys() == {"packet limit"}


def test_doctor_passes_a_sound_programme_and_finds_permissions_clock_and_database(folder):
    member = folder / "nodes/c00"
    with backbone(folder):
        assert not problems(folder, 0) and not problems(member, 0)
        with opened(CollectorService, member) as service:
            service.node.follow_clock(service.runtime.clock() + 86_400_000)
            service._store.save(service.node.state.take_changes())
        assert "further than the clock" in problems(member, 0)["clock"]
        (member / "tls-local.pem").chmod(0o644)
        (member / "state.db").write_bytes((member / "state.db").read_bytes()[:8192] + b"#" * 8192)
        assert problems(member).keys() == {"permissions", "database"}


def test_a_node_to_which_the_broker_delivers_nothing_says_so_through_doctor(folder, monkeypatch):
    monkeypatch.setattr(realtime, "DEAF_AFTER_S", 0)
    member = folder / "nodes/home0000"
    # Its collector has never run, so there is no roster on the homes' topic.
    with backbone(folder), opened(HomeService, member) as service:

        async def noted():
            while "no roster" not in str(service.node.state.fields.get("warnings")):
                await service._home.changed()
            service.runtime.step()

        errands.run(run_together(service._work(), noted(), race=True))
        assert "delivered no roster" in problems(member)["broker"]


def test_a_collectors_operator_sees_which_homes_are_silent_or_refused_and_why(folder):
    member = folder / "nodes/c00"
    with opened(CollectorService, member) as service:
        with opened(HomeService, folder / "nodes/home0000") as home:
            now_ms, *packet = report_of(home)
        service.node.receive(now_ms, *packet)
        service.node.receive(now_ms, TOPICS.up("c00", "home0003"), b"\1" * UP_BYTES)
        service._store.save(service.node.state.take_changes())
        homes = cli("homes", member)["homes"]
    assert [each["status"] for each in homes.values()] == ["heard", "refused", "silent"]
    assert "does not open" in homes["home0003"]["why"] and homes["home0000"]["last_heard"]
    with pytest.raises(InputError, match="for the role hems, not collector"):
        cli("homes", folder / "nodes/home0000")
