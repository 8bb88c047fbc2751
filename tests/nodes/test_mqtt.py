"""A peer that accepts the socket but not the session, as a proxy does while its broker is down."""

import asyncio

import aiomqtt
import pytest

from hushgrid.nodes import mqtt

CONNECT, DISCONNECT = b"\x10", b"\xe0\x00"


async def connect(server):
    endpoint = mqtt.Endpoint(*server.sockets[0].getsockname())
    await mqtt.Connection(endpoint, "home", [], lambda topic, payload: None).run_once()


async def test_a_peer_that_hangs_up_is_not_waited_for():
    async def hang_up(reader, writer):
        await reader.read(1024)
        writer.close()

    async with await asyncio.start_server(hang_up, "127.0.0.1", 0) as server:
        with pytest.raises(aiomqtt.MqttError, match="closed before the broker answered"):
            await connect(server)


async def test_the_socket_to_a_silent_peer_is_closed(monkeypatch):
    monkeypatch.setattr(mqtt, "ANSWER_S", 0.1)
    heard = asyncio.Future()

    async def say_nothing(reader, writer):
        heard.set_result(await reader.read())
        writer.close()

    async with await asyncio.start_server(say_nothing, "127.0.0.1", 0) as server:
        with pytest.raises(aiomqtt.MqttError, match="timed out"):
            await connect(server)
        data = await asyncio.wait_for(heard, 30)
    assert data.startswith(CONNECT) and data.endswith(DISCONNECT)
