"""How far an obedient appliance may stray from its dispatch."""

import math
from dataclasses import astuple, dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from hushgrid.verification.profiles import HOUR_S, Floats, delay, hours


@dataclass(frozen=True)
class Tolerances:
    """The departures from a dispatch that are no fault of the home.

    Attributes:
        power_share: Error in power, the meter's included. A charger holds its current, so its
            power follows the supply voltage, which may be a tenth off nominal.
        standby_kw: What an idle appliance draws.
        timing_s: Clock error plus the time to react, either way.
        early_finish_share: How much of its running time a car may skip because it is full.
            The energy in a request is an estimate, and charging tapers over the last fifth.
        early_finish_s: The cap on that time: requests are rounded to slots of up to an hour.
        mismatch_share: Energy that may remain unexplained, as a share of the dispatched energy.
        mismatch_kwh: The least such allowance, for the rounding of a meter's register.

    Raises:
        ValueError: a value is negative or not finite, or a share is 1 or more.
    """

    power_share: float = 0.1
    standby_kw: float = 0.05
    timing_s: float = 300.0
    early_finish_share: float = 0.2
    early_finish_s: float = 3600.0
    mismatch_share: float = 0.05
    mismatch_kwh: float = 0.05

    def __post_init__(self) -> None:
        if not all(0 <= value < math.inf for value in astuple(self)):
            raise ValueError("tolerances must be finite and not negative")
        if max(self.power_share, self.early_finish_share, self.mismatch_share) >= 1:
            raise ValueError("a tolerated share must be below 1")


DEFAULT_TOLERANCES = Tolerances()


def power_band(
    dispatched_kw: Floats, step_s: float, tolerances: Tolerances
) -> tuple[Floats, Floats]:
    """Return the least and the most power at each step, given errors of timing and power."""
    lag = min(tolerances.timing_s / step_s, len(dispatched_kw))
    width = 2 * int(lag) + 1
    reachable = [
        delay(dispatched_kw, lag),
        delay(dispatched_kw, -lag),
        minimum_filter1d(dispatched_kw, width, mode="nearest"),
        maximum_filter1d(dispatched_kw, width, mode="nearest"),
    ]
    low_kw, high_kw = np.min(reachable, axis=0), np.max(reachable, axis=0)
    return (
        low_kw - tolerances.power_share * np.abs(low_kw) - tolerances.standby_kw,
        high_kw + tolerances.power_share * np.abs(high_kw) + tolerances.standby_kw,
    )


def early_finish(
    dispatched_kw: Floats, step_s: float, tolerances: Tolerances, running_s: float
) -> tuple[Floats, float]:
    """Return the power that a full car may leave undrawn at each step, and the kWh in all.

    Any fall in the dispatch may come early, because in a sum of appliances the car's end need
    not be the last one. `running_s` is how long the load had run before the first step.
    """
    drawn_kw = np.maximum(dispatched_kw, 0)
    active_kw = drawn_kw[drawn_kw > tolerances.standby_kw]
    if not active_kw.size:
        return np.zeros_like(drawn_kw), 0.0
    share_s = tolerances.early_finish_share * (active_kw.size * step_s + running_s)
    early_s = min(share_s, tolerances.early_finish_s)
    width = min(math.ceil(early_s / step_s), len(drawn_kw)) + 1
    ahead_kw = minimum_filter1d(drawn_kw, width, mode="constant", origin=-(width // 2))
    budget_kwh = min(early_s * active_kw.max(), share_s * active_kw.mean()) / HOUR_S
    return drawn_kw - ahead_kw, float(budget_kwh)


def obedient_profiles(
    dispatched_kw: Floats, step_s: float, tolerances: Tolerances, running_s: float
) -> Floats:
    """Return the dispatch and the corners of its tolerances, one profile a row."""
    spare_kw, budget_kwh = early_finish(dispatched_kw, step_s, tolerances, running_s)
    budget_kw = budget_kwh / hours(step_s)
    # A day can hold two ends: that of last night's session and that of tonight's.
    falls = np.cumsum(np.diff(spare_kw > 0, prepend=False) & (spare_kw > 0))
    endings = [
        dispatched_kw - _last_part(ending_kw, share * budget_kw)
        for ending_kw in (spare_kw, np.where(falls == 1, spare_kw, 0))
        for share in (0.5, 1)
    ]
    lag = tolerances.timing_s / step_s
    shapes = np.array([dispatched_kw, *endings, *(delay(dispatched_kw, by) for by in (lag, -lag))])
    # Load beyond the dispatch is always plausible, so only the weaker direction needs a profile.
    weaker = shapes - tolerances.power_share * np.abs(shapes)
    return np.concatenate([shapes, weaker])


def _last_part(power_kw: Floats, total_kw: float) -> Floats:
    """The end of a profile, as far back as its values add up to `total_kw`."""
    later_kw = power_kw.sum() - np.cumsum(power_kw)
    part_kw: Floats = np.clip(total_kw - later_kw, 0, power_kw)
    return part_kw
