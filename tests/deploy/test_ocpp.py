"""The home's OCPP server: who gets in, what bad frames do, and one whole visit of a car."""

import contextlib
import datetime as dt
import json
import ssl
import time

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from websockets.exceptions import ConnectionClosed, InvalidStatus
from websockets.headers import build_authorization_basic
from websockets.sync.client import connect

from hushgrid.deploy.home.service import HomeService
from hushgrid.errors import InputError
from hushgrid.runtime import servers
from tests.deploy.garage import Garage, configure, wh_in
from tests.deploy.pilot import Pilot, append, cli, until

HOME = "home0000"
PASSWORD = "correct horse battery"
NOW = "2026-01-01T00:00:00Z"


def write_certificate(path):
    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=home")
    now, day = dt.datetime.now(dt.UTC), dt.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    path.write_bytes(certificate.public_bytes(pem) + secret)


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A home on TLS, with its network dead. `OPEN` needs no password, and the others do."""
    with Pilot(tmp_path_factory.mktemp("ocpp"), "--homes", 1, slot_s=1) as pilot:
        folder, pilot.port = pilot.node(HOME), servers.free_port()
        write_certificate(pem := folder / "ocpp.pem")
        (folder / "password").write_text(f"{PASSWORD}\n")
        tls, login = 'cert_file = "ocpp.pem"', 'password_file = "password"'
        due_s = time.time() + 3600
        configure(folder / "node.toml", pilot.port, ["car", "raw"], wh_in(3), due_s, tls, login)
        append(folder / "node.toml", "[ocpp.chargers.OPEN]\npower_w = 7200\nenergy_kwh = 9\n")
        pilot.ca, pilot.url = (
            pem.read_text().partition("-----BEGIN PRIVATE")[0],
            f"wss://localhost:{pilot.port}",
        )
        pilot.spawn("node", "hems", "--config", folder / "node.toml", "--log-level", "debug")
        until(lambda: pilot.records(message="listening for chargers"))
        yield pilot
        assert PASSWORD not in pilot.log.read_text()
        assert not pilot.records(level="error")


def dial(home, name, password=None, subprotocols=("ocpp1.6",), **options):
    login = {"Authorization": build_authorization_basic(name, password)} if password else {}
    return connect(
        f"{home.url}/{name}",
        ssl=ssl.create_default_context(cadata=home.ca),
        subprotocols=subprotocols,
        additional_headers=login,
        proxy=None,
        open_timeout=60,
        **options,
    )


def exchange(socket, frame):
    """Send a frame, and return the next one that is not a call."""
    socket.send(frame if isinstance(frame, str | bytes) else json.dumps(frame))
    while (answer := json.loads(socket.recv(60)))[0] == 2:
        socket.send(json.dumps([3, answer[1], {"status": "Accepted"}]))
    return answer


def shown(home, name):
    return home.assistant.json(f"hushgrid/home/{HOME}/{name}/state")


@pytest.mark.parametrize(
    ("name", "options", "status"),
    [
        ("stranger", {"password": PASSWORD}, 404),
        ("raw", {}, 401),
        ("raw", {"password": PASSWORD[:-1]}, 401),
        ("raw", {"password": PASSWORD, "subprotocols": ["ocpp2.0.1"]}, 400),
        ("OPEN", {"origin": "http://localhost"}, 403),
    ],
)
def test_only_configured_chargers_get_in(home, name, options, status):
    with pytest.raises(InvalidStatus) as refusal:
        dial(home, name, **options)
    assert refusal.value.response.status_code == status


def test_a_new_connection_replaces_the_old_and_a_huge_frame_ends_one(home):
    with dial(home, "OPEN") as old, dial(home, "OPEN") as new:
        assert exchange(new, [2, "1", "Heartbeat", {}])[0] == 3
        for socket, frame in ((old, [3, "1", {}]), (new, "x" * 65_537)):
            with pytest.raises(ConnectionClosed):
                exchange(socket, frame)


def meter_values(value, timestamp=NOW):
    sample = {"timestamp": timestamp, "sampledValue": [{"value": value}]}
    return [2, "m", "MeterValues", {"connectorId": 1, "meterValue": [sample]}]


def test_bad_frames_get_an_error_and_change_nothing(home):
    start = {"connectorId": 1, "idTag": "card", "meterStart": 1000, "timestamp": NOW}
    gone = {"connectorId": 1, "errorCode": "NoError", "status": "Available"}
    bad = {
        "FormationViolation": [
            *("", "{", "null", "[]", "[" * 60_000, b"\x02", '[2,"a","Heartbeat",{"x":NaN}]'),
            *([5, "a"], [2.0, "a", "Heartbeat", {}], [2, 7, "Heartbeat", {}], [2, "a", [], {}]),
            [2, "a" * 37, "Heartbeat", {}],
            [2, "a", "Heartbeat", {"x": json.loads("[" * 99 + "]" * 99)}],
            [2, "a", "StatusNotification", gone | {"status": "Gone"}],
            [2, "a", "StatusNotification", gone | {"extra": 1}],
        ],
        "NotSupported": [[2, "a", "../Heartbeat", {}]],
        "NotImplemented": [[2, "a", "Reset", {"type": "Hard"}]],
        "ProtocolError": [[2, "a", "StatusNotification", {"status": "Available"}]],
        "TypeConstraintViolation": [[2, "a", "StartTransaction", start | {"meterStart": "1"}]],
        "PropertyConstraintViolation": [
            *map(meter_values, ("nan", "1e400", "-5", "many")),
            meter_values("1010", "0001-01-01T00:00:00+14:00"),
            [2, "a", "StatusNotification", gone | {"timestamp": "soon"}],
            [2, "a", "StartTransaction", start | {"meterStart": 10**30}],
        ],
    }
    with dial(home, "OPEN") as socket:
        assert exchange(socket, [2, "s", "StartTransaction", start])[0] == 3
        assert exchange(socket, meter_values("1001"))[0] == 3
        until(lambda: shown(home, "open").get("delivered_kwh") == 0.001)
        for code, frames in bad.items():
            for frame in frames:
                socket.send(json.dumps([3, "unasked", {}]))
                kind, _, found, reason, details = exchange(socket, frame)
                assert (kind, found, details) == (4, code, {}), frame
                assert len(reason) <= 200
        assert exchange(socket, meter_values("1002"))[0] == 3
        until(lambda: shown(home, "open")["delivered_kwh"] == 0.002)
        assert shown(home, "open")["request"] == "ON"
        exchange(socket, [2, "a", "StatusNotification", gone])
        until(lambda: shown(home, "open")["request"] == "OFF")


def test_a_car_is_paused_started_by_its_owner_and_stopped_when_it_has_its_energy(home):
    chargers = {"car": {"quirks": ["amps", "clock-ahead"], "password": PASSWORD}}
    with contextlib.closing(Garage(home.url, chargers, ca=home.ca)) as garage:
        garage.await_all(lambda each: each["ready"])
        garage.do("plug")
        garage.await_all(lambda each: each["status"] == "SuspendedEVSE")
        home.assistant.send(f"hushgrid/home/{HOME}/car/override/set", "ON")
        until(lambda: shown(home, "car")["delivered_kwh"] >= wh_in(3) / 1000)
        garage.await_all(lambda each: each["status"] == "SuspendedEVSE")
        until(lambda: shown(home, "car")["state"] == "idle")
        assert garage["car"]["faults"] == []


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    folder = tmp_path_factory.mktemp("config") / "programme"
    cli("init", folder, "--homes", 1, "--collectors", 3, "--no-samples")
    return folder / "nodes" / HOME / "node.toml"


@pytest.mark.parametrize(
    ("server", "charger", "fault"),
    [
        ('host = "0.0.0.0"', "", "car.password_file is needed unless host is a loopback"),
        ("port = 70000", "", "ocpp.port must be"),
        ('cert_file = "node.toml"', "", "unusable for TLS"),
        ('timezone = "Mars"', "", "ocpp.timezone must be"),
        ("", 'password_file = "absent"', "absent: No such file"),
        ("", "phases = 3", "car.power_w must be from 4140"),
        ("", 'deadline = "7 am"', "car.deadline must be HH:MM"),
        ("", "pasword_file = 1", "did you mean password_file"),
        ("[limit]\npower_kw = nan", "", "limit.power_kw must be from 0 to 1000"),
    ],
)
def test_a_bad_configuration_is_refused_by_name(config, server, charger, fault):
    car = "[ocpp.chargers.car]\npower_w = 3600\nenergy_kwh = 20"
    changed = config.with_name("changed.toml")
    changed.write_text(f"{config.read_text()}\n[ocpp]\n{server}\n{car}\n{charger}\n")
    with pytest.raises(InputError, match=fault):
        HomeService(changed)
