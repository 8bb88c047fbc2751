"""One day of known values, written in the layouts of many publishers."""

# ruff: noqa: E501 - a table is clearest with a case a line

import json

import numpy as np
import pandas as pd
import pytest

from hushgrid.errors import InputError
from hushgrid.readers import ReadOptions, limits, read_meter, read_prices
from hushgrid.readers.kinds import read

# The fifth of November reads both ways.
HOURS = pd.date_range("2025-11-05", periods=24, freq="h")
HOUR = pd.Timedelta(hours=1)
PRICE = 40.5 + np.arange(24) * 7 % 11
IN, OUT = 1.5 + np.arange(24) * 5 % 7, np.arange(24) % 3 / 4
DAY = (HOURS.hour >= 7) & (HOURS.hour < 22)


def lines(header, form, repeats=({},)):
    """A row an hour. `t` starts it and `e` ends it; `p` is its price, `i` in and `o` out."""
    values = zip(HOURS, PRICE, IN, OUT, DAY, strict=True)
    rows = [
        form.format(t=t, e=t + HOUR, h=t.hour + 1, p=p, i=i, o=o, day=i * day, night=i * (not day), tariff="Dag" if day else "Nacht", **more)
        for t, p, i, o, day in values
        for more in repeats
    ]  # fmt: skip
    return "\n".join([header, *rows])


def records(**fields):
    return [
        {key: make(t, p) for key, make in fields.items()} for t, p in zip(HOURS, PRICE, strict=True)
    ]


def iso(time, _=None):
    return f"{time:%FT%T}Z"


def price(_, value):
    return value


def across(label, values, mark=";"):
    return mark.join([label, *map(str, values)])


def entsoe(*series, end="2025-11-06T00:00Z"):
    body = "".join(
        f"<TimeSeries>{head}<curveType>{curve}</curveType><Period><timeInterval>"
        f"<start>2025-11-05T00:00Z</start><end>{end}</end></timeInterval>"
        "<resolution>PT60M</resolution>"
        + "".join(
            f"<Point><position>{at}</position><price.amount>{value}</price.amount></Point>"
            for at, value in points.items()
        )
        + "</Period></TimeSeries>"
        for head, curve, points in series
    )
    return f"<Publication_MarketDocument>{body}</Publication_MarketDocument>"


