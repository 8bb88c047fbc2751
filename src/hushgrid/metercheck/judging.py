"""Verifies a meter file against a dispatch file, one local day at a time."""

import datetime as dt
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hushgrid.metercheck.days import Calendar, LocalDay, Register
from hushgrid.readers import ReadOptions, TimeSeries, read_meter
from hushgrid.readers.dispatch import Dispatch, read_dispatch
from hushgrid.verification import (
    Finding,
    Tolerances,
    Verdict,
    check_household,
    check_submeter,
    inflexible_load,
)
from hushgrid.verification.household import MAX_HISTORY_DAYS, Method
from hushgrid.verification.profiles import Floats

SUBMETER = "submeter"
MAX_DISPATCH_DAYS = 3660
# The page shows as usual the median of this many recent days.
USUAL_DAYS = 28
# A car that fills early shows only half of its dispatch's switching, and some days show none.
LEAST_FIT_SHARE = 0.25


@dataclass(frozen=True)
class Settings:
    """How to judge. `method` is a `hushgrid.verification.Method`, or `SUBMETER`."""

    method: str
    false_alarm: float
    tolerances: Tolerances


@dataclass(frozen=True)
class JudgedDay:
    """A finding and the profiles behind it, on a 24-hour clock. `usual_kw` is inflexible load."""

    date: dt.date
    finding: Finding
    metered_kw: Floats
    dispatched_kw: Floats
    unmanaged_kw: Floats
    usual_kw: Floats


@dataclass(frozen=True)
class Verification:
    """Every dispatched day of one home, with what was assumed in reading its files."""

    settings: Settings
    zone: str
    step_s: int
    days: list[JudgedDay]
    notes: list[str]

    def count(self, verdict: Verdict) -> int:
        """The number of days with that verdict."""
        return sum(day.finding.verdict is verdict for day in self.days)


def verify_files(
    meter_path: Path,
    dispatch_path: Path,
    options: ReadOptions,
    settings: Settings,
    dispatch_options: ReadOptions | None = None,
) -> Verification:
    """Judge every local date that the dispatch file touches.

    `options` describe the meter file. Its zone serves a dispatch file that has none.

    Raises:
        InputError: A file is unusable, or the two cannot be laid side by side.
    """
    meter = read_meter(meter_path, options)
    beside = dispatch_options or ReadOptions(day_first=options.day_first)
    zone = beside.timezone or options.timezone or (meter.zone if meter.zone_known else None)
    dispatch = read_dispatch(dispatch_path, replace(beside, timezone=zone))
    plan = dispatch.dispatched
    notes = [
        f"{Path(report.path).name}: {line}"
        for report in (meter.report, plan.report)
        for line in [*report.notes, *(f"Rows skipped: {rows}." for rows in report.skip_summary())]
    ]
    if plan.zone_known and not meter.zone_known:
        if plan.zone != "UTC":
            raise meter.report.error(
                "its times have no zone, but those of the dispatch do; set --timezone"
            )
        notes.append(
            "The dispatch is in UTC and the meter file is taken to be. If it is in local time, "
            "the verdicts are wrong: set --timezone."
        )
    if plan.start >= meter.end or plan.end <= meter.start:
        raise plan.report.error(
            f"it covers {plan.start:%Y-%m-%d} to {plan.end:%Y-%m-%d}, but the meter's readings "
            f"cover {meter.start:%Y-%m-%d} to {meter.end:%Y-%m-%d}"
        )
    zone = options.timezone or (plan.zone if meter.zone == "UTC" else meter.zone)
    calendar = Calendar.common_to(zone, meter, plan, dispatch.unmanaged)
    days = _judge_days(calendar, meter, dispatch, settings)
    accused = any(day.finding.verdict is Verdict.VIOLATED for day in days)
    if accused and (lag_s := _lag_s(calendar, meter, plan)):
        way = f"{abs(lag_s) / 60:g} min {'after' if lag_s > 0 else 'before'}"
        notes.append(
            f"The meter fits the dispatch one step away, {way} it, as when only one file's times "
            "end their intervals. A day that this explains is violated only if --time-is-end or "
            "--time-is-start says what the meter's times mark."
        )
        if options.time_is_end is None:
            moved = replace(meter, values=meter.values.shift(-lag_s, freq="s"))
            days = _excused(days, _judge_days(calendar, moved, dispatch, settings), way)
    return Verification(settings, zone, calendar.step_s, days, notes)


def _lag_s(calendar: Calendar, meter: TimeSeries, plan: TimeSeries) -> int:
    """One step of either file, if that is when the meter shows the dispatch's switching; or 0."""
    metered, dispatched = Register(meter), Register(plan)
    lags_s = [0, *(sign * one.step_s for one in (meter, plan) for sign in (1, -1))]
    fits, perfect = np.zeros(len(lags_s)), 0.0
    for date in calendar.dates(plan):
        edges_s = calendar.day(date).edges_s
        edges_s = np.append(edges_s[0] - calendar.step_s, edges_s)
        switches_kw = np.diff(dispatched.mean_kw(edges_s))
        seen_kw = np.diff([metered.mean_kw(edges_s + lag_s) for lag_s in lags_s])
        fits += np.nansum(seen_kw * switches_kw, axis=1)
        perfect += np.nansum(switches_kw[~np.isnan(seen_kw[0])] ** 2)
    return lags_s[int(fits.argmax())] if fits.max() > LEAST_FIT_SHARE * perfect else 0


