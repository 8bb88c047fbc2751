"""One MQTT 3.1.1 connection, with what aiomqtt leaves to its user: bounds and reconnection."""

import asyncio
import errno
import hashlib
import logging
import random
import socket
import ssl
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import unquote, urlsplit

import aiomqtt

from hushgrid.errors import InputError
from hushgrid.nodes.node import Publish, Subscription

MQTT_PACKET_BYTES = 268_435_455
MAX_UNSENT = 16_384
IN_FLIGHT = 64
ANSWER_S = 20.0
FIRST_RETRY_S, LONGEST_RETRY_S = 0.25, 30.0
FILTERS_AT_ONCE = 8
"""MQTT sets no least number for one SUBSCRIBE, and some hosted brokers take no more."""
LARGE_PAYLOAD_BYTES = 16_384
SUSPICIOUS_DROPS = 3

DISPLACED = (
    "the broker keeps closing the connection, as it does when two processes share a login: "
    "is a copy of this folder running elsewhere?"
)
_REFUSED = 0x80

log = logging.getLogger("hushgrid.mqtt")

# aiomqtt warns of every batch of publishes, and paho logs each packet.
_library_log = logging.getLogger("hushgrid.mqtt.library")
_library_log.setLevel(logging.CRITICAL)


@dataclass(frozen=True)
class Endpoint:
    """Where a broker is. Neither `str` nor `repr` shows the credentials."""

    host: str
    port: int
    tls: ssl.SSLContext | None = field(default=None, repr=False)
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)

    @classmethod
    def parse(
        cls, url: str, make_tls: Callable[[], ssl.SSLContext] = ssl.create_default_context
    ) -> Self:
        """Read mqtt://[USER:PASSWORD@]HOST[:PORT], or mqtts:// for TLS. Raises InputError."""
        try:
            parts = urlsplit(url)
            secure = {"mqtt": False, "mqtts": True}[parts.scheme]
            port = (8883 if secure else 1883) if parts.port is None else parts.port
            if not parts.hostname or not port or parts.path.strip("/") or parts.query:
                raise ValueError
            parts.hostname.encode("idna")
        except (KeyError, ValueError):
            raise InputError(
                f"{url.rpartition('@')[2]!r} is not a broker address: "
                "write mqtt://HOST:PORT or mqtts://HOST:PORT, with a port from 1 to 65535"
            ) from None
        username, password = (each and unquote(each) for each in (parts.username, parts.password))
        tls = make_tls() if secure else None
        return cls(parts.hostname, port, tls, username, password)

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def client_id(label: str) -> str:
    """Return an id that every broker must take: 23 letters and digits."""
    readable = "".join(each for each in label if each.isascii() and each.isalnum())[-11:]
    return (readable + hashlib.sha256(label.encode()).hexdigest())[:23]


def new_event_loop() -> asyncio.AbstractEventLoop:
    """Return a loop that aiomqtt can use: Windows' default one cannot watch sockets."""
    loop = asyncio.SelectorEventLoop()
    loop.set_exception_handler(_report_unless_closed)
    return loop


def _report_unless_closed(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    """If a keep-alive falls due as it disconnects, aiomqtt asks to watch a closed socket."""
    closed = getattr(context.get("exception"), "errno", None) == errno.EBADF
    if not (closed and "add_writer" in context["message"]):
        loop.default_exception_handler(context)


class _Client(aiomqtt.Client):
    """Mends a failed handshake and sends in batches, for which aiomqtt has no public hook.

    tests/nodes/test_mqtt.py fails if the private members that this uses change.
    """

    async def __aenter__(self) -> Self:
        try:
            return await super().__aenter__()
        except aiomqtt.MqttError:
            # Left open, the socket could still become a session that displaces the next one.
            self._connected.cancel()
            self._client.disconnect()
            raise

    async def publish_all(self, batch: Sequence[Publish]) -> None:
        """A broker acknowledges in order, so waiting for the last spares the others a task each."""
        *others, last = batch
        for each in others:
            self._client.publish(each.topic, each.payload, 1, each.retain)
        await self.publish(last.topic, last.payload, 1, last.retain)

    def _on_disconnect(self, *arguments: Any, **options: Any) -> None:
        if not self._connected.done():
            # aiomqtt would wait out ANSWER_S, which is two attempts of a round.
            self._connected.set_exception(aiomqtt.MqttError("closed before the broker answered"))
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments, **options)
            if self._disconnected.done() and not self._disconnected.cancelled():
                # Nobody awaits it during a subscription, and asyncio would report it as lost.
                self._disconnected.exception()


