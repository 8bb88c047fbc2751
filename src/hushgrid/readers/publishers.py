"""What is known of each publisher's files. The facts are in publishers.toml."""

import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files

from hushgrid.readers.options import Kind

NOTHING = "(?!)"


@dataclass(frozen=True)
class Publisher:
    """Conventions that a file does not state. Patterns match whole lower-case words of a name.

    Attributes:
        marks: Patterns that must each match a column's name or a title cell.
        kind: What the file holds, unless the user says otherwise.
        zone: The zone of its clock.
        day_first: The order of dates that read both ways.
        times_end: Whether a time of day ends its interval.
        units: The unit of each kind of values.
        value: The pattern of the column of values, or of a meter's import.
        export: The pattern of a meter's export.
        register: The pattern of a column that names each row's register.
        on_change: Whether a row is written only when its value changes.
        where: The rows to read from a file that has others too.
        names: The names of the columns of a file without a header.
    """

    name: str = ""
    marks: list[str] = field(default_factory=list)
    kind: Kind | None = None
    zone: str | None = None
    day_first: bool | None = None
    times_end: bool = False
    units: dict[str, str] = field(default_factory=dict)
    value: str = NOTHING
    export: str = NOTHING
    register: str = NOTHING
    on_change: bool = False
    where: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)


@cache
def publishers() -> list[Publisher]:
    """Every known publisher."""
    text = files("hushgrid.readers").joinpath("publishers.toml").read_text(encoding="utf-8")
    return [Publisher(name, **facts) for name, facts in tomllib.loads(text).items()]


def recognise(says: Callable[[str], bool]) -> Publisher:
    """The publisher all of whose marks a file `says`, or one of whom nothing is known."""
    return next((one for one in publishers() if all(map(says, one.marks))), Publisher())