def _excused(days: list[JudgedDay], moved: list[JudgedDay], way: str) -> list[JudgedDay]:
    """Withdraw the accusations that do not stand once the meter's times are moved."""
    reason = f"the meter runs {way} the dispatch: set --time-is-end or --time-is-start"
    return [
        replace(day, finding=replace(day.finding, verdict=Verdict.UNDECIDABLE, reason=reason))
        if day.finding.verdict is Verdict.VIOLATED and other.finding.verdict is not Verdict.VIOLATED
        else day
        for day, other in zip(days, moved, strict=True)
    ]


def _judge_days(
    calendar: Calendar, meter: TimeSeries, dispatch: Dispatch, settings: Settings
) -> list[JudgedDay]:
    dispatch_dates = calendar.dates(dispatch.dispatched)
    if len(dispatch_dates) > MAX_DISPATCH_DAYS:
        raise dispatch.dispatched.report.error(f"over the limit of {MAX_DISPATCH_DAYS:,} days")
    meter_dates = [date for date in calendar.dates(meter) if date < dispatch_dates[-1]]
    judged_dates = set(dispatch_dates)
    home = _Home(settings, *map(Register, (meter, dispatch.dispatched, dispatch.unmanaged)))
    days = []
    for date in sorted(judged_dates.union(meter_dates)):
        if date in judged_dates:
            days.append(home.judge(calendar.day(date)))
        else:
            home.observe(calendar.day(date))
    return days


class _Home:
    """Takes a home's days in order, and keeps its history current."""

    def __init__(
        self, settings: Settings, meter: Register, dispatched: Register, unmanaged: Register
    ) -> None:
        self._settings = settings
        self._registers = meter, dispatched, unmanaged
        self._history: dict[int, Floats] = {}

    def observe(self, day: LocalDay) -> None:
        """Learn from a day without a dispatch."""
        self._remember(day, day.on_clock(self._registers[0].mean_kw(day.edges_s)))

    def judge(self, day: LocalDay) -> JudgedDay:
        """Judge a dispatched day, then learn from it unless the ratio test finds it violated."""
        settings = self._settings
        profiles = [register.mean_kw(day.edges_s) for register in self._registers]
        metered_kw, dispatched_kw, unmanaged_kw = map(day.on_clock, profiles)
        running_s = self._running_s(day)
        judged = JudgedDay(
            day.date,
            Finding(Verdict.UNDECIDABLE, "the meter has no readings for this day"),
            *(metered_kw, dispatched_kw, unmanaged_kw),
            usual_kw=np.zeros_like(metered_kw),
        )
        if np.isnan(metered_kw).all():
            return judged
        if settings.method == SUBMETER:
            finding = check_submeter(
                profiles[0], profiles[1], day.step_s, settings.tolerances, running_s=running_s
            )
            return replace(judged, finding=finding)

        history_kw = np.reshape(list(self._history.values()), (-1, len(metered_kw)))
        findings = {
            method: check_household(
                *(history_kw, list(self._history), day.date.toordinal()),
                *(metered_kw, dispatched_kw, unmanaged_kw),
                *(day.step_s, method, settings.false_alarm),
                tolerances=settings.tolerances,
                running_s=running_s,
            )
            for method in {settings.method, Method.RATIO}
        }
        finding = findings[settings.method]
        # If the Gaussian test chose its own history, it would drop the home's unusual days and
        # so accuse about twice its nominal share.
        if findings[Method.RATIO].verdict is not Verdict.VIOLATED:
            self._remember(
                day, inflexible_load(history_kw, metered_kw, np.nan_to_num(dispatched_kw))
            )
        return replace(judged, finding=finding, usual_kw=_median(history_kw[-USUAL_DAYS:]))

    def _remember(self, day: LocalDay, inflexible_kw: Floats) -> None:
        self._history[day.date.toordinal()] = inflexible_kw
        # Twice what a check uses, because it passes over days with too many gaps.
        if len(self._history) > 2 * MAX_HISTORY_DAYS:
            del self._history[next(iter(self._history))]

    def _running_s(self, day: LocalDay) -> float:
        """How long the dispatched load had been on, without a break, when the day began."""
        day_before_s = day.edges_s - (day.edges_s[-1] - day.edges_s[0])
        on = self._registers[1].mean_kw(day_before_s) > self._settings.tolerances.standby_kw
        return float(np.cumprod(on[::-1]).sum() * day.step_s)


def _median(days_kw: Floats) -> Floats:
    """Each time of day's median, or NaN where it has no readings."""
    known = ~np.isnan(days_kw).all(axis=0)
    median_kw = np.full(days_kw.shape[1], np.nan)
    if known.any():
        median_kw[known] = np.nanmedian(days_kw[:, known], axis=0)
    return median_kw
