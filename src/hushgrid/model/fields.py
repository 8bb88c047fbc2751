"""Checked access to the whole-number fields of grids and requests."""

from collections.abc import Mapping
from typing import Any

MAX_TIME_S = 1 << 40
MAX_POWER_W = 1_000_000
MAX_WAIT_S = 3600


def whole(fields: Mapping[str, Any], name: str, low: int, high: int) -> int:
    """Return a field. Raises ValueError unless it is a whole number from `low` to `high`."""
    return _checked(fields.get(name), name, low, high)


def wholes(fields: Mapping[str, Any], name: str, low: int, high: int, most: int) -> list[int]:
    """Return a field. Raises ValueError unless it lists 1 to `most` whole numbers in range."""
    values = fields.get(name)
    if not isinstance(values, list | tuple) or not 1 <= len(values) <= most:
        raise ValueError(f"{name} must list 1 to {most} whole numbers")
    return [_checked(value, f"each of {name}", low, high) for value in values]


def _checked(value: object, name: str, low: int, high: int) -> int:
    if type(value) is not int or not low <= value <= high:
        raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value!r:.40}")
    return value
