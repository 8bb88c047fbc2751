"""A database has one writer. One that cannot be used is named, and left as it is."""

import contextlib
import sqlite3
import subprocess
import sys

import msgpack
import pytest

from hushgrid.deploy.founding import Plan, found
from hushgrid.deploy.home.service import HomeService
from hushgrid.errors import InputError
from hushgrid.nodes.state import Change
from hushgrid.runtime import store
from hushgrid.runtime.store import SCHEMA_VERSION, Store


def executing(statement, *values):
    def change(path):
        with contextlib.closing(sqlite3.connect(path)) as db, db:
            db.execute(statement, values)

    return change


def rewriting(change):
    return lambda path: path.write_bytes(change(path.read_bytes()))


def with_job(value):
    return executing("UPDATE state SET value = ? WHERE name = 'jobs'", value)


FAULTS = {
    "newer": (executing(f"PRAGMA user_version = {SCHEMA_VERSION + 1}"), "upgrade Hushgrid"),
    "foreign": (executing("PRAGMA user_version = 0"), "Hushgrid did not make it"),
    "another's": (executing("UPDATE owner SET name = 'c07'"), "it belongs to c07"),
    "no header": (rewriting(lambda data: b"#" * 100 + data[100:]), "not a database"),
    "cut off": (rewriting(lambda data: data[: len(data) // 2]), "malformed"),
    "wiped pages": (rewriting(lambda data: data[:8192].ljust(len(data), b"#")), "damaged"),
    "bad bytes": (with_job(b"\xc1"), "damaged"),
    "no bytes": (with_job(7), "damaged"),
    "missing fields": (with_job(msgpack.packb({})), "damaged: its table jobs"),
    "wrong type": (with_job(msgpack.packb([1])), "damaged: its table jobs"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_node_refuses_it_and_changes_nothing(fault, tmp_path):
    found(tmp_path, Plan(collectors=3, homes=1))
    config, database = (tmp_path / "nodes/home0000" / name for name in ("node.toml", "state.db"))
    with contextlib.closing(HomeService(config)) as home:
        car = {"power_w": [7200], "duration_s": [3600], "deadline_s": 0}
        home.node.plug_in(home.runtime.clock(), "car", "deferrable", car)
        home.runtime.step()
    damage, cause = FAULTS[fault]
    damage(database)
    before = {path: path.read_bytes() for path in database.parent.iterdir()}

    with pytest.raises(InputError, match=cause) as refusal:
        HomeService(config)
    assert str(refusal.value).startswith(f"{database}: ")
    assert {path: path.read_bytes() for path in database.parent.iterdir()} == before


ANOTHER_PROCESS = """
import pathlib, sys
from hushgrid.runtime import store
path, store.PATIENCE_S = pathlib.Path(sys.argv[1]), 0
print(store.read_state(path).fields["n"])
store.Store(path, "c00")
"""


def test_others_may_read_but_not_write_even_after_a_refused_second_store(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "PATIENCE_S", 0)
    path = tmp_path / "a #1?.db"
    with contextlib.closing(Store(path, "c00")) as first:
        first.save([Change("vars", "n", 7)])
        with pytest.raises(InputError, match="another process is using it"):
            Store(path, "c00")
        command = [sys.executable, "-c", ANOTHER_PROCESS, path]
        other = subprocess.run(command, capture_output=True, text=True)
        assert other.stdout == "7\n" and "another process is using it" in other.stderr
        first.save([Change("vars", "n", 8)])
        (tmp_path / "copy").write_bytes(store.copy_database(path))
    assert store.read_state(tmp_path / "copy").fields["n"] == 8
    assert {each.stat().st_mode & 0o077 for each in tmp_path.glob("a *")} == {0}
