"""The mode without an adapter, against the reference home on the wall clock."""

import asyncio
import contextlib
import json

import pytest

from hushgrid.conformance.runner import select
from hushgrid.conformance.suite import DeviceSetup, run_suite
from hushgrid.errors import InputError
from hushgrid.nodes.hems import Hems
from hushgrid.nodes.programme import load_programme
from hushgrid.protocol.keys import Identity
from hushgrid.runtime.mqtt import Endpoint
from hushgrid.runtime.realtime import Runtime

ANY_PORT = Endpoint("127.0.0.1", 0)


class Gullible(Hems):
    def _adopt_roster(self, packet):
        self.programme = load_programme(self.programme.authority_key, packet)
        self._keys_changed()


async def outcome_for(kind, folder, *patterns):
    identity, enrolled, loop = Identity(), asyncio.Event(), asyncio.get_running_loop()
    setup = DeviceSetup(identity.link_key.hex(), folder, ANY_PORT, 30)
    suite = asyncio.create_task(
        asyncio.to_thread(
            run_suite,
            setup,
            select(patterns),
            progress=lambda _: loop.call_soon_threadsafe(enrolled.set),
        )
    )
    await asyncio.wait_for(enrolled.wait(), 30)
    given = json.loads((folder / "enrolment.json").read_text())
    programme = load_programme(*(bytes.fromhex(given[key]) for key in ("authority_key", "roster")))
    home = kind(given["home"], [identity], programme, collector=given["collector"])
    device = asyncio.create_task(Runtime(home, None, Endpoint(given["host"], given["port"])).run())
    try:
        return await suite
    finally:
        device.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await device


async def test_a_sound_device_passes_and_a_faulty_one_does_not(tmp_path):
    cases = ("roster.drops.rollback", "clock.jump")
    sound, faulty = await asyncio.gather(
        outcome_for(Hems, tmp_path / "sound", *cases, "network.restart"),
        outcome_for(Gullible, tmp_path / "faulty", *cases, "roster.takes.plain"),
    )
    assert sound.counts == {"passed": 2, "skipped": 1}, sound.results
    assert faulty.counts == {"passed": 1, "failed": 1, "skipped": 1}, faulty.results
    assert [each.broken for each in faulty.results if each.broken] == [("ROS-2",)]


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
