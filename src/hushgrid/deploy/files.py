"""Small files that other processes read while they change."""

import json
import os
import stat
import tempfile
import tomllib
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from hushgrid.deploy.records import build
from hushgrid.errors import InputError
from hushgrid.runtime.store import hand_over

FORMAT = 1
MAX_FILE_BYTES = 32 * 1024 * 1024
PRIVATE, PUBLIC = 0o600, 0o644

T = TypeVar("T")
Stamp = tuple[int, int, int] | None


def write(path: Path, text: str | bytes, mode: int = PUBLIC, *, for_owner: bool = True) -> None:
    """Replace a file in one step, so that neither a reader nor a crash leaves half of it.

    Whoever could read it through its owner or group still can, even if root writes it.
    Without `for_owner`, it is the writer's alone.
    """
    data = text.encode() if isinstance(text, str) else text
    try:
        handle, draft = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(handle)
                if for_owner and os.name == "posix":
                    _keep_access(handle, path, mode)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def update(path: Path, text: str, mode: int = PUBLIC) -> None:
    """Write a file unless it holds `text` already, so as not to stir whoever watches it."""
    if not path.is_file() or read_text(path) != text:
        write(path, text, mode)


def _keep_access(handle: int, path: Path, mode: int) -> None:
    old = path.stat() if path.exists() else None
    if old and (old.st_uid or old.st_gid):
        mode |= old.st_mode & stat.S_IRGRP
        try:
            os.fchown(handle, old.st_uid, old.st_gid)
        except PermissionError:
            if mode != PUBLIC and (old.st_uid != os.geteuid() or mode != PRIVATE):
                raise InputError(
                    f"{path}: its owner could no longer read it; run this as that user, or as root"
                ) from None
    elif os.geteuid() == 0:
        folder = path.parent.stat()
        os.fchown(handle, folder.st_uid, folder.st_gid)
    os.fchmod(handle, mode)


def make_folder(path: Path) -> None:
    """Make a private folder if there is none. If root does, it goes to its parent's owner."""
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(0o700)
        hand_over(path, path.parent)


def write_record(path: Path, record: Any, mode: int = PUBLIC) -> None:
    write(path, record_text(record), mode)


def record_text(record: Any) -> str:
    """Return a dataclass as JSON, with bytes in hexadecimal."""
    # Empty lists are left out: an earlier release refuses a key that it does not know.
    fields = asdict(record, dict_factory=lambda pairs: {k: v for k, v in pairs if v != []})
    return json.dumps({"format": FORMAT} | fields, indent=2, default=bytes.hex) + "\n"


def read_text(path: Path) -> str:
    """Raises InputError."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"{path}: the file may have at most {MAX_FILE_BYTES} bytes")
        return data.decode("utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not UTF-8 text") from None


def read_record(path: Path, kind: type[T], syntax: str = "JSON") -> T:
    """Read a JSON or TOML file into a dataclass. Raises InputError."""
    return parse_record(read_text(path), kind, path, syntax)


def parse_record(text: str, kind: type[T], path: Path, syntax: str = "JSON") -> T:
    """`path` is where the text is from. Raises InputError."""
    try:
        fields = (json.loads if syntax == "JSON" else tomllib.loads)(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid {syntax}: {error}") from None
    version = fields.pop("format", None) if isinstance(fields, dict) else None
    if type(version) is int and version > FORMAT:
        raise InputError(f"{path}: it has format {version}; upgrade Hushgrid to read it")
    if version != FORMAT:
        raise InputError(f"{path}: format must be {FORMAT}")
    return build(kind, fields, path)


def stamp(path: Path) -> Stamp:
    """Return a value that changes whenever the file does, or None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino
