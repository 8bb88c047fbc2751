"""Checking and reshaping load profiles."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

HOUR_S = 3600
DAY_S = 86_400
# No home draws a gigawatt; refusing such readings also keeps their squares finite.
MAX_POWER_KW = 1e6


def as_power(name: str, values: ArrayLike, *shape: int | None) -> Floats:
    """Return `values` as floats of the given shape, in which None stands for any length.

    Raises:
        ValueError: the shape differs, or a value is beyond `MAX_POWER_KW`.
    """
    array = np.asarray(values, dtype=np.float64)
    if array.ndim != len(shape) or any(
        wanted not in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
    ):
        expected = " x ".join("any" if length is None else str(length) for length in shape)
        raise ValueError(f"{name} has shape {array.shape}, not {expected}")
    if (np.abs(array) > MAX_POWER_KW).any():
        raise ValueError(f"{name} holds a power beyond {MAX_POWER_KW:,.0f} kW")
    return array


def hours(step_s: float) -> float:
    """Return the length of a step in hours.

    Raises:
        ValueError: the step is not positive, or longer than a day.
    """
    if not 0 < step_s <= DAY_S:
        raise ValueError(f"step_s must be above 0 and at most {DAY_S}, not {step_s}")
    return step_s / HOUR_S


def coarsen(power_kw: Floats, factor: int) -> Floats:
    """Average each `factor` steps of the last axis. One missing step makes its group missing."""
    groups = power_kw.shape[-1] // factor
    coarse_kw: Floats = power_kw.reshape(*power_kw.shape[:-1], groups, factor).mean(axis=-1)
    return coarse_kw


def delay(power_kw: Floats, steps: float) -> Floats:
    """Move a profile later by a number of steps, which may be fractional or negative."""
    positions = np.arange(len(power_kw))
    delayed_kw: Floats = np.interp(positions - steps, positions, power_kw)
    return delayed_kw
