"""Certificates that end, an authority that changes its key, and grants that come by post."""

import contextlib
import json
import shutil
import sys
from dataclasses import replace

import pytest

from hushgrid.deploy.aggregator import AggregatorService
from hushgrid.deploy.collector import CollectorService
from hushgrid.deploy.enrolment import announcing, certificates, post
from hushgrid.deploy.enrolment.handover import Handover
from hushgrid.deploy.enrolment.register import read_register
from hushgrid.errors import InputError
from hushgrid.protocol.keys import Identity
from hushgrid.runtime import servers
from tests.deploy.pilot import TOPICS, Client, cli, grant_of, rejoin, run, until
from tests.support import program


def found(folder):
    port = servers.free_port()
    cli("init", folder, "--collectors", 3, "--homes", 2, "--port", port)
    return port


def admits(port, member):
    with contextlib.suppress(OSError):
        Client(port, member).close()
        return True
    return False


@contextlib.contextmanager
def remote_backbone(folder, place, port):
    """The backbone's folder is moved away, so that nothing but its post reaches it."""
    program("mosquitto")
    shutil.move(folder / "brokers/backbone", place)
    command = [sys.executable, "-m", "hushgrid", "broker", str(place)]
    with servers.serving(command, port, place.with_name("log")):
        yield


def test_a_remote_broker_follows_enrolments_revocations_and_a_handover(tmp_path):
    folder, elm = tmp_path / "p", tmp_path / "elm"
    port, left_behind = found(folder), folder / "nodes/home0001"
    with remote_backbone(folder, tmp_path / "far", port):
        cli("keygen", elm)
        assert "unposted" not in cli("enrol", folder, elm / "request.json", "--collector", "c00")
        cli("join", elm, elm / "grant.json")
        cli("revoke", folder, "home0000")
        until(lambda: not admits(port, folder / "nodes/home0000"))

        old_key = grant_of(elm).authority_key
        assert cli("handover", folder)["announced"]
        # A member that follows nothing is still admitted, and still gets a roster that it trusts.
        assert admits(port, left_behind)
        with contextlib.closing(Client(port, folder / "nodes/c00")) as collector:
            until(lambda: TOPICS.roster in collector.latest)
            grant_of(left_behind).programme(collector.latest[TOPICS.roster])
        rejoin(folder, elm)
        assert admits(port, elm)

        assert cli("handover", folder, "--finish")["announced"]
        with contextlib.closing(Client(port, elm)) as home:
            packet = until(lambda: home.latest.get(grant_of(elm).post_topic))
        assert post.newer_grant(packet, grant_of(elm)).authority_key != old_key
        assert not admits(port, left_behind)
        rejoin(folder, left_behind)
        assert admits(port, left_behind) and not admits(port, folder / "nodes/home0000")
    assert len(json.loads((folder / "authority/keys.json").read_text())["seeds"]) == 1
    assert not list((folder / "authority").glob("*-*.pem"))


def test_a_node_keeps_its_database_through_two_handovers_that_it_missed(tmp_path, monkeypatch):
    found(tmp_path)
    monkeypatch.setattr(announcing, "_hand_in", lambda *_, **__: {})
    member = tmp_path / "nodes/c00"
    with contextlib.closing(CollectorService(member / "node.toml")) as service:
        service.node.ledger.add(7)
        service.runtime.step()
    thief = read_register(tmp_path)
    stolen = thief.office.identity, thief.grant("c00")
    with pytest.raises(InputError, match="no handover is ready"):
        cli("handover", tmp_path, "--finish")
    for _ in range(2):
        cli("handover", tmp_path)
        fingerprint = cli("handover", tmp_path, "--finish")["authority"]
    assert rejoin(tmp_path, member)["authority"] == fingerprint
    with contextlib.closing(CollectorService(member / "node.toml")) as service:
        assert (service.node.ledger.outstanding, list(service.node.links.homes)) == (
            1,
            ["home0000"],
        )
    with pytest.raises(InputError, match="no valid signature"):
        post.newer_grant(post.sign_grant(*stolen), grant_of(member))


