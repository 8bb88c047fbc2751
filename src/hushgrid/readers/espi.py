"""Green Button XML (NAESB ESPI) as a table of time, import and export."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from hushgrid.readers.formats import xml_field
from hushgrid.readers.options import ReadOptions
from hushgrid.readers.report import Report, quoted
from hushgrid.readers.table import Column, Table
from hushgrid.readers.zones import fixed_zone

# ESPI's codes for a unit of measure, a flow direction and a kind of accumulation.
_WATT_HOURS, _WATTS = "72", "38"
_FLOWS = {"4": "net", "19": "export"}
_REGISTER_KINDS = ("1", "3", "9")
_ELECTRICITY = ("", "0", "1", "2")
_COMMODITIES = {"7": "gas", "8": "propane", "9": "water", "10": "steam"}
_NO_SUMMER_TIME = "FFFFFFFF"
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
    commodity: str
    length: str

    @property
    def name(self) -> str:
        return f"{self.flow}{' register' if self.register else ''} ({self.unit or 'no unit'})"


class _Reading(NamedTuple):
    meter: str
    channel: _Channel
    start: str
    duration: str
    value: str


def espi_table(feed: Element, options: ReadOptions, report: Report) -> Table:
    """The electricity readings of a Green Button feed. Line numbers count readings.

    Raises:
        InputError: The feed holds no such readings.
    """
    report.format = "Green Button XML (ESPI)"
    readings = _without_totals(list(_readings(feed, options, report)), report)
    # A meter for import and another for export are one home's; two for import may not be.
    channels = {(reading.meter, reading.channel.name) for reading in readings}
    several = len(channels) > len({name for _, name in channels})
    # One row for each start and repeat of it, so that import and export stand side by side.
    rows: dict[tuple[str, str, int], dict[str, str]] = {}
    repeats: dict[tuple[str, str, str], int] = {}
    for meter, channel, start, _, value in readings:
        repeat = repeats[channel.name, meter, start] = (
            repeats.get((channel.name, meter, start), -1) + 1
        )
        scaled = value if not value or "e" in value.lower() else f"{value}e{channel.exponent}"
        rows.setdefault((start, meter if several else "", repeat), {})[channel.name] = scaled
    if not rows:
        raise report.error("the XML holds no Green Button IntervalReading of electricity")
    columns = [Column("start time (UTC)", 1, [start for start, _, _ in rows])]
    for number, name in enumerate(dict.fromkeys(name for name, _, _ in repeats), 2):
        columns.append(Column(name, number, [row.get(name, "") for row in rows.values()]))
    if several:
        columns.append(Column("meter", len(columns) + 1, [meter for _, meter, _ in rows]))
    return Table(columns, np.arange(1, len(rows) + 1), options, report, zone=_zone(feed))


def _without_totals(readings: list[_Reading], report: Report) -> list[_Reading]:
    """Leave out daily and monthly readings where finer ones tell the same."""
    is_total = [bool(re.fullmatch(r"[89]\d{4}|\d{6,}", one.duration)) for one in readings]
    if all(is_total) or not any(is_total):
        return readings
    report.note("Daily and monthly totals among the finer readings are left out.")
    return [reading for reading, total in zip(readings, is_total, strict=True) if not total]


def _links(entry: Element, *relations: str) -> list[str]:
    links = entry.findall("{*}link")
    return [link.get("href", "") for link in links if link.get("rel") in relations]


def _channel(entry: Element) -> _Channel:
    return _Channel(
        unit={_WATT_HOURS: "Wh", _WATTS: "W"}.get(xml_field(entry, "uom")),
        exponent=xml_field(entry, "powerOfTenMultiplier") or "0",
        flow=_FLOWS.get(xml_field(entry, "flowDirection"), "import"),
        register=xml_field(entry, "accumulationBehaviour") in _REGISTER_KINDS,
        commodity=xml_field(entry, "commodity"),
        length=xml_field(entry, "intervalLength"),
    )


def _readings(feed: Element, options: ReadOptions, report: Report) -> Iterator[_Reading]:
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
        meter = "/".join("".join(links[:1]).partition("/MeterReading")[0].split("/")[-2:])
        if channel.commodity not in _ELECTRICITY:
            what = _COMMODITIES.get(channel.commodity, "something else")
            what += f" (commodity {channel.commodity[:9]})"
            if not any(one.commodity in _ELECTRICITY for one in channels):
                raise report.error(f"the feed holds {what}, not electricity")
            report.note(f"The readings of {what} are left out.")
        elif channel.unit or (options.unit and len(channels) == 1):
            for part in block.findall(".//{*}IntervalBlock") or [block]:
                yield from _timed(part, meter, channel)
        elif len(channels) == 1:
            raise report.error("the feed's unit (uom) is neither Wh nor W; set --unit")
        else:
            report.note("Readings in other units than Wh and W, such as gas, are left out.")


def _timed(block: Element, meter: str, channel: _Channel) -> Iterator[_Reading]:
    """A reading without a timePeriod follows the one before it, from the block's start."""
    items = block.findall(".//{*}IntervalReading")
    start, whole = (
        block.findtext(f"{{*}}interval/{{*}}{n}", "").strip() for n in ("start", "duration")
    )
    usual = channel.length or (str(int(whole) // len(items)) if items and _is_count(whole) else "")
    for item in items:
        start, duration = xml_field(item, "start") or start, xml_field(item, "duration") or usual
        yield _Reading(meter, channel, start, duration, xml_field(item, "value"))
        start = str(int(start) + int(duration)) if _is_count(start) and _is_count(duration) else ""


def _is_count(text: str) -> bool:
    return text.isdecimal() and len(text) < 12


def _zone(feed: Element) -> str | None:
    offset = xml_field(feed, "tzOffset")
    if not offset.removeprefix("-").isdecimal() or len(offset) > 6:
        return None
    rules = [xml_field(feed, name).upper() for name in ("dstStartRule", "dstEndRule")]
    if xml_field(feed, "dstOffset") in ("", "0") or _NO_SUMMER_TIME in rules:
        return fixed_zone(int(offset))
    return _ZONES_WITH_DST.get(int(offset) // 3600)
