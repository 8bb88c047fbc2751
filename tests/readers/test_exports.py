"""Made-up files in the layouts of real exports, read as a user's command line would."""

# ruff: noqa: E501 - a table is clearest with a case a line

import csv
import json
import re
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from hushgrid.cli.app import build_app
from hushgrid.errors import InputError
from hushgrid.readers import ReadOptions, read_meter

EXPORTS = Path(__file__).parent / "exports"
APP = build_app()
SMALL_RUN = "--homes 10 --collectors 3 --broker memory --scheduler edf"


def command(line, *arguments):
    result = CliRunner().invoke(
        APP, [*shlex.split(line), *map(str, arguments)], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return result.stdout


def inspect(line):
    name, _, options = line.partition(" ")
    return json.loads(command(f"inspect --json {options}", EXPORTS / name))


@pytest.mark.parametrize(
    ("line", "kind", "rows", "figure", "start"),
    [
        ("aemo_interval_end.csv --timezone Australia/Brisbane", "prices", 12, 71.0833, "02-14T00:00:00+10:00"),
        ("aemo_interval_end.csv --timezone Australia/Sydney --kind demand", "demand", 12, 6141.25, "02-14T00:00:00+10:00"),
        ("enedis_interval_end.csv --timezone Europe/Paris --kind meter --unit W", "meter", 8, 2.45, "02-14T00:00:00+01:00"),
        ("enedis_interval_end.csv", "meter", 8, 2.45, "02-14T00:00:00+01:00"),
        ("enedis_interval_end.csv --time-is-start", "meter", 8, 2.45, "02-14T00:30:00+01:00"),
        ("homewizard_two_tariffs.csv --timezone Europe/Amsterdam", "meter", 31, 6.75, "02-14T05:00:00+01:00"),
        ("fluvius_register_rows.csv --timezone Europe/Brussels", "meter", 16, 2.41, "02-14T06:00:00+01:00"),
        ("fluvius_register_rows.csv --where 'Register=Offtake Day' --where 'Register=Offtake Night'", "meter", 8, 2.45, "02-14T06:00:00+01:00"),
        ("nem12.csv --timezone Australia/Brisbane", "meter", 4, 27.4, "02-14T00:00:00+10:00"),
        ("home_assistant_history.csv --kind meter --unit kWh --cumulative", "meter", 13, 1.56, "02-14T06:00:00+00:00"),
        ("caiso_two_filters.csv --kind prices --value-column MW --where LMP_TYPE=LMP --where NODE=NODE_A", "prices", 6, 57, "02-14T08:00:00+00:00"),
        ("caiso_price_in_mw_column.csv --where LMP_TYPE=LMP", "prices", 6, 57, "02-14T08:00:00+00:00"),
        ("caiso_price_in_mw_column.csv", "prices", 6, 57, "02-14T08:00:00+00:00"),
        ("entsoe_a44.xml", "prices", 6, 57, "02-13T23:00:00+00:00"),
        ("entsoe_double_space.csv", "prices", 8, 62.8438, "03-29T01:00:00+01:00"),
        ("omie_day_in_a_row.txt --value-column español", "prices", 24, 71.0833, "02-14T00:00:00+01:00"),
        ("nordpool_nested.json --kind prices --value-column SE3", "prices", 6, 57, "02-14T00:00:00+00:00"),
        ("norway_kl_hours.xlsx --timezone Europe/Oslo --kind prices --value-column NO1 --unit NOK/kWh", "prices", 8, 628.438, "02-14T00:00:00+01:00"),
        ("belib_javascript_dates.csv --timezone Europe/Paris", "sessions", 6, 75, "02-13T17:10:00+01:00"),
        ("evcc_de.csv --timezone Europe/Berlin", "sessions", 6, 75, "02-13T17:10:00+01:00"),
        ("sap_french_in_run.csv", "sessions", 6, 75, "02-13T17:10:00+01:00"),
        ("espi_dstoff.xml", "meter", 48, 48.096, "06-30T22:00:00-07:00"),
        ("espi_noperiod.xml", "meter", 48, 48.096, "07-01T01:00:00-04:00"),
        ("espi_two_meters.xml --where meter=UP/0", "meter", 48, 48.096, "07-01T01:00:00-04:00"),
    ],
)  # fmt: skip
def test_an_export_is_read_whole(line, kind, rows, figure, start):
    found = inspect(line)
    assert (found["kind"], found["rows"], found["start"][5:]) == (kind, rows, start)
    assert found.get("total_kwh", found.get("mean")) == pytest.approx(figure, rel=1e-5)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("ameren_same_column_name.csv --value-column Usage", "3 for 'Usage', 6 for 'Usage'"),
        ("caiso_two_filters.csv", "--where NODE_ID_XML=NODE_A .*'NODE_B'"),
        ("omie_day_in_a_row.txt --kind prices", "--value-column among .*español.*portugués"),
        ("workplace_year_0025.csv --time-column created --end-column ended", "'0025-02-13 17:10:00', whose year 0025"),
        ("open_meteo_daily.csv", "--value-column among 'temperature_2m_max.*'temperature_2m_mean"),
        ("espi_gas_wh.xml", "holds gas"),
        ("espi_two_meters.xml", "--where meter=UP/0 .*'UP/1'"),
    ],
)  # fmt: skip
def test_a_refusal_says_what_is_missing(line, message):
    with pytest.raises(InputError, match=message):
        inspect(line)


