"""The mode without an adapter, against the reference home on the wall clock."""

import asyncio
import json

import pytest

from hushgrid.conformance import device, reports
from hushgrid.conformance.cases import acks, appliance
from hushgrid.conformance.device import DeviceSetup
from hushgrid.conformance.runner import select
from hushgrid.conformance.specimens import specimens
from hushgrid.conformance.stage import STRICTEST, codebook_wire
from hushgrid.conformance.suite import run_suite
from hushgrid.errors import InputError
from hushgrid.nodes.hems import Hems
from hushgrid.nodes.programme import load_programme
from hushgrid.protocol.keys import Identity
from hushgrid.runtime.clock import wall_clock_ms
from hushgrid.runtime.mqtt import Endpoint
from hushgrid.runtime.realtime import Runtime

ANY_PORT = Endpoint("127.0.0.1", 0)


class Gullible(Hems):
    def _adopt_roster(self, packet):
        self.programme = load_programme(self.programme.authority_key, packet)
        self._keys_changed()


class ChecksNoSignature(Hems):
    def _take_broadcast(self, now_ms, packet):
        broadcast = self.programme.reopen_broadcast(packet)
        self._broadcasts[broadcast.dispatch.slot] = broadcast
        return broadcast


class TakesAnyAck(Hems):
    def _handle(self, now_ms, topic, payload):
        if "/down/" in topic:
            self._outbox.acknowledge(2**53)
        return super()._handle(now_ms, topic, payload)


def real_job(category):
    """What a tester might ask of the appliance."""
    request = specimens()[category].request | {"deadline_s": wall_clock_ms() // 1000 + 5 * 3600}
    warm = {"temperature_mc": 21_000, "lockout_s": 0}
    return request | (warm if "on" in request else {})


async def outcome_for(kind, folder, *patterns, category="interruptible", plug_wait_s=30):
    """Plays the device, and the tester who plugs in an appliance when asked."""
    identity, told, loop = Identity(), asyncio.Queue(), asyncio.get_running_loop()
    setup = DeviceSetup(identity.link_key.hex(), folder, ANY_PORT, 30, plug_wait_s)
    suite = asyncio.create_task(
        asyncio.to_thread(
            run_suite,
            setup,
            select(patterns),
            progress=lambda news: loop.call_soon_threadsafe(told.put_nowait, news),
        )
    )
    await asyncio.wait_for(told.get(), 30)
    given = json.loads((folder / "enrolment.json").read_text())
    programme = load_programme(*(bytes.fromhex(given[key]) for key in ("authority_key", "roster")))
    home = kind(given["home"], [identity], programme, collector=given["collector"])
    runtime = Runtime(home, None, Endpoint(given["host"], given["port"]))

    async def tester():
        while True:
            if str(await told.get()).startswith("Plug in"):
                home.plug_in(wall_clock_ms(), "it", category, real_job(category))
                runtime.step()

    tasks = [asyncio.create_task(each) for each in (runtime.run(), tester())]
    try:
        return await suite
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def broken(outcome):
    return [each.broken for each in outcome.results if each.broken]


async def test_a_sound_device_passes_and_faulty_ones_do_not(tmp_path, monkeypatch):
    monkeypatch.setattr(appliance, "BAD_DISPATCHES", appliance.BAD_DISPATCHES[:1])
    monkeypatch.setattr(acks, "FORGED", acks.FORGED[:1])
    cases = ("roster.drops.rollback", "clock.jump", "device.dispatch")
    sound, gullible, unchecking, hasty = await asyncio.gather(
        outcome_for(Hems, tmp_path / "a", "device.dispatch"),
        outcome_for(Gullible, tmp_path / "b", *cases, "roster.takes.plain", plug_wait_s=0),
        outcome_for(ChecksNoSignature, tmp_path / "c", "device.dispatch"),
        outcome_for(TakesAnyAck, tmp_path / "d", "device.acks"),
    )
    assert sound.counts == {"passed": 1}, sound.results
    assert gullible.counts == {"passed": 1, "failed": 1, "skipped": 2}, gullible.results
    assert broken(gullible) == [("ROS-2",)]
    assert "which dispatches it believes: DSP-1" in "\n".join(reports.console_lines(gullible))
    assert broken(unchecking) == [("DSP-1",)]
    assert broken(hasty) == [("PKT-7",)]


def test_a_device_keeps_an_enrolment_with_other_grids(tmp_path, monkeypatch):
    setup = DeviceSetup(Identity().link_key.hex(), tmp_path, ANY_PORT, 0.01)
    grids = {"interruptible": specimens()["interruptible"].grid}
    earlier = codebook_wire(2, grids, STRICTEST | {"epsilon_milli": 1000, "releases": 2})
    rosters = set()
    for patch in (
        lambda: monkeypatch.setattr(device, "_codebook", lambda: earlier),
        monkeypatch.undo,
    ):
        patch()
        run_suite(setup, [])
        rosters.add(json.loads((tmp_path / "enrolment.json").read_text())["roster"])
    assert len(rosters) == 1


def test_an_absent_device_passes_nothing_and_keeps_its_enrolment(tmp_path):
    setup, rosters = DeviceSetup(Identity().link_key.hex(), tmp_path, ANY_PORT, 0.05), set()
    for _ in range(2):
        outcome = run_suite(setup, select(["privacy"]))
        assert "no device connected" in outcome.error
        assert not outcome.ok
        rosters.add(json.loads((tmp_path / "enrolment.json").read_text())["roster"])
    assert len(rosters) == 1


@pytest.mark.parametrize("key", ["xyz", "ab", "00" * 32])
def test_a_bad_link_key_is_refused(key, tmp_path):
    with pytest.raises(InputError, match="X25519 public key"):
        run_suite(DeviceSetup(key, tmp_path, ANY_PORT, 1), [])
