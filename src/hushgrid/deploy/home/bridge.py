"""The bridge to Home Assistant, on the home's own broker. Nothing on it leaves the home."""

import asyncio
import contextlib
import json
import logging
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import asdict

from hushgrid.deploy.config import AssistantConfig
from hushgrid.deploy.home.controls import Controls, named_zone, parse_object
from hushgrid.deploy.home.discovery import discovery_messages
from hushgrid.deploy.home.interface import Home
from hushgrid.deploy.monitor.logs import facts
from hushgrid.nodes.hems import Hems
from hushgrid.nodes.node import Publish, Subscription
from hushgrid.runtime.mqtt import Connection
from hushgrid.runtime.realtime import Runtime
from hushgrid.runtime.tasks import cancel_all, run_together

BIRTH_TOPIC = "homeassistant/status"
"""Home Assistant's default, whatever its discovery prefix."""
MAX_COMMAND_BYTES = 4096
MAX_WAITING_COMMANDS = 256

log = logging.getLogger("hushgrid.bridge")


class Bridge:
    """Raises ValueError, naming the key, if the configuration does not suit the programme."""

    def __init__(
        self,
        config: AssistantConfig,
        home: Home,
        node: Hems,
        runtime: Runtime,
        chargers: Mapping[str, Controls],
    ) -> None:
        self._runtime = runtime
        self._config, self._home, self._base = config, home, f"hushgrid/home/{home.name}"
        zone = named_zone(config.timezone)
        self._own: dict[str, Controls] = {}
        for name, each in config.appliances.items():
            try:
                if name in chargers:
                    raise ValueError("category: a charger of this name appears by itself")
                self._own[name] = Controls(home.appliance(name), each, node, zone)
            except ValueError as error:
                raise ValueError(f"appliances.{name}.{error}") from None
        self._controls = {**self._own, **chargers}
        self._handlers: dict[str, Callable[[str], None]] = {
            BIRTH_TOPIC: self._take_birth,
            f"{config.discovery_prefix}/status": self._take_birth,
            f"{self._base}/meter/set": self._take_meter,
            f"{self._base}/limit/set": self._take_limit,
        }
        for name, controls in self._controls.items():
            self._handlers |= {
                f"{self._base}/{name}/request/set": controls.set_request,
                f"{self._base}/{name}/deadline/set": controls.set_deadline,
                f"{self._base}/{name}/override/set": controls.set_override,
            }
        for name, controls in self._own.items():
            self._handlers[f"{self._base}/{name}/sensors/set"] = controls.set_sensors
        self._commands: deque[tuple[str, bytes]] = deque()
        self._commanded = asyncio.Event()
        self._told: dict[str, object] = {}
        self._connection = Connection(
            config.broker.endpoint(),
            f"hushgrid-{home.name}",
            [Subscription(topic) for topic in self._handlers],
            self._queue,
            self._introduce,
            will=Publish(f"{self._base}/availability", b"offline", retain=True),
            # A retained command would be obeyed again at every connection, and a reading is old.
            skip_retained=True,
        )

    async def run(self) -> None:
        """Serve until cancelled."""
        for controls in self._own.values():
            controls.start()
        connecting = asyncio.create_task(self._connection.run())
        try:
            await run_together(self._obey(), self._follow())
        finally:
            # A broker sends no will after an orderly goodbye.
            self._send("availability", "offline")
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._connection.drained(), 2)
            await cancel_all([connecting])

    def _queue(self, topic: str, payload: bytes) -> None:
        # An empty message is how a retained one is deleted.
        if payload and topic in self._handlers and len(self._commands) < MAX_WAITING_COMMANDS:
            self._commands.append((topic, payload[: MAX_COMMAND_BYTES + 1]))
            self._commanded.set()

    async def _obey(self) -> None:
        while await self._commanded.wait():
            topic, payload = self._commands.popleft()
            if not self._commands:
                self._commanded.clear()
            try:
                if len(payload) > MAX_COMMAND_BYTES:
                    raise ValueError(f"a command may have at most {MAX_COMMAND_BYTES} bytes")
                self._handlers[topic](payload.decode(errors="replace").strip())
            except ValueError as error:
                log.warning("command refused: %.200s", error, extra=facts(topic=topic))
                self._send("error", json.dumps({"topic": topic, "error": str(error)}), retain=False)
            self._runtime.step()
            await asyncio.sleep(0)

    async def _follow(self) -> None:
        while True:
            self._tell()
            await self._home.changed()

    def _take_birth(self, payload: str) -> None:
        if payload == "online":
            self._introduce()

    def _take_meter(self, payload: str) -> None:
        readings = parse_object(payload)
        if not readings or readings.keys() - {"household_kw", "submeter_kw"}:
            raise ValueError("a meter gives household_kw, submeter_kw or both")
        self._home.meter(**readings)

    def _take_limit(self, payload: str) -> None:
        try:
            limit_kw = None if payload == "OFF" else float(payload)
        except ValueError:
            raise ValueError("a limit is a number of kW, or OFF") from None
        self._home.set_limit(limit_kw)

    def _introduce(self) -> None:
        prefix = self._config.discovery_prefix
        feedback = dict.fromkeys(self._controls, ()) | {
            name: controls.feedback_fields for name, controls in self._own.items()
        }
        for message in discovery_messages(prefix, self._base, self._home.name, feedback):
            self._connection.send(message)
        self._told.clear()
        self._tell()
        self._send("availability", "online")

    def _tell(self) -> None:
        verdict = self._home.verdict
        states = {f"{name}/state": controls.state() for name, controls in self._controls.items()}
        states["verdict"] = asdict(verdict) if verdict else {"verdict": None}
        states["limit"] = {"limit_kw": self._home.limit_kw}
        for topic, state in states.items():
            if self._told.get(topic) != state:
                self._told[topic] = state
                self._send(topic, json.dumps(state))

    def _send(self, topic: str, text: str, *, retain: bool = True) -> None:
        self._connection.send(Publish(f"{self._base}/{topic}", text.encode(), retain))
