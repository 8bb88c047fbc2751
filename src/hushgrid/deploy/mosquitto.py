"""Mosquitto's configuration: mutual TLS, and for each login only the topics that it needs."""

import getpass
import ipaddress
import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from hushgrid.deploy import files
from hushgrid.errors import InputError
from hushgrid.protocol.roster import AUTHORITY
from hushgrid.protocol.topics import Topics
from hushgrid.runtime.mqtt import MQTT_PACKET_BYTES
from hushgrid.runtime.servers import LOOPBACK

CONFIG_FILE, ACL_FILE, REVOKED_FILE = "mosquitto.conf", "acl", "revoked.pem"

FILES = (ACL_FILE, REVOKED_FILE, "ca.pem", "tls.pem")
USUAL_PACKET_BYTES = 16 * 1024 * 1024
QUIET_LOG = """\
# Mosquitto 2.1 names each client that connects at the level notice, even so.
log_type error
log_type warning
log_type information
"""

Rights = Mapping[str, Sequence[str]]
"""Topic filters under `read` and `write`."""


def authority_rights(programmes: Sequence[Topics], *, on_backbone: bool) -> Rights:
    topics = programmes[-1]
    documents = [topics.roster, topics.enrolment("+")] if on_backbone else []
    own = [*documents, topics.probe(AUTHORITY), *(each.post("+") for each in programmes)]
    return {"read": own, "write": own}


def aggregator_rights(topics: Topics) -> Rights:
    return {
        "read": [topics.roster, topics.aggregator],
        "write": [topics.dispatch, topics.receipts, topics.inbox("+")],
    }


def backbone_rights(topics: Topics, collector: str) -> Rights:
    own = [topics.enrolment(collector), topics.inbox(collector), topics.probe(collector)]
    return {
        "read": [topics.roster, topics.dispatch, topics.receipts, *own],
        "write": [topics.aggregator, topics.inbox("+"), topics.probe(collector)],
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


def config_text(folder: Path, host: str, port: int, packet_bytes: int) -> str:
    """A broker known by a loopback address listens only there; any other, on all interfaces."""
    folder = folder.resolve()
    if not str(folder).isprintable():
        raise InputError(f"{str(folder)!r}: Mosquitto cannot use a path with control characters")
    return f"""\
# format {files.FORMAT}. Hushgrid writes this file once. It is yours to edit.

# Started as root, Mosquitto would become a user that cannot read its key.
user {_owner(folder)}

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
max_packet_size {min(max(USUAL_PACKET_BYTES, 2 * packet_bytes), MQTT_PACKET_BYTES)}
max_inflight_messages 200
max_queued_messages 20000
max_queued_bytes 67108864
# When a home connects is nobody's business.
connection_messages false
{QUIET_LOG}"""


def _owner(folder: Path) -> str:
    try:
        return folder.owner()
    except (KeyError, NotImplementedError):
        return getpass.getuser()


def settings(config: Path) -> dict[str, list[str]]:
    """Return the values that a configuration gives each option. Raises InputError."""
    found: dict[str, list[str]] = {}
    for option, value in re.findall(r"^[ \t]*(\w+)[ \t]+(.*\S)", files.read_text(config), re.M):
        found.setdefault(option, []).append(value)
    return found


class Listener(NamedTuple):
    host: str
    """Where this machine reaches it."""
    port: int


def listener(config: Path) -> Listener:
    """Raises InputError."""
    port, *hosts = settings(config).get("listener", ["none"])[0].split()
    if not re.fullmatch(r"[0-9]{1,5}", port) or not 0 < int(port) < 65_536:
        raise InputError(f"{config}: there is no listener line with a port")
    everywhere = not hosts or hosts[0] in ("0.0.0.0", "::")
    return Listener(LOOPBACK if everywhere else hosts[0], int(port))


def prepare(config: Path) -> int:
    """Mend a configuration that has moved or would log homes' names. Returns its port."""
    port, held = listener(config).port, settings(config)
    before = text = files.read_text(config)
    if (was := held.get("persistence_location")) and was[0].endswith("/"):
        text = text.replace(was[0], f"{config.parent.resolve()}/")
    if held.get("connection_messages") == ["false"] and "log_type" not in held:
        text = f"{text.rstrip()}\n{QUIET_LOG}"
    if text != before:
        files.write(config, text, files.PRIVATE)
    return port


def check_readable(config: Path) -> None:
    """Raises InputError unless the user that Mosquitto runs as can read the files of its folder.

    If it cannot read its ACL on a reload, Mosquitto 2.0 carries on without one, and 2.1 exits.
    """
    if os.name != "posix":
        return
    import pwd

    name = settings(config).get("user", ["root"])[-1]
    try:
        user = pwd.getpwnam(name)
    except KeyError:
        return
    # A file that names root may well be run by a service manager, as the folder's owner.
    uid = user.pw_uid or config.parent.stat().st_uid
    groups = os.getgrouplist(name, user.pw_gid)
    for path in map(config.with_name, FILES):
        if not path.is_file():
            raise InputError(f"{path}: the broker needs this file, and it is missing")
        status = path.stat()
        bit = 0o400 if status.st_uid == uid else 0o040 if status.st_gid in groups else 0o004
        if uid and not status.st_mode & bit:
            raise InputError(f"{path}: the broker's user cannot read it; chown it to that user")
