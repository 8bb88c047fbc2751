"""What was read from a file, in figures for programs and in lines for people."""

import datetime as dt
from dataclasses import asdict
from typing import Any

from hushgrid.readers.series import TimeSeries
from hushgrid.readers.sessions import Sessions

_GAPS_LISTED = 5


def summarise(data: Sessions | TimeSeries) -> dict[str, Any]:
    """The figures that `hushgrid inspect --json` prints."""
    report = data.report
    return {
        "file": report.path,
        "kind": report.kind,
        "format": report.format,
        "columns": report.columns,
        "zone": data.zone,
        "zone_known": data.zone_known,
        "rows": report.rows,
        "skipped": report.skipped,
        "skipped_by_reason": {reason: asdict(rows) for reason, rows in report.reasons.items()},
        **(_of_sessions(data) if isinstance(data, Sessions) else _of_series(data)),
        "notes": report.notes,
    }


def _written(time: dt.datetime, data: Sessions | TimeSeries) -> str:
    return (time if data.zone_known else time.replace(tzinfo=None)).isoformat()


def _of_sessions(sessions: Sessions) -> dict[str, Any]:
    frame = sessions.frame
    return {
        "start": _written(frame["arrival"].min().tz_convert(sessions.zone), sessions),
        "end": _written(frame["departure"].max().tz_convert(sessions.zone), sessions),
        "unit": "kWh",
        "total_kwh": round(float(frame["energy_kwh"].sum()), 6),
    }


def _of_series(series: TimeSeries) -> dict[str, Any]:
    values, gaps = series.values, series.gaps()
    figures = {"mean": values.mean(), "min": values.min(), "max": values.max()}
    if series.report.kind == "meter":
        step_h = series.step_s / 3600
        figures["total_kwh"] = values.sum() * step_h
        figures["import_kwh"] = values.clip(lower=0).sum() * step_h
        figures["export_kwh"] = abs(values.clip(upper=0).sum()) * step_h
    return {
        "start": _written(series.start, series),
        "end": _written(series.end, series),
        "unit": series.unit,
        "step_s": series.step_s,
        "gaps": len(gaps),
        "missing_s": sum(round(end.timestamp() - start.timestamp()) for start, end in gaps),
        "first_gaps": [[_written(time, series) for time in gap] for gap in gaps[:_GAPS_LISTED]],
        **{name: round(float(figure), 6) for name, figure in figures.items()},
    }


def _duration(seconds: int) -> str:
    if seconds >= 3600:
        return f"{round(seconds / 3600, 1):,g} h"
    return f"{seconds / 60:.3g} min" if seconds >= 60 else f"{seconds} s"


def summary_lines(data: Sessions | TimeSeries) -> list[str]:
    """The lines that `hushgrid inspect` prints."""
    found = summarise(data)
    fields = {
        "Kind": [found["kind"]],
        "Format": [found["format"]],
        "Columns": [f"{meaning}: {label}" for meaning, label in found["columns"].items()],
        "Zone": [found["zone"] if found["zone_known"] else "not known"],
        "Covers": [f"{found['start']} to {found['end']}"],
        "Rows": [f"{found['rows']:,} used, {found['skipped']:,} skipped"],
        "Skipped": data.report.skip_summary(),
    }
    if isinstance(data, TimeSeries):
        fields["Step"] = [_duration(data.step_s)]
        missing = f"{found['gaps']:,}, {_duration(found['missing_s'])} in all"
        fields["Gaps"] = [
            missing if found["gaps"] else "none",
            *map(" to ".join, found["first_gaps"]),
        ]
        fields["Values"] = ["mean {mean:.6g}, from {min:.6g} to {max:.6g} {unit}".format(**found)]
    if "total_kwh" in found:
        fields["Energy"] = [f"{found['total_kwh']:,.1f} kWh"]
    if found.get("export_kwh"):
        fields["Energy"] += [
            "net of {import_kwh:,.1f} in and {export_kwh:,.1f} out".format(**found)
        ]
    fields["Notes"] = found["notes"]
    return [
        f"{'' if at else name:<9}{line}"
        for name, lines in fields.items()
        for at, line in enumerate(lines)
    ]
