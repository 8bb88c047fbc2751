"""The reference client with one fault at a time, chosen by the extra command `fault`.

The name is kept in the file that its argument names, so that the fault outlasts a restart.
"""

import asyncio
import contextlib
import dataclasses
import hashlib
import hmac
import itertools
import random
import sys
import time
from pathlib import Path
from unittest import mock

import aiomqtt

from hushgrid.conformance import client
from hushgrid.conformance.client import Adapter, EchoingHems, serve
from hushgrid.conformance.household import APPLIANCE
from hushgrid.nodes import programme, reaction
from hushgrid.nodes.hems import Hems, job, machine
from hushgrid.nodes.hems.outbox import Outbox
from hushgrid.nodes.node import Subscription
from hushgrid.protocol import codec, link, schema, signed
from hushgrid.protocol.codebook import Codebook
from hushgrid.protocol.errors import ProtocolError, Reason
from hushgrid.protocol.messages import Report
from hushgrid.protocol.roster import Roster
from hushgrid.runtime import mqtt
from tests.conformance.varied_client import PahoRuntime

FAULTS = {}
"""By name: the case meant for it, the requirement that it breaks, and what it replaces."""


def fault(case, requirement, owner, attribute):
    def register(function):
        FAULTS[function.__name__] = (case, requirement, owner, attribute, function)

    return register


# Each function takes the place of `attribute`, and gets the real one first.


@fault("privacy.size", "PKT-5", machine, "seal_packet")
def pads_too_little(real, key, topic, body, size):
    return real(key, topic, body, size - 1)


@fault("privacy.size", "PKT-5", machine, "seal_packet")
def leaves_out_the_topic(real, key, topic, body, size):
    return real(key, "", body, size)


@fault("privacy.size", "ENC-1", Report, "encode")
def sends_floats(real, report):
    return codec.pack(codec.unpack(real(report)) | {"counter": float(report.counter)})


@fault("privacy.nonces", "PKT-6", link.secrets, "token_bytes")
def reuses_its_nonce(real, size):
    return bytes(size) if size == 12 else real(size)


@fault("privacy.random-ids", "EVT-3", job.secrets, "token_bytes")
def counts_its_ids(real, size, numbers=itertools.count()):  # noqa: B008
    return next(numbers).to_bytes(8) if size == 8 else real(size)


@fault("privacy.topics", "MQTT-3", Hems, "publish")
def retains(real, hems, topic, payload):
    real(hems, topic, payload, retain=True)


@fault("privacy.topics", "MQTT-2", Hems, "override")
def sends_telemetry(real, hems, *arguments):
    hems.publish("vendor/telemetry", b"override")
    real(hems, *arguments)


@fault("privacy.topics", "MQTT-2", aiomqtt.Client, "__init__")
def sets_a_will(real, *arguments, **options):
    real(*arguments, **options | {"will": aiomqtt.Will("vendor/offline")})


@fault("privacy.names", "EVT-9", job.Job, "report")
def names_the_appliance(real, self, *arguments):
    return [each | {"request": {"name": self.appliance}} for each in real(self, *arguments)]


@fault("privacy.names", "EVT-8", job.Job, "report")
def sends_raw_requests(real, self, lifetime_slots, verified):
    return real(self, lifetime_slots, True)


@fault("privacy.cover-idle", "LINK-7", Hems, "_send_report")
def skips_cover(real, hems, now_ms):
    if hems.unacknowledged:
        real(hems, now_ms)


@fault("privacy.cover-backlog", "LINK-7", Hems, "_take_ack")
def hurries_under_cover(real, hems, now_ms, ack):
    real(hems, now_ms, ack)
    if hems.unacknowledged:
        hems._send_report(now_ms)


@fault("privacy.silent", "LINK-8", Hems, "_take_broadcast")
def answers_a_dispatch(real, hems, now_ms, packet):
    real(hems, now_ms, packet)
    hems._send_report(now_ms)


@fault("outbox.resends", "MQTT-5", Hems, "_send_report")
def trusts_the_broker(real, hems, now_ms):
    if hems.unacknowledged:
        real(hems, now_ms)
    hems._outbox.acknowledge(2**53)


@fault("outbox.stops", "LINK-5", Outbox, "acknowledge")
def ignores_acks(real, outbox, through):
    return False


@fault("outbox.partial", "LINK-5", Outbox, "acknowledge")
def ignores_through(real, outbox, through):
    return real(outbox, 2**53)


@fault("outbox.unchanged", "LINK-2", Outbox, "report")
def repeats_its_counter(real, outbox, now_ms):
    return dataclasses.replace(real(outbox, now_ms), counter=1)


@fault("outbox.oldest-first", "LINK-3", Outbox, "report")
def sends_only_the_newest(real, outbox, now_ms):
    report = real(outbox, now_ms)
    return dataclasses.replace(report, events=report.events[-1:])


@fault("ack.drops.short", "PKT-7", machine, "open_packet")
def takes_any_size(real, key, topic, packet, size):
    return real(key, topic, packet, len(packet))


