"""Green Button XML (NAESB ESPI) as a table of time, import and export."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from hushgrid.readers.options import ReadOptions
from hushgrid.readers.report import Report, quoted
from hushgrid.readers.table import Column, Table
from hushgrid.readers.zones import fixed_zone

# ESPI's codes for a unit of measure, a flow direction and a kind of accumulation.
_WATT_HOURS, _WATTS = "72", "38"
_FLOWS = {"4": "net", "19": "export"}
_REGISTER_KINDS = ("1", "3", "9")
_ZONES_WITH_DST = {
    -4: "America/Halifax",
    -5: "America/New_York",
    -6: "America/Chicago",
    -7: "America/Denver",
    -8: "America/Los_Angeles",
    -9: "America/Anchorage",
}


@dataclass(frozen=True)
class _Channel:
    """What a ReadingType says about its readings."""

    unit: str | None
    exponent: str
    flow: str
    register: bool

    @property
    def name(self) -> str:
        return f"{self.flow}{' register' if self.register else ''} ({self.unit or 'no unit'})"


def espi_table(text: str, options: ReadOptions, report: Report) -> Table:
    """The electricity readings of a Green Button feed. Line numbers count readings.

    Raises:
        InputError: The XML is malformed, declares entities, or holds no such readings.
    """
    try:
        feed = fromstring(text.lstrip())
    except DefusedXmlException as error:
        raise report.error("the XML declares entities, which are never expanded") from error
    except ParseError as error:
        raise report.error(f"not well-formed XML: {error}") from error
    report.format = "Green Button XML (ESPI)"
    # One row for each start and repeat of it, so that import and export stand side by side.
    rows: dict[tuple[str, int], dict[str, str]] = {}
    repeats: dict[tuple[str, str], int] = {}
    for channel, reading in _without_totals(list(_readings(feed, options, report)), report):
        start, value = _field(reading, "start"), _field(reading, "value")
        repeat = repeats[channel.name, start] = repeats.get((channel.name, start), -1) + 1
        scaled = value if not value or "e" in value.lower() else f"{value}e{channel.exponent}"
        rows.setdefault((start, repeat), {})[channel.name] = scaled
    if not rows:
        raise report.error("the XML holds no Green Button IntervalReading of electricity")
    columns = [Column("start time (UTC)", 1, [start for start, _ in rows])]
    for number, name in enumerate(dict.fromkeys(name for name, _ in repeats), 2):
        columns.append(Column(name, number, [row.get(name, "") for row in rows.values()]))
    return Table(columns, np.arange(1, len(rows) + 1), options, report, zone=_zone(feed))


def _without_totals(
    readings: list[tuple[_Channel, Element]], report: Report
) -> list[tuple[_Channel, Element]]:
    """Leave out daily and monthly readings where finer ones tell the same."""
    durations = (_field(reading, "duration") for _, reading in readings)
    is_total = [bool(re.fullmatch(r"[89]\d{4}|\d{6,}", duration)) for duration in durations]
    if all(is_total) or not any(is_total):
        return readings
    report.note("Daily and monthly totals among the finer readings are left out.")
    return [reading for reading, total in zip(readings, is_total, strict=True) if not total]


def _field(element: Element, name: str) -> str:
    return (element.findtext(f".//{{*}}{name}") or "").strip()


def _links(entry: Element, *relations: str) -> list[str]:
    links = entry.findall("{*}link")
    return [link.get("href", "") for link in links if link.get("rel") in relations]


def _channel(entry: Element) -> _Channel:
    return _Channel(
        unit={_WATT_HOURS: "Wh", _WATTS: "W"}.get(_field(entry, "uom")),
        exponent=_field(entry, "powerOfTenMultiplier") or "0",
        flow=_FLOWS.get(_field(entry, "flowDirection"), "import"),
        register=_field(entry, "accumulationBehaviour") in _REGISTER_KINDS,
    )


def _readings(
    feed: Element, options: ReadOptions, report: Report
) -> Iterator[tuple[_Channel, Element]]:
    """Each reading with its channel: a block links to a MeterReading, and that to a type."""
    entries = feed.findall(".//{*}entry") or [feed]

    def holding(name: str) -> list[Element]:
        return [entry for entry in entries if entry.find(f".//{{*}}{name}") is not None]

    types = {"".join(_links(entry, "self")): _channel(entry) for entry in holding("ReadingType")}
    owners = {
        link: types[related]
        for entry in holding("MeterReading")
        for related in _links(entry, "related")
        if related in types
        for link in _links(entry, "self", "related")
        if link not in types
    }
    channels = set(types.values()) or {_channel(feed)}
    for block in holding("IntervalReading"):
        links = _links(block, "self", "up")
        links += [link.partition("/IntervalBlock")[0] for link in links]
        found = {owners[link] for link in links if link in owners} or channels
        if len(found) > 1:
            raise report.error(f"the block {quoted(''.join(links[:1]))} links to no ReadingType")
        (channel,) = found
        if channel.unit or (options.unit and len(channels) == 1):
            yield from ((channel, item) for item in block.iterfind(".//{*}IntervalReading"))
        elif len(channels) == 1:
            raise report.error("the feed's unit (uom) is neither Wh nor W; set --unit")
        else:
            report.note("Readings in other units than Wh and W, such as gas, are left out.")


def _zone(feed: Element) -> str | None:
    offset = _field(feed, "tzOffset")
    if not offset.removeprefix("-").isdecimal() or len(offset) > 6:
        return None
    if _field(feed, "dstOffset") in ("", "0"):
        return fixed_zone(int(offset))
    return _ZONES_WITH_DST.get(int(offset) // 3600)
