"""Small files that other processes read while they change."""

import json
import os
import tempfile
import tomllib
from dataclasses import asdict
from pathlib import Path
from typing import Any, TypeVar

from hushgrid.deploy.records import build
from hushgrid.errors import InputError

FORMAT = 1
MAX_FILE_BYTES = 32 * 1024 * 1024
PRIVATE, PUBLIC = 0o600, 0o644

T = TypeVar("T")
Stamp = tuple[int, int, int] | None


def write(path: Path, text: str, mode: int = PUBLIC) -> None:
    """Replace a file in one step, so that neither a reader nor a crash leaves half of it."""
    try:
        handle, draft = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
        try:
            with os.fdopen(handle, "w", encoding="utf-8") as file:
                file.write(text)
                file.flush()
                os.fsync(handle)
            Path(draft).chmod(mode)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_record(path: Path, record: Any, mode: int = PUBLIC) -> None:
    """Store a dataclass as JSON, with bytes in hexadecimal."""
    fields = {"format": FORMAT} | asdict(record)
    write(path, json.dumps(fields, indent=2, default=bytes.hex) + "\n", mode)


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
    try:
        fields = (json.loads if syntax == "JSON" else tomllib.loads)(read_text(path))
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
