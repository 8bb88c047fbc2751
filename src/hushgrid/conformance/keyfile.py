"""Reading a file of private keys."""

import json
from pathlib import Path

from hushgrid.errors import InputError
from hushgrid.protocol.keys import Identity

MAX_KEY_FILE_BYTES = 1 << 20


def read_seeds(path: Path) -> list[Identity]:
    """Raises InputError, which never quotes the file."""
    with path.open("rb") as file:
        data = file.read(MAX_KEY_FILE_BYTES)
    try:
        content = json.loads(data)
        if content["format"] == 1:
            return [Identity(bytes.fromhex(seed)) for seed in content["seeds"]]
    except (ValueError, KeyError, TypeError, RecursionError):
        pass
    raise InputError(f'{path}: a key file is {{"format": 1, "seeds": [64 hex digits, ...]}}')