@fault("dispatch.drops.stranger", "DSP-1", signed, "verify")
def checks_no_dispatch(real, packet, keys, most):
    return signed.split(packet) if "aggregator" in keys else real(packet, keys, most)


@fault("roster.drops.stranger", "ROS-1", signed, "verify")
def checks_no_roster(real, packet, keys, most):
    return signed.split(packet) if "authority" in keys else real(packet, keys, most)


@fault("dispatch.drops.too-large", "PKT-4", signed, "verify")
def has_no_size_limit(real, packet, keys, most):
    return real(packet, keys, len(packet))


@fault("dispatch.drops.version", "PKT-3", signed, "split")
def ignores_the_version(real, packet):
    return real(b"\1" + packet[1:])


@fault("dispatch.drops.other-programme", "PKT-2", programme.Programme, "check_programme")
def serves_any_programme(real, *_):
    pass


@fault("dispatch.drops.expired", "DSP-2", Hems, "_take_broadcast")
def expires_late(real, hems, now_ms, packet):
    return real(hems, now_ms - 1, packet)


@fault("dispatch.first-wins", "DSP-4", Hems, "_take_broadcast")
def keeps_the_last_dispatch(real, hems, now_ms, packet):
    hems._broadcasts.remove(lambda *_: True)
    return real(hems, now_ms, packet)


@fault("dispatch.not-carried-over", "DSP-5", Hems, "_begin")
def reuses_an_old_dispatch(real, hems, now_ms, each):
    if old := hems._broadcasts.get(each.next_slot - 1):
        moved = dataclasses.replace(old.dispatch, slot=each.next_slot)
        hems._broadcasts[each.next_slot] = dataclasses.replace(old, dispatch=moved)
    return real(hems, now_ms, each)


@fault("dispatch.takes.int64", "ENC-2", schema, "unpack")
def reads_no_int64(real, data):
    if b"\xa4slot\xd3" in data:
        raise ProtocolError(Reason.MALFORMED, "int64")
    return real(data)


@fault("dispatch.takes.unknown-field", "ENC-3", schema, "unpack")
def refuses_unknown_fields(real, data):
    if real(data).get("type") == "dispatch" and len(real(data)) > 7:
        raise ProtocolError(Reason.MALFORMED, "unknown field")
    return real(data)


@fault("dispatch.drops.trailing-byte", "ENC-4", schema, "unpack")
def ignores_trailing_bytes(real, data):
    return real(data.removesuffix(b"\xc0"))


@fault("roster.drops.rollback", "ROS-2", Roster, "check_successor")
def rolls_back(real, roster, held, enrolled):
    real(roster, dataclasses.replace(held, version=0), enrolled)


@fault("roster.drops.privacy-sum", "ROS-3", Codebook, "weakens")
def accepts_a_downgrade(real, *_):
    return False


@fault("roster.takes.plain", "ROS-5", Hems, "_adopt_roster")
def ignores_rosters(real, *_):
    pass


@fault("events.at-cutoff", "EVT-1", Codebook, "open_slot")
def misplaces_the_cutoff(real, codebook, now_ms):
    return real(codebook, now_ms - 1)


@fault("events.window", "EVT-2", Hems, "_keys_changed")
def reports_early(real, hems):
    real(hems)
    hems._report_lead_ms = hems.programme.codebook.lead_ms + 1


@fault("events.renewed", "EVT-7", job.Job, "_departure_cause")
def never_renews(real, self, lifetime_slots):
    return real(self, 2**40)


# Only a ticket is compared twice. Four fresh coins would let this pass once in 16 runs.
@fault("deferrable.ticket", "COIN-1", reaction, "coin")
def hashes_its_coin_backwards(real, key, request_id, nonce):
    return int.from_bytes(hmac.digest(key, nonce + request_id, hashlib.sha256)[:2])


@fault("deferrable.called", "COIN-1", reaction, "coin")
def is_off_by_one(real, *arguments):
    return real(*arguments) + 1


@fault("interruptible.whole-charge", "EVT-6", job.Job, "report")
def reports_no_switch(real, *arguments):
    return [each for each in real(*arguments) if each["kind"] != "switch"]


@fault("deferrable.slack-down", "DEF-3", Hems, "plug_in")
def rounds_deadlines_up(real, hems, now_ms, appliance, category, request):
    real(hems, now_ms, appliance, category, request | {"deadline_s": request["deadline_s"] + 899})


@fault("deferrable.silence", "SAFE-2", machine, "begin_slot")
def waits_for_ever(real, fleet, slot, category, broadcast, *arguments):
    if broadcast:
        real(fleet, slot, category, broadcast, *arguments)


@fault("battery.override", "SAFE-4", Hems, "override")
def ignores_overrides(real, *_):
    pass


@fault("automaton.impossible", "AUT-14", Hems, "status")
def hides_the_shortfall(real, *arguments):
    status = real(*arguments)
    return type(status)(status.power_kw, status.active)


@fault("thermostat.lockout", "THM-14", Hems, "plug_in")
def has_no_lockout(real, hems, now_ms, appliance, category, request):
    real(hems, now_ms, appliance, category, request | {"lockout_s": 0})


