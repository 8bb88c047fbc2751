"""The checks of a Mosquitto's folder."""

from pathlib import Path

from hushgrid.deploy import files, limits, mosquitto
from hushgrid.deploy.doctor.findings import Findings
from hushgrid.deploy.enrolment.access import BACKBONE
from hushgrid.deploy.enrolment.documents import KEYS_FILE, MAIN, MEMBERSHIP_FILE, Membership
from hushgrid.runtime import servers

_NAMING_LOG_TYPES = {"notice", "all", "debug", "subscribe", "unsubscribe"}


def examine(findings: Findings, folder: Path) -> None:
    grant = files.read_record(folder / MEMBERSHIP_FILE, Membership).grant
    config = folder / mosquitto.CONFIG_FILE
    held = mosquitto.settings(config)
    findings.check_permissions(folder, map(config.with_name, (KEYS_FILE, "tls.pem", "acl")))
    findings.check_expiry(grant.expiry_warnings(), grant.certificates[MAIN])
    with findings.checking("access"):
        mosquitto.check_readable(config)
        faults = [
            f"{config} lacks {option}, so it lets more in than it should."
            for option in ("acl_file", "crlfile")
            if option not in held
        ]
        findings.judge("access", "failed", faults, "The broker's user can read its ACL.")
    quiet = held.get("connection_messages") == ["false"]
    if not quiet or _NAMING_LOG_TYPES & set(held.get("log_type", ["notice"])):
        cure = "connection_messages false, and log_type error, warning and information"
        findings.add("privacy", "warning", f"Its log can show when homes connect. Set {cure}.")
    programme = grant.programme()
    size = limits.packet_bytes(programme) if grant.name == BACKBONE else len(programme.packet)
    faults = [
        f"{option} is {value}, and the programme needs {size:,} bytes."
        for option in ("max_packet_size", "message_size_limit")
        for value in held.get(option, [])
        if 0 < int(value) < size
    ]
    findings.judge("packet limit", "failed", faults, f"Its settings allow {size:,} bytes.")
    host, port = mosquitto.listener(config)
    is_down = servers.free_port(port, host) == port
    down = [f"Nothing listens on port {port}."] * is_down
    findings.judge("broker", "failed", down, f"Port {port} has a listener.")
