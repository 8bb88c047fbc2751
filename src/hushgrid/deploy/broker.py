"""Running one Mosquitto so that it follows its files, and its files follow the authority."""

import asyncio
import logging
import signal
from pathlib import Path

from hushgrid.deploy import files, mosquitto
from hushgrid.deploy.config import BrokerConfig
from hushgrid.deploy.enrolment import applicant, post
from hushgrid.deploy.enrolment.documents import KEYS_FILE, MEMBERSHIP_FILE, Grant, Membership
from hushgrid.deploy.monitor.logs import facts
from hushgrid.errors import InputError
from hushgrid.nodes.node import Subscription
from hushgrid.runtime import errands, servers
from hushgrid.runtime.mqtt import Connection
from hushgrid.runtime.tasks import run_together

POLL_S = 0.2

log = logging.getLogger("hushgrid.broker")


class Mosquitto:
    """Without `output`, it logs where we do. Methods raise InputError."""

    def __init__(self, config: Path, output: Path | None = None) -> None:
        self._config, self._output, self._name = config, output, config.parent.name
        self._stamps = self._current_stamps()
        self._refusal = ""

    def start(self) -> servers.Process:
        program = servers.find_mosquitto()
        if program is None:
            raise InputError("Mosquitto is not installed; on Debian, apt install mosquitto")
        port, host = mosquitto.prepare(self._config), mosquitto.listener(self._config).host
        if servers.free_port(port, host) != port:
            raise InputError(f"{self._config}: port {port} is in use; is the programme up already?")
        mosquitto.check_readable(self._config)
        self._stamps = self._current_stamps()
        process = servers.spawn([program, "-c", str(self._config)], self._output)
        try:
            servers.await_listener(process, port, self._output, host)
        except BaseException:
            servers.stop([process])
            raise
        log.info("process started", extra=facts(name=self._name, pid=process.pid, port=port))
        return process

    def follow_files(self, process: servers.Process) -> servers.Process:
        """Have the broker take up what has changed, and return its process, which may be new."""
        stamps = self._current_stamps()
        if stamps == self._stamps or not self._is_readable():
            return process
        # A reload takes in everything but the roots.
        if stamps["ca.pem"] != self._stamps["ca.pem"]:
            servers.stop([process])
            return self.start()
        self._stamps = stamps
        process.send_signal(signal.SIGHUP)
        log.info("reloaded", extra=facts(name=self._name))
        return process

    def _is_readable(self) -> bool:
        try:
            mosquitto.check_readable(self._config)
        except InputError as error:
            if self._refusal != str(error):
                log.error("not reloaded: %s", error, extra=facts(name=self._name))
            self._refusal = str(error)
            return False
        self._refusal = ""
        return True

    def _current_stamps(self) -> dict[str, files.Stamp]:
        return {name: files.stamp(self._config.with_name(name)) for name in mosquitto.FILES}


def run_broker(folder: Path) -> None:
    """Run a broker's folder until a signal to stop, installing each grant that is posted to it.

    Raises:
        InputError: the folder is unusable, or Mosquitto has ended.
    """
    if _grant(folder).role != "broker":
        raise InputError(f"{folder} is not a broker's folder")
    errands.run(_serve(folder))
    log.info("stopped")


def _grant(folder: Path) -> Grant:
    return files.read_record(folder / MEMBERSHIP_FILE, Membership).grant


async def _serve(folder: Path) -> None:
    stop, broker = asyncio.Event(), Mosquitto(folder / mosquitto.CONFIG_FILE)
    for each in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(each, stop.set)
    process = broker.start()

    async def tend() -> None:
        nonlocal process
        while process.poll() is None:
            process = broker.follow_files(process)
            await asyncio.sleep(POLL_S)
        raise InputError(f"Mosquitto ended with status {process.returncode}")

    try:
        await run_together(tend(), _follow_post(folder), stop.wait(), race=True)
    finally:
        servers.stop([process])


async def _follow_post(folder: Path) -> None:
    """The broker is its own client. It logs in anew whenever its login or its topic changes."""
    packets: list[bytes] = []
    grant = _grant(folder)

    def login() -> list[object]:
        return [files.stamp(folder / name) for name in ("ca.pem", "tls.pem")] + [grant.post_topic]

    async def install_until_login_changes() -> None:
        nonlocal grant
        used = login()
        while login() == used:
            await asyncio.sleep(POLL_S)
            try:
                if packets and (newer := post.newer_grant(packets.pop(), _grant(folder))):
                    applicant.install(newer, folder / KEYS_FILE, folder / MEMBERSHIP_FILE)
                    grant = newer
                    log.info("grant installed", extra=facts(version=grant.version))
            except InputError as error:
                log.error("carrying on as before: %s", error)

    def take(_: str, packet: bytes) -> None:
        packets[:] = [packet]

    while True:
        grant = _grant(folder)
        for warning in grant.expiry_warnings():
            log.warning(warning)
        endpoint = BrokerConfig(grant.broker.url, folder / "ca.pem", folder / "tls.pem").endpoint()
        connection = Connection(endpoint, grant.name, [Subscription(grant.post_topic)], take)
        await run_together(connection.run(), install_until_login_changes(), race=True)
        # A rotation writes the certificate just before the membership.
        await asyncio.sleep(POLL_S)
