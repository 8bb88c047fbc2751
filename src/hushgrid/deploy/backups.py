"""A backup: one zip file with a folder's files, and each database as of one instant."""

import io
import time
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath

from hushgrid.deploy import files, folders
from hushgrid.deploy.config import CONFIG_FILE, read_config
from hushgrid.deploy.enrolment.register import REGISTER_FILE
from hushgrid.errors import InputError
from hushgrid.runtime.store import copy_database

MAX_BACKUP_BYTES = 1024**3
_MANIFEST, _FILES, _DATABASES = "backup.json", "files/", "databases/"
REPLACED = "before-restore"
_NOT_NEEDED = ("broker.log", "mosquitto.db")


@dataclass(frozen=True)
class Manifest:
    kind: folders.Kind
    made_s: int
    folders: list[str] = field(default_factory=list)


@dataclass
class Backup:
    manifest: Manifest
    files: dict[str, bytes]
    """By path within the folder."""
    databases: dict[str, bytes]
    """By the path of their member's folder, since a configuration may put them anywhere."""


def _database_of(kind: folders.Kind, folder: Path) -> Path | None:
    """Raises InputError."""
    if kind == "node":
        return read_config(folder / CONFIG_FILE).state
    return folder / REGISTER_FILE if kind == "authority" else None


def back_up(folder: Path, target: Path) -> tuple[Backup, list[Path]]:
    """Write a backup, while the folder's nodes run or not. Also returns the files that it lacks.

    Raises:
        InputError: a database is damaged, or `target` is some other file.
    """
    kind = folders.kind_of(folder)
    if target.exists() and not zipfile.is_zipfile(target):
        raise InputError(f"{target} exists and is no backup; nothing was changed")
    databases, passed_over, lacking = {}, {str(target.resolve())}, []
    for part, place in folders.parts(folder, kind):
        if database := _database_of(part, place):
            passed_over |= {f"{database.resolve()}{each}" for each in ("", "-wal", "-shm", "-lock")}
            if database.exists():
                databases[place.relative_to(folder).as_posix()] = copy_database(database)
        if part == "node":
            lacking += _named_outside(place, folder)
    kept, directories = {}, []
    for path in sorted(folder.rglob("*")):
        name, real = path.relative_to(folder).as_posix(), str(path.resolve())
        if path.name in _NOT_NEEDED or real in passed_over or f".{REPLACED}" in path.name:
            continue
        if path.is_dir():
            directories.append(name)
        elif not path.is_file() or path.stat().st_size > files.MAX_FILE_BYTES:
            lacking.append(path)
        elif not path.name.startswith("."):
            kept[name] = path.read_bytes()
    backup = Backup(Manifest(kind, int(time.time()), directories), kept, databases)
    _write(backup, target)
    return backup, lacking


def _named_outside(place: Path, folder: Path) -> list[Path]:
    config = read_config(place / CONFIG_FILE)
    named = (config.keys, config.membership, *config.login_files)
    return [each for each in named if not each.resolve().is_relative_to(folder.resolve())]


def _write(backup: Backup, target: Path) -> None:
    entries = {_MANIFEST: files.record_text(backup.manifest).encode()}
    entries |= {_FILES + name: data for name, data in backup.files.items()}
    entries |= {f"{_DATABASES}{name}/db": data for name, data in backup.databases.items()}
    if sum(map(len, entries.values())) > MAX_BACKUP_BYTES:
        raise InputError(f"a backup holds at most {MAX_BACKUP_BYTES:,} bytes; back up each node")
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in entries.items():
            archive.writestr(name, data)
    files.write(target, packed.getvalue(), files.PRIVATE, for_owner=False)


def read_backup(path: Path) -> Backup:
    """Raises InputError."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(each.file_size for each in archive.infolist()) > MAX_BACKUP_BYTES:
                raise InputError(f"{path}: a backup holds at most {MAX_BACKUP_BYTES:,} bytes")
            text = archive.read(_MANIFEST).decode(errors="replace")
            manifest = files.parse_record(text, Manifest, path)
            entries = {name: archive.read(name) for name in archive.namelist()}
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError, RuntimeError, ValueError):
        raise InputError(f"{path}: it is damaged, or `hushgrid backup` did not make it") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None

    def under(prefix: str, ending: str = "") -> dict[str, bytes]:
        found = {name: data for name, data in entries.items() if name.startswith(prefix)}
        return {k.removeprefix(prefix).removesuffix(ending): data for k, data in found.items()}

    backup = Backup(manifest, under(_FILES), under(_DATABASES, "/db"))
    for name in (*manifest.folders, *backup.files, *backup.databases):
        if name.startswith("/") or ".." in PurePosixPath(name).parts or set(name) & set("\\\0"):
            raise InputError(f"{path}: {name!r:.60} would lie outside the folder")
    return backup
