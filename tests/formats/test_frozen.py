"""The files of every format open, and hold what they held when they were made."""

import json
import tarfile
from pathlib import Path

import pytest
from cryptography import x509

from hushgrid.audit import audit_run
from hushgrid.deploy import files, mosquitto
from hushgrid.deploy.config import AuthorityConfig
from hushgrid.deploy.enrolment import applicant
from hushgrid.deploy.enrolment.documents import Membership, Request
from hushgrid.deploy.enrolment.register import Member, open_register
from hushgrid.testbed.views import View
from tests.formats.nodes import Nodes
from tests.support import hushgrid

HERE = Path(__file__).parent


@pytest.fixture(params=sorted(path.name for path in HERE.glob("[0-9]*")))
def frozen(request):
    return HERE / request.param


@pytest.fixture
def expected(frozen):
    return json.loads((frozen / "expected.json").read_text())


def unpacked(frozen, name, folder):
    with tarfile.open(frozen / f"{name}.tar.xz") as archive:
        # Python before 3.11.4 has no filters.
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    return folder / name


@pytest.fixture
def programme(frozen, tmp_path):
    return unpacked(frozen, "programme", tmp_path)


@pytest.fixture
def run(frozen, tmp_path):
    return unpacked(frozen, "run", tmp_path)


@pytest.fixture
def nodes(programme, expected):
    with Nodes(programme, expected["slot"]) as opened:
        yield opened


def test_the_register_lists_its_members(programme, expected):
    assert json.loads(hushgrid("members", programme, "--json").stdout) == {
        "members": expected["members"]
    }


def test_the_members_files_agree_with_the_register(programme, expected):
    with open_register(programme) as register:
        grants = {name: register.grant(name) for name in expected["members"]}
    for name, grant in grants.items():
        [folder] = programme.glob(f"*/{name}")
        held = files.read_record(folder / "membership.json", Membership).grant
        assert held.programme().roster == grant.programme().roster
        assert (held.link_key, held.certificates) == (grant.link_key, grant.certificates)
        request = files.read_record(folder / "request.json", Request)
        assert [request.fingerprint] == expected["members"][name]["keys"]
        # Joining again derives the TLS key anew from the stored seed.
        login = (folder / "tls.pem").read_text()
        applicant.join(folder, grant)
        assert (folder / "tls.pem").read_text() == login


def test_the_authority_still_signs_as_it_did(programme, tmp_path):
    root = x509.load_pem_x509_certificate((programme / "authority/ca.pem").read_bytes())
    held = files.read_record(programme / "nodes/c00/membership.json", Membership).grant
    with open_register(programme) as register:
        register.admit(applicant.make_keys(tmp_path / "new", "hems", "new"), Member("hems", "c00"))
        grant = register.grant("new")
    assert grant.authority_key == held.authority_key
    certificate = x509.load_pem_x509_certificate(grant.certificates["tls"].encode())
    certificate.verify_directly_issued_by(root)


def test_the_brokers_and_the_authoritys_configurations_open(programme):
    broker = programme / "brokers/backbone"
    assert mosquitto.prepare(broker / "mosquitto.conf") == 8883
    assert f"acl_file {broker.resolve()}/acl" in (broker / "mosquitto.conf").read_text()
    config = files.read_record(programme / "authority/authority.toml", AuthorityConfig, "TOML")
    assert str(config.broker.endpoint()) == "mqtts://127.0.0.1:8883"


def test_the_nodes_hold_what_they_held(nodes, expected):
    assert nodes.contents() == expected["nodes"]


def test_the_appliances_go_on_as_they_would_have(nodes, expected):
    assert nodes.powers_in_silence_kw(len(expected["in_silence_kw"])) == expected["in_silence_kw"]


def test_each_pending_event_is_counted_once(nodes):
    assert nodes["aggregator"].totals["arrivals"] == 7
    nodes.driver.start()
    for _ in range(2):
        nodes.run()
        assert nodes["aggregator"].totals["arrivals"] == 10
        assert not any(home.unacknowledged for home in nodes.named("hems").values())
        assert not any(each.ledger.outstanding for each in nodes.named("collector").values())
    assert nodes["aggregator"].controller.populations["deferrable"].present() == 5


def test_the_views_of_a_run_open(run, expected):
    views = map(View.open, run.glob("views/*.msgpack"))
    assert {view.party: len(list(view)) for view in views} == expected["messages"]


def test_the_audit_accepts_a_run(run):
    audit = audit_run(run)
    assert (audit.homes, audit.collectors, audit.slots, audit.has_truth) == (4, 3, 36, True)
    assert audit.verdict != "broken"


@pytest.mark.parametrize(
    "backup", sorted(HERE.glob("*/collector.zip")), ids=lambda p: p.parent.name
)
def test_a_backup_restores_with_its_homes(backup, tmp_path):
    assert hushgrid("restore", backup, tmp_path / "c01").returncode == 0
    assert "home0001" in hushgrid("homes", tmp_path / "c01").stdout
