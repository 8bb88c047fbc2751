"""Mean power from a register that counts up, read at regular times or whenever it changes."""

import numpy as np

from hushgrid.readers import limits, zones
from hushgrid.readers.grid import Grid, note_unknown_zone, spread
from hushgrid.readers.table import Floats, Mask, Table
from hushgrid.readers.timeline import Timeline
from hushgrid.readers.zones import DAY_S, HOUR_S

_STEPS_S = (60, 300, 900, HOUR_S)
# A log that is silent for long and then gains this many usual rises at once was switched off.
_RISES_OF_AN_OUTAGE = 20


def rates(table: Table, register: Grid) -> Grid:
    """Mean power between readings. Up to an hour of missing readings is bridged evenly."""
    seconds, gains = _gains(table, register.seconds, register.values)
    spans_s = np.diff(seconds)
    lost = _lost(table, gains, spans_s > HOUR_S + register.step_s)
    steps = np.where(lost, 0, spans_s // register.step_s).astype(int)
    return spread(table, Grid(seconds[:-1], gains * HOUR_S / spans_s, register.step_s), steps)


def _gains(table: Table, seconds: Floats, readings: Floats) -> tuple[Floats, Floats]:
    """The times of the sound readings, and the gains between them."""
    # A reading below both neighbours is a dropout, whose recovery would look like a huge load.
    dropout = np.zeros(len(readings), bool)
    dropout[1:-1] = (readings[1:-1] < readings[:-2]) & (readings[2:] >= readings[:-2])
    highest = np.maximum.accumulate(readings)
    dropout |= (readings == 0) & (highest > 0) & (readings[-1] >= highest)
    gains = np.diff(readings[~dropout])
    if falls := int((gains < 0).sum() + dropout.sum()):
        table.report.note(f"Readings at which a register falls are not used: {falls:,}.")
    return seconds[~dropout], gains


def _lost(table: Table, gains: Floats, gap: Mask) -> Mask:
    if unplaced_kwh := gains[gap & (gains > 0)].sum():
        table.report.note(f"{unplaced_kwh:,.1f} kWh were registered during gaps and are left out.")
    return gap | (gains < 0)


def irregular_step_s(table: Table, timeline: Timeline) -> int | None:
    """A step to which readings at irregular times can be brought; None if they are regular."""
    gaps_s = np.diff(np.unique(timeline.seconds[~np.isnan(timeline.seconds)]))
    if not len(gaps_s):
        return None
    usual_s = np.median(gaps_s)
    if table.publisher.on_change:
        regular = (gaps_s == usual_s).all() and usual_s >= _STEPS_S[0]
    else:
        regular = (np.abs(gaps_s / usual_s - 1) <= 0.1).mean() >= 0.75 or not (gaps_s % 300).any()
    if regular:
        return None
    return (
        DAY_S
        if usual_s > 2 * HOUR_S
        else max(s for s in _STEPS_S if s <= max(usual_s, _STEPS_S[0]))
    )


def resampled(
    table: Table, timeline: Timeline, numbers: Floats, rows: Mask, step_s: int, *, counts_up: bool
) -> Grid:
    """Mean power from a log of changes: of a register that `counts_up`, or else of a power.

    Raises:
        InputError: The log spans too many steps, or interleaves several registers.
    """
    table.report.note(f"The readings are irregular, and are brought to steps of {step_s} s.")
    times_s = _in_utc(table, timeline)
    # A power holds until its next row, even one without a value. A register bridges such rows.
    known = rows & ~np.isnan(times_s + numbers if counts_up else times_s)
    seconds, at = np.unique(times_s[known], return_index=True)
    # Each register stands still from its last change to the end of the log.
    seconds = np.append(seconds, np.nanmax(times_s))
    if not len(at) or (seconds[-1] - seconds[0]) / step_s > limits.MAX_ROWS:
        raise table.report.too_few_rows(f"a register needs 1 to {limits.MAX_ROWS:,} time steps")
    readings = numbers[known][np.append(at, at[-1])]
    if counts_up:
        if (np.diff(readings) < 0).mean() > 0.2:
            raise table.report.error(
                "the register falls too often to be one; pick one series with --where COLUMN=VALUE"
            )
        seconds, gains = _gains(table, seconds, readings)
        jumps = gains > _RISES_OF_AN_OUTAGE * np.median(gains[gains > 0] if gains.max() > 0 else 0)
        lost = _lost(table, gains, jumps & (np.diff(seconds) > HOUR_S + step_s))
    else:
        gains, lost = readings[:-1] * np.diff(seconds) / HOUR_S, np.isnan(readings[:-1])
    edges_s = np.arange(seconds[0] // step_s, -(-seconds[-1] // step_s) + 1) * step_s
    energy_kwh, covered_s = (
        np.diff(np.interp(edges_s, seconds, np.append(0, np.where(lost, 0, amounts).cumsum())))
        for amounts in (gains, np.diff(seconds))
    )
    return Grid(edges_s[:-1][covered_s > 0], energy_kwh[covered_s > 0] * HOUR_S / step_s, step_s)


def _in_utc(table: Table, timeline: Timeline) -> Floats:
    if timeline.zone is None:
        note_unknown_zone(table)
    if timeline.is_utc or timeline.zone is None:
        return timeline.seconds
    found = zones.readings(timeline.seconds, timeline.zone)
    # In the hour that clocks repeat, a log has gone back in time.
    order = 1 if np.nansum(np.sign(np.diff(timeline.seconds))) >= 0 else -1
    wall_s = timeline.seconds[::order]
    return np.where((wall_s < np.fmax.accumulate(wall_s))[::order], found.second, found.first)
