"""The generated Mosquitto configuration, judged only by what is and is not delivered."""

import contextlib
import os
import pwd
import signal

import pytest

from hushgrid.deploy import files, mosquitto
from hushgrid.deploy.broker import Mosquitto
from hushgrid.deploy.config import read_config
from hushgrid.errors import InputError
from hushgrid.runtime import errands, servers
from tests.deploy.pilot import TOPICS as T
from tests.deploy.pilot import Client, cli, rejoin, until
from tests.support import program

LOGINS = {
    "authority": ("authority", "tls.pem"),
    "aggregator": ("nodes/aggregator", "tls.pem"),
    "c00": ("nodes/c00", "tls.pem"),
    "c00 local": ("nodes/c00", "tls-local.pem"),
    "c01": ("nodes/c01", "tls.pem"),
    "c01 local": ("nodes/c01", "tls-local.pem"),
    "home": ("nodes/home0000", "tls.pem"),
    "neighbour": ("nodes/home0003", "tls.pem"),
    "stranger": ("nodes/home0001", "tls.pem"),
}
COLLECTORS = {"c00", "c01"}
# For each topic: who may write it, and who may read it.
RIGHTS = {
    T.roster: ({"authority"}, {"authority", "aggregator", *COLLECTORS}),
    T.enrolment("c00"): ({"authority"}, {"authority", "c00"}),
    T.probe("c00"): ({"c00"}, {"c00"}),
    T.post("00" * 32): ({"authority"}, {"authority"}),
    T.aggregator: (COLLECTORS, {"aggregator"}),
    T.dispatch: ({"aggregator"}, COLLECTORS),
    T.receipts: ({"aggregator"}, COLLECTORS),
    T.inbox("c00"): ({"aggregator", *COLLECTORS}, {"c00"}),
    T.local_roster("c00"): ({"c00 local"}, {"home", "neighbour"}),
    T.local_dispatch("c00"): ({"c00 local"}, {"home", "neighbour"}),
    T.up("c00", "home0000"): ({"home"}, {"c00 local"}),
    T.up("c00", "home0003"): ({"neighbour"}, {"c00 local"}),
    T.meter("c00", "home0000"): ({"home"}, {"c00 local"}),
    T.down("c00", "home0000"): ({"c00 local"}, {"home"}),
    T.up("c01", "home0001"): ({"stranger"}, {"c01 local"}),
    T.up("c01", "home0000"): (set(), set()),
    T.down("c01", "home0001"): ({"c01 local"}, {"stranger"}),
    "elsewhere": (set(), set()),
}


class Broker(contextlib.ExitStack):
    def __init__(self, tmp_path):
        super().__init__()
        self.folder, self.port = tmp_path / "a folder with spaces", servers.free_port()
        cli("init", self.folder, "--collectors", 3, "--port", self.port)
        self.log = tmp_path / "log"
        command = [program("mosquitto"), "-c", self.folder / "brokers/backbone/mosquitto.conf"]
        self.process = self.enter_context(servers.serving(command, self.port, self.log))

    def login(self, name):
        folder, certificate = LOGINS[name]
        client = Client(self.port, self.folder / folder, certificate)
        return self.enter_context(contextlib.closing(client))


@pytest.fixture
def broker(tmp_path):
    with Broker(tmp_path) as running:
        yield running


def test_each_member_writes_and_reads_only_its_own_topics(broker):
    clients = {name: broker.login(name) for name in LOGINS}
    for name, client in clients.items():
        for topic in RIGHTS:
            client.send(topic, name)
    # A broker delivers to each client in order, so a last message shows that no other is coming.
    for topic, (writers, _) in RIGHTS.items():
        for writer in sorted(writers)[:1]:
            clients[writer].send(topic, "end")
    for name, client in clients.items():
        readable = {topic: each for topic, (each, readers) in RIGHTS.items() if name in readers}
        expected = {(t, w.encode()) for t, writers in readable.items() for w in (*writers, "end")}
        assert expected
        until(lambda client=client, expected=expected: expected <= set(client.heard), name)
        assert set(client.heard) == expected, name


def test_only_the_programmes_own_client_certificates_get_in(broker, tmp_path):
    cli("init", tmp_path / "other", "--collectors", 3)
    own = broker.folder / "nodes/home0000"
    for certificate in (None, tmp_path / "other/nodes/home0000/tls.pem"):
        with pytest.raises(OSError):
            Client(broker.port, own, certificate)
    broker.login("home")


