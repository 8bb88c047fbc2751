"""Nodes of the first release, taken from the repository's history, when a programme moves up."""

import importlib
import subprocess
import sys
from types import SimpleNamespace

import pytest

from tests.nodes.test_roster import announce, reissue
from tests.rig import Rig
from tests.support import ROOT, missing, program

pytestmark = pytest.mark.soak
FIRST_RELEASE = "a911979"
MODULES = ("nodes.collector", "nodes.hems", "nodes.programme", "nodes.state", "protocol.keys")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """Its public names, imported beside today's package."""
    folder = tmp_path_factory.mktemp("released")
    command = [program("git"), "archive", FIRST_RELEASE, "src"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        missing(f"commit {FIRST_RELEASE}")
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)

    def take_out():
        names = [name for name in sys.modules if name.partition(".")[0] == "hushgrid"]
        return {name: sys.modules.pop(name) for name in names}

    present = take_out()
    sys.path.insert(0, str(folder / "src"))
    try:
        modules = [importlib.import_module(f"hushgrid.{name}") for name in MODULES]
        assert all(each.__file__.startswith(str(folder)) for each in modules)
        # Records read their annotations on first use, from whichever package is then loaded.
        schema = sys.modules["hushgrid.protocol.schema"]
        kinds = [schema.Record]
        for kind in kinds:
            kinds += kind.__subclasses__()
            schema._layout(kind)
    finally:
        sys.path.pop(0)
        take_out()
        sys.modules.update(present)
    return SimpleNamespace(
        **{name: value for each in modules for name, value in vars(each).items()}
    )


def downgrade(rig, released, name):
    """Put the first release in a node's place. A restart upgrades it, from its database."""
    member, enrolled = rig.member(name), rig.programme
    keys = [released.Identity(rig.nodes.identities[name].seed)]
    programme = released.load_programme(enrolled.authority_key, enrolled.packet)
    if name in rig.nodes.collector_names:
        member.node = released.Collector(name, keys, programme, released.State({}))
    else:
        collector = member.node.collector
        member.node = released.Hems(name, keys, programme, released.State({}), collector=collector)
    rig.driver.reconnect(member)


@pytest.mark.parametrize("suite", ["x25519", "mlkem768-x25519"])
@pytest.mark.parametrize("outdated", [1, 5])
def test_old_collectors_send_nothing_and_lose_nothing_and_old_homes_do_not_notice(
    released, outdated, suite
):
    rig = Rig(backbone=1, suite=suite)
    old = rig.nodes.collector_names[:outdated]
    for name in (*old, *(home.node.name for home in rig.homes)):
        downgrade(rig, released, name)
    rig.plug(0, appliance="before")
    rig.run()
    assert rig.aggregator.totals["arrivals"] == 1

    assert announce(rig, reissue(rig, 2, backbone=2)) == {2}
    rig.sent.clear()
    for home in range(5):
        rig.plug(home)
    assert rig.run(7).sum(axis=0).tolist() == [14.4] * 5
    assert not any(home.node.rejects for home in rig.homes)
    assert not {each.payload[2:5].decode() for each in rig.packets("submission")} & set(old)
    assert rig.aggregator.totals["arrivals"] == 1 + 5 - outdated

    for name in old:
        rig.driver.restart(rig.member(name))
    rig.run(3)
    assert (rig.aggregator.totals["arrivals"], rig.outstanding) == (6, 0)