@pytest.mark.parametrize(
    ("line", "note"),
    [
        ("homewizard_two_tariffs.csv --value-column 'Import T2 kWh'", "left out: 'Import T1 kWh', 'Export T1 kWh', 'Export T2 kWh'"),
        ("fluvius_register_rows.csv --where 'Register=Offtake Day'", "not 'Offtake Night', 'Injection Night', 'Injection Day'"),
        ("dundee_swapped_iso_dates.csv --timezone Europe/London", "4 stays .* about a month"),
        ("aemo_interval_end.csv", "also suggest demand"),
    ],
)  # fmt: skip
def test_what_is_left_out_or_odd_is_noted(line, note):
    assert re.search(note, " ".join(inspect(line)["notes"]))


def test_registers_can_be_added_by_hand():
    file = EXPORTS / "homewizard_two_tariffs.csv"
    options = ReadOptions(value_column="Import T1 kWh+Import T2 kWh", export_column="4+5")
    assert read_meter(file, options).values.equals(read_meter(file).values)


def test_a_run_uses_the_next_days_prices(tmp_path):
    files = (
        "--prices",
        EXPORTS / "next_day_prices_dropped.csv",
        "--sessions",
        EXPORTS / "elaad_wh_in_run.csv",
    )
    line = f"run --json --privacy plain --read sessions.unit=Wh {SMALL_RUN}"
    summary = json.loads(command(line, *files, "--out", tmp_path))
    with (tmp_path / "timeseries.csv").open() as file:
        by_time = {time[:16]: price for time, price, *_ in csv.reader(file)}
    assert float(by_time["2025-02-15T03:00"]) == 300
    assert "From 2025-02-15 15:00" in " ".join(summary["notes"])


def test_unit_concerns_the_sessions_unless_a_run_has_prices():
    sessions = "--sessions", EXPORTS / "elaad_wh_in_run.csv"
    with pytest.raises(InputError, match=r"elaad.*--unit: 'F' is not"):
        command("run --unit F", *sessions)
    with pytest.raises(InputError, match=r"--read sessions.unit=.*\[read_sessions\]"):
        command(
            "run --unit EUR/MWh", *sessions, "--prices", EXPORTS / "next_day_prices_dropped.csv"
        )


@pytest.mark.parametrize(
    ("line", "file"),
    [
        ("run --sessions", "sessions"),
        ("run --prices", "prices"),
        ("study ev --sessions", "sessions"),
        ("study ev --demand", "demand"),
        ("study pricing --prices", "prices"),
        ("study tcl --weather", "weather"),
        ("study mv --meters", "meters"),
    ],
)
def test_a_message_names_an_option_that_reaches_the_file(tmp_path, line, file):
    path = tmp_path / "book.csv"
    path.write_bytes("time,value\n".encode("utf-16")[:-1])
    flag = "--encoding" if line.startswith("run") else f"--read {file}.encoding="
    with pytest.raises(InputError, match=flag):
        command(line, path)
    path.write_text("when,what\nsoon,5\nlater,6\n")
    with pytest.raises(InputError, match="'soon'") as refusal:
        command(line, path)
    assert ("--time-column" in str(refusal.value)) == ("tcl" in line)
    with pytest.raises(InputError, match="'when' holds no dates, but 'soon'"):
        command(line, path, "--read", f"{file}.time_column=when")


@pytest.mark.parametrize(
    "setting", ["prices", "wind.unit=W", "prices.colour=1", "prices.day_first=2"]
)
def test_a_wrong_read_setting_is_refused(setting):
    with pytest.raises(InputError, match=f"--read: '{setting}'"):
        command("run --read", setting)
