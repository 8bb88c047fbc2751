"""What a user can say about a file when the file does not say it."""

import math
from dataclasses import dataclass
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from hushgrid.errors import InputError

Kind = Literal["sessions", "prices", "meter", "demand", "signal", "weather"]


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
        value_column: The values, a session's energy, or a submeter.
        export_column: A meter's export, which is subtracted from its values.
        where: `COLUMN=VALUE`, to pick one series from a file that holds several.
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
    where: str | None = None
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
        if self.where is not None and "=" not in self.where:
            raise InputError(f"--where: {self.where!r} is not of the form COLUMN=VALUE")
        if self.charger_kw is not None and not 0 < self.charger_kw < math.inf:
            raise InputError(f"--charger-kw: {self.charger_kw} is not a power above zero")


def is_zone(name: str) -> bool:
    """Whether `name` is an IANA time zone."""
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False
    return True


NO_OPTIONS = ReadOptions()
