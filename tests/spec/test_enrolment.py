"""The example request of spec/enrolment.md is enrolled, and the grant is as that page says."""

import hashlib
import json
import re

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from hushgrid.conformance.sizes import read_programme
from tests.spec.pages import SPEC
from tests.support import hushgrid


def test_the_example_request_gets_the_grant_that_is_described(tmp_path):
    page = (SPEC / "enrolment.md").read_text(encoding="utf-8")
    request = json.loads(re.search(r"```json\n(.+?)```", page, re.DOTALL)[1])
    (tmp_path / "request.json").write_text(json.dumps(request))
    assert hushgrid("init", tmp_path / "trial", "--homes", 0).returncode == 0
    done = hushgrid("enrol", tmp_path / "trial", tmp_path / "request.json", "--collector", "c00")
    assert done.returncode == 0, done.stderr
    keys = bytes.fromhex(request["link_key"] + request["tls_key"])
    assert hashlib.sha256(keys).digest()[:16].hex("-", 2) in done.stdout + done.stderr

    grant = json.loads((tmp_path / "grant.json").read_text())
    table = page.partition("## The grant")[2].partition("## TLS")[0]
    described = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (`.+?) \|", table, re.MULTILINE)))
    assert len(described) == 10
    assert all(grant[field] for field in described)
    assert grant["collector"] in read_programme(tmp_path / "grant.json").roster.cards
    certificate = x509.load_pem_x509_certificate(grant["certificates"]["tls"].encode())
    certificate.verify_directly_issued_by(x509.load_pem_x509_certificate(grant["ca"].encode()))
    point = certificate.public_key().public_bytes(Encoding.X962, PublicFormat.CompressedPoint)
    assert point.hex() == request["tls_key"]