@fault("thermostat.lockout-in-stagger", "THM-17", Hems, "_plan")
def begins_within_its_lockout(real, hems, each):
    real(hems, each)
    if not each.reports_next:
        each.due_ms = hems.programme.codebook.start_ms(each.next_slot) - 1


@fault("thermostat.too-cold", "SAFE-2", Hems, "sense")
def ignores_its_room(real, *_):
    pass


@fault("thermostat_bins.setback", "BIN-4", Hems, "plug_in")
def has_no_setback(real, hems, now_ms, appliance, category, request):
    real(hems, now_ms, appliance, category, request | {"window_min": [960, 420]})


@fault("clock.collector-ahead", "TIME-2", Hems, "_take_ack")
def sets_its_clock_from_acks(real, hems, now_ms, ack):
    real(hems, now_ms, ack)
    hems.wake(ack.time_ms)


@fault("network.retained", "MQTT-4", mqtt.Connection, "run")
def never_reconnects(real, connection):
    async def once():
        with contextlib.suppress(aiomqtt.MqttError):
            await connection.run_once()
        await asyncio.Event().wait()

    return once()


@fault("clock.wrap", "FIT-1", client, "_time")
def keeps_milliseconds_in_32_bits(real, now_ms):
    return real(now_ms) % 2**32


@fault("clock.year-2106", "FIT-1", client, "_time")
def keeps_seconds_in_32_bits(real, now_ms):
    return real(now_ms) % (1000 * 2**32)


@fault("interruptible.day-1", "FIT-1", programme, "make_category")
def has_its_slot_length_built_in(real, name, slot_s, grid):
    return real(name, 900, grid)


@fault("interruptible.day-2", "FIT-1", programme, "make_category")
def has_a_figure_of_its_grid_built_in(real, name, slot_s, grid):
    return real(name, slot_s, grid | {"deadline_step_slots": 8} if "powers_w" in grid else grid)


@fault("events.window", "EVT-2", Hems, "_follow_timetable")
def has_its_lead_built_in(real, hems):
    real(hems)
    hems._report_lead_ms = hems.programme.codebook.slot_ms * 9 // 10


@fault("restart.fresh-values", "BOOT-3", link.secrets, "token_bytes")
def seeds_its_generator_alike(real, size, generator=random.Random(0)):  # noqa: B008
    return generator.randbytes(size)


@fault("restart.numbers", "LINK-2", Outbox, "report")
def counts_from_one_after_a_restart(real, outbox, now_ms, numbers=itertools.count(1)):  # noqa: B008
    return dataclasses.replace(real(outbox, now_ms), counter=next(numbers))


@fault("privacy.cover-instant", "HIDE-1", Hems, "wake")
def reports_later_when_busy(real, hems, now_ms):
    real(hems, now_ms - 40 * bool(hems._jobs))


@fault("privacy.cover-delay", "HIDE-1", Hems, "publish")
def is_slower_when_busy(real, hems, topic, payload):
    time.sleep(0.04 * hems.status(APPLIANCE).active)
    real(hems, topic, payload)


@fault("privacy.cover-twins", "HIDE-1", client, "Runtime")
def sends_empty_reports_at_qos_0(real, hems, *arguments, **options):
    runtime = PahoRuntime(hems, *arguments, **options)
    runtime.publish = lambda topic, payload, _: runtime.mqtt.publish(
        topic, payload, int("pong" in topic or hems.unacknowledged > 0)
    )
    return runtime


@fault("privacy.cover-twins", "HIDE-1", client, "Runtime")
def subscribes_on_plug_in(real, hems, *arguments, **options):
    runtime, plug_in = PahoRuntime(hems, *arguments, **options), hems.plug_in
    hems.plug_in = lambda *given: (runtime.mqtt.subscribe(hems._dispatch_topic), plug_in(*given))
    return runtime


@fault("privacy.client-id", "HIDE-2", aiomqtt.Client, "__init__")
def has_a_name_built_into_its_client_id(real, *arguments, **options):
    real(*arguments, **options | {"identifier": f"the-corner-house-{options['identifier']}"})


@fault("privacy.client-id", "HIDE-2", EchoingHems, "__init__")
def subscribes_under_its_owners_name(real, hems, enrolment, state):
    real(hems, enrolment, state)
    own = [Subscription(f"vendor/{enrolment['owner']}"), *hems.subscriptions()]
    hems.subscriptions = lambda: own


class FaultyAdapter(Adapter):
    def __init__(self, memory):
        super().__init__()
        self._memory, self._patch = memory, contextlib.ExitStack()
        if memory.exists():
            self._plant(memory.read_text())

    async def obey(self, command):
        if command["op"] != "fault":
            return await super().obey(command)
        await self.stop()
        self._memory.write_text(command["name"])
        self._plant(command["name"])
        return {}

    def _plant(self, name):
        self._patch.close()
        *_, owner, attribute, function = FAULTS[name]
        real = getattr(owner, attribute)

        def replacement(*arguments, **options):
            return function(real, *arguments, **options)

        self._patch.enter_context(mock.patch.object(owner, attribute, replacement))


if __name__ == "__main__":
    serve(FaultyAdapter(Path(sys.argv[1])))
