"""The read-only HTTP server. It renders on its own threads, so that rounds do not wait for it."""

import asyncio
import contextlib
import logging
import socket
import threading
import time
from collections.abc import Callable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import urlsplit

from hushgrid.deploy.config import MonitorConfig
from hushgrid.deploy.monitor import metrics
from hushgrid.deploy.monitor.logs import facts
from hushgrid.deploy.monitor.readings import Snapshot
from hushgrid.deploy.mosquitto import is_loopback
from hushgrid.errors import InputError

MAX_CLIENTS = 16
PAGE_KEPT_S = 2.0

log = logging.getLogger("hushgrid.monitor")


@contextlib.contextmanager
def monitoring(config: MonitorConfig, snapshot: Callable[[], Snapshot]) -> Iterator[None]:
    """Serve `/` and `/metrics`. `snapshot` is called on the running loop. Raises InputError."""
    loop = asyncio.get_running_loop()

    async def between_steps() -> Snapshot:
        return snapshot()

    try:
        server = _Server(
            config, lambda: asyncio.run_coroutine_threadsafe(between_steps(), loop).result(30)
        )
    except OSError as error:
        place = f"{config.host}:{config.port}"
        raise InputError(f"monitor: cannot listen on {place}: {error.strerror}") from None
    with server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        host = f"[{config.host}]" if ":" in config.host else config.host
        log.info("live page", extra=facts(url=f"http://{host}:{server.server_address[1]}/"))
        try:
            yield
        finally:
            server.shutdown()


class _Server(ThreadingTCPServer):
    allow_reuse_address = daemon_threads = True

    def __init__(self, config: MonitorConfig, snapshot: Callable[[], Snapshot]) -> None:
        self.address_family = socket.AF_INET6 if ":" in config.host else socket.AF_INET
        self.snapshot, self.loopback_only = snapshot, is_loopback(config.host)
        self._rendering = threading.Lock()
        self._page, self._page_until = b"", 0.0
        super().__init__((config.host, config.port), _Handler)

    def verify_request(self, request: Any, client_address: Any) -> bool:
        return threading.active_count() < MAX_CLIENTS + 8

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a request to the monitor failed", exc_info=True)

    def page(self) -> tuple[str, bytes]:
        from hushgrid.deploy.monitor import page

        with self._rendering:
            if time.monotonic() >= self._page_until:
                self._page = page.render_live_page(self.snapshot())
                self._page_until = time.monotonic() + PAGE_KEPT_S
            return page.CONTENT_TYPE, self._page


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def do_GET(self) -> None:
        path, host = urlsplit(self.path).path, urlsplit(f"//{self.headers['Host']}").hostname
        # A web page could otherwise read ours, by pointing its own name at this machine.
        if self.server.loopback_only and not is_loopback(host or ""):
            self.send_error(HTTPStatus.FORBIDDEN)
        elif path == "/metrics":
            self._reply(metrics.CONTENT_TYPE, metrics.render_metrics(self.server.snapshot()))
        elif path == "/":
            self._reply(*self.server.page())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _reply(self, content_type: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Scrapes would drown the node's log."""
