"""JSON, however it is nested, as rows."""

import itertools
import json
import re
from collections.abc import Iterator
from typing import Any

from hushgrid.readers import limits
from hushgrid.readers.cells import split_stamp
from hushgrid.readers.formats import Row, as_text
from hushgrid.readers.report import Report

Record = dict[str, Any]

_SAMPLE_SIZE = 50
_ABOUT_ALL_RECORDS = re.compile(r"(units?|uom|currency|time_?zone|point_id)$", re.IGNORECASE)


def json_rows(text: str, report: Report) -> tuple[list[list[str]], Iterator[Row]]:
    """Titles, and a header and the records, of JSON or JSON Lines. Line numbers count records."""
    report.format = f"{report.format} JSON"
    try:
        document = _parse(text)
        records = _records(document, limits.MAX_NESTING)
        fields = _flat(document) if isinstance(document, dict) else {}
    except RecursionError as error:
        raise report.error(f"nested deeper than the limit of {limits.MAX_NESTING}") from error
    except ValueError as error:
        hint = "; set --encoding" if "cp1252" in report.format else ""
        raise report.error(f"not valid JSON: {error}{hint}") from error
    if not records:
        raise report.error("the JSON holds no list of records")
    titles = [[key, as_text(value)] for key, value in fields.items()]
    titles = [title for title in titles if _ABOUT_ALL_RECORDS.search(title[0])]
    return titles, _rows(records)


def _rows(records: list[Record]) -> Iterator[Row]:
    names = list(dict.fromkeys(itertools.chain.from_iterable(records)))
    yield Row(0, ["" if name.isdecimal() else name for name in names])
    for number, record in enumerate(records, 1):
        yield Row(number, [as_text(record.get(name)) for name in names])


def _parse(text: str) -> object:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        try:
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        except json.JSONDecodeError:
            raise error from None


def _flat(record: Record, depth: int = limits.MAX_NESTING) -> Record:
    """The plain fields of an object and of the objects in it, named as in `price.total`."""
    if depth == 0:
        raise RecursionError
    flat: Record = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= {f"{key}.{name}": inner for name, inner in _flat(value, depth - 1).items()}
        elif not isinstance(value, list):
            flat[key] = value
    return flat


def _records(node: object, depth: int) -> list[Record]:
    """The longest table anywhere in a node."""
    if depth == 0:
        raise RecursionError
    if isinstance(node, list):
        return _of_list(node, depth - 1)
    if not isinstance(node, dict):
        return []
    if len(node) > 1 and all(map(split_stamp, node)):
        return [_flat({"time": time, "value": value}) for time, value in node.items()]
    found = {key: _records(child, depth - 1) for key, child in node.items()}
    # An object of equally long arrays is a table by columns.
    arrays = {name: child for name, child in node.items() if isinstance(child, list)}
    if len(arrays) > 1 and not any(found.values()) and len(set(map(len, arrays.values()))) == 1:
        return [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]
    longest = max(found.values(), key=len, default=[])
    # Lists of like records, such as today's and tomorrow's, are one table.
    alike = {
        key: rows for key, rows in found.items() if rows and rows[0].keys() == longest[0].keys()
    }
    if len(alike) < 2:
        return longest
    return [{"list": key} | row for key, rows in alike.items() for row in rows]


def _of_list(items: list[Any], depth: int) -> list[Record]:
    if lists := [item for item in items if isinstance(item, list)]:
        inner = [row for item in lists for row in _records(item, depth)]
        return inner or [{str(at): cell for at, cell in enumerate(item)} for item in lists]
    records = [item for item in items if isinstance(item, dict)]
    sample = records[:: len(records) // _SAMPLE_SIZE + 1]
    if not any(isinstance(value, dict | list) for item in sample for value in item.values()):
        return records
    outer = [_flat(record) for record in records]
    # Records with a start and an end are the data. Of a list in one, the first entry is kept.
    if len(outer) > 1 and sum(bool(split_stamp(str(v))) for v in outer[0].values()) > 1:
        return [_flat({key: _first(value) for key, value in one.items()}) for one in records]
    inner = [
        _beside(fields, row) | row
        for fields, record in zip(outer, records, strict=True)
        for row in _records(record, depth)
    ]
    return inner if len(inner) > len(outer) else outer


def _first(value: object) -> object:
    return value[0] if isinstance(value, list) and value and isinstance(value[0], dict) else value


def _beside(fields: Record, row: Record) -> Record:
    """The outer fields that tell inner records apart, but no time that could pass for theirs."""
    dated = any((stamp := split_stamp(str(value))) and stamp.date for value in row.values())
    texts = {key: value for key, value in fields.items() if isinstance(value, str)}
    return {key: text for key, text in texts.items() if not (dated and split_stamp(text))}
