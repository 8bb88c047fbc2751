"""Charging sessions: when each car came and left, and the energy it took."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hushgrid.readers import units, zones
from hushgrid.readers.grid import note_unknown_zone
from hushgrid.readers.layout import FilePath, open_table
from hushgrid.readers.numbers import parse_numbers, skip_unreadable
from hushgrid.readers.options import NO_OPTIONS, ReadOptions
from hushgrid.readers.quantities import no_unit
from hushgrid.readers.report import Report
from hushgrid.readers.stamps import END_WORDS, START_WORDS, parse_stamps, shape
from hushgrid.readers.table import Column, Floats, Mask, Table, best_named
from hushgrid.readers.timeline import Timeline, chosen_columns, joined

ARRIVAL_WORDS = r"arriv\w*|plug(?:ged)? ?in|connect\w*|ankunft"
DEPARTURE_WORDS = r"depart\w*|plug(?:ged)? ?out|unplug\w*|disconnect\w*|abfahrt"
_NOT_THE_STAY = r"done\w*|request\w*|modif\w*|updat\w*|creat\w*|duration|total"
_STATED_WORDS = r"request\w*|stated|planned|expected|estimated|desired"
_OWNER_WORDS = r"^(user|driver|owner|customer)( id)?$"
_DURATION_UNITS_S = {"h|hrs?|hours?": 3600, "mins?|minutes?": 60, "s|secs?|seconds?": 1}

# No car takes more in one session, so a larger number is an error or is in Wh.
_MOST_KWH = 1000
_LONGEST_USUAL_DAYS = 14


@dataclass(frozen=True, eq=False)
class Sessions:
    """Charging sessions in order of arrival.

    Attributes:
        frame: `arrival` and a later `departure` in UTC, `energy_kwh` above zero, and `power_kw`:
            the file's, else `ReadOptions.charger_kw`, else NaN. Where the file has them, also
            `stated_departure`, which the driver gave on plugging in, and `owner`, as text.
        zone: The IANA zone of local time.
        report: How the file was understood.
        zone_known: False if nothing gave a zone. Times are then the file's own wall clock,
            labelled UTC.
    """

    frame: pd.DataFrame
    zone: str
    report: Report
    zone_known: bool = True


def read_sessions(path: FilePath, options: ReadOptions = NO_OPTIONS) -> Sessions:
    """Read charging sessions.

    Raises:
        InputError: The file is unusable or ambiguous.
    """
    return sessions_from(open_table(path, options))


def sessions_from(table: Table) -> Sessions:
    """The sessions in a table."""
    report = table.report
    report.kind = "sessions"
    arrival, departure = _stay(table)
    arrival_s, departure_s = _in_utc(arrival, departure)
    usable = table.skip(
        "no readable arrival", np.isnan(arrival_s), np.ones(len(arrival_s), bool), *arrival.columns
    )
    usable = table.skip("no readable departure", np.isnan(departure_s), usable, *departure.columns)
    usable = table.skip("a departure not after the arrival", departure_s <= arrival_s, usable)
    energy_kwh, usable = _energy_kwh(table, arrival.columns + departure.columns, usable)
    usable = table.skip("the content of an earlier row", _repeats(table), usable)
    if not usable.any():
        raise report.too_few_rows("no session is usable")
    stays_d = (departure_s - arrival_s) / zones.DAY_S
    if (long := usable & (stays_d > _LONGEST_USUAL_DAYS)).any():
        report.note(
            f"{long.sum():,} stays last over {_LONGEST_USUAL_DAYS} days, typically "
            f"{np.median(stays_d[long]):.0f} (line {', '.join(map(str, table.lines[long][:5]))}). "
            "They are kept; stays of about a month suggest that day and month are swapped."
        )
    if arrival.zone is None:
        note_unknown_zone(table)
    frame = pd.DataFrame(
        {
            "arrival": _as_utc(arrival_s),
            "departure": _as_utc(departure_s),
            "energy_kwh": energy_kwh,
            "power_kw": _power_kw(table),
            **_of_drivers(table, arrival, departure),
        }
    )[usable].sort_values(["arrival", "departure", "energy_kwh"], ignore_index=True)
    report.rows = len(frame)
    return Sessions(frame, arrival.zone or "UTC", report, zone_known=arrival.zone is not None)


def _event_columns(table: Table, *patterns: str, never: str) -> list[Column]:
    """The column of an event's time, or those of its date and its time of day."""
    shapes = {column: shape(column) for column in table.columns}

    def named(wanted: str, *names: str) -> list[Column]:
        found = [column for column in shapes if shapes[column] == wanted]
        found = best_named(found, *names, never=f"{never}|{_NOT_THE_STAY}")
        found = best_named(found, ".*", never=_STATED_WORDS) or found
        return (best_named(found, "utc|gmt") or found)[:1]

    if full := named("datetime", *patterns):
        return full
    date, clock = named("date", *patterns, ".*"), named("clock", *patterns)
    if date and clock:
        return date + clock
    # A date without a time of day will do only if the cells spell out their midnights.
    return [column for column in named("date", *patterns) if ":" in column.sample[0]]


