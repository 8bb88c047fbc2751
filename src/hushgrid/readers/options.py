"""What a user can say about a file when the file does not say it."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from hushgrid.errors import InputError

Kind = Literal["sessions", "prices", "meter", "demand", "signal", "weather"]

_SWITCHES = {
    **{"--day-first": "day_first=true", "--month-first": "day_first=false"},
    **{"--cumulative": "cumulative=true", "--per-interval": "cumulative=false"},
    **{"--time-is-end": "time_is_end=true", "--time-is-start": "time_is_end=false"},
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Overrides for one file. A column is given by its name, or its number counted from 1.

    Attributes:
        timezone: IANA zone of local times that carry no zone mark.
        unit: Unit of the values as written, such as `kWh`, `W`, `ct/kWh` or `F`.
        day_first: Whether 01/02/2024 is the first of February.
        encoding: Encoding of a text file that has no byte-order mark.
        decimal: The decimal mark, `.` or `,`.
        sheet: Name of the workbook's sheet.
        time_column: The time, or a session's arrival; `DATE+TIME` joins two columns.
        end_column: A session's departure, in the same form.
        value_column: The values, a session's energy, or a submeter; `A+B` adds a meter's columns.
        export_column: A meter's export, which is subtracted from its values.
        where: `COLUMN=VALUE`, to pick rows from a file that holds several series. Of a list,
            a row must match one value for each column.
        cumulative: Whether a meter's values are readings of a register that counts up.
        time_is_end: Whether a time marks the end of its interval.
        charger_kw: Charger power of sessions for which the file gives none.

    Raises:
        InputError: An option has a value that no file could make right.
    """

    timezone: str | None = None
    unit: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    time_column: str | None = None
    end_column: str | None = None
    value_column: str | None = None
    export_column: str | None = None
    where: str | list[str] | None = None
    cumulative: bool | None = None
    time_is_end: bool | None = None
    charger_kw: float | None = None

    def __post_init__(self) -> None:
        if self.timezone is not None and not is_zone(self.timezone):
            raise InputError(
                f"--timezone: {self.timezone!r} is not a known time zone; "
                "give an IANA name such as Europe/Oslo or America/Chicago"
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal: {self.decimal!r} is neither '.' nor ','")
        for condition in self.conditions:
            if "=" not in condition:
                raise InputError(f"--where: {condition!r} is not of the form COLUMN=VALUE")
        if self.charger_kw is not None and not 0 < self.charger_kw < math.inf:
            raise InputError(f"--charger-kw: {self.charger_kw} is not a power above zero")

    @property
    def conditions(self) -> list[str]:
        """`where`, as a list."""
        return [self.where] if isinstance(self.where, str) else list(self.where or ())

    def worded(self, message: str) -> str:
        """A message that names the flags of `hushgrid inspect`, as this user should read it."""
        return message

    def given_as(self, form: str, flags: Iterable[str] = ()) -> "ReadOptions":
        """The same options, for a user who has only some flags and sets the rest by their keys.

        Args:
            form: How a key is set, with `{}` in the place of `KEY=VALUE`.
            flags: The keys whose flags do reach this file.
        """
        values = {field.name: getattr(self, field.name) for field in fields(ReadOptions)}
        return _Keyed(**values, form=form, flags=frozenset(flags))


@dataclass(frozen=True, kw_only=True)
class _Keyed(ReadOptions):
    form: str
    flags: frozenset[str]

    def worded(self, message: str) -> str:
        settings = []

        def as_key(flag: re.Match[str]) -> str:
            key = _SWITCHES.get(flag[0], flag[0][2:].replace("-", "_"))
            name = key.partition("=")[0]
            if name in self.flags or name not in ReadOptions.__annotations__:
                return flag[0]
            settings.append(key if "=" in key else f"{key}=...")
            return f"`{key}`"

        message = re.sub(r"--[a-z][a-z-]+", as_key, message)
        if not settings:
            return message
        return f"{message.removesuffix('.')}. Here that is {self.form.format(settings[0])}."


def is_zone(name: str) -> bool:
    """Whether `name` is an IANA time zone."""
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True


NO_OPTIONS = ReadOptions()
