"""A transformer's limit and base load, as an operator writes them. docs/guard.md lists the keys."""

import datetime as dt
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from hushgrid.model.arrays import Floats, Ints
from hushgrid.model.guard.transformer import BaseLoadError, Transformer

MAX_KW = 1_000_000
MAX_REDUCTIONS = 1000
MAX_DAY_VALUES = 1440

_CHECK_STEP_S = 300
_CHECK_STEPS = 8 * 86_400 // _CHECK_STEP_S
"""Over a week, so that every hour of every type of day is in it."""


@dataclass(frozen=True)
class Reduction:
    start: dt.datetime
    end: dt.datetime
    limit_kw: float

    def __post_init__(self) -> None:
        _require_kw("limit_kw", self.limit_kw, least=0)
        if self.start.tzinfo is None or self.end.tzinfo is None:
            raise ValueError("start and end need an offset, as in 2030-01-31T17:00:00+01:00")
        if self.end <= self.start:
            raise ValueError("end must come after start")


@dataclass(frozen=True)
class Limits:
    """A list of base loads divides the local day evenly. None leaves a key to the configuration."""

    limit_kw: float | None = None
    base_kw: float | list[float] | None = None
    weekend_base_kw: float | list[float] | None = None
    timezone: str | None = None
    reductions: list[Reduction] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.limit_kw is not None:
            _require_kw("limit_kw", self.limit_kw, least=0)
        for key in ("base_kw", "weekend_base_kw"):
            day_kw = _day_kw(getattr(self, key))
            if not 1 <= len(day_kw) <= MAX_DAY_VALUES:
                raise ValueError(f"{key} must list 1 to {MAX_DAY_VALUES} values")
            for each in day_kw:
                _require_kw(key, each, least=-MAX_KW)
        if len(self.reductions) > MAX_REDUCTIONS:
            raise ValueError(f"reductions may list at most {MAX_REDUCTIONS}")
        try:
            _ = self._zone
        except (LookupError, ValueError, OSError):
            raise ValueError("timezone must be an IANA zone, such as Europe/Oslo") from None

    @property
    def _zone(self) -> dt.tzinfo:
        return dt.UTC if self.timezone is None else ZoneInfo(self.timezone)

    def over(self, below: "Limits") -> "Limits":
        """Return these limits, with what they leave out taken from `below`."""
        values = {each.name: getattr(self, each.name) for each in fields(Limits)}
        given = {key: value for key, value in values.items() if value is not None}
        return replace(below, **given | {"reductions": below.reductions + self.reductions})

    def check(self, now_s: float) -> None:
        """Raises ValueError unless every limit still to come is one that base load can keep."""
        spans = [(now_s, _CHECK_STEPS)]
        for cut in self.reductions:
            first_s = max(cut.start.timestamp(), now_s)
            steps = int((cut.end.timestamp() - first_s) // _CHECK_STEP_S) + 1
            spans.append((first_s, min(steps, _CHECK_STEPS)))
        for first_s, steps in spans:
            if steps > 0:
                self.transformer(int(first_s // _CHECK_STEP_S), steps, _CHECK_STEP_S)

    def transformer(self, first_slot: int, slots: int, slot_s: int) -> Transformer:
        """A reduction holds for every slot that it touches. Raises ValueError."""
        if self.limit_kw is None:
            raise ValueError("limit_kw is missing")
        starts_s = (first_slot + np.arange(slots)) * slot_s
        limit_kw = np.full(slots, self.limit_kw)
        for cut in self.reductions:
            touched = (starts_s + slot_s > cut.start.timestamp()) & (starts_s < cut.end.timestamp())
            limit_kw[touched] = np.minimum(limit_kw[touched], cut.limit_kw)
        try:
            return Transformer(first_slot, limit_kw, self._base_kw(starts_s + slot_s // 2))
        except BaseLoadError as error:
            time = dt.datetime.fromtimestamp(error.slot * slot_s, self._zone)
            raise ValueError(f"on {time:%Y-%m-%d at %H:%M %Z}, {error}") from None

    def _base_kw(self, times_s: Ints) -> Floats:
        weekday_kw = _day_kw(self.base_kw)
        weekend_kw = weekday_kw if self.weekend_base_kw is None else _day_kw(self.weekend_base_kw)
        found = []
        for time in (dt.datetime.fromtimestamp(each, self._zone) for each in times_s.tolist()):
            day_kw = weekend_kw if time.weekday() >= 5 else weekday_kw
            found.append(day_kw[(time.hour * 60 + time.minute) * len(day_kw) // 1440])
        return np.array(found)


@dataclass(frozen=True)
class GuardConfig(Limits):
    """The table `[guard]` of a collector's configuration."""

    file: Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limit_kw is None and self.file is None:
            raise ValueError("limit_kw or file is needed")


def _day_kw(given: float | list[float] | None) -> list[float]:
    return given if isinstance(given, list) else [given or 0.0]


def _require_kw(key: str, value: float, least: int) -> None:
    if not least <= value <= MAX_KW:
        raise ValueError(f"{key} must be from {least} to {MAX_KW} kW")
