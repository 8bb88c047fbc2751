"""The WebSocket server: who gets in, and what holds for all of a home's chargers together."""

import asyncio
import contextlib
import logging
import math
import secrets
import ssl
import time
from functools import partial
from http import HTTPStatus
from urllib.parse import unquote

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import ConnectionClosed
from websockets.headers import build_authorization_basic
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from hushgrid.deploy import files
from hushgrid.deploy.config import OcppConfig, require_name
from hushgrid.deploy.home.controls import named_zone
from hushgrid.deploy.home.interface import Home
from hushgrid.deploy.home.ocpp.charger import Charger
from hushgrid.deploy.home.ocpp.frames import MAX_FRAME_BYTES, UNHEARD
from hushgrid.deploy.home.ocpp.session import Session
from hushgrid.deploy.home.ocpp.steering import Steering
from hushgrid.deploy.monitor.logs import facts
from hushgrid.deploy.mosquitto import is_loopback
from hushgrid.errors import InputError
from hushgrid.nodes.hems import Hems
from hushgrid.runtime.realtime import Runtime
from hushgrid.runtime.tasks import run_together

MAX_CHARGERS = 16
MISSED_S = 60
"""How often the home is reminded that a charger is away. Refusals are logged as seldom."""

log = logging.getLogger("hushgrid.ocpp")


