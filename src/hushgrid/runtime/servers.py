"""Starting a server, and making sure that it ends with us."""

import contextlib
import ctypes
import os
import secrets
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
MOST_OPEN_FILES = 65_536
# The system lends higher ports to outgoing connections, and could take one before its server does.
_QUIET_PORTS = range(12_000, 32_000)
_PR_SET_PDEATHSIG = 1

Process = subprocess.Popen[bytes]


def find_mosquitto() -> str | None:
    """Debian and Homebrew put it in sbin, which is often not on a user's PATH."""
    elsewhere = os.pathsep.join(["/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"])
    return shutil.which("mosquitto") or shutil.which("mosquitto", path=elsewhere)


def free_port(preferred: int = 0, host: str = LOOPBACK) -> int:
    """Return a port that nothing listens on: `preferred` if possible. Raises InputError."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    others = (secrets.choice(_QUIET_PORTS) for _ in range(20))
    for port in filter(None, (preferred, *others)):
        with contextlib.suppress(OSError), socket.create_server((host, port), family=family) as own:
            return int(own.getsockname()[1])
    raise InputError(f"this machine cannot listen on {host}")


def allow_open_files() -> int:
    """Raise the soft limit, which is often 1,024 and on macOS 256, and return it."""
    try:
        import resource
    except ImportError:
        return MOST_OPEN_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return MOST_OPEN_FILES
    wanted = MOST_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, MOST_OPEN_FILES)
    while wanted > soft:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return wanted
        # macOS has a ceiling of its own, below the hard limit that it reports.
        wanted //= 2
    return soft


def spawn(command: Sequence[str], log: Path | None = None) -> Process:
    """Start a child that writes to `log`, or where we do."""
    # The child inherits the limit, and a broker needs a file for each client.
    allow_open_files()
    with log.open("ab") if log else contextlib.nullcontext() as output:
        return subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            # Ctrl-C is ours to handle: clients must disconnect before their broker goes.
            start_new_session=True,
            preexec_fn=_end_with_parent if sys.platform == "linux" else None,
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


def _end_with_parent() -> None:
    """Even if that is killed outright."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)


def await_listener(process: Process, port: int, log: Path | None, host: str = LOOPBACK) -> None:
    """Raises InputError, with the end of `log`, unless the server comes to listen."""
    deadline = time.monotonic() + 30
    while process.poll() is None and time.monotonic() < deadline:
        with contextlib.suppress(OSError), socket.create_connection((host, port), timeout=1):
            return
        time.sleep(0.02)
    cause = log.read_text(errors="replace")[-500:].strip() if log else "its own message is above"
    raise InputError(f"the broker did not start: {cause}")
