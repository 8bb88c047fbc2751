"""Finding or starting the broker of a run."""

import contextlib
import getpass
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from hushgrid.errors import InputError
from hushgrid.runtime.mqtt import MQTT_PACKET_BYTES, Endpoint
from hushgrid.runtime.servers import LOOPBACK, find_mosquitto, free_port, serving


class Broker(NamedTuple):
    kind: str
    """`mosquitto`, `embedded`, `memory`, or the address given, without credentials."""
    endpoint: Endpoint | None


@contextlib.contextmanager
def open_broker(choice: str, port: int | None = None) -> Iterator[Broker]:
    """Provide the broker that `--broker` names. Raises InputError."""
    if choice == "auto":
        choice = "mosquitto" if find_mosquitto() else "embedded"
    if choice == "memory":
        yield Broker(choice, None)
    elif choice in ("mosquitto", "embedded"):
        endpoint = Endpoint(LOOPBACK, port or free_port())
        with tempfile.TemporaryDirectory(prefix="hushgrid-broker-") as folder:
            command = _command(choice, endpoint.port, Path(folder))
            with serving(command, endpoint.port, Path(folder) / "broker.log"):
                yield Broker(choice, endpoint)
    elif "://" in choice:
        endpoint = Endpoint.parse(choice)
        yield Broker(str(endpoint), endpoint)
    else:
        raise InputError(
            f"unknown broker {choice.rpartition('@')[2]!r}: choose auto, mosquitto, embedded, "
            "memory, or an address such as mqtt://127.0.0.1:1883"
        )


def _command(kind: str, port: int, folder: Path) -> list[str]:
    if kind == "embedded":
        return [sys.executable, "-m", "hushgrid.runtime.embedded", str(port)]
    mosquitto = find_mosquitto()
    if mosquitto is None:
        raise InputError("Mosquitto is not installed: install it, or use --broker embedded")
    settings = [
        f"listener {port} {LOOPBACK}",
        "allow_anonymous true",
        "set_tcp_nodelay true",
        # By default Mosquitto 2.1 stops at 2 MB, which a batch can pass.
        f"max_packet_size {MQTT_PACKET_BYTES}",
        "max_queued_messages 100000",
        "max_inflight_messages 200",
        "connection_messages false",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        # Changing user would cancel the signal that ends it with its parent.
        settings.append(f"user {getpass.getuser()}")
    config = folder / "mosquitto.conf"
    config.write_text("\n".join([*settings, ""]))
    return [mosquitto, "-c", str(config)]
