import csv
import json

import numpy as np
import pandas as pd
import pytest

from hushgrid.errors import InputError
from hushgrid.metercheck.judging import Settings, verify_files
from hushgrid.metercheck.report import write_results
from hushgrid.readers import ReadOptions, read_dispatch
from hushgrid.synthetic.households import synthetic_household
from hushgrid.verification import Tolerances
from tests.support import check_page, hushgrid

ZONE = "Europe/Berlin"
NAIVE, WITH_OFFSET = "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S%z"


def home(first="2024-06-10", dispatched_h=(21, 24), unmanaged_h=(18, 21), days=3):
    """Thirty days of history and some of dispatch, every five minutes. Nothing has charged yet."""
    first = pd.Timestamp(first)
    bounds = first - pd.Timedelta(days=30), first + pd.Timedelta(days=days)
    times = pd.date_range(*bounds, freq="5min", tz=ZONE, inclusive="left", name="time")
    base_kw = synthetic_household(np.random.default_rng(0), days + 31, 288).ravel()
    frame = pd.DataFrame({"power_kw": base_kw[: len(times)]}, times)
    hours = (times.tz_localize(None) - first) / pd.Timedelta(hours=1)
    for name, (start_h, end_h) in {
        "dispatched_kw": dispatched_h,
        "unmanaged_kw": unmanaged_h,
    }.items():
        on = (hours >= start_h) & ((hours - start_h) % 24 < end_h - start_h)
        frame[name] = np.where(hours >= 0, 3.3 * on, np.nan)
    return frame


def write(folder, frame, drawn, steps=("30min", "30min"), forms=(NAIVE, NAIVE)):
    metered = (frame["power_kw"] + frame[drawn].fillna(0)).rename("power_kw")
    plan = frame[["dispatched_kw", "unmanaged_kw"]].dropna()
    paths = folder / "meter.csv", folder / "dispatch.csv"
    for table, path, step, form in zip((metered, plan), paths, steps, forms, strict=True):
        table.resample(step).mean().round(4).dropna().to_csv(path, date_format=form)
    return paths


def verify(paths, method="ratio", timezone=ZONE):
    settings = Settings(method, 0.01, Tolerances())
    return verify_files(*paths, ReadOptions(timezone=timezone), settings)


def verdicts(paths, **options):
    return [day.finding.verdict for day in verify(paths, **options).days]


@pytest.mark.parametrize(
    ("world", "files"),
    [
        ({"first": "2024-03-30", "dispatched_h": (1, 5)}, {}),
        ({"first": "2024-10-26", "dispatched_h": (1, 5)}, {}),
        ({"first": "2024-10-26", "dispatched_h": (1, 5)}, {"forms": (NAIVE, WITH_OFFSET)}),
        ({"dispatched_h": (22, 26)}, {}),
        ({"dispatched_h": (20.25, 23.25)}, {"steps": ("60min", "15min")}),
        ({"dispatched_h": (20.5, 23.5)}, {"steps": ("5min", "60min")}),
        ({}, {"steps": ("30min", "20min")}),
    ],
    ids=["23 hours", "25 hours", "offsets", "midnight", "finer plan", "coarser plan", "unrelated"],
)
def test_awkward_calendars_and_resolutions(tmp_path, world, files):
    frame = home(**world)
    assert verdicts(write(tmp_path, frame, "dispatched_kw", **files)) == ["followed"] * 3
    assert verdicts(write(tmp_path, frame, "unmanaged_kw", **files))[1:] == ["violated"] * 2


def test_a_car_may_fill_before_the_part_after_midnight(tmp_path):
    frame = home(dispatched_h=(20, 24.5))
    frame["drawn_kw"] = frame["dispatched_kw"] * (frame.index.hour > 0)
    frame.loc["2024-06-12 12:00":, ["dispatched_kw", "unmanaged_kw", "drawn_kw"]] = 0
    assert "violated" not in verdicts(write(tmp_path, frame, "drawn_kw"))
    frame["power_kw"] = 0
    assert verdicts(write(tmp_path, frame, "drawn_kw"), method="submeter") == ["followed"] * 3


@pytest.mark.parametrize("method", ["ratio", "submeter"])
def test_a_dispatch_file_may_list_only_its_busy_hours(tmp_path, method):
    frame = home()
    frame.loc[frame.index.hour < 18, "dispatched_kw"] = np.nan
    frame["power_kw"] *= method != "submeter"
    assert verdicts(write(tmp_path, frame, "dispatched_kw"), method=method) == ["followed"] * 3
    assert verdicts(write(tmp_path, frame, "unmanaged_kw"), method=method) == ["violated"] * 3


def test_the_history_grows_by_every_day_but_the_violated(tmp_path):
    frame = home()
    frame["drawn_kw"] = frame["dispatched_kw"].where(frame.index.day != 11, frame["unmanaged_kw"])
    days = verify(write(tmp_path, frame, "drawn_kw")).days
    assert [day.finding.evidence["history_days"] for day in days] == [30, 31, 31]


