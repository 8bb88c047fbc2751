"""What owners say when they plug in, which need not be when they leave."""

from typing import TYPE_CHECKING, Literal

import numpy as np

from hushgrid.model.arrays import Floats

if TYPE_CHECKING:
    import pandas as pd

    from hushgrid.readers import Sessions

Deadlines = Literal["stated", "known", "guessed"]

LIKE_S = 2 * 3600
"""Sessions that began within this of the same time of day are like one another."""
REMEMBERED = 5


def stated_stays_s(sessions: "Sessions", clock_s: Floats, deadlines: Deadlines) -> Floats:
    """Return for how long each owner says the car will stay; NaN for the true time."""
    frame = sessions.frame
    if deadlines == "guessed":
        if "owner" not in frame:
            raise sessions.report.error("owners can guess only if a column names the user")
        stays_s = _seconds(frame["departure"] - frame["arrival"])
        arrivals_s = _seconds(frame["arrival"] - frame["arrival"].min())
        guesses_s = np.zeros(len(frame))
        for owner, rows in frame.groupby("owner").indices.items():
            if owner:
                guesses_s[rows] = _guesses_s(arrivals_s[rows], clock_s[rows], stays_s[rows])
        return guesses_s
    if deadlines == "stated" and "stated_departure" in frame:
        return _seconds(frame["stated_departure"] - frame["arrival"])
    return np.full(len(frame), np.nan)


def _seconds(spans: "pd.Series[pd.Timedelta]") -> Floats:
    return np.asarray(spans.dt.total_seconds(), np.float64)


def _guesses_s(arrivals_s: Floats, clock_s: Floats, stays_s: Floats) -> Floats:
    """One owner expects to leave at the median time of the last like sessions, or else at once."""
    guesses_s = np.zeros(len(stays_s))
    for row, arrival_s in enumerate(arrivals_s):
        later_s = (clock_s[:row] - clock_s[row] + 43_200) % 86_400 - 43_200
        like = (np.abs(later_s) <= LIKE_S) & (arrivals_s[:row] + stays_s[:row] <= arrival_s)
        if like.any():
            guesses_s[row] = max(np.median((later_s + stays_s[:row])[like][-REMEMBERED:]), 0)
    return guesses_s
