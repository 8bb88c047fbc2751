"""A node's state in SQLite."""

import contextlib
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import msgpack

from hushgrid.errors import InputError
from hushgrid.nodes.state import Change, State

SCHEMA_VERSION = 1

_SCHEMA = f"""
BEGIN;
CREATE TABLE owner (name TEXT NOT NULL);
CREATE TABLE state (
    name TEXT NOT NULL, key BLOB NOT NULL, value BLOB NOT NULL, PRIMARY KEY (name, key)
);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""


class Store:
    """One node's database, held exclusively while it is open.

    Raises:
        InputError: the file is damaged, in use, another node's, or of a later version.
    """

    def __init__(self, path: Path | None, owner: str) -> None:
        """Open or create the database; without a path it lives in memory."""
        self._place = str(path or ":memory:")
        if path is not None:
            # SQLite would create it readable by all, and it holds what homes did.
            os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
        self._db = sqlite3.connect(self._place, timeout=2)
        try:
            self._prepare(owner)
        except (sqlite3.Error, ValueError) as error:
            self._db.close()
            busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
            cause = "another process is using it" if busy else error
            raise InputError(f"{self._place}: cannot use this database: {cause}") from None

    def _prepare(self, owner: str) -> None:
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")
        (version,) = self._db.execute("PRAGMA user_version").fetchone()
        if version > SCHEMA_VERSION:
            raise ValueError(f"it has schema version {version}; upgrade Hushgrid to read it")
        if version == 0 and self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise ValueError("Hushgrid did not make it")
        for setting in ("journal_mode = WAL", "synchronous = FULL", "secure_delete = ON"):
            self._db.execute(f"PRAGMA {setting}")
        if version == 0:
            self._db.executescript(_SCHEMA)
        with self._db:
            self._db.execute(
                "INSERT INTO owner SELECT ? WHERE NOT EXISTS (SELECT 1 FROM owner)", (owner,)
            )
        (found,) = self._db.execute("SELECT name FROM owner").fetchone()
        if found != owner:
            raise ValueError(f"it belongs to {found}, not {owner}")

    def load(self) -> State:
        """Return the stored state, to construct the node with."""
        rows: dict[str, dict[Any, Any]] = defaultdict(dict)
        try:
            for name, key, value in self._db.execute("SELECT * FROM state ORDER BY rowid"):
                rows[name][msgpack.unpackb(key, use_list=False)] = msgpack.unpackb(value)
        except sqlite3.Error as error:
            raise InputError(f"{self._place}: the database is damaged: {error}") from None
        except (TypeError, ValueError):
            raise InputError(f"{self._place}: the database is damaged: a row is garbled") from None
        return State(rows, self._place)

    def save(self, changes: Iterable[Change]) -> None:
        """Write all of `changes` or none, and return once they are on disk."""
        try:
            with self._db:
                for table, key, value in changes:
                    row = (table, msgpack.packb(key))
                    if value is None:
                        self._db.execute("DELETE FROM state WHERE name = ? AND key = ?", row)
                    else:
                        self._db.execute(
                            "REPLACE INTO state VALUES (?, ?, ?)", (*row, msgpack.packb(value))
                        )
        except sqlite3.Error as error:
            raise InputError(f"{self._place}: cannot store the node's state: {error}") from None

    def scrub(self) -> None:
        """Empty the write-ahead log, where deleted rows would otherwise linger."""
        with contextlib.suppress(sqlite3.OperationalError):
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def size_bytes(self) -> int:
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        return int(self._db.execute(query).fetchone()[0])

    def close(self) -> None:
        self._db.close()
