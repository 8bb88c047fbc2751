"""One home under the adapter: its process, its way to the broker, and the echo."""

import contextlib
import queue
import secrets
import time

from hushgrid.adapter.bench import Bench
from hushgrid.adapter.process import ClientProcess
from hushgrid.adapter.tap import MAX_UNREAD, Connected, Published, Sent, Tap
from hushgrid.runtime.mqtt import Endpoint
from hushgrid.runtime.servers import LOOPBACK

_POLL_S = 0.02


def echo_topics(programme: str, home: str) -> tuple[str, str]:
    """The topics of the ping and the pong."""
    root = f"hushgrid-test/{programme}/{home}"
    return f"{root}/ping", f"{root}/pong"


class Line:
    """Methods raise ClientError. A new port keeps an earlier home's packets out."""

    def __init__(self, process: ClientProcess, bench: Bench, programme: str, home: str) -> None:
        self.process, self._bench, self._home = process, bench, home
        self.tap = Tap(bench.endpoint, Endpoint(LOOPBACK, 0))
        self._ping, self._pong = echo_topics(programme, home)
        self._sent: list[Sent] = []

    def start(
        self, collector: str, authority_key: bytes, roster: bytes, now_ms: int, **more: object
    ) -> bytes:
        """Enrol a new home, wait until it is connected, and return its link key."""
        signed = {"authority_key": authority_key.hex(), "roster": roster.hex()}
        return self.boot("start", now_ms, home=self._home, collector=collector, **signed, **more)

    def boot(self, op: str, now_ms: int, **fields: object) -> bytes:
        host, port = self.tap.address.host, self.tap.address.port
        link_key = self.process.start(op, host=host, port=port, now_ms=now_ms, **fields)
        if not self.await_connection(self.process.patience_s):
            connected = any(isinstance(each, Connected) for each in self._sent)
            what = f"answer a ping on {self._ping}" if connected else "connect to the broker"
            raise self.process.error(f"did not {what} within {self.process.patience_s:g} s")
        return link_key

    def await_connection(self, patience_s: float) -> bool:
        """Return whether the client has connected and subscribed in time."""
        if not self._await_pong(patience_s, repeat=True):
            return False
        # The first ping may have overtaken what the broker had retained.
        self.echo()
        return True

    def echo(self) -> None:
        """Wait until the client has handled all that was sent, and sent all that it will."""
        if not self._await_pong(self.process.patience_s, repeat=False):
            self._bench.flush()
            raise self.process.error(f"did not answer a ping within {self.process.patience_s:g} s")

    def take(self) -> list[Sent]:
        """Return what the client has sent up to the last echo, once."""
        sent, self._sent = self._sent, []
        return sent

    def _await_pong(self, patience_s: float, *, repeat: bool) -> bool:
        token, deadline = secrets.token_hex(4).encode(), time.monotonic() + patience_s
        if not repeat:
            self._bench.publish(self._ping, token)
        while time.monotonic() < deadline:
            self.process.check()
            if self.tap.abuse or len(self._sent) > MAX_UNREAD:
                raise self.process.error(self.tap.abuse or "flooded the broker")
            with contextlib.suppress(queue.Empty):
                sent = self.tap.sent.get(timeout=_POLL_S)
                if not isinstance(sent, Published) or sent.topic != self._pong:
                    self._sent.append(sent)
                elif sent.payload == token:
                    return True
            if repeat:
                self._bench.publish(self._ping, token)
        return False
