"""The folder that `init` makes, enrolment without a broker, and files that are wrong."""

import json
import shutil
import socket
import time

import pytest

from hushgrid.deploy import feeds, mosquitto
from hushgrid.deploy.collector import CollectorService
from hushgrid.deploy.config import read_config
from hushgrid.deploy.home.service import HomeService
from hushgrid.errors import InputError
from hushgrid.runtime import servers
from tests.deploy.pilot import cli
from tests.support import hushgrid, program


@pytest.fixture
def folder(tmp_path):
    cli("init", tmp_path / "p", "--port", servers.free_port())
    return tmp_path / "p"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_init_needs_no_option_keeps_secrets_private_and_never_overwrites(tmp_path):
    cli("init", tmp_path)
    before = contents(tmp_path)
    secret = [path for path, data in before.items() if b"PRIVATE" in data or b'"seeds"' in data]
    assert len(secret) == 2 * 11 + 4
    assert {path.stat().st_mode & 0o777 for path in secret} == {0o600}
    keys = json.loads(before[tmp_path / "nodes/c00/keys.json"])
    assert keys["format"] == 1 and len(bytes.fromhex(*keys["seeds"])) == 32
    with pytest.raises(InputError, match="not an empty folder"):
        cli("init", tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--collectors", 2], "at least 3 collectors"),
        (["--name", "a/#"], "--name"),
        (["--category", "toaster"], "unknown category"),
        (["--host", "a\nallow_anonymous true"], "host must be"),
    ],
)
def test_a_refused_init_leaves_nothing(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        cli("init", tmp_path / "p", *options)
    assert not list(tmp_path.iterdir())


def test_nothing_private_is_in_a_request_or_reaches_the_authority(folder, tmp_path):
    home = tmp_path / "elm"
    cli("keygen", home)
    result = cli("enrol", folder, home / "request.json", "--collector", "c01")
    assert not result["announced"]
    assert (
        cli("join", home, home / "grant.json")["authority"] == result["fingerprints"]["authority"]
    )
    (seed,) = json.loads((home / "keys.json").read_text())["seeds"]
    tls_key = (home / "tls.pem").read_text().partition("PRIVATE KEY-----")[2].split()[1]
    outside = b"".join([*contents(folder).values(), (home / "request.json").read_bytes()])
    assert not any(
        each in outside for each in (seed.encode(), bytes.fromhex(seed), tls_key.encode())
    )
    assert cli("members", folder)["members"]["elm"]["at"] == "c01"


def test_refused_changes_leave_the_programme_as_it_was(folder, tmp_path):
    cli("revoke", folder, "c03")
    cli("keygen", tmp_path / "home0000")
    cli("keygen", tmp_path / "new", "--role", "collector")
    taken, new = tmp_path / "home0000/request.json", tmp_path / "new/request.json"
    weak = tmp_path / "weak.json"
    weak.write_text(json.dumps(json.loads(new.read_text()) | {"link_key": "00" * 32}))
    before = cli("members", folder)
    assert "home0003" not in before["members"]
    for cause, *words in [
        ("other keys", "enrol", folder, taken, "--collector", "c00"),
        ("needs --collector", "enrol", folder, taken),
        ("not for the role collector", "enrol", folder, new, "--collector", "c00"),
        ("no broker", "enrol", folder, new, "--broker", "c00"),
        ("unusable key", "enrol", folder, weak),
        ("at least 3 collectors", "revoke", folder, "c00"),
        ("needs its aggregator", "revoke", folder, "aggregator"),
        ("no member", "revoke", folder, "nobody"),
        ("holds keys already", "keygen", tmp_path / "new"),
        ("holds no programme", "revoke", tmp_path, "c00"),
    ]:
        with pytest.raises(InputError, match=cause):
            cli(*words)
    assert cli("members", folder) == before


def test_a_member_takes_no_grant_from_another_authority(folder, tmp_path):
    cli("init", tmp_path / "other", "--homes", 0, "--port", servers.free_port())
    home = folder / "nodes/home0000"
    cli("enrol", tmp_path / "other", home / "request.json", "--collector", "c00")
    with pytest.raises(InputError, match="another authority"):
        cli("join", home, home / "grant.json")
    with pytest.raises(InputError, match="not for any key"):
        cli("join", folder / "nodes/home0001", home / "grant.json")


def test_a_broker_enrols_like_any_member_and_holds_only_its_neighbourhood(folder, tmp_path):
    port = servers.free_port()
    for name, role, *options in [
        ("north", "broker", "--host", "127.0.0.1", "--port", port),
        ("c09", "collector", "--broker", "north"),
        ("elm", "hems", "--collector", "c09"),
    ]:
        cli("keygen", tmp_path / name, "--role", role)
        cli("enrol", folder, tmp_path / name / "request.json", *options)
        cli("join", tmp_path / name, tmp_path / name / "grant.json")
    assert read_config(tmp_path / "elm/node.toml").broker.url == f"mqtts://127.0.0.1:{port}"
    assert (folder / "brokers/north/acl").read_text().count("\nuser ") == 4
    assert "elm" not in (folder / "brokers/backbone/acl").read_text()
    moved = shutil.move(tmp_path / "north", tmp_path / "moved") / "mosquitto.conf"
    assert mosquitto.prepare(moved) == port
    with servers.serving([program("mosquitto"), "-c", moved], port, tmp_path / "log") as broker:
        assert broker.poll() is None


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format = 1", "format = 2", "upgrade Hushgrid"),
        ("sample_car", "sample_cra", "did you mean sample_car"),
        ("mqtts://", "mqtts://me:hunter2@", "broker.url must hold no credentials"),
        ("[broker]", '[broker]\npassword = "hunter2"', "broker.password is an unknown key"),
        ("[broker]", '[broker]\nusername_env = "HUSHGRID_UNSET"', "HUSHGRID_UNSET is not set"),
        ('"tls.pem"', '"keys.json"', "keys.json: unusable for TLS"),
        ('"keys.json"', '"../c00/keys.json"', "not the keys of home0000"),
        ('"state.db"', '"ca.pem"', "cannot use this database"),
        ('"state.db"', "5", "state must be a path"),
        ('role = "hems"', "role = ", "not valid TOML"),
    ],
)
def test_a_bad_configuration_is_named_and_no_secret_is_quoted(folder, old, new, cause):
    config = folder / "nodes/home0000/node.toml"
    config.write_text(config.read_text().replace(old, new))
    with pytest.raises(InputError, match=cause) as error:
        HomeService(config)
    assert "hunter2" not in str(error.value)


