"""A programme of real processes on loopback, and the means to watch it."""

import contextlib
import functools
import json
import queue
import signal
import sys
import time
import urllib.request

import paho.mqtt.client as mqtt
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

from hushgrid.cli.app import build_app
from hushgrid.deploy import files
from hushgrid.deploy.enrolment.documents import Membership
from hushgrid.protocol.topics import Topics
from hushgrid.runtime import servers
from tests.support import program

PATIENCE_S = 120
TOPICS = Topics("pilot")
CARS = [f"car{index}" for index in range(8)]


def run(*arguments, status=0):
    """Run a command in this process, which saves its start-up, and return its result."""
    result = CliRunner().invoke(_app(), list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


_app = functools.cache(build_app)


def cli(*arguments, status=0):
    return json.loads(run(*arguments, "--json", status=status).stdout)


def rejoin(programme, member):
    """Carry a member its latest grant by hand."""
    run("grant", programme, member.name, member / "grant.json")
    return cli("join", member, member / "grant.json")


def grant_of(member):
    return files.read_record(member / "membership.json", Membership).grant


def until(condition, what=None, patience_s=PATIENCE_S):
    """Return the first true value of `condition()`."""
    deadline = time.monotonic() + patience_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out: {what or condition.__code__}"
        time.sleep(0.1)
    return value


def append(path, text):
    path.write_text(path.read_text() + text)


@contextlib.contextmanager
def plain_broker(folder, settings=""):
    """An open Mosquitto, as a home would have. Yields its port."""
    port, config = servers.free_port(), folder / "plain.conf"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nuser root\n{settings}")
    with servers.serving([program("mosquitto"), "-c", config], port, folder / "plain.log"):
        yield port


class Client:
    """An MQTT client that keeps all it hears. With a folder, it logs in as that member."""

    def __init__(self, port, folder=None, certificate="tls.pem", login=None, topic="#"):
        self.heard, self.latest, self.on_message = [], {}, lambda topic, payload: None
        self.mqtt = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        if folder:
            client.tls_set(folder / "ca.pem", certificate and folder / certificate)
        if login:
            client.username_pw_set(*login)
        outcomes = queue.Queue()
        client.reconnect_delay_set(1, 1)
        client.on_connect = lambda *_: client.subscribe(topic, 1)
        client.on_subscribe = lambda *_: outcomes.put(True)
        client.on_disconnect = lambda *_: outcomes.put(False)
        client.on_message = self._hear
        client.connect("127.0.0.1", port)
        client.loop_start()
        if not outcomes.get(timeout=PATIENCE_S):
            self.close()
            raise ConnectionRefusedError

    def _hear(self, _client, _data, message):
        self.latest[message.topic] = message.payload
        self.heard.append((message.topic, message.payload))
        self.on_message(message.topic, message.payload)

    def send(self, topic, payload, retain=False):
        self.mqtt.publish(topic, payload, 1, retain).wait_for_publish(PATIENCE_S)

    def json(self, topic):
        return json.loads(self.latest.get(topic, b"{}"))

    def close(self):
        self.mqtt.disconnect()
        self.mqtt.loop_stop()


class Pilot(contextlib.ExitStack):
    """Homes take their requests from a stand-in for Home Assistant."""

    def __init__(self, tmp_path, *options, slot_s=2, command=cli):
        super().__init__()
        self.folder, self.log, self.slot_s = tmp_path / "trial", tmp_path / "log", slot_s
        ports = ("--port", servers.free_port(), "--monitor-port", servers.free_port())
        made = command("init", self.folder, "--slot-s", slot_s, *ports, *options)
        self.ports = {name: int(url.rpartition(":")[2]) for name, url in made["brokers"].items()}
        self.requests = 0
        self.home_port = self.enter_context(plain_broker(tmp_path))
        self.assistant = self.client(self.home_port)
        self.log.touch()
        for name in made["nodes"]:
            self.equip(self.node(name))

    def __exit__(self, kind, *more):
        if kind:
            print(self.log.read_text()[-6000:])
        return super().__exit__(kind, *more)

    def node(self, name):
        return self.folder / "nodes" / name

    def equip(self, folder):
        """Give a node a monitor and, if it is a home, the bridge."""
        config = folder / "node.toml"
        text = config.read_text().replace("sample_car = true", "")
        if "[monitor]" not in text:
            text += "\n[monitor]\nport = 0\n"
        if 'role = "hems"' in text:
            text += f'\n[home_assistant.broker]\nurl = "mqtt://127.0.0.1:{self.home_port}"\n'
            for car in CARS:
                text += f'[home_assistant.appliances.{car}]\ncategory = "deferrable"\n'
                text += f"request = {{ power_w = [7200], duration_s = [{self.slot_s}] }}\n"
        config.write_text(text)

    def client(self, *arguments, **options):
        return self.enter_context(contextlib.closing(Client(*arguments, **options)))

    def spawn(self, *arguments):
        command = [sys.executable, "-m", "hushgrid", *map(str, arguments), "--log-format", "json"]
        process = servers.spawn(command, self.log)
        self.callback(servers.stop, [process], 60)
        return process

    def up(self):
        self.supervisor = self.spawn("up", self.folder)
        until(lambda: self.metric("aggregator", "collectors_counted"), "a first round")

    @contextlib.contextmanager
    def paused(self):
        """Keep `up` from acting on files that are about to be changed back."""
        self.supervisor.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.supervisor.send_signal(signal.SIGCONT)

    def records(self, **wanted):
        lines = self.log.read_text().split("\n")[:-1]
        found = [json.loads(line) for line in lines]
        return [each for each in found if wanted.items() <= each.items()]

    def pid(self, name):
        return self.records(node="up", message="process started", name=name)[-1]["pid"]

    def get(self, name, path="", **headers):
        url = self.records(node=name, message="live page")[-1]["url"] + path
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with opener.open(urllib.request.Request(url, headers=headers), timeout=60) as response:
            return response.read().decode()

    def metric(self, name, metric, **labels):
        """None while the node is down."""
        try:
            families = list(text_string_to_metric_families(self.get(name, "metrics")))
        except (IndexError, OSError):
            return None
        wanted = (f"hushgrid_{metric}", labels)
        samples = [sample for family in families for sample in family.samples]
        return next((each.value for each in samples if (each.name, each.labels) == wanted), None)

    def plug_in(self, home, ahead_s=0):
        """Have a home take one more request, and return once it says that it has."""
        base = f"hushgrid/home/{home}"
        until(lambda: self.assistant.latest.get(f"{base}/availability") == b"online", home)

        def idle():
            states = {each: self.assistant.json(f"{base}/{each}/state") for each in CARS}
            return next((each for each in CARS if states[each].get("state") == "idle"), None)

        car, start = until(idle), len(self.assistant.heard)
        deadline_s = int(time.time()) + ahead_s + PATIENCE_S
        self.assistant.send(f"{base}/{car}/request/set", json.dumps({"deadline_s": deadline_s}))
        until(
            lambda: any(
                topic == f"{base}/{car}/state" and json.loads(payload)["request"] == "ON"
                for topic, payload in self.assistant.heard[start:]
            )
        )
        self.requests += 1

    def await_counted(self):
        until(lambda: (self.metric("aggregator", "arrivals") or 0) >= self.requests, "the count")

    def check_counted_once(self):
        """When no home and no collector holds anything back, the count must be exact."""
        self.await_counted()
        for folder in (self.folder / "nodes").iterdir():
            is_home = 'role = "hems"' in (folder / "node.toml").read_text()
            held = "events_unacknowledged" if is_home else "increments_outstanding"
            if folder.name != "aggregator":
                until(lambda name=folder.name, held=held: self.metric(name, held) == 0, folder.name)
        assert self.metric("aggregator", "arrivals") == self.requests
