"""Registers, Green Button feeds and charging sessions."""

import json

import pytest

from hushgrid.readers import ReadOptions, read_meter, read_sessions
from hushgrid.readers.kinds import read


def hourly(values):
    return [f"2024-01-13 {hour:02}:00,{value}" for hour, value in enumerate(values)]


def test_a_register_survives_a_dropout_and_a_reset(write):
    readings = [5000, 5001, 0, 5005, 5006, 2, 3, 5]
    meter = read_meter(write("time,kwh", *hourly(readings)), ReadOptions(cumulative=True))
    assert {time.hour: kw for time, kw in meter.values.items()} == {
        **{0: 1, 1: 2, 2: 2, 3: 1},
        **{5: 1, 6: 2},
    }


def test_energy_registered_during_a_long_gap_is_reported_and_not_invented(write):
    meter = read_meter(write("time,kwh", *hourly([5000, 5001, "", "", "", 5009, 5010])))
    assert list(meter.values) == [1, 1]
    assert any("8.0 kWh" in note for note in meter.report.notes)


def test_an_idle_register_is_no_load(write):
    assert list(read_meter(write("time,kwh", *hourly([2225.1] * 4))).values) == [0, 0, 0]


def test_each_row_has_its_own_unit(write):
    lines = hourly(["2,kWh", "500,Wh", "3,therms", "1,kWh"])
    meter = read_meter(write("time,usage,units", *lines))
    assert (list(meter.values), meter.report.skipped) == ([2, 0.5, 1], 1)


def channel(number, reading_type, values):
    readings = "".join(
        f"<IntervalReading><timePeriod><duration>3600</duration><start>{1705104000 + 3600 * hour}"
        f"</start></timePeriod><value>{value}</value></IntervalReading>"
        for hour, value in enumerate(values)
    )
    return f"""
    <entry><link rel="self" href="/T/{number}"/><ReadingType>{reading_type}</ReadingType></entry>
    <entry><link rel="self" href="/M/{number}"/><link rel="related" href="/T/{number}"/>
      <MeterReading/></entry>
    <entry><link rel="self" href="/M/{number}/IntervalBlock/1"/>{readings}</entry>"""


def test_a_feed_with_solar_gas_and_a_zone(write):
    file = write(
        '<feed xmlns="http://www.w3.org/2005/Atom">',
        "<entry><tzOffset>-18000</tzOffset><dstOffset>3600</dstOffset></entry>",
        channel(1, "<uom>72</uom><powerOfTenMultiplier>3</powerOfTenMultiplier>", [2, 0, 1]),
        channel(2, "<uom>72</uom><flowDirection>19</flowDirection>", [0, 1500, 250]),
        channel(3, "<uom>169</uom>", [7, 7, 7]),
        "</feed>",
    )
    meter = read(file)
    assert (list(meter.values), meter.zone) == ([2, -1.5, 0.75], "America/New_York")


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("arrival,departure,energy_kwh", "2024-01-13 22:00,2024-01-14 06:30,7.5"),
        ("STOP;START;ENERGY (WH)", "14.01.2024 06:30;13.01.2024 22:00;7500"),
        ("StartDate,StartTime,EndDate,EndTime,Energy", "13/1/2024,22:00,14/1/2024,6:30,7.5"),
        ("Date,Plug in,Plug out,kWh", "1/13/2024,10:00 PM,6:30 AM,7.5"),
        ("Start,Total Duration (hh:mm:ss),kWh", "2024-01-13 22:00,8:30:00,7.5"),
        ("start,duration_min,kWhRequested,kWhDelivered", "2024-01-13 22:00,510,9,7.5"),
        ("", "7.5,2024-01-14 06:30,2024-01-13 22:00"),
    ],
)
def test_session_layouts(write, header, row):
    options = ReadOptions(timezone="Europe/Oslo", charger_kw=3.6)
    (session,) = read_sessions(write(header, row), options).frame.itertuples(index=False)
    assert session.arrival.isoformat() == "2024-01-13T21:00:00+00:00"
    assert session.departure.isoformat() == "2024-01-14T05:30:00+00:00"
    assert (session.energy_kwh, session.power_kw) == (7.5, 3.6)


def test_unusable_sessions_are_counted_by_reason(write):
    good = "1,2019-10-27 02:40,2019-10-27 02:10,3,7"
    file = write(
        "id,arrival,departure,kwh,max_kw",
        *(good, good),
        "2,2019-10-27 12:00,NA,3,7",
        "3,2019-10-27 12:00,2019-10-27 11:00,3,7",
        "4,2019-10-27 12:00,2019-10-27 13:00,0,7",
    )
    sessions = read_sessions(file, ReadOptions(timezone="Europe/Oslo", charger_kw=3.6))
    (session,) = sessions.frame.itertuples()
    assert ((session.departure - session.arrival).total_seconds(), session.power_kw) == (1800, 7)
    assert {reason: rows.lines for reason, rows in sessions.report.reasons.items()} == {
        "the content of an earlier row": [3],
        "no readable departure": [4],
        "a departure not after the arrival": [5],
        "no energy charged": [6],
    }


def test_what_drivers_stated_is_kept_apart_from_what_they_did(write):
    stay = {"arrival": "2024-01-13T22:00Z", "departure": "2024-01-14T06:30Z", "kWhDelivered": 7.5}
    said = [{"requestedDeparture": f"2024-01-14T0{hour}:00Z", "kWhRequested": 9} for hour in (8, 5)]
    nested = json.dumps([stay | {"userID": "ann", "userInputs": said}, stay | {"userInputs": None}])
    flat = (
        "driver,arrival,planned departure,departure,kwh\n"
        "ann,2024-01-13 22:00,2024-01-14 08:00,2024-01-14 06:30,7.5\n"
        ",2024-01-13 22:00,,2024-01-14 06:30,7.5"
    )
    for text in (nested, flat):
        frame = read_sessions(write(text)).frame
        assert list(frame["owner"]) == ["ann", ""]
        assert list(frame["departure"].dt.hour) == [6, 6]
        assert list(frame["stated_departure"].dt.hour.fillna(-1)) == [8, -1]