def _stay_columns(table: Table) -> tuple[list[Column], list[Column]]:
    options = table.options
    arrival = _event_columns(table, ARRIVAL_WORDS, START_WORDS, never=DEPARTURE_WORDS)
    departure = _event_columns(table, DEPARTURE_WORDS, END_WORDS, never=ARRIVAL_WORDS)
    timed = [column for column in table.columns if shape(column) == "datetime"]
    if not arrival and not departure and len(timed) == 2:
        first, second = parse_stamps(table, timed, daily=False)
        lead_s = second.midnight_s + second.clock_s - first.midnight_s - first.clock_s
        in_order = (lead_s > 0).sum() >= (lead_s < 0).sum()
        arrival, departure = ([column] for column in (timed if in_order else timed[::-1]))
    if options.time_column:
        arrival = chosen_columns(table, options.time_column, "--time-column")
    if options.end_column:
        departure = chosen_columns(table, options.end_column, "--end-column")
    return arrival or [table.choose([], "the arrival times", "--time-column")], departure


def _stay(table: Table) -> tuple[Timeline, Timeline]:
    coming, leaving = _stay_columns(table)
    stamps = parse_stamps(table, coming + leaving, daily=False)
    arrival = joined(table, coming, stamps[: len(coming)])
    table.report.columns["arrival"] = " + ".join(column.label for column in coming)
    if not leaving:
        return arrival, _after_duration(table, arrival)
    departure = joined(table, leaving, stamps[len(coming) :])
    table.report.columns["departure"] = " + ".join(column.label for column in leaving)
    if coming[0] is leaving[0]:
        departure.seconds[departure.seconds < arrival.seconds] += zones.DAY_S
    return arrival, departure


def _after_duration(table: Table, arrival: Timeline) -> Timeline:
    """Departures from the length of each stay, for files that give no time of leaving."""
    filled = [column for column in table.columns if column.sample]
    stay = r"(total|plug\w*|connect\w*|park\w*|session) (duration|time)|dwell|stay"
    found = best_named([c for c in filled if c not in arrival.columns], stay, "duration")
    found = [column for column in found if column.holds or ":" in column.sample[0]]
    column = table.choose(found, "the departure times", "--end-column")
    table.report.columns["duration"] = column.label
    if ":" in column.sample[0]:
        cells = [cell if cell.count(":") == 2 else f"{cell}:00" for cell in column.cells]
        length_s = np.asarray(pd.to_timedelta(cells, errors="coerce").total_seconds())
    else:
        unit_s = next((s for names, s in _DURATION_UNITS_S.items() if column.says(names)), None)
        if unit_s is None:
            raise table.report.error(f"add (h), (min) or (s) to the name of {column.label}")
        length_s = parse_numbers(table, column) * unit_s
    length_s = np.where(np.abs(length_s) < 366 * zones.DAY_S, length_s.round(), np.nan)
    return Timeline(_readings(arrival).first + length_s, True, arrival.zone, False, [column])


def _readings(timeline: Timeline) -> zones.Readings:
    return zones.readings(timeline.seconds, "UTC" if timeline.is_utc else timeline.zone or "UTC")


