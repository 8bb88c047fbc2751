"""An explanation as indented lines."""

from collections.abc import Iterator, Mapping
from typing import Any

from hushgrid.adapter.process import printable
from hushgrid.conformance.transcript import brief

_LONGEST = 160


def outline(fields: Mapping[str, Any], indent: str = "") -> Iterator[str]:
    """Long values are cut short; the JSON form has them whole."""
    for key, value in fields.items():
        if isinstance(value, list) and any(isinstance(each, dict) for each in value):
            value = {str(number): each for number, each in enumerate(value)}
        if isinstance(value, dict) and value:
            yield printable(f"{indent}{key}:")
            yield from outline(value, indent + "  ")
        elif value is not None:
            text = value if isinstance(value, str) else brief(value)
            yield printable(f"{indent}{key}: {text[:_LONGEST]}{'…' * (len(text) > _LONGEST)}")
