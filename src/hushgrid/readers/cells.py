"""The grammar of a single cell: is it blank, a number, a date or a time of day?"""

import re
import unicodedata
from typing import Literal, NamedTuple

_BLANKS = frozenset(
    ["", "-", "--", "na", "n/a", "n/e", "#n/a", "nan", "nat", "null", "none", "?"]
) | {"unavailable", "unknown"}
_LONGEST_DATUM = 100

_NUMBER = re.compile(r"[-+]?(?:\d[\d.,' ]*|[.,]\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_UNIT_BESIDE = re.compile(r" ?(?:[$€£¥%]|(?:[kMG]?Wh?|°[CF]|EUR|USD|GBP)(?:/[kM]Wh)?) ?", re.I)
_ACCOUNTING_MINUS = re.compile(r"\((.+)\)|(.+)-")

_DATE = r"""
    \d{4}[-/.]\d\d?[-/.]\d\d? | \d\d?[-/.]\d\d?[-/.]\d{4} | \d\d?[-/.]\d\d?[-/.]\d\d(?!\d)
  | \d\d?\.?[-\ /]?[^\W\d_]{3,9}\.?[-\ /,]*(?:\d{4}|\d\d) | [^\W\d_]{3,9}\.?\ \d\d?,?\ \d{4}
  | \d{8}(?=[T\ :]\d)
"""
_STAMP = re.compile(
    rf"""
    (?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (?:(?P<date>{_DATE})(?:[T_:]|,?\ +|$))?
    (?:
        (?P<hour>\d\d?)
        (?(date)(?:[:.]?(?P<minute>\d\d))?|(?::(?P<bare_minute>\d\d)|(?=\ ?[ap]\.?m)))
        (?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?
        (?:\ ?(?P<half>[ap])\.?m\.?)?
        (?:\ ?\(?(?!Uhr)(?P<zone>(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|Z|[A-Z]{{3,4}})\)?)?
        (?(zone)(?:\ \([^()]+\))?|(?:\ Uhr)?)
    )?
    """,
    re.VERBOSE | re.IGNORECASE,
)
_RANGE = re.compile(r" (?:-|–|to) |–|^(\d\d?:\d\d)-(?=\d\d?:\d\d$)")
_HOUR_RANGE = re.compile(r"(\S+ )?(kl\.? )?(\d\d) ?- ?(\d\d)", re.IGNORECASE)


class Stamp(NamedTuple):
    """A time as written: its date, its seconds since midnight and its zone mark, if any."""

    date: str | None
    clock_s: float | None
    zone: str | None


def clean(cell: str) -> str:
    """A cell without padding, and with full-width and other look-alike characters made plain."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
        cell = "".join(char for char in cell if unicodedata.category(char) != "Cf")
    return cell.strip()


def is_blank(cell: str) -> bool:
    """Whether a cleaned cell says that there is no value."""
    return cell.lower() in _BLANKS


def bare_number(cell: str) -> str | None:
    """The number in a cleaned cell, with a leading sign and no unit; None if it holds none."""
    if len(cell) > _LONGEST_DATUM:
        return None
    if _NUMBER.fullmatch(cell):
        return cell
    cell = _UNIT_BESIDE.sub("", cell)
    if negative := _ACCOUNTING_MINUS.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    return cell if _NUMBER.fullmatch(cell) else None


def range_start(cell: str) -> str | None:
    """The start of a range of times, such as `00:00 - 00:15` or `2025-02-14 Kl. 00-01`."""
    if (hours := _HOUR_RANGE.fullmatch(cell)) and (
        hours[2] or (int(hours[4]) - int(hours[3])) % 24 == 1
    ):
        return f"{hours[1] or ''}{hours[3]}:00"
    span = _RANGE.search(cell)
    return (span[1] or cell[: span.start()].rstrip()) if span else None


def split_stamp(cell: str) -> Stamp | None:
    """The parts of a cleaned cell's time, or of the start of its range; None if it has none."""
    if not cell or len(cell) > _LONGEST_DATUM:
        return None
    match = _STAMP.fullmatch(cell)
    # The end of a range such as 00:00-01:00 can pass for a zone.
    if (not match or (match["zone"] and not match["second"])) and (start := range_start(cell)):
        match = _STAMP.fullmatch(start)
    if not match or not (match["date"] or match["hour"]):
        return None
    if not match["hour"]:
        return Stamp(match["date"], None, None)
    hour, minute = int(match["hour"]), int(match["minute"] or match["bare_minute"] or 0)
    second = float((match["second"] or "0").replace(",", "."))
    if match["half"]:
        if hour > 12:
            return None
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    clock_s = round(hour * 3600 + minute * 60 + second)
    if minute > 59 or second > 60 or clock_s > 86_400:
        return None
    return Stamp(match["date"], clock_s, match["zone"])


def dates_in(text: str) -> list[str]:
    """Every date in a text, such as both of a range."""
    return re.findall(_DATE, text, re.VERBOSE)


def cell_type(cell: str) -> Literal["time", "number", ""]:
    """What a cleaned cell holds; the empty string stands for text or nothing."""
    if split_stamp(cell):
        return "time"
    return "number" if bare_number(cell) else ""
