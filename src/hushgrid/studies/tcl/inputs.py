"""The thermostat study's signal and weather: from users' files, or synthetic."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.regulation import SAMPLE_S, hold_time_s
from hushgrid.model.thermal.capacity import PAPER_HOLD_S
from hushgrid.readers import ReadOptions, TimeSeries, read_signal, read_weather
from hushgrid.synthetic import series as synthetic_series

PAPER_NIGHT = (1, 29)
SYNTHETIC_HISTORY_S = 18 * 86_400
LEAST_HISTORY_S = 6 * 3600


@dataclass(frozen=True)
class Signal:
    """The signal to follow, per unit; and the hold time, from other hours of it."""

    each_second: Floats
    source: str
    hold_s: float
    hold_source: str

    @property
    def samples(self) -> Floats:
        """Instant values: a mean over the coming 10 s would let the scheduler see ahead."""
        return self.each_second[::SAMPLE_S]


@dataclass(frozen=True)
class Weather:
    hourly_c: Floats
    source: str


def synthetic_signal(seed: int, hours: int) -> Signal:
    """Return the built-in signal, with a hold time from 18 earlier days of it."""
    earlier = SYNTHETIC_HISTORY_S // SAMPLE_S
    count = earlier + hours * 3600 // SAMPLE_S
    samples = synthetic_series.regulation_signal(np.random.default_rng(seed), count, SAMPLE_S)
    each_second = np.interp(earlier + np.arange(hours * 3600) / SAMPLE_S, np.arange(count), samples)
    return _with_hold(each_second, "synthetic", [samples[:earlier]], SAMPLE_S)


def synthetic_weather(hours: int) -> Weather:
    return Weather(
        synthetic_series.ambient_c(np.arange(1800, hours * 3600, 3600, dtype=np.float64)),
        "synthetic",
    )


def signal_from_file(
    path: Path, options: ReadOptions, date: dt.date | None, start_hour: int | None, hours: int
) -> Signal:
    """Cut the study's hours: by default from the start of the day's longest stretch.

    Raises:
        InputError: the file is unusable or lacks those hours.
    """
    series = read_signal(path, options)
    date = date or series.start.date()
    if start_hour is None:
        start = _longest_stretch(series, date)
    else:
        start = _local(series, date, start_hour)
    each_second = series.window(start, 1, hours * 3600)
    times = series.values.index
    begin = start.astimezone(dt.UTC)
    other = series.values[(times < begin) | (times >= begin + dt.timedelta(hours=hours))]
    breaks = np.flatnonzero(
        other.index[1:] - other.index[:-1] > dt.timedelta(seconds=series.step_s)
    )
    history = np.split(np.asarray(other, dtype=np.float64), breaks + 1)
    return _with_hold(
        each_second, f"{path.name}, from {start:%Y-%m-%d %H:%M}", history, series.step_s
    )


def weather_from_file(
    path: Path, options: ReadOptions, date: dt.date | None, hours: int
) -> Weather:
    """Cut the hours after midnight: by default the paper's 29 January, else the first whole day.

    Raises:
        InputError: the file is unusable or lacks those hours.
    """
    series = read_weather(path, options)
    if date is None:
        days = series.days(whole=True) or series.days()
        date = next((day for day in days if (day.month, day.day) == PAPER_NIGHT), days[0])
    label = f"{date.day} {date:%B}" if series.typical_year else date.isoformat()
    return Weather(series.window(_local(series, date, 0), 3600, hours), f"{path.name}, {label}")


def _longest_stretch(series: TimeSeries, date: dt.date) -> dt.datetime:
    """When the day's longest stretch without a gap begins."""
    midnight = _local(series, date, 0)
    marks = [series.start, *(time for gap in series.gaps() for time in gap), series.end]
    marks = [min(max(time, midnight), midnight + dt.timedelta(days=1)) for time in marks]
    begin, end = max(zip(marks[::2], marks[1::2], strict=True), key=lambda span: span[1] - span[0])
    return begin if begin < end else midnight


def _local(series: TimeSeries, date: dt.date, hour: int) -> dt.datetime:
    return dt.datetime.combine(date, dt.time(hour), ZoneInfo(series.zone))


def _with_hold(each_second: Floats, source: str, history: list[Floats], step_s: int) -> Signal:
    history_s = sum(map(len, history)) * step_s
    hold_s = hold_time_s(history, step_s) if history_s >= LEAST_HISTORY_S else None
    if hold_s is None:
        return Signal(each_second, source, PAPER_HOLD_S, "the paper's, for want of signal history")
    return Signal(
        each_second, source, hold_s, f"from {history_s / 3600:,.0f} other hours of the signal"
    )
