"""The nodes on a broker that has nothing in common with Mosquitto, with a password."""

import re
from pathlib import Path

from hushgrid.runtime import servers
from tests.deploy.pilot import Pilot
from tests.support import missing, program

AEDES = Path(__file__).with_name("aedes")
PASSWORD = "correct horse battery"


def test_a_request_is_counted_over_aedes_and_no_password_is_logged(tmp_path, monkeypatch):
    if not (AEDES / "node_modules").is_dir():
        missing("aedes (npm install in tests/deploy/aedes)")
    monkeypatch.setenv("BROKER_PASSWORD", PASSWORD)
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    port = servers.free_port()
    with (
        servers.serving([program("node"), AEDES / "broker.js", str(port)], port, tmp_path / "out"),
        Pilot(tmp_path, "--collectors", 3, "--homes", 1) as pilot,
    ):
        roles = {"aggregator": "aggregator", "home0000": "hems"}
        nodes = []
        for folder in (pilot.folder / "nodes").iterdir():
            role, config = roles.get(folder.name, "collector"), folder / "node.toml"
            secret = 'password_env = "BROKER_PASSWORD"'
            if role == "hems":
                secret = f'password_file = "{tmp_path / "password"}"'
            login = f'url = "mqtt://127.0.0.1:{port}"\nusername = "member"\n{secret}'
            config.write_text(re.sub(r'url = "mqtts.*\n.*\n.*', login, config.read_text()))
            nodes.append(pilot.spawn("node", role, "--config", config, "--log-level", "debug"))
        pilot.plug_in("home0000")
        pilot.check_counted_once()
        servers.stop(nodes, 60)
        assert [each.returncode for each in nodes] == [0] * 5
        assert PASSWORD not in pilot.log.read_text()
