"""Short visits to a broker, as a command makes them."""

import asyncio
import contextlib
from collections.abc import Coroutine, Sequence
from typing import Any, TypeVar

import aiomqtt

from hushgrid.nodes.node import Publish, Subscription
from hushgrid.runtime.mqtt import Connection, Endpoint, new_event_loop
from hushgrid.runtime.tasks import run_together

PATIENCE_S = 20.0
"""An errand fails when it has made no progress for this long."""
QUIET_S = 1.0

T = TypeVar("T")


class ErrandError(Exception):
    """The message says what the broker did."""


def run(errand: Coroutine[Any, Any, T]) -> T:
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(errand)


async def hand_in(
    endpoint: Endpoint, label: str, documents: Sequence[Publish], *, patient: bool = False
) -> None:
    """Publish until every document has come back, since a broker denies without a word.

    Args:
        patient: Connect again after a failure, as to a broker that is restarting.

    Raises:
        ErrandError: the broker cannot be used, or keeps something back.
    """
    awaited = {each.topic: each for each in documents}
    progress = asyncio.Event()

    def send() -> None:
        for each in awaited.values():
            connection.send(each)

    def take(topic: str, payload: bytes) -> None:
        if topic in awaited and awaited[topic].payload == payload:
            del awaited[topic]
            progress.set()

    async def watch() -> None:
        idle_s = 0.0
        while awaited and idle_s < PATIENCE_S:
            progress.clear()
            idle_s = 0.0 if await _is_set_within(progress, QUIET_S) else idle_s + QUIET_S
            if idle_s and connection.is_idle:
                # The broker may have been about to read a new ACL.
                send()
        if awaited and connection.is_up:
            raise ErrandError(f"it kept back {min(awaited)}: do its ACL and limits allow that?")

    async def stay() -> None:
        while True:
            with contextlib.suppress(aiomqtt.MqttError):
                await connection.run_once()
            if not patient:
                return
            await asyncio.sleep(QUIET_S / 4)

    connection = Connection(endpoint, label, [Subscription(each) for each in awaited], take, send)
    await run_together(stay(), watch(), race=True)
    if awaited:
        raise ErrandError(connection.failure or "it did not answer")


async def retained(
    endpoint: Endpoint, label: str, subscriptions: Sequence[Subscription]
) -> dict[str, bytes]:
    """Return what the broker hands a new subscriber, by topic. Raises ErrandError."""
    heard: dict[str, bytes] = {}
    news = asyncio.Event()

    def take(topic: str, payload: bytes) -> None:
        if topic not in heard:
            news.set()
        heard[topic] = payload

    async def listen() -> None:
        await subscribed.wait()
        while await _is_set_within(news, QUIET_S):
            news.clear()

    subscribed = asyncio.Event()
    connection = Connection(endpoint, label, subscriptions, take, subscribed.set)
    try:
        await run_together(connection.run_once(), listen(), race=True)
    except aiomqtt.MqttError as error:
        raise ErrandError(str(error)) from None
    return heard


async def _is_set_within(event: asyncio.Event, seconds: float) -> bool:
    try:
        return await asyncio.wait_for(event.wait(), seconds)
    except TimeoutError:
        return False
