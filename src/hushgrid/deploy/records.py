"""Checked dataclasses from parsed files.

`hushgrid.settings` does this with pydantic, whose 9 MB a home's process cannot spare. No error
here quotes a value, since that may be a secret.
"""

import contextlib
import datetime as dt
import difflib
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from types import UnionType
from typing import Any, Literal, TypeVar, cast, get_args, get_origin, get_type_hints

from hushgrid.errors import InputError

T = TypeVar("T")

_WANTED: dict[Any, str] = {
    str: "text",
    Path: "a path",
    bytes: "hexadecimal text",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dt.datetime: "a date and time, without quotes",
}


def build(kind: type[T], values: object, file: Path) -> T:
    """Paths are relative to `file`. Raises InputError, naming the file and the key."""
    try:
        return cast("T", _convert(kind, values, "", file.parent))
    except ValueError as error:
        raise InputError(f"{file}: {error}") from None


def _convert(kind: Any, value: Any, key: str, folder: Path) -> Any:
    origin, parts = get_origin(kind), get_args(kind)
    if kind is Any or type(value) is kind:
        return value
    if origin is UnionType:
        part = next((p for p in parts if get_origin(p) is type(value)), parts[0])
        return None if value is None else _convert(part, value, key, folder)
    if origin is Literal:
        if value in parts:
            return value
        raise ValueError(f"{key} must be one of {', '.join(parts)}")
    if origin is list and type(value) is list:
        return [_convert(parts[0], each, key, folder) for each in value]
    if origin is dict and type(value) is dict:
        return {k: _convert(parts[1], each, f"{key}.{k}", folder) for k, each in value.items()}
    if is_dataclass(kind) and type(value) is dict:
        return _record(kind, value, f"{key}." if key else "", folder)
    if kind is Path and type(value) is str and "\0" not in value:
        return folder / value
    if kind is bytes and type(value) is str:
        with contextlib.suppress(ValueError):
            return bytes.fromhex(value)
    if kind is float and type(value) is int:
        return float(value)
    raise ValueError(f"{key} must be {_WANTED.get(origin or kind, 'a table')}")


def _record(kind: Any, values: dict[str, Any], prefix: str, folder: Path) -> Any:
    hints = get_type_hints(kind)
    for name in sorted(values.keys() - hints.keys()):
        close = difflib.get_close_matches(name, hints, n=1)
        hint = f" (did you mean {close[0]}?)" if close else ""
        raise ValueError(f"{prefix}{name:.40} is an unknown key{hint}")
    for each in fields(kind):
        if each.name not in values and each.default is each.default_factory is MISSING:
            raise ValueError(f"{prefix}{each.name} is missing")
    given = {k: _convert(hints[k], value, prefix + k, folder) for k, value in values.items()}
    try:
        return kind(**given)
    except ValueError as error:
        raise ValueError(f"{prefix}{error}") from None
