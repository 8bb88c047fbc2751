"""The checks of the authority, which can visit every broker."""

from pathlib import Path

from hushgrid.deploy import files, limits
from hushgrid.deploy.doctor.findings import Findings
from hushgrid.deploy.enrolment import announcing, renewal
from hushgrid.deploy.enrolment.documents import KEYS_FILE
from hushgrid.deploy.enrolment.office import LOGIN_FILE, SETTLED
from hushgrid.deploy.enrolment.register import BACKBONE, REGISTER_FILE, Register, read_register
from hushgrid.protocol.roster import AUTHORITY
from hushgrid.runtime import errands


def examine(findings: Findings, folder: Path) -> None:
    findings.check_permissions(folder, [folder / n for n in (KEYS_FILE, LOGIN_FILE, REGISTER_FILE)])
    with findings.checking("database"):
        register = read_register(folder.resolve().parent)
        findings.add("database", "ok", f"The register has {len(register.members)} members.")
        with findings.checking("configuration"):
            _examine_register(findings, register)


def _examine_register(findings: Findings, register: Register) -> None:
    programme, office = register.roster(), register.office
    own = files.read_text(office.folder / LOGIN_FILE)
    findings.check_expiry(renewal.expiry_warnings(register), own)
    if programme.weakness:
        findings.add("privacy", "warning", programme.weakness)
    if office.stage != SETTLED:
        findings.add("handover", "warning", "A handover is under way, so the old key still serves.")
    label, probe = announcing.label(register), register.topics.probe(AUTHORITY)
    for name in register.names("broker"):
        endpoint = announcing.endpoint(register, name)
        try:
            errands.run(errands.retained(endpoint, label, []))
        except errands.ErrandError as error:
            findings.add("broker", "failed", f"{name}, at {endpoint}: {error}")
            continue
        findings.add("broker", "ok", f"{name}, at {endpoint}, admits the authority.")
        documents = register.posts(to_brokers=True)[name]
        size = limits.local_packet_bytes(programme, documents)
        if name == BACKBONE:
            size = limits.packet_bytes(programme, [*documents, *register.announcements()])
            differences = announcing.differences(register)
            faults = ["It holds no roster: announce it."] if differences is None else differences
            findings.judge("subscriptions", "failed", faults, "It holds the roster and lists.")
        findings.check_packet_limit(endpoint, label, probe, size)