def _in_utc(arrival: Timeline, departure: Timeline) -> tuple[Floats, Floats]:
    """In a repeated hour, the first pass is meant unless the car would leave before it came."""
    arrival_s = _readings(arrival).first
    departure.zone = departure.zone or arrival.zone
    leaves = _readings(departure)
    return arrival_s, np.where(leaves.first > arrival_s, leaves.first, leaves.second)


def _energy_kwh(table: Table, taken: list[Column], usable: Mask) -> tuple[Floats, Mask]:
    if table.options.value_column:
        column = table.named(table.options.value_column, "--value-column")
    else:
        numeric = table.numeric(without=taken)
        never = r"request\w*|price|cost|fee|per|capacity|min|start|stop|end"
        patterns = (
            r"k?wh ?delivered|delivered",
            r"energ\w*.* k?wh",
            r"\w*kwh\w*|wh",
            r"\w*energ\w*",
        )
        found = best_named(numeric, *patterns, r"consum\w*|usage", never=never)
        found = found if table.has_header else numeric
        column = table.choose(found, "the energy charged", "--value-column")
    table.report.columns["energy"] = column.label
    energy = parse_numbers(table, column)
    usable = skip_unreadable(table, column, energy, usable)
    unit = units.stated_unit(table, column, units.electric_unit, "kWh or Wh")
    if unit is None:
        if usable.any() and np.median(energy[usable]) > 100:
            raise no_unit(table, column, "kWh or Wh")
        unit = units.Electric(is_energy=True, to_kilo=1)
        table.report.note("No unit is stated; energies of this size are taken as kWh.")
    if not unit.is_energy:
        raise table.report.error(f"{column.label} is a power; name the energy with --value-column")
    factors = units.row_factors(table, unit, column)
    energy *= factors
    usable = table.skip("another unit", np.isnan(factors), usable)
    usable = table.skip("no energy charged", energy <= 0, usable)
    return energy, table.skip(f"more than {_MOST_KWH:,} kWh", energy > _MOST_KWH, usable)


def _power_kw(table: Table) -> Floats:
    default_kw = table.options.charger_kw or np.nan
    powers = best_named(
        table.numeric(), "(charger|max\\w*|rated) .*k?w", "k?w", never="avg|average"
    )
    unit = units.electric_unit(powers[0].name) if powers else None
    if unit is None or unit.is_energy:
        return np.full(len(table.lines), default_kw)
    table.report.columns["power"] = powers[0].label
    power_kw = parse_numbers(table, powers[0]) * unit.to_kilo
    return np.where(power_kw > 0, power_kw, default_kw)


def _of_drivers(table: Table, arrival: Timeline, departure: Timeline) -> dict[str, object]:
    """Who charged, and when they said that they would leave, where the file tells."""
    found: dict[str, object] = {}
    if owners := best_named(table.columns, _OWNER_WORDS):
        table.report.columns["owner"] = owners[0].label
        found["owner"] = owners[0].cells
    leaving = best_named(table.columns, f"{DEPARTURE_WORDS}|{END_WORDS}")
    stated = [c for c in best_named(leaving, _STATED_WORDS) if c not in departure.columns]
    if stated := [column for column in stated if shape(column) == "datetime"][:1]:
        table.report.columns["stated departure"] = stated[0].label
        *_, stamps = parse_stamps(table, arrival.columns + stated, daily=False)
        _, stated_s = _in_utc(arrival, joined(table, stated, [stamps]))
        found["stated_departure"] = _as_utc(stated_s)
    return found


def _as_utc(seconds: Floats) -> pd.DatetimeIndex:
    return zones.as_index(seconds).as_unit("us").tz_localize("UTC")


def _repeats(table: Table) -> Mask:
    """Rows written twice. Without an id, equal rows may well be two cars."""
    if not best_named(table.columns, r"\w*id"):
        return np.zeros(len(table.lines), bool)
    rows = pd.Series(list(zip(*(column.raw for column in table.columns), strict=True)))
    return rows.duplicated().to_numpy()
