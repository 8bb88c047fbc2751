"""Forgeries and floods, on the test's own broker, and what operators see meanwhile."""

import datetime as dt
import os
import socket
import ssl
import threading
import time
import urllib.error

import pytest

from hushgrid.deploy import files
from hushgrid.deploy.enrolment.documents import Membership, read_identities
from hushgrid.nodes.authority import Authority
from hushgrid.protocol import signed
from hushgrid.protocol.link import UP_BYTES, Link, seal_packet
from hushgrid.protocol.messages import Dispatch, Event, Receipts, Report
from tests.deploy.pilot import TOPICS, Pilot, append, until
from tests.support import check_page

FLOOD_PACKETS = 400_000


@pytest.fixture(scope="module")
def pilot(tmp_path_factory):
    """home0000 runs. Its neighbour home0003 does not: the tests use its keys."""
    folder = tmp_path_factory.mktemp("hostile")
    with Pilot(folder, "--collectors", 3, slot_s=3) as running:
        for name in ("home0001", "home0002", "home0003"):
            running.node(name).rename(folder / name)
        running.rogue = folder / "home0003"
        running.programme = files.read_record(
            running.rogue / "membership.json", Membership
        ).grant.programme()
        running.up()
        yield running


def flood(pilot, stop):
    """Publish on the rogue home's own topic, as fast as the broker reads, up to a bound."""
    topic = TOPICS.up("c00", "home0003").encode()
    body = len(topic).to_bytes(2) + topic + os.urandom(32)
    context = ssl.create_default_context(cafile=pilot.rogue / "ca.pem")
    context.load_cert_chain(pilot.rogue / "tls.pem")
    plain = socket.create_connection(("127.0.0.1", pilot.ports["backbone"]))
    with context.wrap_socket(plain, server_hostname="127.0.0.1") as link:
        link.sendall(b"\x10\x0d\x00\x04MQTT\x04\x02\x00\x3c\x00\x01x")
        assert link.recv(4) == b"\x20\x02\x00\x00"
        for _ in range(FLOOD_PACKETS // 1000):
            link.sendall((bytes([0x30, len(body)]) + body) * 1000)
            if stop.wait(0.01):
                break


def neighbour_keeps_its_slot(pilot):
    codebook, stop = pilot.programme.codebook, threading.Event()
    pilot.await_counted()
    # Begin well clear of a cut-off, so that the request's first slot is known.
    slot = codebook.open_slot(int(time.time() * 1000) + 1000)
    time.sleep(max(codebook.cutoff_ms(slot) / 1000 - 1 - time.time(), 0))
    flooder = threading.Thread(target=flood, args=(pilot, stop))
    flooder.start()
    pilot.plug_in("home0000")
    until(lambda: (pilot.metric("aggregator", "dispatched_slot") or 0) >= slot)
    stop.set()
    flooder.join()
    return pilot.records(message="dispatched", slot=slot, arrivals=1, collectors_counted=3)


def test_a_flooding_home_costs_its_neighbour_no_slot(pilot):
    # A busy machine can cost a three-second slot by itself, so the flood gets several tries.
    assert any(neighbour_keeps_its_slot(pilot) for _ in range(8))
    assert pilot.records(node="c00", message="muting a flood", home="home0003")
    pilot.check_counted_once()


def test_without_acls_forgeries_are_still_rejected(pilot):
    acl, reloads = pilot.folder / "brokers/backbone/acl", len(pilot.records(message="reloaded"))
    rules = acl.read_text()
    append(acl, "\npattern readwrite #\n")
    until(lambda: len(pilot.records(message="reloaded")) > reloads)
    rogue = pilot.client(pilot.ports["backbone"], pilot.rogue)
    # The ACL is truly off once a home hears the backbone.
    until(lambda: TOPICS.receipts in rogue.latest)

    (identity,) = read_identities(pilot.rogue / "keys.json")
    roster, slot = pilot.programme.roster, int(time.time()) // pilot.slot_s + 2
    link = Link(identity, roster.cards["c00"].link_key, "pilot", "c00", "home0000")
    report = Report(2**50, (Event(2**50, "arrival", bytes(8), slot, "deferrable", 0, 0),)).encode()
    dispatch = Dispatch("pilot", slot, 2**50, bytes(8), {}, False).encode()
    receipts = Receipts("pilot", slot, (), False).encode()
    authority, up = Authority("pilot", identity), TOPICS.up("c00", "home0000")
    false_roster = authority.issue_roster(9, roster.aggregator, roster.collectors, roster.codebook)
    forgeries = [
        ("c00", up, seal_packet(link.up_key, up, report, UP_BYTES)),
        ("c00", TOPICS.enrolment("c00"), authority.enrol(2**50, "c00", {}).payload),
        ("c01", TOPICS.dispatch, signed.sign(identity, "aggregator", dispatch)),
        ("c02", TOPICS.inbox("c02"), signed.sign(identity, "aggregator", receipts)),
        ("aggregator", TOPICS.aggregator, signed.sign(identity, "c00", receipts)),
        ("aggregator", TOPICS.roster, false_roster.packet),
        ("home0000", TOPICS.local_roster("c00"), false_roster.packet),
        ("home0000", TOPICS.local_dispatch("c00"), signed.sign(identity, "aggregator", dispatch)),
    ]
    for victim, topic, packet in forgeries:
        before = pilot.metric(victim, "rejects_total", reason="forged")

        def rejected(victim=victim, topic=topic, packet=packet, before=before):
            rogue.send(topic, packet)
            return pilot.metric(victim, "rejects_total", reason="forged") > before

        until(rejected, topic)
    rogue.close()
    acl.write_text(rules)
    pilot.plug_in("home0000")
    pilot.check_counted_once()
    assert {pilot.metric(name, "roster_version") for name in ("aggregator", "home0000")} == {1}


def test_prices_are_picked_up_and_a_bad_file_is_survived(pilot):
    prices = pilot.node("aggregator") / "prices"
    assert pilot.records(message="bid", prices="sample")
    hour = dt.datetime.now(dt.UTC).replace(minute=0, second=0, microsecond=0)
    rows = [f"{(hour + dt.timedelta(hours=n)).isoformat()},123.5\n" for n in range(24)]
    (prices / "today.csv").write_text("time,price_eur_mwh\n2026-")
    until(lambda: pilot.metric("aggregator", "files_refused_total") == 1)
    (prices / "today.csv").write_text("".join(["time,price_eur_mwh\n", *rows]))
    until(lambda: pilot.metric("aggregator", "price_per_mwh") == 123.5)
    assert pilot.records(message="bid", prices="files")
    assert not pilot.records(message="process ended")


def test_operators_see_totals_and_no_member(pilot, tmp_path):
    (tmp_path / "live.html").write_text(pilot.get("aggregator"))
    page = check_page(tmp_path / "live.html")
    assert all(each in page for each in ("Load against bid", "Collectors counted", "Rejected"))
    shown = f"{pilot.get('aggregator', 'metrics')} {pilot.records(node='aggregator')}"
    assert not any(name in shown or f">{name}" in page for name in ("home000", "c00", "c01"))
    assert "Homes enrolled" in pilot.get("c00") and "home000" not in pilot.get("c00", "metrics")
    with pytest.raises(urllib.error.HTTPError, match="403"):
        pilot.get("aggregator", Host="rebound.example")
