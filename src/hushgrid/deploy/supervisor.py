"""Runs a programme's folder on this machine: each broker and node as a process of its own."""

import logging
import signal
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from hushgrid.deploy import mosquitto
from hushgrid.deploy.broker import Mosquitto
from hushgrid.deploy.config import CONFIG_FILE, read_config
from hushgrid.deploy.enrolment.announcing import announce_all
from hushgrid.deploy.enrolment.register import open_register
from hushgrid.deploy.monitor.logs import facts
from hushgrid.errors import InputError
from hushgrid.runtime import servers

POLL_S = 0.2
FIRST_RESTART_S, LONGEST_RESTART_S = 0.5, 30.0
NODE_PATIENCE_S = 20
_EXIT_BAD_INPUT = 2

log = logging.getLogger("hushgrid.up")


@dataclass
class _Child:
    config: Path
    broker: Mosquitto | None
    process: servers.Process | None = None
    started: float = 0.0
    restart_at: float = 0.0
    wait_s: float = FIRST_RESTART_S

    @property
    def name(self) -> str:
        return self.config.parent.name


class Supervisor:
    """It restarts what dies, starts folders that appear, and has brokers reload their ACLs."""

    def __init__(self, folder: Path, node_options: Sequence[str] = ()) -> None:
        self._folder, self._node_options = folder, node_options
        self._children: dict[Path, _Child] = {}
        self._stopping = self._must_announce = False
        self._founders: set[Path] = set()

    def run(self, duration_s: float | None = None) -> None:
        """Serve until a signal to stop, or for `duration_s`. No process is left.

        Raises:
            InputError: a broker or a node cannot start as it is configured.
        """
        with open_register(self._folder):
            self._discover()
        self._founders = set(self._children)
        for each in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(each, self._stop)
        until = time.monotonic() + (float("inf") if duration_s is None else duration_s)
        try:
            while not self._stopping and time.monotonic() < until:
                self._discover()
                for child in self._children.values():
                    if not self._stopping:
                        self._tend(child)
                if self._must_announce and not self._stopping:
                    self._announce()
                time.sleep(POLL_S)
        finally:
            for brokers in (False, True):
                group = [each for each in self._children.values() if bool(each.broker) == brokers]
                servers.stop([each.process for each in group if each.process], NODE_PATIENCE_S)
        log.info("all stopped")

    def _stop(self, *_: object) -> None:
        self._stopping = True

    def _discover(self) -> None:
        for kind, name in (("brokers", mosquitto.CONFIG_FILE), ("nodes", CONFIG_FILE)):
            for config in sorted((self._folder / kind).glob(f"*/{name}")):
                if config not in self._children:
                    output = config.with_name("broker.log")
                    broker = Mosquitto(config, output) if kind == "brokers" else None
                    self._children[config] = _Child(config, broker)

    def _tend(self, child: _Child) -> None:
        try:
            if child.process is None:
                if time.monotonic() >= child.restart_at and child.config.exists():
                    self._start(child)
            elif child.process.poll() is not None:
                self._bury(child, child.process)
            elif child.broker:
                child.process = child.broker.follow_files(child.process)
        except InputError as error:
            # A fault at the outset is the user's to mend. Later, the others must carry on.
            if child.config in self._founders:
                raise
            log.error("%s", error, extra=facts(name=child.name))
            child.restart_at = time.monotonic() + LONGEST_RESTART_S

    def _start(self, child: _Child) -> None:
        child.started = time.monotonic()
        if child.broker:
            child.process = child.broker.start()
            self._must_announce = True
            return
        role = read_config(child.config).role
        command = [sys.executable, "-m", "hushgrid", "node", role, "--config", str(child.config)]
        child.process = servers.spawn([*command, *self._node_options])
        log.info("process started", extra=facts(name=child.name, pid=child.process.pid))

    def _announce(self) -> None:
        """A broker that was killed may have lost what it retained."""
        try:
            failure, unposted = announce_all(self._folder, to_nodes=True)
        except InputError as error:
            failure, unposted = str(error), {}
        self._must_announce = False
        for cause in filter(None, {failure, *unposted.values()}):
            log.warning("not all was announced: %s", cause)

    def _bury(self, child: _Child, process: servers.Process) -> None:
        servers.stop([process])
        child.process, now = None, time.monotonic()
        lasted = now - child.started > LONGEST_RESTART_S
        if lasted or process.returncode != _EXIT_BAD_INPUT:
            self._founders.discard(child.config)
        if process.returncode == _EXIT_BAD_INPUT:
            raise InputError(f"{child.name} cannot run; its own message is above")
        child.wait_s = FIRST_RESTART_S if lasted else min(2 * child.wait_s, LONGEST_RESTART_S)
        child.restart_at = now + child.wait_s
        ended = facts(name=child.name, status=process.returncode, restart_in_s=child.wait_s)
        log.warning("process ended", extra=ended)
