"""One series, saved in the many ways that people and programs save it."""

import datetime as dt
import json

import openpyxl
import pytest

from hushgrid.readers import ReadOptions, read_meter, read_prices, read_weather
from hushgrid.readers.kinds import read

TIMES = [dt.datetime(2024, 1, 13) + dt.timedelta(minutes=30 * step) for step in range(96)]
KWH = [round(0.15 + step * 7 % 11 * 0.13, 2) for step in range(96)]
HALF_HOUR = dt.timedelta(minutes=30)
STAMP = "{t:%Y-%m-%d %H:%M}"


def table(header="time,energy_kwh", row=STAMP + ",{v}"):
    rows = [
        row.format(
            t=t,
            end=t + HALF_HOUR,
            v=v,
            comma=str(v).replace(".", ","),
            wh=round(v * 1000),
            kw=v * 2,
            period=step % 48 + 1,
            share=step % 48 / 48,
            serial=45304 + step / 48,
            unix=1705104000 + step * 1800,
        )
        for step, (t, v) in enumerate(zip(TIMES, KWH, strict=True))
    ]
    return [header, *rows] if header else rows


def assert_is_the_series(meter):
    assert list(meter.values.index.tz_localize(None)) == TIMES
    assert list(meter.values / 2) == pytest.approx(KWH)
    assert (meter.step_s, meter.report.kind) == (1800, "meter")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Zeit;Verbrauch [kWh]", "{t:%d.%m.%Y %H:%M};{comma}"),
        ("TIME\tENERGY(KWH/HH)", "{t:%m/%d/%y %I:%M:%S %p}\t{v}"),
        ("Time,El K Wh", '{t:%d-%b-%Y %H.%M},"{comma}"'),
        ("time|Wh", "{t:%Y%m%dT%H%M%SZ}|{wh}"),
        ("time kwh", "{t:%Y-%m-%dT%H:%M} {v}"),
        ("when,power_kW", '"{t:%a, %d %b %Y %H:%M:%S} GMT",{kw}'),
        ("when,reading", '"{t:%B %d, %Y %H:%M}",{v} kWh'),
        ("usage,units,cost,end time,start time,date", "{v},kWh,$1,{end:%H:%M},{t:%H:%M},{t:%F}"),
        ("interval end,kwh", "{end:%F %T},{v}"),
        ("date,time,kwh", "{t:%F},{end:%H:%M},{v}"),
        ("from,to,kwh", "{t:%F %T},{end:%F %T},{v}"),
        ("period,kwh", "{t:%F %H:%M} - {end:%F %H:%M},{v}"),
        ("date,period,kwh", "{t:%Y%m%d},{period},{v}"),
        ("date,time,kwh", "{t:%F},{t:%H%M},{v}"),
        ("date,time,kwh", "{t:%F},{share},{v}"),
        ("year,month,day,hour,minute,kwh", "{t:%Y,%m,%d,%H,%M},{v}"),
        ("timestamp,kwh", "{serial},{v}"),
        ("timestamp,kwh", "{unix}000,{v}"),
        ("", STAMP + ",{v},kWh"),
        ("Report,\n,\nExported,2024-02-01\nAccount,123\ntime,kwh", STAMP + ",{v}\n,\n"),
        ("sep=;\nDetails;Values\ntime;energy\n;[kWh]", STAMP + ";{v};"),
        ("Unit: kWh\ntime,value", STAMP + ", {v} "),
        ("time,import_kwh,export_kwh,pv_kwh", STAMP + ",{kw},{v},9"),
    ],
)
def test_layouts(write, header, row):
    meter = read(write(*table(header, row)))
    assert_is_the_series(meter)
    assert meter.report.skipped == 0


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encodings_and_line_ends(write, encoding, line_end):
    text = line_end.join(table("Début,Énergie (kWh)"))
    assert_is_the_series(read(write(text.encode(encoding))))


