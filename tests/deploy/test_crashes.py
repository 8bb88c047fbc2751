"""Real processes on Mosquitto with TLS, killed outright at the worst moments."""

import os
import signal
import threading

import psutil

from hushgrid.deploy.enrolment.certificates import login_of
from hushgrid.protocol import signed
from hushgrid.protocol.codec import unpack
from tests.deploy.pilot import TOPICS, Pilot, cli, until


def admit_spy(pilot, folder):
    """Return a client that hears every packet, by a login that the test adds to the ACL."""
    cli("keygen", folder)
    cli("enrol", pilot.folder, folder / "request.json", "--collector", "c03")
    cli("join", folder, folder / "grant.json")
    pilot.up()
    acl, line = pilot.folder / "brokers/backbone/acl", login_of((folder / "tls.pem").read_text())
    acl.write_text(acl.read_text().replace(f"{line}\n", f"{line}\ntopic read #\n"))
    spy = pilot.client(pilot.ports["backbone"], folder)
    until(lambda: TOPICS.receipts in spy.latest)
    return spy


def is_batch_for(collector):
    def check(topic, payload):
        to_it = topic == TOPICS.inbox(collector)
        return to_it and unpack(signed.split(payload).body)["type"] == "batch"

    return check


def kill_on(pilot, spy, victim, trigger):
    """Kill `victim` once the spy hears a packet that `trigger` picks, with a request in flight."""
    pid, killed = pilot.pid(victim), threading.Event()

    def watch(topic, payload):
        if not killed.is_set() and trigger(topic, payload):
            os.kill(pid, signal.SIGKILL)
            killed.set()

    def try_once():
        pilot.plug_in("home0000")
        spy.on_message = watch
        return killed.wait(5 * pilot.slot_s)

    until(try_once, f"the moment to kill {victim}")
    until(lambda: pilot.pid(victim) != pid, f"a new {victim}")


def test_killing_each_part_loses_and_doubles_nothing(tmp_path):
    with Pilot(tmp_path, "--homes", 1) as pilot:
        spy = admit_spy(pilot, tmp_path / "spy")
        # The collector dies having just acknowledged.
        kill_on(pilot, spy, "c00", lambda topic, _: topic == TOPICS.down("c00", "home0000"))
        pilot.await_counted()
        # Frozen first, the mix is sure to die with a batch on its way to it.
        os.kill(pilot.pid("c01"), signal.SIGSTOP)
        kill_on(pilot, spy, "c01", is_batch_for("c01"))
        kill_on(pilot, spy, "aggregator", lambda topic, _: topic == TOPICS.aggregator)
        # The home dies having just sent a report.
        kill_on(pilot, spy, "home0000", lambda topic, _: topic == TOPICS.up("c00", "home0000"))
        until(lambda: len(pilot.records(node="home0000", message="started")) == 2)
        kill_on(pilot, spy, "backbone", lambda topic, _: topic.startswith(TOPICS.inbox("")))
        pilot.check_counted_once()
        assert pilot.requests >= 5
        ended = pilot.records(message="process ended")
        assert [each["status"] for each in ended] == [-signal.SIGKILL] * 5

        children = psutil.Process(pilot.supervisor.pid).children(recursive=True)
        pilot.supervisor.terminate()
        assert pilot.supervisor.wait(60) == 0
        assert len(children) == 7 and not any(each.is_running() for each in children)
        assert len(pilot.records(message="stopped")) == 6
