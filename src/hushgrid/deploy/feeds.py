"""Time series from a file or folder that someone else keeps writing to."""

import datetime as dt
import logging
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from hushgrid.deploy import files
from hushgrid.deploy.monitor.logs import facts
from hushgrid.deploy.records import build
from hushgrid.errors import InputError

if TYPE_CHECKING:
    from hushgrid.readers import ReadOptions, TimeSeries

SETTLE_S = 2.0
"""A file is read only once it has stayed the same for this long."""
_UNFINISHED = (".tmp", ".part", ".crdownload", "~")

log = logging.getLogger("hushgrid.feed")


class Feed:
    """Where files overlap, the one changed last holds. A bad file is logged and passed over.

    Raises:
        InputError: `options` are not those of the readers.
    """

    def __init__(
        self,
        kind: Literal["prices", "weather"],
        path: Path | None,
        options: Mapping[str, Any],
        config_file: Path,
    ) -> None:
        self._kind, self._path = kind, path
        self._options: ReadOptions | None = None
        if options:
            from hushgrid import readers

            self._options = build(readers.ReadOptions, dict(options), config_file)
        self._seen: dict[Path, tuple[files.Stamp, float]] = {}
        self._tried: dict[Path, files.Stamp] = {}
        self._series: dict[Path, TimeSeries] = {}
        self.refused = 0
        """Files that could not be used, since the start."""

    @property
    def has_files(self) -> bool:
        return bool(self._seen)

    def refresh(self) -> bool:
        """Read what is new, which may take seconds. Returns whether anything usable was."""
        now = time.monotonic()
        stamps = {path: files.stamp(path) for path in self._candidates()}
        self._seen = {
            path: self._seen[path] if self._seen.get(path, (None,))[0] == stamp else (stamp, now)
            for path, stamp in stamps.items()
            if stamp
        }
        self._tried = {path: stamp for path, stamp in self._tried.items() if path in self._seen}
        self._series = {
            path: series
            for path, series in self._series.items()
            if path in self._seen and not _is_over(series)
        }
        settled = [
            path
            for path, (stamp, since) in self._seen.items()
            if self._tried.get(path) != stamp and now - since >= SETTLE_S
        ]
        settled.sort(key=lambda path: stamps[path] or ())
        return sum(self._take(path, stamps[path]) for path in settled) > 0

    def values(self, slots: range, slot_s: int) -> dict[int, float]:
        """Return the mean in each of `slots` that a file covers."""
        found: dict[int, float] = {}
        for series in reversed(self._series.values()):
            first_s, end_s = series.start.timestamp(), series.end.timestamp()
            for slot in slots:
                if slot not in found and (series.typical_year or first_s <= slot * slot_s < end_s):
                    start = dt.datetime.fromtimestamp(slot * slot_s, dt.UTC)
                    try:
                        found[slot] = float(series.window(start, slot_s, 1)[0])
                    except InputError:
                        continue
        return found

    def _candidates(self) -> list[Path]:
        if self._path is None:
            return []
        try:
            paths = list(self._path.iterdir()) if self._path.is_dir() else [self._path]
            return [
                path
                for path in paths
                if path.is_file()
                and path.name[0] not in ".~"
                and not path.name.endswith(_UNFINISHED)
            ]
        except OSError:
            return []

    def _take(self, path: Path, stamp: files.Stamp) -> bool:
        self._tried[path] = stamp
        try:
            series = self._read(path)
        # No file, however odd, may stop the rounds.
        except Exception as error:
            self.refused += 1
            log.warning("%s file not used: %s", self._kind, error, extra=facts(file=path.name))
            return False
        if files.stamp(path) != stamp:
            return False
        span = facts(file=path.name, start=series.start, end=series.end, unit=series.unit)
        if _is_over(series):
            log.warning("%s file covers only the past", self._kind, extra=span)
            return False
        self._series.pop(path, None)
        self._series[path] = series
        log.info("%s file read", self._kind, extra=span)
        return True

    def _read(self, path: Path) -> "TimeSeries":
        # pandas comes with the readers, and is not needed until there is a file.
        from hushgrid import readers

        read = readers.read_prices if self._kind == "prices" else readers.read_weather
        table = "price_options" if self._kind == "prices" else "weather_options"
        options = self._options or readers.ReadOptions()
        series = read(path, options.given_as(f"{{}} under [market.{table}]"))
        if not series.zone_known:
            raise InputError(f"{path}: its times have no zone; set market.{table}.timezone")
        return series


def _is_over(series: "TimeSeries") -> bool:
    return not series.typical_year and series.end.timestamp() <= time.time()
