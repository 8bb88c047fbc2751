"""Sockets that end badly, as when a proxy accepts one while its broker is down."""

import asyncio
import contextlib
import socket

import aiomqtt
import pytest

from hushgrid.runtime import mqtt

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


def test_only_watching_a_socket_that_has_just_closed_goes_unreported(caplog):
    with contextlib.closing(mqtt.new_event_loop()) as loop:
        with socket.socket() as closing:
            loop.call_soon(loop.add_writer, closing.fileno(), print)
        loop.call_soon(int, "no number")
        loop.run_until_complete(asyncio.sleep(0))
    assert [type(each.exc_info[1]) for each in caplog.records] == [ValueError]
