"""Ambiguous files name the option that settles them; broken ones never crash."""

import contextlib
import json

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hushgrid.errors import InputError
from hushgrid.readers import ReadOptions, limits
from hushgrid.readers.kinds import read
from hushgrid.readers.summary import summarise, summary_lines
from tests.support import hushgrid


def hourly(header, *cells, date="2024-01-13"):
    return [header, *(f"{date} {hour:02}:00,{cell}" for hour, cell in enumerate(cells))]


NODES = [*hourly("time,node,price", "A,30", "A,32"), *hourly("", "B,40", "B,42")]


@pytest.mark.parametrize(
    ("kind", "lines", "flag", "option", "first"),
    [
        ("meter", hourly("t,kw", 2, 1, date="01/02/2024"), "--day-first", {"day_first": True}, 2),
        ("meter", hourly("time,usage", 500, 300), "--unit", {"unit": "W"}, 0.5),
        ("meter", hourly("time,kwh", *range(1, 12)), "--per-interval", {"cumulative": False}, 1),
        ("meter", hourly("t,a_kw,b_kw", "1,2", "3,1"), "--value-column", {"value_column": "3"}, 2),
        ("prices", hourly("time,price", 0.25, 0.2), "--unit", {"unit": "EUR/kWh"}, 250),
        ("prices", hourly("", "30.5,41.5", "31,42"), "--value-column", {"value_column": "3"}, 41.5),
        ("demand", hourly("time,load", 27.5, 26), "--unit", {"unit": "GW"}, 27500),
        ("meter", hourly("t,kw", 2, 1, date="13-01-24"), "four digits", {"day_first": True}, 2),
        ("prices", NODES, "--where.*'node'", {"where": "node=b"}, 40),
        ("demand", hourly("t,MW", '"27,316"', '"26,001"'), "--decimal", {"decimal": "."}, 27316),
        ("weather", hourly("time,temperature", 32, 30), "--unit", {"unit": "F"}, 0),
        ("signal", hourly("time,signal", 15, -30), "--unit", {"unit": "30MW"}, 0.5),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(
    write, kind, lines, flag, option, first
):
    file = write(*lines)
    with pytest.raises(InputError, match=f"data.csv: .*{flag}"):
        read(file, kind)
    assert read(file, kind, ReadOptions(**option)).values.iloc[0] == pytest.approx(first)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([], "empty"),
        (["time,kwh"], "no rows"),
        (hourly("time,kwh", 1), "two different times"),
        (hourly("time,value", 1, 2), "--kind"),
        (hourly("time,kwh", "1,5", "2,5"), "decimal commas"),
        (hourly("time,kwh", 1, '"2', 3, 4, 5), "line 3: a quotation mark"),
        (["time,kwh", "13/01/2024 00:00,1", "01/14/2024 00:00,1"], "day first and others"),
        (['<!DOCTYPE f [<!ENTITY a "b">]><feed>&a;</feed>'], "entities"),
        (["<feed><entry>"], "not well-formed XML.*line 1"),
        (["<html></html>"], "no Green Button"),
        (['{"a": ' * 40 + "1" + "}" * 40], "nested deeper"),
        (["[" * 100_000], "nested deeper"),
        ([b"PK\x03\x04 and no more"], "xlsx"),
        ([b"\xd0\xcf\x11\xe0"], "save it as xlsx"),
    ],
)
def test_a_broken_file_names_the_cause(write, lines, message):
    with pytest.raises(InputError, match=f"data.csv: .*{message}"):
        read(write(*lines))


def test_a_file_of_another_kind_is_refused(write):
    with pytest.raises(InputError, match="no column holds the prices"):
        read(write(*hourly("time,energy_kwh", 10, 20)), "prices")
    for kind in ("meter", "demand", "signal", "weather"):
        with pytest.raises(InputError, match=f"no column holds the {kind}"):
            read(write(*hourly("time,Price [EUR/MWh]", 10, 20)), kind)


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits(write, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="limit of"):
        read(write(*hourly("time,kwh", 2, 1)))


def test_a_workbook_with_two_tables_or_too_much_inside(tmp_path, monkeypatch):
    book, file = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for name, kw in (("House", 1), ("Barn", 5)):
        sheet = book.create_sheet(name)
        for line in hourly("time,kw", kw, kw):
            sheet.append(line.split(","))
    book.save(file)
    with pytest.raises(InputError, match="--sheet: 'House', 'Barn'"):
        read(file)
    assert list(read(file, options=ReadOptions(sheet="Barn")).values) == [5, 5]
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 100)
    with pytest.raises(InputError, match="unpacks to over the limit"):
        read(file)


def test_inspect_exits_with_status_2(write):
    result = hushgrid("inspect", write(*hourly("time,kwh", 2, 1)), "--timezone", "Mars/Olympus")
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.startswith("hushgrid: --timezone: 'Mars/Olympus' is not")


SAMPLES = [
    hourly("time,import_kwh,export_kwh", "900.1,5", "901.2,6", "901.4,6", date="2019-10-27"),
    hourly("time,temp_c", 3, 4, 5),
    ["date,hour,price", "20190331,0,30", "20190331,1,31", "20190331,23,32"],
    [",7/16/2020,7/17/2020", "0:00:00,0.1,0.2", "0:00:02,0.3,0.4"],
    ["id,arrival,departure,kwh", *["1,2024-01-13 22:00Z,2024-01-14 06:30Z,7.5"] * 2],
    ["arrival,duration (h),kwh", "2024-01-13 22:00,3,7.5", "2024-01-14 22:00,4,2"],
]
DAMAGE = ["", "x", "0", "-1", "1e999", "1e14", "24:00", '"', "1,2", "9999-12-31", "1900-01-01 0:00"]


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(SAMPLES),
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3), st.sampled_from(DAMAGE)), max_size=4),
    st.sampled_from([None, None, "sessions", "prices", "meter", "demand", "signal", "weather"]),
    st.sampled_from([None, "Europe/Oslo"]),
)
def test_a_damaged_file_is_read_soundly_or_refused(write, lines, damage, kind, zone):
    rows = [line.split(",") for line in lines]
    for row, column, cell in damage:
        rows[row % len(rows)][column % len(rows[0])] = cell
    with contextlib.suppress(InputError):
        data = read(write(*map(",".join, rows)), kind, ReadOptions(timezone=zone))
        found = json.loads(json.dumps(summarise(data), allow_nan=False))
        assert found["rows"] > 0
        assert found["start"][:10] <= found["end"][:10]
        assert summary_lines(data)
