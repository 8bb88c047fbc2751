"""A client's process, and the JSON lines that pass over its standard input and output."""

import contextlib
import io
import json
import os
import queue
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Mapping
from typing import Any, NamedTuple

from hushgrid.errors import InputError

ADAPTER_VERSION = 1
MAX_LINE_BYTES = 65_536
PATIENCE_S = 5.0
LIMIT_FIELDS = {"dispatch": "max_dispatch_bytes", "roster": "max_roster_bytes"}
_KEPT_LOG_BYTES = 2000

Reply = dict[str, Any]


class ClientError(Exception):
    """The client crashed, hung, flooded or broke the adapter's rules. It is of no further use."""


class Hello(NamedTuple):
    name: str
    categories: tuple[str, ...]
    features: frozenset[str] = frozenset()
    """The fields of the reply that are true, such as `meter`."""
    limits: Mapping[str, int] = {}
    """The most bytes that it takes, by type of packet, if it has said so."""


def split_command(command: str) -> list[str]:
    """Split as a shell would, without running one. Raises InputError."""
    try:
        words = shlex.split(command, posix=os.name == "posix")
    except ValueError as error:
        raise InputError(f"client command {command!r}: {error}") from None
    if not words:
        raise InputError("the client command is empty")
    if words[0] == "hushgrid" and not shutil.which("hushgrid"):
        return [sys.executable, "-m", "hushgrid", *words[1:]]
    return words