class Connection:
    """Sessions are clean, and sending is best effort: the protocol's receipts are the only proof.

    `on_message` is called from inside the MQTT client, so it must only queue the message.

    Args:
        label: Names the client in logs, and gives its id.
        optional: Subscriptions that the broker may refuse. Any other refusal ends the connection.
        will: What the broker is to publish if the connection is lost.
        skip_retained: Pass over the messages that the broker kept from before the subscription.
    """

    def __init__(
        self,
        endpoint: Endpoint,
        label: str,
        subscriptions: Sequence[Subscription],
        on_message: Callable[[str, bytes], None],
        on_connect: Callable[[], None] = lambda: None,
        *,
        optional: Sequence[Subscription] = (),
        will: Publish | None = None,
        skip_retained: bool = False,
    ) -> None:
        self.endpoint, self.label = endpoint, label
        self.is_up = False
        self.began_s = 0.0
        """When the broker last admitted it, by the monotonic clock."""
        self.failure: str | None = None
        """Why the last connection ended or was not made."""
        self._drops = 0
        self._optional, self._largest_in_flight = optional, 0
        self._subscriptions, self._will, self._skip_retained = subscriptions, will, skip_retained
        self._on_message, self._on_connect = on_message, on_connect
        self._unsent: deque[Publish] = deque(maxlen=MAX_UNSENT)
        self._has_unsent = asyncio.Event()
        self._drained = asyncio.Event()
        self._drained.set()

    @property
    def is_displaced(self) -> bool:
        """Whether the broker has accepted and soon closed several connections in a row."""
        return self._drops >= SUSPICIOUS_DROPS

    @property
    def is_idle(self) -> bool:
        """Whether the broker has taken all that was queued."""
        return self._drained.is_set()

    def send(self, publish: Publish) -> None:
        """Queue a message. While the connection is down it is dropped: it would only go stale."""
        if self.is_up:
            self._unsent.append(publish)
            self._has_unsent.set()
            self._drained.clear()

    async def drained(self) -> None:
        """Wait until the broker has taken all that was queued, or the connection is lost."""
        await self._drained.wait()

    async def run(self) -> None:
        """Stay connected until cancelled, with jittered exponential back-off."""
        retry_s, loop = FIRST_RETRY_S, asyncio.get_running_loop()
        while True:
            started = loop.time()
            try:
                await self.run_once()
            except aiomqtt.MqttError as error:
                log.warning("%s: no connection to %s: %s", self.label, self.endpoint, error)
            # A session that is dropped at once must not reset the back-off.
            lasted = loop.time() - started > LONGEST_RETRY_S
            retry_s = FIRST_RETRY_S if lasted else min(2 * retry_s, LONGEST_RETRY_S)
            await asyncio.sleep(random.uniform(retry_s / 4, retry_s))

    async def run_once(self) -> None:
        """Connect, subscribe and serve until cancelled. Raises aiomqtt.MqttError on any loss."""
        try:
            await self._serve()
        except aiomqtt.MqttError as error:
            self.failure = str(error)
            raise

    async def _serve(self) -> None:
        async with self._client() as client:
            self.began_s = time.monotonic()
            await self._subscribe(client)
            self.is_up, self._largest_in_flight = True, 0
            calm = asyncio.get_running_loop().call_later(2 * LONGEST_RETRY_S, self._forget_drops)
            # Messages never reach aiomqtt's queue, so reading it only watches for a disconnection.
            tasks = [
                asyncio.ensure_future(each) for each in (self._pump(client), anext(client.messages))
            ]
            try:
                self._on_connect()
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
                done.pop().result()
            except aiomqtt.MqttError as error:
                raise aiomqtt.MqttError(f"{error}{self._likely_cause()}") from None
            finally:
                calm.cancel()
                self.is_up = False
                self._unsent.clear()
                self._drained.set()
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    async def _subscribe(self, client: _Client) -> None:
        wanted = [*self._subscriptions, *self._optional]
        for first in range(0, len(wanted), FILTERS_AT_ONCE):
            group = wanted[first : first + FILTERS_AT_ONCE]
            answers = await client.subscribe([(each.filter, each.qos) for each in group])
            for each, answer in zip(group, answers, strict=False):
                if getattr(answer, "value", answer) == _REFUSED and each not in self._optional:
                    raise aiomqtt.MqttError(f"the broker refused a subscription to {each.filter}")

    def _likely_cause(self) -> str:
        """In MQTT 3.1.1 a broker closes a connection without saying why."""
        if self._largest_in_flight > LARGE_PAYLOAD_BYTES:
            return (
                f", while sending {self._largest_in_flight:,} bytes: "
                "does the broker allow packets of that size?"
            )
        self._drops += 1
        return f"; {DISPLACED}" if self.is_displaced else ""

    def _forget_drops(self) -> None:
        self._drops = 0

    def _client(self) -> _Client:
        on_message, will, skip_retained = self._on_message, self._will, self._skip_retained

        class Handover(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                if not (skip_retained and item.retain):
                    on_message(item.topic.value, bytes(item.payload))

        return _Client(
            self.endpoint.host,
            self.endpoint.port,
            identifier=client_id(self.label),
            username=self.endpoint.username,
            password=self.endpoint.password,
            tls_context=self.endpoint.tls,
            protocol=aiomqtt.ProtocolVersion.V311,
            queue_type=Handover,
            logger=_library_log,
            timeout=ANSWER_S,
            will=aiomqtt.Will(will.topic, will.payload, 1, will.retain) if will else None,
            # A broker notices a dead client, and so sends its will, only by the keep-alive.
            keepalive=60 if will else 120,
            max_inflight_messages=IN_FLIGHT,
            # Nagle's algorithm would hold every hop of a round for tens of milliseconds.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )

    async def _pump(self, client: _Client) -> None:
        while await self._has_unsent.wait():
            while count := min(len(self._unsent), IN_FLIGHT):
                batch = [self._unsent.popleft() for _ in range(count)]
                self._largest_in_flight = max(len(each.payload) for each in batch)
                await client.publish_all(batch)
            self._largest_in_flight = 0
            self._has_unsent.clear()
            self._drained.set()
