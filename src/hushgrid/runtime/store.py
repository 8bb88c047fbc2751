"""A node's state in SQLite. One process writes it, and any other may read it meanwhile."""

import contextlib
import os
import sqlite3
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgpack

from hushgrid.errors import InputError
from hushgrid.nodes.state import Change, State

SCHEMA_VERSION = 1
PATIENCE_S = 2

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
    """One node's database. While it is open, no other `Store` can open it.

    Raises:
        InputError: the file is damaged, in use, another node's, or of a later version.
    """

    def __init__(self, path: Path | None, owner: str) -> None:
        """Open or create the database; without a path it lives in memory."""
        self._place = str(path or ":memory:")
        with _refusing(self._place), contextlib.ExitStack() as opened:
            if path is not None:
                opened.enter_context(writers_lock(path))
                _create(path)
            self._db = sqlite3.connect(self._place, timeout=PATIENCE_S)
            opened.callback(self._db.close)
            self._prepare(owner)
            self._opened = opened.pop_all()

    def _prepare(self, owner: str) -> None:
        is_new = _is_new(self._db)
        for setting in ("journal_mode = WAL", "synchronous = FULL", "secure_delete = ON"):
            self._db.execute(f"PRAGMA {setting}")
        if is_new:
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
        return _load(self._db, self._place)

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

    def copy_to(self, other: "Store") -> None:
        """Replace all that `other` holds."""
        self._db.backup(other._db)

    def scrub(self) -> None:
        """Empty the write-ahead log, where deleted rows would otherwise linger."""
        # Waiting for a reader would hold up the node. The next call will do.
        self._db.execute("PRAGMA busy_timeout = 0")
        with contextlib.suppress(sqlite3.OperationalError):
            self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        self._db.execute(f"PRAGMA busy_timeout = {PATIENCE_S * 1000}")

    def size_bytes(self) -> int:
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        return int(self._db.execute(query).fetchone()[0])

    def close(self) -> None:
        self._opened.close()


def read_state(path: Path) -> State:
    """Return a database's state as of one instant, even while its node runs. Nothing is written.

    Raises:
        InputError: the file is missing, damaged, or of a later version.
    """
    with _snapshot(path) as db:
        return _load(db, str(path))


def read_owner(path: Path) -> str:
    """Return whose database it is. Raises as `read_state` does."""
    with _snapshot(path) as db:
        return str(db.execute("SELECT max(name) FROM owner").fetchone()[0])


def copy_database(path: Path) -> bytes:
    """Return a whole database file as of one instant. Raises as `read_state` does."""
    with _snapshot(path) as db:
        return db.serialize()


@contextlib.contextmanager
def writers_lock(path: Path, *, wait: bool = True) -> Iterator[None]:
    """Keep every `Store` from a database. Raises InputError if one has it open.

    The lock is an empty database beside it, since SQLite knows how to lock on every system.
    """
    lock = lock_file(path)
    _create(lock)
    with contextlib.ExitStack() as opened:
        with _refusing(path):
            db = opened.enter_context(contextlib.closing(sqlite3.connect(lock, PATIENCE_S * wait)))
            db.execute("PRAGMA journal_mode = OFF")
            db.execute("BEGIN EXCLUSIVE")
        yield


def is_in_use(path: Path) -> bool:
    if not lock_file(path).exists():
        return False
    try:
        with writers_lock(path, wait=False):
            return False
    except InputError:
        return True


def lock_file(path: Path) -> Path:
    return Path(f"{path.resolve()}-lock")


def _create(path: Path) -> None:
    """SQLite would create it readable by all, and it holds what homes did."""
    # Only a new file is opened: closing any descriptor drops this process's locks on a file.
    with contextlib.suppress(FileExistsError):
        os.close(os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR, 0o600))
        hand_over(path, path.parent)


def hand_over(path: Path, model: Path) -> None:
    """Give what root has made to the owner of `model`, whose service could not read it else."""
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        status = model.stat()
        os.chown(path, status.st_uid, status.st_gid, follow_symlinks=False)


@contextlib.contextmanager
def _snapshot(path: Path) -> Iterator[sqlite3.Connection]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such database; has its node ever run?")
    # Opened read-only, it would leave the files of a write-ahead log behind.
    address = f"{path.resolve().as_uri()}?mode=rw"
    with _refusing(path), contextlib.closing(sqlite3.connect(address, PATIENCE_S, uri=True)) as db:
        db.execute("PRAGMA query_only = ON")
        db.execute("BEGIN")
        if _is_new(db):
            raise ValueError("it is empty")
        (finding,) = db.execute("PRAGMA quick_check(1)").fetchone()
        if finding != "ok":
            raise ValueError(f"it is damaged: {' '.join(finding.split())}")
        yield db


@contextlib.contextmanager
def _refusing(place: object) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, ValueError) as error:
        busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
        cause = "another process is using it" if busy else error
        raise InputError(f"{place}: cannot use this database: {cause}") from None


def _is_new(db: sqlite3.Connection) -> bool:
    """Raises ValueError for a database that this release must not touch."""
    (version,) = db.execute("PRAGMA user_version").fetchone()
    if version > SCHEMA_VERSION:
        raise ValueError(f"it has schema version {version}; upgrade Hushgrid to read it")
    if version == 0 and db.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise ValueError("Hushgrid did not make it")
    return bool(version == 0)


def _load(db: sqlite3.Connection, place: str) -> State:
    rows: dict[str, dict[Any, Any]] = defaultdict(dict)
    try:
        for name, key, value in db.execute("SELECT * FROM state ORDER BY rowid"):
            rows[name][msgpack.unpackb(key, use_list=False)] = msgpack.unpackb(value)
    except sqlite3.Error as error:
        raise InputError(f"{place}: the database is damaged: {error}") from None
    except (TypeError, ValueError):
        raise InputError(f"{place}: the database is damaged: a row is garbled") from None
    return State(rows, place)
