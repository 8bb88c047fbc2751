"""The gate between a WebSocket and the `ocpp` library, which drops bad frames without a word.

It also mends the library's errors, which quote whole messages and use the spellings of OCPP 2.
"""

import asyncio
import json
import logging
import uuid
from typing import Any

from ocpp.exceptions import OCPPError, UnknownCallErrorCodeError
from ocpp.v16 import ChargePoint
from websockets.asyncio.server import ServerConnection

MAX_FRAME_BYTES = 65_536
MAX_NESTING = 12
MAX_ID_LENGTH = 36
FRAMES_PER_S = 50
CALL, RESULT, ERROR = 2, 3, 4

_SHAPES = {CALL: [int, str, str, dict], RESULT: [int, str, dict], ERROR: [int, str, str, str, dict]}
_SPELLINGS = {"FormatViolation": "FormationViolation"}

# The library logs each frame, with the tags of drivers' cards, and a traceback for each bad one.
UNHEARD = logging.Logger("ocpp", logging.CRITICAL + 1)


class Peer(ChargePoint):  # type: ignore[misc]
    """The other end of one connection. Subclasses answer its calls."""

    def __init__(self, name: str, socket: ServerConnection, patience_s: float) -> None:
        super().__init__(name, _Outlet(socket), response_timeout=patience_s, logger=UNHEARD)
        self.socket = socket
        self.unanswered = 0
        """How many calls in a row have timed out."""
        self._awaited_id: str | None = None
        self._answering = asyncio.Lock()

    async def listen(self) -> None:
        """Serve its frames. Raises ConnectionClosed."""
        while True:
            text = await self.socket.recv()
            frame = _parse(text)
            if not _is_well_formed(frame):
                await self._refuse(frame)
            elif frame[0] == CALL:
                async with self._answering:
                    await self.route_message(text)
            elif frame[1] == self._awaited_id:
                self._awaited_id = None
                await self.route_message(text)
            await asyncio.sleep(1 / FRAMES_PER_S)

    async def ask(self, request: object) -> Any:
        """Return its answer; None for an error or a malformed one. Raises TimeoutError."""
        # A profile must not overtake the answer that gives the charger its transaction's id.
        async with self._answering:
            self._awaited_id = str(uuid.uuid4())
        self.unanswered += 1
        try:
            answer = await self.call(request, unique_id=self._awaited_id)
        except (OCPPError, UnknownCallErrorCodeError):
            answer = None
        finally:
            self._awaited_id = None
        self.unanswered = 0
        return answer

    async def _refuse(self, frame: Any) -> None:
        listed = frame if isinstance(frame, list) else []
        if listed[:1] in ([RESULT], [ERROR]):
            return  # To answer an answer could go on for ever.
        has_id = len(listed) > 1 and isinstance(listed[1], str) and len(listed[1]) <= MAX_ID_LENGTH
        reason = "The frame is not a call of OCPP-J 1.6"
        refusal: list[object] = [
            ERROR,
            listed[1] if has_id else "-1",
            "FormationViolation",
            reason,
            {},
        ]
        await self.socket.send(json.dumps(refusal))


class _Outlet:
    def __init__(self, socket: ServerConnection) -> None:
        self._socket = socket

    async def send(self, text: str) -> None:
        kind, message_id, *rest = json.loads(text)
        if kind == ERROR:
            code, description, details = rest
            reason = str(details.get("cause", description))[:200]
            text = json.dumps([ERROR, message_id, _SPELLINGS.get(code, code), reason, {}])
        await self._socket.send(text)


def _parse(text: str | bytes) -> Any:
    def refuse(constant: str) -> None:
        raise ValueError(constant)

    try:
        return json.loads(text, parse_constant=refuse) if isinstance(text, str) else None
    except (ValueError, RecursionError):
        return None


def _is_well_formed(frame: Any) -> bool:
    return (
        isinstance(frame, list)
        and [type(each) for each in frame[:1]] == [int]
        and [type(each) for each in frame] == _SHAPES.get(frame[0])
        and len(frame[1]) <= MAX_ID_LENGTH
        and _is_shallow(frame, MAX_NESTING)
    )


def _is_shallow(value: Any, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return True
    children = value.values() if isinstance(value, dict) else value
    return depth > 0 and all(_is_shallow(each, depth - 1) for each in children)
