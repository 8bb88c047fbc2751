"""From the bytes of a text or xlsx file to numbered rows of text cells, or to XML."""

import codecs
import csv
import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from hushgrid.errors import InputError
from hushgrid.readers import limits
from hushgrid.readers.cells import cell_type, clean
from hushgrid.readers.options import ReadOptions
from hushgrid.readers.report import Report, quoted

# The UTF-32 marks come first because one of them starts like a UTF-16 mark.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_UNREAD_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook; save it as xlsx or CSV",
    b"\x1f\x8b": "a gzip archive; unpack it first",
    b"%PDF": "a PDF; download the data as CSV",
    b"PAR1": "a Parquet file; save it as CSV",
}
_EXCEL_DAY_ZERO = dt.datetime(1899, 12, 31)


class Row(NamedTuple):
    """A row of cells and the line, sheet row or record number at which it starts."""

    line: int
    cells: list[str]


def read_bytes(report: Report) -> bytes:
    """The content of the report's file.

    Raises:
        InputError: It cannot be read, is too large, or is in a format that is not supported.
    """
    try:
        with Path(report.path).open("rb") as file:
            content = file.read(limits.MAX_FILE_BYTES + 1)
    except OSError as error:
        raise report.error(error.strerror or "cannot be read") from error
    if len(content) > limits.MAX_FILE_BYTES:
        raise report.error(f"larger than the limit of {limits.MAX_FILE_BYTES >> 20} MiB")
    for magic, description in _UNREAD_FORMATS.items():
        if content.startswith(magic):
            raise report.error(f"this is {description}")
    return content


def decode(content: bytes, options: ReadOptions, report: Report) -> str:
    """The text of a file, with Unix line ends and without a Markdown code fence."""
    marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark))
    encoding = next(marked, None) or options.encoding or _unmarked_encoding(content)
    try:
        text = content.decode(encoding)
    except LookupError as error:
        raise report.error(f"--encoding: {encoding!r} is not a known text encoding") from error
    except UnicodeError as error:
        if options.encoding or not encoding.startswith("utf-8"):
            raise report.error(f"not {encoding} text ({error}); set --encoding") from error
        # Digits and separators are the same in all legacy code pages: only names can suffer.
        encoding = "cp1252"
        text = content.removeprefix(codecs.BOM_UTF8).decode(encoding, errors="replace")
        report.note("Not UTF-8, so read as cp1252; set --encoding if column names look wrong.")
    report.format = encoding.removesuffix("-sig")
    text = re.sub(r"\r+\n|\r", "\n", text).replace("\0", "")
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text


def _unmarked_encoding(content: bytes) -> str:
    head = content[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) / 3:
            return encoding
    return "utf-8"


def within_limits(rows: Iterable[Row], report: Report) -> list[Row]:
    """The rows that are not empty. Stops as soon as a limit is passed."""
    kept, cells = [], 0
    for count, row in enumerate(rows, 1):
        cells += len(row.cells)
        if len(row.cells) > limits.MAX_COLUMNS:
            raise report.error(f"line {row.line}: over the limit of {limits.MAX_COLUMNS:,} columns")
        _check_size(count, cells, report)
        if any(map(str.strip, row.cells)):
            kept.append(row)
    return kept


def _check_size(rows: int, cells: int, report: Report) -> None:
    if rows > limits.MAX_ROWS or cells > limits.MAX_CELLS:
        raise report.error(
            f"over the limit of {limits.MAX_ROWS:,} rows or {limits.MAX_CELLS:,} cells"
        )


def delimited_rows(text: str, report: Report) -> Iterator[Row]:
    """The rows of a CSV file, split at whichever separator yields the most times and numbers."""
    sample = [line for line in text[:100_000].split("\n") if line.strip()][:60]

    def data_cells(separator: str) -> int:
        rows = (next(csv.reader([line], delimiter=separator)) for line in sample)
        return sum(bool(cell_type(clean(cell))) for row in rows if len(row) > 1 for cell in row)

    # Spaces also stand inside times, so they separate only where nothing else does.
    separator = max(list(_SEPARATORS)[:-1], key=data_cells)
    if not data_cells(separator):
        separator = " "
    _check_size(text.count("\n"), text.count(separator), report)
    report.format = f"{report.format} text separated by {_SEPARATORS[separator]}"
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line + 1 and _swallowed_rows(cells, separator):
                raise report.error(f"line {line}: a quotation mark is opened and not closed")
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise report.error(f"line {line}: {error}; is a quotation mark left open?") from error


def _swallowed_rows(cells: list[str], separator: str) -> bool:
    inner = (line for cell in cells for line in cell.split("\n")[1:] if separator in line)
    return any(cell_type(clean(part)) == "time" for line in inner for part in line.split(separator))


def parse_xml(text: str, report: Report) -> Element:
    """The root of an XML document.

    Raises:
        InputError: The XML is malformed or declares entities.
    """
    try:
        return fromstring(text.lstrip())
    except DefusedXmlException as error:
        raise report.error("the XML declares entities, which are never expanded") from error
    except ParseError as error:
        raise report.error(f"not well-formed XML: {error}") from error


def xml_field(element: Element, name: str) -> str:
    """The text of the first element of a name, at any depth and in any namespace."""
    return (element.findtext(f".//{{*}}{name}") or "").strip()


def workbook_rows(content: bytes, options: ReadOptions, report: Report) -> list[Row]:
    """The rows of the chosen sheet of an xlsx workbook, or of its only sheet with data."""
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = _sheets(content, options, report)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can fail anywhere in zipfile or openpyxl
        raise report.error("not a readable xlsx workbook; if it is a zip, unpack it") from error
    tables = [name for name, rows in sheets.items() if _holds_data(rows)] or list(sheets)[:1]
    if len(tables) != 1:
        raise report.error(f"choose a sheet with --sheet: {', '.join(map(quoted, tables))}")
    report.format = f"xlsx, sheet {quoted(tables[0])}"
    return sheets[tables[0]]


def _sheets(content: bytes, options: ReadOptions, report: Report) -> dict[str, list[Row]]:
    import openpyxl  # slow to load, and seldom needed

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > limits.MAX_UNPACKED_BYTES:
            raise report.error(
                f"unpacks to over the limit of {limits.MAX_UNPACKED_BYTES >> 20} MiB"
            )
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets = {}
    for sheet in book.worksheets:
        if options.sheet in (None, sheet.title):
            sheet.reset_dimensions()  # some writers misstate the size
            rows = enumerate(sheet.iter_rows(values_only=True), 1)
            numbered = (Row(line, list(map(as_text, cells))) for line, cells in rows)
            sheets[sheet.title] = within_limits(numbered, report)
    if not sheets:
        raise report.error(f"--sheet: the sheets are {', '.join(map(quoted, book.sheetnames))}")
    return sheets


def _holds_data(rows: list[Row]) -> bool:
    return sum(sum(bool(cell_type(clean(c))) for c in row.cells) > 1 for row in rows[:60]) > 1


def as_text(value: object) -> str:
    """A workbook's or a JSON document's value as a cell."""
    if isinstance(value, dt.datetime) and value.year <= 1900:
        value -= _EXCEL_DAY_ZERO  # a time of 24:00 is stored as the calendar's first day
    if isinstance(value, dt.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        return f"{value:.16e}"  # in this form the point cannot be taken for a thousands mark
    return "" if value is None or isinstance(value, list | dict) else str(value)