class Server:
    """Raises ValueError, naming the key, or InputError for a file that it cannot read."""

    def __init__(self, config: OcppConfig, home: Home, node: Hems, runtime: Runtime) -> None:
        self._config, self._home, self._node, self._runtime = config, home, node, runtime
        if not 0 <= config.port <= 65_535:
            raise ValueError("port must be from 0 to 65535")
        if not 1 <= len(config.chargers) <= MAX_CHARGERS:
            raise ValueError(f"chargers must list 1 to {MAX_CHARGERS}, as [ocpp.chargers.NAME]")
        zone, self._tls = named_zone(config.timezone), _tls(config)
        self.chargers: dict[str, Charger] = {}
        self._logins: dict[str, bytes] = {}
        for name, each in config.chargers.items():
            # Chargers' own names are often in capitals, which an appliance's may not be.
            require_name("chargers: the name", name.lower())
            if name.lower() in self._appliances:
                raise ValueError(f"chargers: {name} differs from another name only by case")
            try:
                self.chargers[name] = Charger(name, each, zone, home, node, runtime)
                if each.password_file:
                    self._logins[name] = _login(name, files.read_text(each.password_file))
                elif not is_loopback(config.host):
                    raise ValueError("password_file is needed unless host is a loopback address")
            except ValueError as error:
                raise ValueError(f"chargers.{name}.{error}") from None
        self._replaced: dict[str, asyncio.Event] = {}
        self._failure: asyncio.Queue[InputError] = asyncio.Queue()
        self._refused_s = -math.inf

    async def run(self) -> None:
        """Serve until cancelled. Raises InputError."""
        config = self._config
        for charger in self.chargers.values():
            charger.controls.start()
        try:
            server = await serve(
                self._attend,
                config.host,
                config.port,
                ssl=self._tls,
                subprotocols=[Subprotocol("ocpp1.6")],
                process_request=self._admit,
                max_size=MAX_FRAME_BYTES,
                compression=None,
                # Not every charger answers a ping. One that is gone stops answering calls.
                ping_timeout=None,
                close_timeout=1,
                server_header=None,
                logger=UNHEARD,
            )
        except (OSError, UnicodeError) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(
                f"ocpp: cannot listen on {config.host}:{config.port}: {reason}"
            ) from None
        async with server:
            host = f"[{config.host}]" if ":" in config.host else config.host
            port = next(iter(server.sockets)).getsockname()[1]
            url = f"{'wss' if self._tls else 'ws'}://{host}:{port}/"
            log.info("listening for chargers", extra=facts(url=url))
            await run_together(self._meter(), self._fail())

    @property
    def _appliances(self) -> set[str]:
        return {each.appliance.name for each in self.chargers.values()}

    def _admit(self, socket: ServerConnection, request: Request) -> Response | None:
        name = _name(request)
        if name not in self.chargers:
            return self._refuse(socket, HTTPStatus.NOT_FOUND, f"no charger is called {name!r:.60}")
        if name in self._logins:
            given = "".join(request.headers.get_all("Authorization")).encode(errors="replace")
            if not secrets.compare_digest(given, self._logins[name]):
                response = self._refuse(
                    socket, HTTPStatus.UNAUTHORIZED, f"a wrong login for {name}"
                )
                response.headers["WWW-Authenticate"] = 'Basic realm="ocpp"'
                return response
        elif "Origin" in request.headers:
            # Any page in a browser on this machine can reach loopback.
            return self._refuse(socket, HTTPStatus.FORBIDDEN, "a browser needs a password")
        if "ocpp1.6" not in "".join(request.headers.get_all("Sec-WebSocket-Protocol")):
            return self._refuse(socket, HTTPStatus.BAD_REQUEST, f"{name} does not offer ocpp1.6")
        return None

    def _refuse(self, socket: ServerConnection, status: HTTPStatus, reason: str) -> Response:
        if time.monotonic() > self._refused_s + MISSED_S:
            self._refused_s = time.monotonic()
            log.warning("charger refused: %s", reason)
        return socket.respond(status, f"{status.phrase}\n")

    async def _attend(self, socket: ServerConnection) -> None:
        """A new connection replaces the charger's old one, which may be dead unnoticed."""
        assert socket.request is not None
        charger = self.chargers[_name(socket.request)]
        self._replaced.get(charger.name, asyncio.Event()).set()
        replaced = self._replaced[charger.name] = asyncio.Event()
        session = Session(charger, socket)
        steering = Steering(session, self._home, partial(self._unattended_w, charger))
        charger.connected = True
        log.info("charger connected", extra=facts(charger=charger.name))
        try:
            with contextlib.suppress(ConnectionClosed):
                await run_together(session.listen(), steering.run(), replaced.wait(), race=True)
        except InputError as error:
            self._failure.put_nowait(error)
        except Exception:
            log.exception("charger dropped", extra=facts(charger=charger.name))
        finally:
            charger.connected = replaced.is_set() and charger.connected

    async def _fail(self) -> None:
        """Stop the home if a connection has found its database unwritable."""
        raise await self._failure.get()

    def _unattended_w(self, charger: Charger) -> float:
        """The charger's part of the limit, for when the home is not there to share it out."""
        room_w = 1000 * self._home.unattended_kw
        part_w = room_w / len(self.chargers)
        for each in self.chargers.values():
            power_w = min(max(part_w, each.least_w), each.config.power_w, room_w)
            power_w *= power_w >= each.least_w
            if each is charger:
                break
            room_w -= power_w
        return power_w

    async def _meter(self) -> None:
        """Be the home's submeter for as long as only chargers have requests to verify."""
        missed_s = time.monotonic()
        while True:
            await asyncio.sleep(min(self._home.slot_s / 8, 1))
            complete = self._node.verifiable_appliances <= self._appliances
            total_kw = sum(each.measured_kw for each in self.chargers.values())
            self._home._chargers.read(self._runtime.clock(), total_kw if complete else math.nan)
            if time.monotonic() > missed_s + MISSED_S:
                missed_s = time.monotonic()
                for charger in self.chargers.values():
                    if not charger.connected:
                        charger.miss()


def _name(request: Request) -> str:
    return unquote(request.path.partition("?")[0]).removeprefix("/")


def _login(name: str, text: str) -> bytes:
    if not (password := text.rstrip("\r\n")):
        raise ValueError("password_file is empty")
    return build_authorization_basic(name, password).encode()


def _tls(config: OcppConfig) -> ssl.SSLContext | None:
    if config.cert_file is None:
        if config.key_file:
            raise ValueError("cert_file must come with key_file")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(config.cert_file, config.key_file, password="")
    except OSError as error:
        raise InputError(f"{config.cert_file}: unusable for TLS: {error.strerror}") from None
    return context
