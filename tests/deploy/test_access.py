"""The generated Mosquitto configuration, judged only by what is and is not delivered."""

import contextlib
import signal

import pytest

from hushgrid.runtime import servers
from tests.deploy.pilot import TOPICS as T
from tests.deploy.pilot import Client, cli, until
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
    foreign = (
        tmp_path / "other/nodes/home0000/tls.pem",
        broker.folder / "brokers/backbone/tls.pem",
    )
    for certificate in (None, *foreign):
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