def test_the_gaussian_method_keeps_unusual_days_in_its_history(tmp_path):
    frame = home(days=2)
    frame.loc["2024-06-10 02:00":"2024-06-10 05:00", "power_kw"] += 3
    odd, later = verify(write(tmp_path, frame, "dispatched_kw"), "gaussian").days
    assert odd.finding.verdict == "violated"
    assert later.finding.evidence["history_days"] == 31


def test_days_without_history_or_readings_are_undecidable(tmp_path):
    frame = home().loc["2024-06-10":]
    frame.loc["2024-06-12":, "power_kw"] = np.nan
    result = verify(write(tmp_path, frame, "unmanaged_kw"))
    assert [day.finding.verdict for day in result.days] == ["undecidable"] * 3
    assert "too short" in result.days[0].finding.reason
    assert "no readings" in result.days[2].finding.reason
    assert "too short" in write_results(result, tmp_path).read_text(encoding="utf-8")


def test_a_meter_without_a_zone_is_not_laid_beside_a_dispatch_with_one(tmp_path):
    paths = write(tmp_path, home(), "dispatched_kw", forms=(NAIVE, WITH_OFFSET))
    with pytest.raises(InputError, match="--timezone"):
        verify(paths, timezone=None)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,dispatched_kw\n2024-06-10 00:00,1\n2024-06-10 01:00,1", "unmanaged_kw column"),
        ("2030-06-10 00:00,1,0\n2030-06-10 01:00,1,0", "meter's readings cover 2024"),
        ("2024-06-10 18:00,1,0\n2024-06-10 21:00,0,1", "divide an hour"),
        ("2024-06-10 18:00,1e9,0\n2024-06-10 19:00,0,1", "check the unit"),
    ],
)
def test_an_unusable_dispatch_is_named(tmp_path, text, message):
    paths = write(tmp_path, home(), "dispatched_kw")
    paths[1].write_text(text)
    with pytest.raises(InputError, match=rf"dispatch\.csv: .*{message}"):
        verify(paths)


def test_dispatch_columns_are_found_by_meaning(tmp_path):
    path = tmp_path / "plan.csv"
    path.write_text(
        "Unmanaged (W);Time;Dispatched (kWh)\n3300;13.06.2024 18:00;0\n0;13.06.2024 18:30;1,65\n"
    )
    dispatch = read_dispatch(path)
    assert list(dispatch.dispatched.values) == pytest.approx([0, 3.3])
    assert list(dispatch.unmanaged.values) == pytest.approx([3.3, 0])


def test_the_command_reports_a_violation_in_every_form(tmp_path):
    frame = home(days=2)
    frame["drawn_kw"] = frame["dispatched_kw"].where(frame.index.day != 11, frame["unmanaged_kw"])
    meter, dispatch = write(tmp_path, frame, "drawn_kw")
    done = hushgrid("verify", "--meter", meter, "--dispatch", dispatch, "--json", cwd=tmp_path)
    assert done.returncode == 1, done.stderr
    expected = [("2024-06-10", "followed"), ("2024-06-11", "violated")]
    out = tmp_path / "runs/verify"
    with (out / "verdicts.csv").open() as file:
        for days in (json.loads(done.stdout)["days"], csv.DictReader(file)):
            assert [(day["date"], day["verdict"]) for day in days] == expected
    assert "expected under the dispatch" in check_page(out / "verdicts.html")


def test_the_command_passes_an_honest_home(tmp_path):
    meter, dispatch = write(tmp_path, home(days=1), "dispatched_kw")
    done = hushgrid("verify", "--meter", meter, "--dispatch", dispatch, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "1 followed, 0 violated" in done.stdout


@pytest.mark.parametrize("method", ["ratio", "submeter"])
def test_a_meter_labelled_by_its_ends_is_not_accused_but_a_cheat_is(tmp_path, method):
    frame = home(dispatched_h=(21, 22), unmanaged_h=(18, 19))
    frame["power_kw"] *= method == "ratio"
    frame["drawn"] = frame["dispatched_kw"].mask(frame.index.day == 12, frame["unmanaged_kw"])
    paths = write(tmp_path, frame, "drawn", steps=("60min", "60min"))
    meter = pd.read_csv(paths[0], index_col=0, parse_dates=True)
    meter.shift(1, freq="h").to_csv(paths[0])

    def judged(time_is_end):
        options = ReadOptions(timezone=ZONE, time_is_end=time_is_end)
        result = verify_files(*paths, options, Settings(method, 0.01, Tolerances()))
        return [day.finding.verdict for day in result.days], " ".join(result.notes)

    found, notes = judged(None)
    assert "violated" not in found[:2]
    assert found[2] == "violated"
    assert "one step away, 60 min after" in notes
    assert judged(True)[0] == ["followed", "followed", "violated"]
    if method == "submeter":
        assert judged(False)[0] == ["violated"] * 3
