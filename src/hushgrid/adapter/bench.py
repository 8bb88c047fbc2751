"""The broker that an external client is tested on, and the runner's own connection to it."""

import contextlib
import socket
import threading
from typing import Self

from paho.mqtt.client import Client, MQTTMessageInfo
from paho.mqtt.enums import CallbackAPIVersion

from hushgrid.errors import InputError
from hushgrid.runtime.brokers import open_broker
from hushgrid.runtime.mqtt import Endpoint

_PATIENCE_S = 10.0


class Bench:
    """A context manager. `choice` is as for `--broker`. Methods raise InputError."""

    endpoint: Endpoint

    def __init__(self, choice: str) -> None:
        self._choice = choice
        self._stack = contextlib.ExitStack()
        self._retained: set[str] = set()
        self._last: MQTTMessageInfo | None = None

    def __enter__(self) -> Self:
        self._open(None)
        return self

    def __exit__(self, *_: object) -> None:
        with self._stack, contextlib.suppress(InputError):
            self.clear_retained()

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        self._last = self._mqtt.publish(topic, payload, 1, retain)
        if retain:
            self._retained.add(topic)

    def flush(self) -> None:
        """Wait until the broker has taken all that was published."""
        if self._last is not None:
            with contextlib.suppress(RuntimeError):
                self._last.wait_for_publish(_PATIENCE_S)
                if self._last.is_published():
                    return
            raise InputError(f"the broker at {self.endpoint} stopped answering")

    def clear_retained(self) -> None:
        for topic in list(self._retained):
            self.publish(topic, b"", retain=True)
        self._retained.clear()
        self.flush()

    def restart(self) -> None:
        """Restart the broker. One that is not ours only loses its retained messages."""
        self.__exit__()
        self._open(self.endpoint.port)

    def _open(self, port: int | None) -> None:
        with contextlib.ExitStack() as stack:
            self.kind, endpoint = stack.enter_context(open_broker(self._choice, port))
            if endpoint is None or endpoint.tls or endpoint.username:
                raise InputError("an external client needs a real broker, without TLS or password")
            self.endpoint, self._last = endpoint, None
            self._mqtt = _connect(endpoint, stack)
            self._stack = stack.pop_all()


def _connect(endpoint: Endpoint, stack: contextlib.ExitStack) -> Client:
    mqtt, answered = Client(CallbackAPIVersion.VERSION2), threading.Event()
    mqtt.on_connect = lambda *_: answered.set()
    try:
        mqtt.connect(endpoint.host, endpoint.port)
    except OSError as error:
        raise InputError(f"cannot use the broker at {endpoint}: {error}") from None
    if isinstance(connection := mqtt.socket(), socket.socket):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    mqtt.loop_start()
    stack.callback(mqtt.loop_stop)
    stack.callback(mqtt.disconnect)
    if not answered.wait(_PATIENCE_S) or not mqtt.is_connected():
        raise InputError(f"the broker at {endpoint} did not accept a connection")
    return mqtt
