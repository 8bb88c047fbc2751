"""Reading TOML settings into pydantic models, with errors that name the file and the key."""

import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from hushgrid.errors import InputError

MAX_SETTINGS_BYTES = 1024 * 1024


class Settings(BaseModel):
    """A misspelt key is an error, not a silent default."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


S = TypeVar("S", bound=Settings)


def read_toml(path: Path) -> dict[str, Any]:
    """Raises InputError."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_SETTINGS_BYTES + 1)
        if len(data) > MAX_SETTINGS_BYTES:
            raise InputError(f"{path}: a settings file may have at most {MAX_SETTINGS_BYTES} bytes")
        # Windows editors write byte-order marks, and PowerShell writes UTF-16.
        wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(data.decode("utf-16" if wide else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path}: byte {error.start} is not UTF-8; save it as UTF-8") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None


def validated(kind: type[S], values: Mapping[str, Any], place: object) -> S:
    """Raises InputError, naming `place` and each key at fault."""
    try:
        return kind.model_validate(values)
    except ValidationError as error:
        faults = []
        for fault in error.errors()[:5]:
            key = ".".join(str(part) for part in fault["loc"])
            problem = fault["msg"].removeprefix("Value error, ")
            if fault["type"] == "extra_forbidden":
                close = difflib.get_close_matches(key, kind.model_fields, n=1)
                problem = "unknown key" + (f" (did you mean {close[0]}?)" if close else "")
            faults.append(f"{key}: {problem}" if key else problem)
        raise InputError(f"{place}: {'; '.join(faults)}") from None
