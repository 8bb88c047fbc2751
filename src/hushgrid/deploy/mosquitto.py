"""Mosquitto's configuration: mutual TLS, and for each login only the topics that it needs."""

import getpass
import ipaddress
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from hushgrid.deploy import files
from hushgrid.errors import InputError
from hushgrid.protocol.topics import Topics

CONFIG_FILE, ACL_FILE, REVOKED_FILE = "mosquitto.conf", "acl", "revoked.pem"

Rights = Mapping[str, Sequence[str]]
"""Topic filters under `read` and `write`."""


def authority_rights(topics: Topics) -> Rights:
    documents = [topics.roster, topics.enrolment("+")]
    return {"read": documents, "write": documents}


def aggregator_rights(topics: Topics) -> Rights:
    return {
        "read": [topics.roster, topics.aggregator],
        "write": [topics.dispatch, topics.receipts, topics.inbox("+")],
    }


def backbone_rights(topics: Topics, collector: str) -> Rights:
    own = [topics.enrolment(collector), topics.inbox(collector)]
    return {
        "read": [topics.roster, topics.dispatch, topics.receipts, *own],
        "write": [topics.aggregator, topics.inbox("+")],
    }


def home_rights(topics: Topics, collector: str, home: str) -> Rights:
    relayed = [topics.local_roster(collector), topics.local_dispatch(collector)]
    return {
        "read": [*relayed, topics.down(collector, home)],
        "write": [topics.up(collector, home), topics.meter(collector, home)],
    }


def neighbourhood_rights(topics: Topics, collector: str) -> Rights:
    homes = home_rights(topics, collector, "+")
    return {"read": homes["write"], "write": homes["read"]}


def acl_text(logins: Mapping[str, Rights]) -> str:
    lines = [f"# format {files.FORMAT}. The authority rewrites this file; what it omits is denied."]
    for login, rights in sorted(logins.items()):
        lines += ["", f"user {login}"]
        lines += [f"topic {access} {topic}" for access in rights for topic in rights[access]]
    return "\n".join([*lines, ""])


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def config_text(folder: Path, host: str, port: int) -> str:
    """A broker known by a loopback address listens only there; any other, on all interfaces."""
    folder = folder.resolve()
    if not str(folder).isprintable():
        raise InputError(f"{str(folder)!r}: Mosquitto cannot use a path with control characters")
    return f"""\
# format {files.FORMAT}. Hushgrid writes this file once. It is yours to edit.

# Started as root, Mosquitto would become a user that cannot read its key.
user {getpass.getuser()}

listener {port}{f" {host}" if is_loopback(host) else ""}
cafile {folder}/ca.pem
certfile {folder}/tls.pem
keyfile {folder}/tls.pem
crlfile {folder}/{REVOKED_FILE}
require_certificate true
use_identity_as_username true
# Otherwise a client could throw another off by taking its id.
use_username_as_clientid true
allow_anonymous false
acl_file {folder}/{ACL_FILE}

persistence true
persistence_location {folder}/
autosave_interval 30

set_tcp_nodelay true
max_packet_size 16777216
max_inflight_messages 200
max_queued_messages 20000
max_queued_bytes 67108864
# When a home connects is nobody's business.
connection_messages false
"""


def prepare(config: Path) -> int:
    """Mend the paths of a configuration whose folder has moved, and return its port."""
    text = files.read_text(config)
    listener = re.search(r"^listener (\d{1,5})\b", text, re.MULTILINE)
    if listener is None or not 0 < int(listener[1]) < 65_536:
        raise InputError(f"{config}: there is no listener line with a port")
    was = re.search(r"^persistence_location (.+/)$", text, re.MULTILINE)
    if was and was[1] != (now := f"{config.parent.resolve()}/"):
        files.write(config, text.replace(was[1], now))
    return int(listener[1])
