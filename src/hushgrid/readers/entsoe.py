"""The XML market documents of the ENTSO-E Transparency Platform (IEC 62325) as rows."""

import datetime as dt
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element

from hushgrid.readers.formats import Row, xml_field
from hushgrid.readers.report import Report, quoted

# The fields by which the series of one document differ.
_SERIES = {
    "area": ("in_Domain.mRID", "outBiddingZone_Domain.mRID", "inBiddingZone_Domain.mRID"),
    "contract": ("contract_MarketAgreement.type",),
    "business": ("businessType",),
    "source": ("psrType",),
    "currency": ("currency_Unit.name",),
}
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_LOAD_DOCUMENT = "A65"
_WITHOUT_REPEATS = "A03"


def entsoe_rows(document: Element, report: Report) -> Iterator[Row]:
    """A header, and a row for each step of each period. Line numbers count steps.

    Raises:
        InputError: The document holds no series, or a period is malformed.
    """
    report.format = "ENTSO-E XML"
    if document.find(".//{*}Point") is None:
        raise report.error(f"the document holds no series: {xml_field(document, 'text')[:200]!r}")
    if document.find(".//{*}price.amount") is not None:
        field, name = (
            "price.amount",
            f"price (per {xml_field(document, 'price_Measure_Unit.name') or 'MWh'})",
        )
    else:
        what = "load" if document.findtext("{*}type") == _LOAD_DOCUMENT else "quantity"
        unit = xml_field(document, "quantity_Measure_Unit.name").replace("MAW", "MW")
        field, name = "quantity", f"{what} ({unit})"
    yield Row(0, ["MTU (UTC) start", name, "Sequence", *_SERIES, "resolution"])
    line = 0
    for series in document.iterfind(".//{*}TimeSeries"):
        labels = [f"Sequence {xml_field(series, _SEQUENCE) or 1}"]
        labels += [max(xml_field(series, tag) for tag in tags) for tags in _SERIES.values()]
        holds = xml_field(series, "curveType") == _WITHOUT_REPEATS
        for period in series.iterfind("{*}Period"):
            resolution = xml_field(period, "resolution")
            for start, value in _steps(period, resolution, field, holds, report):
                yield Row(line := line + 1, [start, value, *labels, resolution])


def _steps(
    period: Element, resolution: str, field: str, holds: bool, report: Report
) -> Iterator[tuple[str, str]]:
    """Each step's start and value. Where a curve `holds`, a point that repeats is left out."""
    length = re.fullmatch(r"PT([1-9]\d{0,3})([MH])|P(1)D", resolution)
    if not length:
        raise report.error(f"the resolution {quoted(resolution)} is not from a minute to a day")
    step = dt.timedelta(minutes=int(length[1] or 1) * {"M": 1, "H": 60}.get(length[2], 1440))
    try:
        start, end = (dt.datetime.fromisoformat(xml_field(period, n)) for n in ("start", "end"))
        points = period.iterfind("{*}Point")
        values = {int(xml_field(point, "position")): xml_field(point, field) for point in points}
        count, value = round((end - start) / step), ""
    except (ValueError, TypeError) as error:
        raise report.error(f"a Period is malformed: {error}") from None
    for at in range(count):
        value = values.get(at + 1, value if holds else "")
        yield (start + at * step).isoformat(), value
