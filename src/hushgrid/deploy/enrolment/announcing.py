"""Putting the roster and the lists of homes on the backbone, where they are retained."""

import asyncio
from pathlib import Path

import aiomqtt

from hushgrid.deploy import files
from hushgrid.deploy.config import AuthorityConfig
from hushgrid.deploy.enrolment.register import open_register
from hushgrid.nodes.node import Publish, Subscription
from hushgrid.protocol.roster import AUTHORITY
from hushgrid.runtime.mqtt import Connection, Endpoint, new_event_loop
from hushgrid.runtime.tasks import run_together

CONFIG_FILE = "authority.toml"
PATIENCE_S = 20


def announce(programme_folder: Path) -> str | None:
    """Return why the broker does not hold the documents, or None if it does.

    Raises:
        InputError: the register or the authority's configuration is unusable.
    """
    with open_register(programme_folder) as register:
        documents = register.announcements()
        client_id = f"{register.roster().roster.programme}.{AUTHORITY}"
    config = files.read_record(programme_folder / AUTHORITY / CONFIG_FILE, AuthorityConfig, "TOML")
    endpoint = config.broker.endpoint()
    try:
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            runner.run(asyncio.wait_for(_publish(endpoint, client_id, documents), PATIENCE_S))
    except aiomqtt.MqttError as error:
        return f"{endpoint}: {error}"
    except TimeoutError:
        return f"{endpoint} did not hand the documents back"
    return None


async def _publish(endpoint: Endpoint, client_id: str, documents: list[Publish]) -> None:
    """A broker drops what it denies without a word, so only reading a document back is proof."""
    awaited = {(each.topic, each.payload) for each in documents}
    returned = asyncio.Event()

    def send() -> None:
        for each in documents:
            connection.send(each)

    def take(topic: str, payload: bytes) -> None:
        awaited.discard((topic, payload))
        if not awaited:
            returned.set()

    subscriptions = [Subscription(each.topic) for each in documents]
    connection = Connection(endpoint, client_id, subscriptions, take, send)
    await run_together(connection.run_once(), returned.wait(), race=True)
