"""The local days of a run."""

import datetime as dt
from typing import NamedTuple
from zoneinfo import ZoneInfo

from hushgrid.testbed.prices import DayPrices, local_day

TAIL_S = 12 * 3600
"""Appliances arrive during a day, and have this much longer to finish."""


class Day(NamedTuple):
    midnight_s: int
    length_s: int
    weekend: bool

    @property
    def end_s(self) -> int:
        return self.midnight_s + self.length_s

    def slots(self, slot_s: int) -> range:
        """The slots in which the day's requests can run, its tail included."""
        first = self.midnight_s // slot_s
        return range(first, first + (self.length_s + TAIL_S) // slot_s)


def local_days(first: DayPrices, count: int) -> list[Day]:
    """Return `count` days in a row. Raises InputError."""
    start = dt.datetime.fromtimestamp(first.midnight_s, ZoneInfo(first.zone)).date()
    dates = (start + dt.timedelta(days=ahead) for ahead in range(count))
    return [Day(*local_day(date, first.zone), date.weekday() >= 5) for date in dates]
