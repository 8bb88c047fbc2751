"""Brokers that hang up, refuse or set limits, and what the connection takes from aiomqtt."""

import asyncio
import contextlib
import gc
import inspect
import re
import socket
import subprocess
import sys

import aiomqtt
import paho.mqtt.client as paho
import pytest

from hushgrid.nodes.node import Publish, Subscription
from hushgrid.runtime import errands, mqtt
from hushgrid.runtime.tasks import run_together
from tests.deploy.pilot import plain_broker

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


async def test_a_peer_that_hangs_up_on_a_subscription_leaves_no_stray_report(monkeypatch, caplog):
    monkeypatch.setattr(mqtt, "ANSWER_S", 0.5)

    async def admit_and_hang_up(reader, writer):
        await reader.read(1024)
        writer.write(b"\x20\x02\x00\x00")
        await reader.read(1024)
        writer.close()

    async with await asyncio.start_server(admit_and_hang_up, "127.0.0.1", 0) as server:
        endpoint = mqtt.Endpoint(*server.sockets[0].getsockname())
        with pytest.raises(aiomqtt.MqttError):
            await mqtt.Connection(endpoint, "home", [Subscription("a")], print).run_once()
    await asyncio.sleep(0.05)
    gc.collect()
    assert "never retrieved" not in caplog.text


def test_only_watching_a_socket_that_has_just_closed_goes_unreported(caplog):
    with contextlib.closing(mqtt.new_event_loop()) as loop:
        with socket.socket() as closing:
            loop.call_soon(loop.add_writer, closing.fileno(), print)
        loop.call_soon(int, "no number")
        loop.run_until_complete(asyncio.sleep(0))
    assert [type(each.exc_info[1]) for each in caplog.records] == [ValueError]


async def test_the_private_members_of_aiomqtt_are_what_the_client_takes_them_for():
    client = mqtt._Client("127.0.0.1")
    used = set(re.findall(r"(?:self|super\(\))\.(_[a-z]\w+)", inspect.getsource(mqtt._Client)))
    assert used == {"_client", "_connected", "_disconnected", "_on_disconnect"}
    assert isinstance(client._client, paho.Client) and isinstance(client._connected, asyncio.Future)
    assert isinstance(client._disconnected, asyncio.Future)
    assert callable(aiomqtt.Client._on_disconnect)
    assert client._client.on_disconnect == client._on_disconnect


async def test_a_strict_broker_gets_a_plain_id_and_few_filters_and_its_refusal_is_a_failure():
    ids, sizes = [], []

    async def answer(reader, writer):
        while (head := await reader.read(2)) not in (b"", DISCONNECT):
            body = await reader.readexactly(head[1])
            if head[:1] == CONNECT:
                ids.append(body[12:].decode())
                writer.write(b"\x20\x02\x00\x00")
            else:
                codes = bytes(0x80 if each == b"no" else 1 for each in re.findall(rb"ok|no", body))
                sizes.append(len(codes))
                writer.write(bytes([0x90, 2 + len(codes)]) + body[:2] + codes)
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        endpoint = mqtt.Endpoint(*server.sockets[0].getsockname())
        wanted = [Subscription(f"ok/{n}") for n in range(17)] + [Subscription("no/1")]
        connection = mqtt.Connection(
            endpoint, "a-long-programme.c00.local", wanted, print, optional=[Subscription("no/0")]
        )
        with pytest.raises(aiomqtt.MqttError, match="refused a subscription to no/1"):
            await connection.run_once()
    assert not connection.is_up and sizes == [8, 8, 3]
    assert re.fullmatch("[0-9a-zA-Z]{23}", *ids)
    assert ids != [mqtt.client_id("b-long-programme.c00.local")]


async def test_a_packet_over_the_brokers_limit_is_named(tmp_path):
    with plain_broker(tmp_path, "max_packet_size 131072\n") as port:
        endpoint = mqtt.Endpoint("127.0.0.1", port)
        await errands.hand_in(endpoint, "c00", [Publish("batch", bytes(130_000))])
        with pytest.raises(errands.ErrandError, match="140,000 bytes: does the broker allow"):
            await errands.hand_in(endpoint, "c00", [Publish("batch", bytes(140_000))])


async def test_two_processes_with_one_login_are_told_so(tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt, "FIRST_RETRY_S", 0.1)
    with plain_broker(tmp_path) as port:
        twins = [mqtt.Connection(mqtt.Endpoint("127.0.0.1", port), "elm", [], print) for _ in "ab"]

        async def second():
            while not twins[0].is_up:
                await asyncio.sleep(0.01)
            await run_together(twins[1].run(), told(), race=True)

        async def told():
            while not any("a copy of this folder" in (each.failure or "") for each in twins):
                await asyncio.sleep(0.01)

        async with asyncio.timeout(60):
            await run_together(twins[0].run(), second(), race=True)


LIKE_MACOS = """
import resource, sys
from hushgrid.runtime import servers
resource.setrlimit(resource.RLIMIT_NOFILE, (256, 1024))
sys.platform = "darwin"
servers.spawn(["sh", "-c", "ulimit -n"]).wait()
"""


def test_a_broker_is_started_with_all_the_open_files_that_the_system_allows():
    assert subprocess.check_output([sys.executable, "-c", LIKE_MACOS]) == b"1024\n"