class ClientProcess:
    """Methods raise ClientError. `close` ends the client and all that it started.

    Raises:
        InputError: the command cannot be started.
    """

    def __init__(self, command: str, patience_s: float = PATIENCE_S) -> None:
        self.patience_s = patience_s
        words = split_command(command)
        pipe = subprocess.PIPE
        try:
            self._process = subprocess.Popen(
                words, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
            )
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(f"cannot start the client {words[0]!r}: {reason}") from None
        self._log = b""
        self._closed = False
        self._lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._commands: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        # Any pipe can block for ever on a client that is stuck, so each has a thread.
        self._log_reader = _spawn(self._read_log, self._process.stderr)
        _spawn(self._read_lines, self._process.stdout)
        _spawn(self._write_commands, self._process.stdin)

    def hello(self) -> Hello:
        """Greet the client, which gets twice the usual time, since it has to start."""
        reply = self._exchange({"op": "hello", "adapter": ADAPTER_VERSION}, 2 * self.patience_s)
        categories = reply.get("categories")
        if type(categories) is not list or any(type(each) is not str for each in categories):
            raise self.error(f"answered `hello` without a list of categories: {reply!r:.200}")
        name = f"{reply.get('name', 'unnamed')!s:.100}"
        features = frozenset(key for key, each in reply.items() if each is True) - {"ok"}
        limits = {kind: reply[key] for kind, key in LIMIT_FIELDS.items() if key in reply}
        if any(type(each) is not int or each < 1 for each in limits.values()):
            raise self.error(f"answered `hello` with a limit that is no size: {reply!r:.200}")
        return Hello(printable(name), tuple(categories), features, limits)

    def start(self, op: str, **fields: object) -> bytes:
        """Send `start` or `resume`, and return the home's public link key."""
        reply = self.demand(op, **fields)
        with contextlib.suppress(KeyError, TypeError, ValueError):
            if len(key := bytes.fromhex(reply["link_key"])) == 32:
                return key
        raise self.error(f"answered `{op}` without a link_key of 32 bytes: {reply!r:.200}")

    def status(self, appliance: str) -> Reply:
        reply = self.demand("status", appliance=appliance)
        figures = [reply.get("power_w"), reply.get("shortfall_wh")]
        if type(reply.get("active")) is not bool or not all(
            isinstance(each, int | float) and abs(each) < 2**53 for each in figures
        ):
            raise self.error(f"answered `status` with a field missing or wrong: {reply!r:.200}")
        return reply

    def ask(self, op: str, **fields: object) -> Reply:
        """Send a command and return its reply, which may be a refusal."""
        return self._exchange({"op": op, **fields}, self.patience_s)

    def demand(self, op: str, **fields: object) -> Reply:
        """Send a command that no client may refuse."""
        reply = self.ask(op, **fields)
        if not reply["ok"]:
            raise self.error(f"refused `{op}`: {reply.get('error')!s:.200}")
        return reply

    def check(self) -> None:
        """Raise if the client has ended, or has printed anything unasked."""
        if not self._lines.empty():
            line = self._lines.get()
            raise self.error(f"printed a line unasked: {line!r:.120}") if line else self._ended()

    def error(self, what: str) -> ClientError:
        log = printable(self._log.decode(errors="replace")).strip()
        tail = f"\nIts standard error ends:\n{log}" if log else ""
        return ClientError(f"the client {printable(what)}{tail}")

    def close(self, grace_s: float = 0.3) -> None:
        """Without grace it is a power cut: the client does not even see its input end."""
        if self._closed:
            return
        self._closed = True
        try:
            if grace_s:
                self._commands.put(b"")
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self._process.wait(grace_s)
        finally:
            if sys.platform != "win32":
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
            self._process.wait()
            self._commands.put(b"")

    def _exchange(self, command: dict[str, object], patience_s: float) -> Reply:
        self.check()
        op = command["op"]
        self._commands.put(json.dumps(command).encode() + b"\n")
        try:
            line = self._lines.get(timeout=patience_s)
        except queue.Empty:
            raise self.error(f"did not answer `{op}` within {patience_s:g} s") from None
        if not line:
            raise self._ended()
        if len(line) > MAX_LINE_BYTES:
            raise self.error(f"answered `{op}` with a line over {MAX_LINE_BYTES} bytes")
        with contextlib.suppress(ValueError, RecursionError):
            reply = json.loads(line)
            if type(reply) is dict and type(reply.get("ok")) is bool:
                return reply
        raise self.error(f'answered `{op}` with no JSON object that has "ok": {line!r:.120}')

    def _ended(self) -> ClientError:
        try:
            status = self._process.wait(1)
        except subprocess.TimeoutExpired:
            return self.error("closed its standard output")
        self._log_reader.join(0.5)
        return self.error(f"exited with status {status}")

    def _read_lines(self, pipe: io.BufferedReader) -> None:
        with pipe:
            # A client is never more than one line ahead, so a flood need not be read.
            while self._lines.qsize() < 8 and (line := pipe.readline(MAX_LINE_BYTES + 1)):
                self._lines.put(line)
        self._lines.put(b"")

    def _read_log(self, pipe: io.BufferedReader) -> None:
        with pipe:
            while chunk := pipe.read1():
                self._log = (self._log + chunk)[-_KEPT_LOG_BYTES:]

    def _write_commands(self, pipe: io.BufferedWriter) -> None:
        with contextlib.suppress(OSError), pipe:
            while line := self._commands.get():
                pipe.write(line)
                pipe.flush()


class Launcher:
    """Starts a client when it is needed, and again after `close`. Raises ClientError."""

    hello: Hello

    def __init__(self, command: str, patience_s: float = PATIENCE_S) -> None:
        self._command, self.patience_s = command, patience_s
        self._process: ClientProcess | None = None
        self.running()

    def running(self) -> ClientProcess:
        if self._process is None:
            with contextlib.ExitStack() as stack:
                process = ClientProcess(self._command, self.patience_s)
                stack.callback(process.close)
                self.hello, self._process = process.hello(), process
                stack.pop_all()
        return self._process

    def close(self, grace_s: float = 0.3) -> None:
        if self._process:
            self._process.close(grace_s)
            self._process = None


def printable(text: str) -> str:
    """Replace what would steer a terminal or spoil an XML file."""
    return "".join(each if each.isprintable() or each == "\n" else "\ufffd" for each in text)


def _spawn(work: Any, pipe: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=(pipe,), daemon=True)
    thread.start()
    return thread
