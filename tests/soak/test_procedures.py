"""The manual's procedures, as they are written, on real processes while requests come in."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time

import pytest

from hushgrid.runtime import servers
from tests.deploy.pilot import Pilot, cli, grant_of, rejoin, run, until
from tests.soak.test_first_release import FIRST_RELEASE
from tests.support import ROOT, missing, program

pytestmark = pytest.mark.soak
HUSHGRID = [sys.executable, "-m", "hushgrid"]


def follow(page, heading):
    """Run the commands of a section's first `console` block, and return what they printed."""
    section = (ROOT / "docs" / page).read_text().partition(f"\n## {heading}\n")[2]
    block = re.search(r"```console\n(.*?)```", section, re.DOTALL)[1]
    return [run(*shlex.split(line)[2:]).stdout for line in block.splitlines()]


def one_more_is_counted(pilot):
    """A node that has just started sits out a round, so wait for two whole ones first."""
    slots = set()

    def has_two_rounds():
        if pilot.metric("aggregator", "collectors_counted") == 3:
            slots.add(pilot.metric("aggregator", "dispatched_slot"))
        return len(slots - {None}) > 2

    until(has_two_rounds)
    pilot.plug_in("home0000")
    pilot.check_counted_once()


def stop(pilot):
    servers.stop([pilot.supervisor], 60)


def test_backup_restore_upgrade_and_a_lost_key(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.toml").write_text("backbone = 1")
    with Pilot(tmp_path, "--collectors", 3, "--homes", 1, "--codebook", "old.toml") as pilot:
        pilot.up()
        pilot.plug_in("home0000")
        follow("operations.md", "Backing up")
        one_more_is_counted(pilot)
        stop(pilot)
        assert "given up" in follow("operations.md", "Restoring")[0]
        pilot.up()
        one_more_is_counted(pilot)

        assert "0 failed" in follow("operations.md", "Upgrading")[-1]
        one_more_is_counted(pilot)

        with pilot.paused():
            os.kill(pilot.pid("c01"), signal.SIGKILL)
            shutil.rmtree(pilot.node("c01"))
        follow("operations.md", "A lost key")
        pilot.equip(tmp_path / "new/c01")
        (tmp_path / "new/c01").rename(pilot.node("c01"))
        one_more_is_counted(pilot)
        *_, roll = follow("operations.md", "Finding what is wrong")
        # The restored collector does not know the first car, which may be the last to leave.
        assert re.match(r"home0000 +(heard|refused .* a departure of no open request)", roll)


def test_running_nodes_follow_a_handover_and_a_successor(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Pilot(tmp_path, "--collectors", 3, "--homes", 1, "--neighbourhood-broker") as pilot:
        members = list((pilot.folder / "nodes").iterdir())
        first = grant_of(members[0])
        pilot.up()
        one_more_is_counted(pilot)
        cli("handover", "trial")
        until(lambda: all(grant_of(each).ca != first.ca for each in members))
        one_more_is_counted(pilot)
        follow("authority.md", "A new key for the authority")
        until(lambda: all(grant_of(each).authority_key != first.authority_key for each in members))
        one_more_is_counted(pilot)

        assert cli("amend", "trial", "--category", "battery", "--successor")["announced"]
        until(lambda: len(pilot.records(message="moved to a successor")) == 5, patience_s=150)
        pilot.requests = 0
        one_more_is_counted(pilot)
        assert not pilot.records(message="process ended")


def test_processes_heal_after_a_run_with_their_clocks_a_day_ahead(tmp_path):
    with Pilot(tmp_path, "--collectors", 3, "--homes", 1) as pilot:
        up = [*HUSHGRID, "up", pilot.folder, "--log-format", "json"]
        ahead = servers.spawn([program("faketime"), "-f", "+1d", *up], pilot.log)
        pilot.callback(servers.stop, [ahead])
        try:
            until(lambda: pilot.metric("aggregator", "collectors_counted"))
            assert pilot.metric("aggregator", "dispatched_slot") * 2 > time.time() + 80_000
            pilot.plug_in("home0000", ahead_s=86_400)
            pilot.check_counted_once()
        finally:
            # faketime passes no signal on. Its child is the only other process of its group.
            os.killpg(ahead.pid, signal.SIGTERM)
        until(lambda: pilot.records(message="all stopped"))
        (pilot.node("home0000") / "state.db").unlink()
        pilot.up()
        one_more_is_counted(pilot)
        warnings = [each["message"] for each in pilot.records(level="warning")]
        assert sum("clock has come back" in each for each in warnings) == 4
        until(lambda: "that it did not send" in str(pilot.records(node="home0000")))


def test_a_home_of_the_first_release_works_until_a_handover_is_finished(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command = [program("git"), "archive", FIRST_RELEASE, "src"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        missing(f"commit {FIRST_RELEASE}")
    subprocess.run(["tar", "-x"], input=archive.stdout, check=True)
    old = ["env", f"PYTHONPATH={tmp_path / 'src'}", *HUSHGRID]

    def released(*arguments):
        return json.loads(subprocess.check_output([*old, *map(str, arguments), "--json"]))

    with Pilot(tmp_path, "--collectors", 3, "--homes", 1, command=released) as pilot:
        home = pilot.node("home0000").rename(tmp_path / "home0000")
        assert grant_of(home).version == 0
        process = servers.spawn([*old, "node", "hems", "--config", home / "node.toml"], pilot.log)
        pilot.callback(servers.stop, [process])
        pilot.up()
        assert "0 failed" in follow("operations.md", "Upgrading")[-1]
        cli("handover", "trial")
        one_more_is_counted(pilot)
        assert grant_of(home).version == 0 and not (home / "state.db-lock").exists()
        cli("handover", "trial", "--finish")
        until(lambda: "certificate verify failed" in str(pilot.records(node="home0000")))

        servers.stop([process])
        rejoin(pilot.folder, home)
        home.rename(pilot.node("home0000"))
        one_more_is_counted(pilot)