def test_newest_first_with_a_total(write):
    meter = read(write("time,kwh", *table("")[::-1], f"Total,{sum(KWH)}"))
    assert_is_the_series(meter)
    assert meter.report.skip_summary() == ["1 with no readable time (line 98), such as 'Total'"]


def test_a_column_for_each_half_hour(write):
    header = ",".join(["Date", *(f"{time:%H:%M}" for time in TIMES[:48])])
    days = [",".join(map(str, [TIMES[at].date(), *KWH[at : at + 48]])) for at in (0, 48)]
    assert_is_the_series(read_meter(write(header, *days), ReadOptions(unit="kWh")))


def test_json_records_lines_and_columns(write):
    records = [{"time": t.isoformat(), "kWh": v} for t, v in zip(TIMES, KWH, strict=True)]
    columns = {"time": [time.isoformat() for time in TIMES], "kWh": KWH}
    assert_is_the_series(read(write(json.dumps({"meta": {}, "data": records}))))
    assert_is_the_series(read(write(*map(json.dumps, records))))
    assert_is_the_series(read(write(json.dumps({"hourly": columns}))))


def test_a_workbook_with_a_cover_sheet(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Data")
    sheet.append(["Date", "Time", "kWh"])
    for time, kwh in zip(TIMES, KWH, strict=True):
        sheet.append([time.date(), time.time(), kwh])
    book.save(tmp_path / "book.xlsx")
    assert_is_the_series(read(tmp_path / "book.xlsx"))


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "(2.5)", "3.5-", "−4", "１２"], [1234.5, -2.5, -3.5, -4, 12]),
        (["1.234,5", "2 993,219", "1'000", "€ 7,5"], [1234.5, 2993.219, 1000, 7.5]),
        (["1,234", "0,5"], [1.234, 0.5]),
    ],
)
def test_numbers(write, cells, expected):
    rows = [f"2024-01-13 0{hour}:00\t{cell}" for hour, cell in enumerate(cells)]
    assert list(read_prices(write("time\tEUR/MWh", *rows)).values) == expected


@pytest.mark.parametrize(
    ("name", "unit", "value"),
    [
        ("Price (ct/kWh)", "currency/MWh", 500),
        ("price_nok_per_kwh", "NOK/MWh", 50_000),
        ("Unit rate p/kWh price", "GBP/MWh", 500),
        ("LBMP ($/MWHr)", "USD/MWh", 50),
        ("Total load (GW)", "MW", 50_000),
        ("Demand MWh", "MW", 100),
        ("Temperature (°F)", "°C", 10),
        ("signal (%)", "pu", 0.5),
    ],
)
def test_units(write, name, unit, value):
    series = read(write(*table(f"time,{name}", STAMP + ",50")))
    assert (series.unit, series.values.iloc[0]) == (unit, pytest.approx(value))


@pytest.mark.parametrize("hour", ["{:%I %p}", "{0:%H}-{1:%H}", "{0:%H:%M}-{1:%H:%M}"])
def test_whole_hours_under_details_that_name_the_zone(write, hour):
    rows = [f"{t:%F},{hour.format(t, t + 2 * HALF_HOUR)},{t.hour}" for t in TIMES[:48:2]]
    details = ["lat,lon,height,offset,timezone,short", "52.5,13.4,38,3600,Europe/Berlin,CET"]
    weather = read(write(*details, "date,hour,temperature (°C)", *rows))
    assert list(weather.values) == list(range(24))
    assert weather.start.isoformat() == "2024-01-13T00:00:00+01:00"


def test_energyplus_weather(write):
    head = ["LOCATION,Town,CA,USA,TMY3,724830,38.5,-121.5,-8.0,5.0", *["COMMENTS 1,none"] * 7]
    rows = [f"1988,1,1,{hour},60,?9?9,{hour / 2},-1.0,96" for hour in range(1, 25)]
    weather = read_weather(write(*head, *rows))
    start = dt.datetime(2020, 1, 1, 8, tzinfo=dt.UTC)
    assert list(weather.window(start, 3600, 2)) == [0.5, 1]
