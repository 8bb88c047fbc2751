"""Starting a server, and making sure that it ends with us."""

import contextlib
import ctypes
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from hushgrid.errors import InputError

LOOPBACK = "127.0.0.1"
_PR_SET_PDEATHSIG = 1

Process = subprocess.Popen[bytes]


def find_mosquitto() -> str | None:
    """Debian and Homebrew put it in sbin, which is often not on a user's PATH."""
    elsewhere = os.pathsep.join(["/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"])
    return shutil.which("mosquitto") or shutil.which("mosquitto", path=elsewhere)


def free_port(preferred: int = 0) -> int:
    """Return a port that nothing listens on: `preferred` if possible."""
    with contextlib.suppress(OSError), socket.create_server((LOOPBACK, preferred)) as probe:
        return int(probe.getsockname()[1])
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


def spawn(command: Sequence[str], log: Path | None = None) -> Process:
    """Start a child that writes to `log`, or where we do."""
    with log.open("ab") if log else contextlib.nullcontext() as output:
        return subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            # Ctrl-C is ours to handle: clients must disconnect before their broker goes.
            start_new_session=True,
            preexec_fn=_prepare_child if sys.platform == "linux" else None,
        )


def stop(processes: Sequence[Process], patience_s: float = 5) -> None:
    """Ask children to end, and kill those that have not done so in time."""
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + patience_s
    for process in processes:
        with process:
            try:
                process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                process.kill()


@contextlib.contextmanager
def serving(command: Sequence[str], port: int, log: Path) -> Iterator[Process]:
    """Run a server until the block ends, once it listens on `port`. Raises InputError."""
    process = spawn(command, log)
    try:
        await_listener(process, port, log)
        yield process
    finally:
        stop([process])


def _prepare_child() -> None:
    """End with the parent, even if that is killed outright, and allow many connections."""
    import resource

    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 65_536), hard))


def await_listener(process: Process, port: int, log: Path) -> None:
    """Raises InputError, with the end of `log`, unless the server comes to listen."""
    deadline = time.monotonic() + 30
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=1):
            return
        time.sleep(0.02)
    raise InputError(f"the broker did not start: {log.read_text(errors='replace')[-500:].strip()}")