def test_only_the_authoritys_latest_grant_for_these_keys_is_taken(tmp_path, monkeypatch):
    found(tmp_path)
    home = tmp_path / "nodes/home0000"
    first = grant_of(home)
    run("grant", tmp_path, "home0000", tmp_path / "early.json")
    cli("renew", tmp_path, "--all")
    register, stranger = read_register(tmp_path), Identity()
    authority, latest = register.office.identity, register.grant("home0000")
    assert post.newer_grant(post.sign_grant(authority, latest), first) == latest
    assert post.newer_grant(post.sign_grant(authority, first), latest) is None
    claimed = replace(Handover.between(stranger, stranger), old_key=authority.sign_key)
    with monkeypatch.context() as patch:
        years_on = certificates._years_on
        patch.setattr(certificates, "_years_on", lambda years: years_on(years + 1))
        from_a_fast_clock = register.grant("home0000")
    for packet in (
        post.sign_grant(authority, from_a_fast_clock),
        post.sign_grant(stranger, replace(latest, handovers=[claimed])),
        post.sign_grant(authority, register.grant("home0001")),
        b"",
    ):
        with pytest.raises(InputError, match="the posted grant"):
            post.newer_grant(packet, first)
    rejoin(tmp_path, home)
    with pytest.raises(InputError, match="holds a later grant"):
        cli("join", home, tmp_path / "early.json")


def test_certificates_are_warned_of_and_renewed_even_once_they_have_ended(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(certificates, "MEMBER_YEARS", 0.4)
        port = found(tmp_path)
        patch.setattr(certificates, "MEMBER_YEARS", 0.001)
        assert "The authority's certificate expired on" in run("renew", tmp_path).stderr
    member = tmp_path / "nodes/c00"
    with contextlib.closing(CollectorService(member / "node.toml")) as service:
        assert any("c00 expires on" in each for each in service.snapshot().warnings)
    with contextlib.closing(AggregatorService(tmp_path / "nodes/aggregator/node.toml")) as service:
        assert any("aggregator expires on" in each for each in service.snapshot().warnings)
    before = shutil.copytree(member, tmp_path / "before")

    assert "expire" not in run("renew", tmp_path).stderr
    rejoin(tmp_path, member)
    assert not grant_of(member).expiry_warnings() and not cli("renew", tmp_path)["renewed"]
    # Revoking keys revokes every certificate that they have had.
    cli("keygen", member, "--rotate")
    cli("enrol", tmp_path, member / "request.json", "--rotate")
    cli("join", member, member / "grant.json")
    cli("revoke", tmp_path, "c00", "--old-keys")
    command = [program("mosquitto"), "-c", tmp_path / "brokers/backbone/mosquitto.conf"]
    with servers.serving(command, port, tmp_path / "log"):
        run("announce", tmp_path)
        assert admits(port, member) and not admits(port, before)


def test_many_homes_enrol_together_or_not_at_all_with_only_the_keys_that_they_use(tmp_path):
    folder, names = tmp_path / "p", ["elm", "oak", "ash"]
    found(folder)
    for name in names:
        cli("keygen", tmp_path / name)
        request = json.loads((tmp_path / name / "request.json").read_text())
        del request["sign_key"], request["seal_keys"]
        (tmp_path / f"{name}.json").write_text(json.dumps(request))
    (tmp_path / "bad.json").write_text(json.dumps(request | {"name": "twin"}))
    requests = [tmp_path / f"{name}.json" for name in names]
    with pytest.raises(InputError, match="enrolled already, for ash"):
        cli("enrol", folder, *requests, tmp_path / "bad.json", "--collector", "c02")
    assert "elm" not in cli("members", folder)["members"]
    result = cli("enrol", folder, *requests, "--collector", "c02")
    assert [each["name"] for each in result["enrolled"]] == names
    for name in names:
        assert "handovers" not in json.loads((tmp_path / f"{name}.grant.json").read_text())
        assert cli("join", tmp_path / name, tmp_path / f"{name}.grant.json")["name"] == name