SECOND = "<{0}>2</{0}>".format("classificationSequence_AttributeInstanceComponent.position")
TOTALS = records(startsAt=iso, price=lambda _, p: {"total": p})
PRICES = {
    "entsoe": lines("MTU (CET/CEST),Day-ahead Price (EUR/MWh)", "{t:%d/%m/%Y %T} - {e:%d/%m/%Y %T},{p}"),
    "entsoe sequences": lines("MTU (UTC),Sequence,Day-ahead Price (EUR/MWh)", "{t:%d/%m/%Y %T} - {e:%d/%m/%Y %T},Sequence {n},{p}{z}", [{"n": 1, "z": ""}, {"n": 2, "z": 9}]),
    "entsoe xml": entsoe((SECOND, "A03", {1: 5}), ("", "A01", dict(enumerate(PRICE, 1)))),
    "a range shows the order": lines("period,price", "{t:%m/%d/%Y %R} - {e:%m/%d/%Y %R},{p}"),
    "an end shows the order": lines("from,to,price", "{t:%d/%m/%Y %R},{e:%d/%m/%Y %R},{p}"),
    "aemo mms": "C,NEMP.WORLD,DISPATCHIS,AEMO,PUBLIC,2025/11/06,09:02:27\n" + lines("I,DISPATCH,PRICE,5,SETTLEMENTDATE,RUNNO,REGIONID,RRP,LASTCHANGED", 'D,DISPATCH,PRICE,5,"{e:%Y/%m/%d %T}",1,NSW1,{p},"{t:%Y/%m/%d %H}:55:03"') + '\nC,"END OF REPORT",27',
    "ercot": lines("DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag", "{t:%m/%d/%Y},{h:02}:00,HB_NORTH,{p},N"),
    "ercot real time": lines("DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice,DSTFlag", "{t:%m/%d/%Y},{h},{q},HB_NORTH,{p},N", [{"q": q} for q in (1, 2, 3, 4)]),
    "nyiso": lines("Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)", "{t:%m/%d/%Y %R},CAPITL,61757,{p},1.5"),
    "miso": "\n".join(["Day Ahead Market ExPost LMPs", "11/05/2025", across("Node,Type,Value", [f"HE {h}" for h in range(1, 25)], ","), across("A.HUB,Hub,LMP", PRICE, ","), across("A.HUB,Hub,MCC", OUT, ",")]),
    "omie quarters": "\n".join(["OMIE - Mercado;Fecha :04/11/2025 - 13:10;;05/11/2025;Precio;", across("", [f"H{h}Q{q}" for h in range(1, 25) for q in range(1, 5)]), across("Precio marginal (EUR/MWh)", PRICE.repeat(4))]),
    "omie marginalpdbc": lines("MARGINALPDBC;", "2025;11;05;{h};{p};{p};") + "\n*",
    "hours in a range": lines("Dato;Pris (EUR/MWh)", "{t:%F %H}-{e:%H};{p}"),
    "json today and tomorrow": json.dumps({"data": {"homes": [{"info": {"today": TOTALS[:14], "tomorrow": TOTALS[14:]}}]}}),
    "json series in a list": json.dumps({"included": [{"type": "spot", "attributes": {"last-update": "2025-11-04T13:10:00Z", "values": records(datetime=iso, price=price)}}]}),
    "json by time": json.dumps({"unit": "EUR/MWh", "data": dict(zip(map(iso, HOURS), PRICE, strict=True))}),
    "json pairs": json.dumps({"series": [[t.value // 10**6, p] for t, p in zip(HOURS, PRICE, strict=True)]}),
}  # fmt: skip


def nem12(*registers):
    blocks = (
        f"200,NMI1,E1B1,1,{suffix},N1,M1,{unit},{1440 // len(values)},\n"
        + across("300,20251105", [*values, "A,,,"], ",")
        for suffix, unit, values in registers
    )
    return "\n".join(["100,NEM12,202511060300,A,B", *blocks, "900"])


def counting(header, *flows):
    totals = [np.append(0, np.cumsum(flow)) + 4000 for flow in flows]
    rows = zip([*HOURS, HOURS[-1] + HOUR], *totals, strict=True)
    return "\n".join([header, *(across(f"{time:%F %R}", row, ",") for time, *row in rows)])


METERS = {
    "esb": lines("MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time", "1,2,{i},Active Import Interval (kW),{e:%d-%m-%Y %R}\n1,2,{o},Active Export Interval (kW),{e:%d-%m-%Y %R}"),
    "fluvius": lines("Van (datum);Van (tijdstip);EAN-code;Register;Volume;Eenheid", "{t:%d-%m-%Y;%T};54;Afname {tariff};{i};kWh\n{t:%d-%m-%Y;%T};54;Injectie {tariff};{o};kWh\n{t:%d-%m-%Y;%T};54;Reactief;9;kVArh"),
    "e-distribucion": lines("CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh", "ES1;{t:%d/%m/%Y};{h};{i};{o};0.5"),
    "i-de": lines("CUPS;FECHA-HORA;INV / VER;CONSUMO kWh;GENERACION kWh", "ES1;{e:%Y/%m/%d %R};0;{i};{o}"),
    "dutch tariffs": lines("van,levering_normaal_kwh,levering_laag_kwh,teruglevering_kwh", "{t},{day},{night},{o}"),
    "a total beside its tariffs": lines("time,Import T1 kWh,Import T2 kWh,Total import kWh,Export kWh", "{t},{day},{night},{i},{o}"),
    "tariffs beside phases": lines("time,Import T1 kWh,Import T2 kWh,Import L1 kWh,Import L2 kWh,Export kWh", "{t},{day},{night},{i},0,{o}"),
    "direction and tariff": lines("time,direction,tariff,kwh", "{t},Import,Peak,{day}\n{t},Import,Off-peak,{night}\n{t},Export,Peak,{o}"),
    "obis rows": lines("time,obis,kwh", "{t},1-0:1.29.0,{i}\n{t},1-0:2.29.0,{o}"),
    "obis columns": counting("time,1.8.1 (kWh),1.8.2 (kWh),2.8.0 (kWh)", IN * DAY, IN * ~DAY, OUT),
    "dsmr": counting("time,delivered_1_kwh,delivered_2_kwh,returned_1_kwh,returned_2_kwh", IN * DAY, IN * ~DAY, OUT * DAY, OUT * ~DAY),
    "nem12": nem12(("E1", "KWH", (IN * DAY).repeat(2) / 2), ("E2", "Wh", (IN * ~DAY).repeat(2) * 500), ("B1", "kWh", OUT.repeat(4) / 4), *((f"Q{n}", "kVArh", IN.repeat(2)) for n in (1, 2, 3))),
    "json by direction": json.dumps({name: [{"start": iso(t), "kwh": v} for t, v in zip(HOURS, flow, strict=True)] for name, flow in (("import", IN), ("export", OUT))}),
}  # fmt: skip


@pytest.mark.parametrize("layout", [*PRICES, *METERS])
def test_a_layout_gives_the_day(write, layout):
    series = read(write((PRICES | METERS)[layout]))
    kind, values = ("prices", PRICE) if layout in PRICES else ("meter", IN - OUT)
    assert (series.report.kind, f"{series.start:%F %R}") == (kind, "2025-11-05 00:00")
    assert series.window(series.start, 3600, 24) == pytest.approx(values)
    assert series.end - series.start == 24 * HOUR


def test_only_a_curve_that_omits_repeats_is_filled_to_its_end(write):
    points = {1: 30, 4: 50, 5: 20}
    filled = read_prices(write(entsoe(("", "A03", points))))
    assert list(filled.values) == [30, 30, 30, 50, *[20] * 20]
    assert list(read_prices(write(entsoe(("", "A01", points)))).values) == [30, 50, 20]


def test_a_period_of_centuries_is_refused(write, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="limit of"):
        read(write(entsoe(("", "A03", {1: 30}), end="9999-01-01T00:00Z")))


def test_a_repeated_row_of_one_register_leaves_the_net_alone(write):
    rows = METERS["obis rows"].split("\n")
    assert list(read_meter(write(*rows, rows[3])).values) == list(IN - OUT)


def test_registers_in_rows_keep_both_passes_of_the_repeated_hour(write):
    times = pd.date_range("2025-10-26", periods=24, freq="h", tz="Europe/Brussels")
    rows = [
        f"{time:%F %R},{name},{kwh}"
        for name, flow in (("import", IN), ("export", OUT))
        for time, kwh in zip(times, flow, strict=True)
    ]
    meter = read_meter(write("time,register,kwh", *rows), ReadOptions(timezone="Europe/Brussels"))
    assert (meter.start, meter.gaps(), list(meter.values)) == (times[0], [], list(IN - OUT))


def test_nem12_intervals_without_data_are_gaps(write):
    text = nem12(("E1", "kWh", IN.repeat(2))).replace("A,,,", "V,,,\n400,1,4,A,,\n400,5,6,N,,")
    assert [(a.hour, b.hour) for a, b in read_meter(write(text)).gaps()] == [(2, 3)]


def history(**entities):
    rows = (
        f"sensor.{name},{state},{iso(HOURS[0] + pd.Timedelta(seconds=second))}"
        for name, log in entities.items()
        for second, state in log.items()
    )
    return "\n".join(["entity_id,state,last_changed", *rows])


def test_logs_of_changes_are_netted_and_other_entities_named(write):
    seconds = np.cumsum(np.arange(60) * 37 % 101 + 3)
    logs = {
        "grid_import": dict(zip(seconds - 3, 900 + np.arange(60) / 10, strict=True)),
        "grid_export": {0: 50.5, 700: 50.75, 1300: 51},
        "dishwasher": {0: 7, 500: 8},
    }
    meter = read_meter(write(history(**logs)), ReadOptions(unit="kWh"))
    assert meter.values.sum() * meter.step_s / 3600 == pytest.approx(5.9 - 0.5)
    assert "'sensor.dishwasher' is left out" in " ".join(meter.report.notes)
    with pytest.raises(InputError, match=r"several registers, 'sensor.a', 'sensor.b'.*--where"):
        read_meter(write(history(a=logs["grid_import"], b=logs["dishwasher"])))


def test_registers_named_one_by_one_are_added(write):
    file = write(lines("time,use,kwh", "{t},House usage,{i}\n{t},Barn usage,{o}"))
    with pytest.raises(InputError, match="--where COLUMN=VALUE, once for each"):
        read_meter(file)
    both = read_meter(file, ReadOptions(where=["use=house usage", "use=Barn usage"]))
    assert list(both.values) == list(IN + OUT)


@pytest.mark.parametrize(("date", "hours"), [("30/03/2025", 23), ("26/10/2025", 25)])
def test_a_day_in_a_row_follows_the_clock_change(write, date, hours):
    values = np.arange(hours) + 30.5
    header = across("", range(1, max(hours, 24) + 1))
    prices = read_prices(write(f"OMIE;;{date};Precio", header, across("Precio (EUR/MWh)", values)))
    assert (list(prices.values), len(prices.days(whole=True))) == (list(values), 1)


def test_a_logged_power_holds_until_it_changes(write):
    log = {0: 1000, 450: 3000, 900: 500, 1200: "unavailable", 1500: 2000, 1800: 0}
    meter = read_meter(write(history(power=log)), ReadOptions(unit="W"))
    assert dict(zip(meter.values.index.minute, meter.values, strict=True)) == pytest.approx(
        {0: 1, 5: 2, 10: 3, 15: 0.5, 25: 2}
    )


@pytest.mark.parametrize(
    ("header", "first", "options", "noted"),
    [
        ("time,kw", 1, {}, True),
        ("time,kw", 0, {}, False),
        ("start,kw", 1, {}, False),
        ("time,kw", 1, {"time_is_end": False}, False),
    ],
)
def test_times_that_may_end_their_intervals_are_noted(write, header, first, options, noted):
    rows = (f"{time + first * HOUR},{kw}" for time, kw in zip(HOURS, IN, strict=True))
    notes = read_meter(write(header, *rows), ReadOptions(**options)).report.notes
    assert ("--time-is-end" in " ".join(notes)) == noted


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        ("time,Tariff,value", None),
        ("time,MW,other", None),
        ("time,Tariff,kWh", "meter"),
        ("time,Rate (c/kWh),other", "prices"),
        ("time,Tariff (p/kWh),other", "prices"),
        ("time,price,session", "prices"),
    ],
)
def test_one_weak_word_does_not_tell_the_kind(write, header, kind):
    file = write(lines(header, "{t},{p},{i}"))
    if kind:
        assert read(file).report.kind == kind
    else:
        with pytest.raises(InputError, match="--kind"):
            read(file)
