"""The reference home on stock paho, taking the freedoms that its arguments name. All are sound.

paho queues what is published while it is offline, and sends that after what `on_connect` does.
"""

import asyncio
import dataclasses
import random
import secrets
import socket
import sys
import threading

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from hushgrid.conformance import client
from hushgrid.conformance.packing import pack_as
from hushgrid.nodes.hems.outbox import Outbox
from hushgrid.protocol.link import FRAME_BYTES, UP_BYTES
from hushgrid.protocol.messages import Report

FREEDOMS = {
    "width": ("shortest", "uint64", "int64", "str32", "map32"),
    "numbers": ("clock", "counted"),
    "instant": ("kept", "each-slot", "first", "last"),
    "qos": ("1", "0", "2"),
}


class PahoRuntime:
    qos = 1

    def __init__(self, hems, store, broker, clock):
        self.hems, self._broker, self._clock = hems, broker, clock
        self._lock = threading.RLock()
        self.mqtt = Client(CallbackAPIVersion.VERSION2, self.client_id())
        self.mqtt.reconnect_delay_set(0.1, 1)
        self.mqtt.on_connect, self.mqtt.on_message = self._connected, self._received

    def client_id(self):
        return f"hushgrid-{secrets.token_hex(6)}"

    async def run(self):
        self.mqtt.connect_async(self._broker.host, self._broker.port)
        self.mqtt.loop_start()
        try:
            await asyncio.Event().wait()
        finally:
            # Its thread then ends by itself; to join it would wait out a retry.
            self.mqtt.disconnect()

    def step(self):
        with self._lock:
            self.hems.follow_clock(self._clock())
            self.hems.wake(self._clock())
            for each in self.hems.take_output():
                self.publish(each.topic, each.payload, 1 if "pong" in each.topic else self.qos)

    def publish(self, topic, payload, qos):
        self.mqtt.publish(topic, payload, qos)

    def _connected(self, *_):
        self.mqtt.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.mqtt.subscribe([(each.filter, 1) for each in self.hems.subscriptions()])
        with self._lock:
            self.hems.connected(self._clock())
            self.step()

    def _received(self, _client, _data, message):
        with self._lock:
            self.hems.receive(self._clock(), message.topic, message.payload)
            self.step()


class VariedAdapter(client.Adapter):
    instant = "kept"

    async def obey(self, command):
        reply = await super().obey(command)
        if command["op"] == "hello":
            # SQLite cannot be used from paho's thread.
            return reply | {"state": False}
        if command["op"] in ("start", "clock") and self.instant != "kept":
            hems = self._home[0]
            if self._now_ms % hems.programme.codebook.slot_ms == 0:
                hems._spread = {"first": 0, "last": 1}.get(self.instant, random.random())
                hems._follow_timetable()
        return reply


def take_freedoms(width="shortest", numbers="clock", instant="kept", qos="1"):
    client.Runtime, PahoRuntime.qos, VariedAdapter.instant = PahoRuntime, int(qos), instant
    add, report = Outbox.add, Outbox.report

    def fitted(outbox, now_ms):
        made = report(outbox, now_ms * (numbers == "clock"))
        while len(made.encode()) > UP_BYTES - FRAME_BYTES:
            made = dataclasses.replace(made, events=made.events[:-1])
        return made

    Outbox.report = fitted
    Outbox.add = lambda outbox, now_ms, event: add(outbox, now_ms * (numbers == "clock"), event)
    if width != "shortest":
        Report.encode = lambda each: pack_as(width, {"type": each.TYPE, **each.to_wire()})


if __name__ == "__main__":
    categories, *freedoms = sys.argv[1:]
    client.CATEGORIES = categories.split(",")
    take_freedoms(**dict(each.split("=") for each in freedoms))
    client.serve(VariedAdapter())
