"""Finding or starting a broker, and making sure that one we started ends with us."""

import contextlib
import ctypes
import getpass
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from hushgrid.errors import InputError
from hushgrid.nodes.mqtt import Endpoint

LOOPBACK = "127.0.0.1"
_PR_SET_PDEATHSIG = 1


class Broker(NamedTuple):
    kind: str
    """`mosquitto`, `embedded`, `memory`, or the address given, without credentials."""
    endpoint: Endpoint | None


def find_mosquitto() -> str | None:
    """Debian and Homebrew put it in sbin, which is often not on a user's PATH."""
    elsewhere = os.pathsep.join(["/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"])
    return shutil.which("mosquitto") or shutil.which("mosquitto", path=elsewhere)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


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
        return [sys.executable, "-m", "hushgrid.testbed.network.embedded", str(port)]
    mosquitto = find_mosquitto()
    if mosquitto is None:
        raise InputError("Mosquitto is not installed: install it, or use --broker embedded")
    settings = [
        f"listener {port} {LOOPBACK}",
        "allow_anonymous true",
        "set_tcp_nodelay true",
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


@contextlib.contextmanager
def serving(command: Sequence[str], port: int, log: Path) -> Iterator[subprocess.Popen[bytes]]:
    """Run a server until the block ends, once it listens on `port`. Raises InputError."""
    with log.open("ab") as output:
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            # Ctrl-C is ours to handle: clients must disconnect before their broker goes.
            start_new_session=True,
            preexec_fn=_prepare_child if sys.platform == "linux" else None,
        )
    with process:
        try:
            _await_listener(process, port, log)
            yield process
        finally:
            process.terminate()
            try:
                process.wait(5)
            except subprocess.TimeoutExpired:
                process.kill()


def _prepare_child() -> None:
    """End with the parent, even if that is killed outright, and allow many connections."""
    import resource

    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 65_536), hard))


def _await_listener(process: subprocess.Popen[bytes], port: int, log: Path) -> None:
    deadline = time.monotonic() + 30
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=1):
            return
        time.sleep(0.02)
    raise InputError(f"the broker did not start: {log.read_text(errors='replace')[-500:].strip()}")