def test_keys_that_others_can_read_are_refused(folder):
    (folder / "nodes/c00/keys.json").chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        CollectorService(folder / "nodes/c00/node.toml")


def test_a_wrong_clock_is_a_warning(folder):
    service = CollectorService(folder / "nodes/c00/node.toml")
    assert not any("clock" in each for each in service.snapshot().warnings)
    service.node.clock_error_ms = -6000
    assert any("clock seems behind" in each for each in service.snapshot().warnings)


def test_up_refuses_a_port_that_is_taken(folder):
    program("mosquitto")
    port = mosquitto.prepare(folder / "brokers/backbone/mosquitto.conf")
    with socket.create_server(("127.0.0.1", port)):
        result = hushgrid("up", folder)
    assert result.returncode == 2 and f"port {port} is in use" in result.stderr


def test_a_feed_waits_for_a_file_to_settle_and_prefers_the_latest(tmp_path, monkeypatch):
    hour = int(time.time()) // 3600

    def write(name, price, hours):
        times = (time.strftime("%Y-%m-%dT%H:00Z", time.gmtime(3600 * (hour + n))) for n in hours)
        (tmp_path / name).write_text("time,price\n" + "".join(f"{t},{price}\n" for t in times))

    feed = feeds.Feed("prices", tmp_path, {"unit": "EUR/MWh"}, tmp_path / "node.toml")
    write("b.csv", 10, range(4))
    assert not feed.refresh()
    monkeypatch.setattr(feeds, "SETTLE_S", 0)
    assert feed.refresh() and not feed.refresh()
    write("a.csv", 20, range(2, 5))
    write("c.csv.part", 30, range(5))
    assert feed.refresh()
    (tmp_path / "b.csv").write_text("time,pri")
    (tmp_path / "d.csv").write_bytes(b"PK\x03\x04 half a workbook")
    feed.refresh()
    assert feed.refused == 2
    values = feed.values(range(hour + 2, hour + 9), 3600)
    assert values == dict.fromkeys(range(hour + 2, hour + 5), 20)
    assert feed.values(range(hour, hour + 1), 3600) == {hour: 10}
