"""The reference HEMS behind the adapter of spec/adapter.md, on the runtime that a home deploys."""

import asyncio
import contextlib
import json
import math
import os
import sys
import threading
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hushgrid.adapter.line import echo_topics
from hushgrid.errors import InputError
from hushgrid.model.categories import CATEGORIES
from hushgrid.nodes.hems import Hems
from hushgrid.nodes.node import Publish, Subscription
from hushgrid.nodes.programme import load_programme
from hushgrid.nodes.state import State
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.keys import Identity
from hushgrid.protocol.schema import check_name, integer
from hushgrid.protocol.signed import MAX_DISPATCH_BYTES, MAX_DOCUMENT_BYTES
from hushgrid.runtime.mqtt import Endpoint, new_event_loop
from hushgrid.runtime.realtime import Runtime
from hushgrid.runtime.store import Store

Fields = dict[str, Any]

_time = integer()
_REFUSALS = (
    ValueError,
    TypeError,
    AttributeError,
    RecursionError,
    OSError,
    ProtocolError,
    InputError,
)


class EchoingHems(Hems):
    def __init__(self, enrolment: Fields, state: State | None) -> None:
        key, roster, seed = (
            bytes.fromhex(enrolment[k]) for k in ("authority_key", "roster", "seed")
        )
        name, programme = check_name(enrolment["home"]), load_programme(key, roster)
        super().__init__(name, [Identity(seed)], programme, state, collector=enrolment["collector"])
        self._ping, self._pong = echo_topics(programme.roster.programme, name)
        self._pongs: list[Publish] = []

    def subscriptions(self) -> list[Subscription]:
        return [*super().subscriptions(), Subscription(self._ping)]

    def receive(self, now_ms: int, topic: str, payload: bytes) -> None:
        if topic == self._ping:
            self._pongs.append(Publish(self._pong, payload))
        else:
            super().receive(now_ms, topic, payload)

    def take_output(self) -> list[Publish]:
        pongs, self._pongs = self._pongs, []
        return [*super().take_output(), *pongs]


class Adapter:
    def __init__(self) -> None:
        self._now_ms = 0
        self._home: tuple[Hems, Runtime, asyncio.Task[None]] | None = None
        self._storage = contextlib.ExitStack()

    async def answer(self, line: bytes) -> Fields:
        try:
            return {"ok": True, **await self.obey(json.loads(line))}
        except KeyError as error:
            return {"ok": False, "error": f"{error} is missing"}
        except _REFUSALS as error:
            return {"ok": False, "error": str(error)}

    async def obey(self, command: Fields) -> Fields:
        if command["op"] == "hello":
            return {
                "name": "Hushgrid " + version("hushgrid"),
                "categories": [*CATEGORIES],
                "meter": True,
                "state": True,
                "clock_back": True,
                "guard": True,
                "max_dispatch_bytes": MAX_DISPATCH_BYTES,
                "max_roster_bytes": MAX_DOCUMENT_BYTES,
            }
        if command["op"] in ("start", "resume"):
            return await self._start(command)
        if self._home is None:
            raise ValueError("there is no home before `start`")
        hems, runtime, _ = self._home
        reply = self._operate(hems, command)
        runtime.step()
        return reply

    async def stop(self) -> None:
        if self._home:
            task, self._home = self._home[2], None
            task.cancel()
            await asyncio.wait([task])
        self._storage.close()

    async def _start(self, command: Fields) -> Fields:
        broker, now_ms = Endpoint(command["host"], command["port"]), _time(command["now_ms"])
        enrolment, store = command | {"seed": Identity().seed.hex()}, None
        with contextlib.ExitStack() as stack:
            if command["op"] == "resume" or "state_dir" in command:
                folder = Path(command["state_dir"])
                if command["op"] == "start":
                    (folder / "enrolment.json").write_text(json.dumps(enrolment))
                enrolment = json.loads((folder / "enrolment.json").read_text())
                store = Store(folder / "state.db", enrolment["home"])
                stack.callback(store.close)
            hems = EchoingHems(enrolment, store.load() if store else None)
            await self.stop()
            self._storage = stack.pop_all()
        self._now_ms = now_ms
        runtime = Runtime(hems, store, broker, clock=lambda: self._now_ms)
        self._home = hems, runtime, asyncio.create_task(runtime.run())
        return {"link_key": hems.identities[0].link_key.hex()}

    def _operate(self, hems: Hems, command: Fields) -> Fields:
        now_ms = self._now_ms
        match command["op"]:
            case "clock":
                self._now_ms = _time(command["now_ms"])
            case "plug_in":
                hems.plug_in(now_ms, command["appliance"], command["category"], command["request"])
            case "unplug":
                hems.unplug(now_ms, command["appliance"])
            case "override":
                hems.override(now_ms, command["appliance"])
            case "sense":
                hems.sense(now_ms, command["appliance"], command["readings"])
            case "meter":
                watts = (command["household_w"], command["submeter_w"])
                readings_kw = (math.nan if each is None else each / 1000 for each in watts)
                hems.record_meter(command["slot"], *readings_kw)
            case "status":
                status = hems.status(command["appliance"])
                return {
                    "power_w": status.power_kw * 1000,
                    "active": status.active,
                    "shortfall_wh": status.shortfall_kwh * 1000,
                }
            case unknown:
                raise ValueError(f"unknown op {unknown!r:.40}")
        return {}


def serve(adapter: Adapter) -> None:
    """Answer commands until standard input ends."""
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(_serve(adapter))


async def _serve(adapter: Adapter) -> None:
    loop, lines = asyncio.get_running_loop(), asyncio.Queue[bytes | None]()

    def read() -> None:
        for line in _input_lines():
            loop.call_soon_threadsafe(lines.put_nowait, line)
        loop.call_soon_threadsafe(lines.put_nowait, None)

    threading.Thread(target=read, daemon=True).start()
    while (line := await lines.get()) is not None:
        print(json.dumps(await adapter.answer(line)), flush=True)
    await adapter.stop()


def _input_lines() -> Iterator[bytes]:
    """Unbuffered, since a thread that holds the lock of `sys.stdin` would abort Python's exit."""
    rest = b""
    while chunk := os.read(sys.stdin.fileno(), 1 << 16):
        *lines, rest = (rest + chunk).split(b"\n")
        yield from lines
    if rest:
        yield rest
