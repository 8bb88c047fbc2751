"""A database that cannot be used is named, and left as it is for whoever will mend it."""

import contextlib
import sqlite3

import msgpack
import pytest

from hushgrid.deploy.founding import Plan, found
from hushgrid.deploy.home.service import HomeService
from hushgrid.errors import InputError
from hushgrid.runtime.store import SCHEMA_VERSION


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
