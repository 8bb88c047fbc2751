"""A relay between a client and its broker, which notes what the client sends and can cut it off.

A subscriber would see neither a will, nor the retain flag, nor topics that start with `$`.
"""

import contextlib
import io
import queue
import socket
import threading
import time
from typing import NamedTuple

from hushgrid.errors import InputError
from hushgrid.runtime.mqtt import Endpoint

MAX_PACKET_BYTES = 1 << 20
MAX_UNREAD = 1000
MAX_CONNECTIONS = 16
_CONNECT, _PUBLISH, _SUBSCRIBE = 1, 3, 8
_OTHERS = {10: "UNSUBSCRIBE", 12: "PINGREQ", 14: "DISCONNECT"}


class Connected(NamedTuple):
    level: int
    """4 is MQTT 3.1.1."""
    will: bool
    clean: bool
    keep_alive_s: int
    client_id: str
    login: bytes
    """All that follows the client id: a will, a user name and a password."""


class Subscribed(NamedTuple):
    filters: tuple[str, ...]
    qos: tuple[int, ...]


class Published(NamedTuple):
    topic: str
    payload: bytes
    retain: bool
    duplicate: bool
    qos: int
    packet_id: int
    seen_s: float
    """By `time.perf_counter`."""


class Other(NamedTuple):
    """Any other packet that a client sends of its own accord."""

    kind: str
    body: bytes


Sent = Connected | Subscribed | Published | Other


class Tap:
    """Listens at `listen`, where port 0 is any that is free. Raises InputError."""

    def __init__(self, broker: Endpoint, listen: Endpoint) -> None:
        self.address = listen
        self.sent: queue.SimpleQueue[Sent] = queue.SimpleQueue()
        self.abuse: str | None = None
        """What the client did that made the tap shut it out."""
        self._broker = broker
        self._listener: socket.socket | None = None
        self._sockets: set[socket.socket] = set()
        self._lock = threading.Lock()
        self.restore()

    def cut(self) -> None:
        """Drop the client's connections, and refuse new ones until `restore`."""
        with self._lock:
            if self._listener:
                _shut(self._listener)
                self._listener.close()
                self._listener = None
            _shut(*self._sockets)

    def restore(self) -> None:
        if self._listener:
            return
        try:
            self._listener = socket.create_server((self.address.host, self.address.port))
        except OSError as error:
            raise InputError(f"cannot listen at {self.address}: {error.strerror}") from None
        self.address = Endpoint(self.address.host, self._listener.getsockname()[1])
        threading.Thread(target=self._accept, args=(self._listener,), daemon=True).start()

    def close(self) -> None:
        self.cut()

    def _accept(self, listener: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while True:
                client, _ = listener.accept()
                with self._lock:
                    if listener is self._listener and len(self._sockets) < MAX_CONNECTIONS:
                        self._sockets.add(client)
                        threading.Thread(target=self._relay, args=(client,), daemon=True).start()
                    else:
                        client.close()

    def _relay(self, client: socket.socket) -> None:
        address = (self._broker.host, self._broker.port)
        with client, contextlib.suppress(OSError), socket.create_connection(address) as broker:
            for each in (client, broker):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = threading.Thread(target=_copy, args=(broker, client), daemon=True)
            back.start()
            try:
                with client.makefile("rb") as stream:
                    self._forward(stream, broker)
            except ValueError as error:
                self.abuse = str(error)
                self.cut()
            finally:
                _shut(client, broker)
                back.join()
        with self._lock:
            self._sockets.discard(client)

    def _forward(self, stream: io.BufferedReader, broker: socket.socket) -> None:
        while header := stream.read(2):
            while header[-1] & 0x80 and len(header) < 5 and (more := stream.read(1)):
                header += more
            length = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(header[1:]))
            if length > MAX_PACKET_BYTES:
                raise ValueError(f"sent an MQTT packet of {length} bytes")
            if self.sent.qsize() >= MAX_UNREAD:
                raise ValueError(f"flooded the broker with {MAX_UNREAD} packets")
            body = stream.read(length)
            if len(header) < 2 or len(body) < length:
                return
            sent = _parse(header[0], io.BytesIO(body))
            broker.sendall(header + body)
            if sent:
                self.sent.put(sent)


def _parse(first: int, body: io.BytesIO) -> Sent | None:
    def number(size: int) -> int:
        return int.from_bytes(body.read(size))

    def text() -> str:
        return body.read(number(2)).decode(errors="replace")

    kind = first >> 4
    if kind == _CONNECT:
        text()
        level, flags = number(1), number(1)
        return Connected(level, bool(flags & 4), bool(flags & 2), number(2), text(), body.read())
    if kind == _PUBLISH:
        topic, qos = text(), first >> 1 & 3
        packet_id = number(2 if qos else 0)
        retain, duplicate = bool(first & 1), bool(first & 8)
        return Published(topic, body.read(), retain, duplicate, qos, packet_id, time.perf_counter())
    if kind == _SUBSCRIBE:
        body.read(2)
        filters = {}
        while each := text():
            filters[each] = number(1)
        return Subscribed(tuple(filters), tuple(filters.values()))
    return Other(_OTHERS[kind], body.read()[2:]) if kind in _OTHERS else None


def _copy(source: socket.socket, target: socket.socket) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(1 << 16):
            target.sendall(data)
    _shut(source, target)


def _shut(*sockets: socket.socket) -> None:
    for each in sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
