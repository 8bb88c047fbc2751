"""Learning an appliance's pace: the share of the power that it is told which it really draws."""

import math
from dataclasses import dataclass

LEAST_PACE = 0.1
FULL_PACE = 0.97
"""Above this a pace counts as 1, since meters and the supply voltage differ by as much."""
STEPS_TO_LEARN = 10
"""Readings must have moved by this many of their steps before they say anything of the pace."""
MEMORY_WINDOWS = 4


@dataclass(slots=True)
class Gauge:
    """Holds energy readings against what the appliance was told between them."""

    reading_ws: float | None = None
    pending_ws: float = 0.0
    """What it has been told to draw since the reading last moved."""
    steady: bool = True
    """Whether it was told to draw all that time. Starts and stops are slow, and show no pace."""
    stalled: bool = False
    """Whether it draws nothing although told to. That is no pace: it may start at any time."""
    recent_told_ws: float = 0.0
    recent_drawn_ws: float = 0.0
    told_ws: float = 0.0
    drawn_ws: float = 0.0

    def tell(self, power_w: float, seconds: float) -> None:
        if power_w > 0:
            self.pending_ws += power_w * seconds
        elif seconds:
            self.steady = False

    def read(self, reading_ws: float, window_ws: float) -> None:
        """Take a reading. `window_ws` is the least energy over which a pace can be judged."""
        drawn_ws = reading_ws - (self.reading_ws or 0.0)
        self.reading_ws = reading_ws
        if not drawn_ws:
            self.stalled |= self.pending_ws >= window_ws
            return
        if self.pending_ws and self.steady and not self.stalled:
            fading = math.exp(-self.pending_ws / (MEMORY_WINDOWS * window_ws))
            self.recent_told_ws = fading * self.recent_told_ws + self.pending_ws
            self.recent_drawn_ws = fading * self.recent_drawn_ws + drawn_ws
            self.told_ws += self.pending_ws
            self.drawn_ws += drawn_ws
        self.pending_ws, self.steady, self.stalled = 0.0, True, False

    def present_pace(self, window_ws: float) -> float | None:
        enough = self.told_ws >= window_ws
        return _pace(self.recent_drawn_ws / self.recent_told_ws) if enough else None

    def mean_pace(self, window_ws: float) -> float | None:
        """Over the whole request, which suits the next one better: a car tapers at the end."""
        return _pace(self.drawn_ws / self.told_ws) if self.told_ws >= window_ws else None


def _pace(ratio: float) -> float:
    return 1.0 if ratio > FULL_PACE else max(ratio, LEAST_PACE)