def test_a_revoked_home_is_cut_off_and_cannot_return(broker):
    home, neighbour, collector = map(broker.login, ("home", "neighbour", "c00 local"))
    home.send(T.up("c00", "home0000"), "before")
    until(lambda: collector.heard)
    assert cli("revoke", broker.folder, "home0000") == {"revoked": ["home0000"], "announced": True}
    broker.process.send_signal(signal.SIGHUP)
    until(lambda: "Reloading config" in broker.log.read_text())

    home.send(T.up("c00", "home0000"), "after")
    neighbour.send(T.up("c00", "home0003"), "after")
    collector.send(T.local_dispatch("c00"), "after")
    until(lambda: neighbour.heard and T.up("c00", "home0003") in collector.latest)
    # Its acknowledgement comes behind anything that the broker had for the home.
    home.send(T.up("c00", "home0000"), "after")
    assert collector.latest[T.up("c00", "home0000")] == b"before"
    assert not home.heard
    with pytest.raises(OSError):
        broker.login("home")
    broker.login("stranger")
    assert "home0" not in broker.log.read_text()


def test_a_node_refuses_a_broker_whose_certificate_is_revoked(broker, tmp_path):
    home = broker.folder / "nodes/home0000"

    def visit():
        endpoint = read_config(home / "node.toml").broker.endpoint()
        errands.run(errands.retained(endpoint, "home", []))

    visit()
    # The broker gets new keys elsewhere, while whoever has the old ones keeps its address.
    cli("keygen", tmp_path / "new", "--role", "broker", "--name", "backbone")
    cli("enrol", broker.folder, tmp_path / "new/request.json", "--rotate")
    assert not cli("revoke", broker.folder, "backbone", "--old-keys")["announced"]
    rejoin(broker.folder, home)
    with pytest.raises(errands.ErrandError, match="certificate revoked"):
        visit()


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can write for another user")
def test_what_root_writes_stays_readable_to_the_brokers_user(tmp_path):
    folder, user = tmp_path / "p", pwd.getpwnam("nobody")
    cli("init", folder, "--collectors", 3, "--port", servers.free_port())
    for path in [folder, *folder.rglob("*")]:
        os.chown(path, user.pw_uid, user.pw_gid)
    acl = folder / "brokers/backbone/acl"
    acl.chmod(0o640)
    cli("keygen", tmp_path / "north", "--role", "broker")
    at = ("--host", "127.0.0.1", "--port", servers.free_port())
    cli("enrol", folder, tmp_path / "north/request.json", *at)
    cli("revoke", folder, "home0000")
    assert {path.stat().st_uid for path in folder.rglob("*")} == {user.pw_uid}
    assert acl.stat().st_mode & 0o777 == 0o640 and "home0000" not in acl.read_text()

    os.chown(acl, 1, 1)
    with pytest.raises(InputError, match="acl: the broker's user cannot read it"):
        cli("revoke", folder, "home0001")


def test_a_broker_is_not_reloaded_while_it_has_no_acl_to_read(tmp_path):
    program("mosquitto")
    port = servers.free_port()
    cli("init", tmp_path, "--collectors", 3, "--homes", 0, "--port", port)
    config, log = tmp_path / "brokers/backbone/mosquitto.conf", tmp_path / "log"
    config.write_text(config.read_text().replace(mosquitto.QUIET_LOG, ""))
    broker = Mosquitto(config, log)
    process = broker.start()
    try:
        assert "notice" not in mosquitto.settings(config)["log_type"]
        kept = config.with_name("acl").rename(tmp_path / "kept")
        broker.follow_files(process)
        with contextlib.closing(Client(port, tmp_path / "nodes/c00")):
            assert "Reloading" not in log.read_text()
        files.write(config.with_name("acl"), kept.read_text())
        broker.follow_files(process)
        until(lambda: "Reloading" in log.read_text())
    finally:
        servers.stop([process])


def test_a_broker_starts_on_the_loopback_address_of_ipv6(tmp_path):
    program("mosquitto")
    try:
        port = servers.free_port(host="::1")
    except InputError:
        pytest.skip("this machine has no IPv6")
    cli("init", tmp_path, "--collectors", 3, "--homes", 0, "--host", "::1", "--port", port)
    process = Mosquitto(tmp_path / "brokers/backbone/mosquitto.conf", tmp_path / "log").start()
    try:
        assert cli("renew", tmp_path)["announced"]
    finally:
        servers.stop([process])
