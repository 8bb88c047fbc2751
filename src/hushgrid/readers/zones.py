"""Time zones: the marks that files carry, and wall-clock times as UTC.

Times here are seconds since 1970, on UTC or on a wall clock; NaN stands for none.
"""

import itertools
import math
import re
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from hushgrid.readers.options import is_zone
from hushgrid.readers.table import Column, Floats, Mask

HOUR_S = 3600
DAY_S = 86_400

_OFFSETS_H = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "BST": 1, "WEST": 1, "CET": 1, "MEZ": 1},
    **{"CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11},
    **{"EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}
# In a header, European names mean local time all year; US markets say "prevailing" for that.
_HEADER_ZONES = {
    "cet|cest|mez|mesz": "Europe/Berlin",
    "eet|eest": "Europe/Helsinki",
    "wet west": "Europe/Lisbon",
    "bst": "Europe/London",
    "ept|edt|eastern": "America/New_York",
    "cpt|cdt|central time": "America/Chicago",
    "mpt|mdt|mountain time": "America/Denver",
    "ppt|pdt|pacific": "America/Los_Angeles",
    "utc|gmt": "UTC",
    "est": "Etc/GMT+5",
    "cst": "Etc/GMT+6",
    "mst": "Etc/GMT+7",
    "pst": "Etc/GMT+8",
    "aest": "Etc/GMT-10",
}
_COMMON_ZONES = [zone for zone in _HEADER_ZONES.values() if not zone.startswith(("Etc", "UTC"))]


class Readings(NamedTuple):
    """The UTC times that wall-clock times can mean. The two differ only in a repeated hour.

    A time in the hour that clocks skip is `skipped`, and read as the same minute an hour later.
    """

    first: Floats
    second: Floats
    skipped: Mask


def as_index(seconds: Floats) -> pd.DatetimeIndex:
    """Seconds since 1970 as times without a zone."""
    return pd.DatetimeIndex(seconds.astype("datetime64[s]"))


def as_seconds(times: pd.DatetimeIndex) -> Floats:
    """Times as seconds since 1970: on UTC if they have a zone."""
    return np.where(times.isna(), np.nan, times.to_numpy("datetime64[s]").astype(np.int64))


def mark_offset_s(mark: str) -> float:
    """The UTC offset that a mark such as `Z`, `+01:00` or `PDT` stands for, or NaN."""
    if match := re.search(r"([-+])(\d\d?):?(\d\d)?$", mark):
        offset_s = int(match[2]) * HOUR_S + int(match[3] or 0) * 60
        return math.nan if offset_s > 14 * HOUR_S else offset_s * int(f"{match[1]}1")
    return _OFFSETS_H.get(mark.upper(), math.nan) * HOUR_S


def header_zone(column: Column) -> str | None:
    """The zone that a column's name gives, as in `MTU (CET)` or `time (UTC+1)`."""
    if match := re.search(r"(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?", column.name, re.IGNORECASE):
        return fixed_zone(mark_offset_s(match[0]))
    marked = (zone for marks, zone in _HEADER_ZONES.items() if column.says(marks))
    return iana_zone(column.name) or next(marked, None)


def iana_zone(text: str) -> str | None:
    """The first zone that `text` names in the form `Europe/Oslo`."""
    names = re.findall(r"\b[A-Z][a-z]{1,20}(?:/[A-Z][A-Za-z_-]+){1,2}", text)
    return next(filter(is_zone, names), None)


def fixed_zone(offset_s: float) -> str | None:
    """A zone that keeps one UTC offset all year, if there is one."""
    hours, rest = divmod(offset_s, HOUR_S)
    if rest or not -12 <= hours <= 14:
        return {19_800.0: "Asia/Kolkata", 34_200.0: "Australia/Darwin"}.get(offset_s)
    return f"Etc/GMT{-int(hours):+}" if hours else "UTC"


def utc_offsets_s(utc_s: Floats, zone: str) -> Floats:
    """The zone's offset from UTC at each time."""
    local = as_index(utc_s).tz_localize("UTC").tz_convert(ZoneInfo(zone)).tz_localize(None)
    return as_seconds(local) - utc_s


def zone_with_offsets(utc_s: Floats, offsets_s: Floats) -> str | None:
    """A zone whose clocks show the given offsets at the given times."""
    known = np.flatnonzero(~np.isnan(utc_s + offsets_s))
    if len(set(offsets_s[known])) <= 1:
        return fixed_zone(offsets_s[known[0]]) if len(known) else None
    known = known[:: len(known) // 1000 + 1]
    for zone in itertools.chain(_COMMON_ZONES, sorted(available_timezones())):
        if np.array_equal(utc_offsets_s(utc_s[known], zone), offsets_s[known]):
            return zone
    return None


def readings(wall_s: Floats, zone: str) -> Readings:
    """What wall-clock times in `zone` mean in UTC."""
    before, after = (wall_s - utc_offsets_s(wall_s + shift, zone) for shift in (-DAY_S, DAY_S))
    fits_before, fits_after = (utc + utc_offsets_s(utc, zone) == wall_s for utc in (before, after))
    return Readings(
        first=np.where(fits_after & ~fits_before, after, before),
        second=np.where(fits_after, after, before),
        skipped=~fits_before & ~fits_after & ~np.isnan(wall_s),
    )


def may_be_clock_change(seconds: Floats) -> Mask:
    """Whether each time falls on a Sunday on which Europe, America or Australia change clocks."""
    times = as_index(seconds)
    month, day = np.asarray(times.month), np.asarray(times.day)
    early = np.isin(month, (4, 10, 11)) & (day <= 7)
    late = np.isin(month, (3, 9, 10)) & (day >= 24)
    second_of_march = (month == 3) & (day >= 8) & (day <= 14)
    return np.asarray((np.asarray(times.day_of_week) == 6) & (early | late | second_of_march))
