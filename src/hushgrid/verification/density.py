"""How likely a day of inflexible load is in one home, with no bell curve assumed.

Household load is lopsided. An oven can add kilowatts at any time, but nothing takes a home far
below its standby load, and most readings resemble the one before. So the model holds two kernel
densities for each time of day, one of the load's level and one of its change, and scores a day
by their composite likelihood.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from hushgrid.verification.profiles import HOUR_S, Floats

# Densities live on an asinh axis: linear within a fridge's draw of zero and logarithmic beyond,
# so that one kernel width means the same relative error for a lamp and for a heater.
LINEAR_KW = 0.1
BIN_WIDTH = 0.1
HALF_BINS = 80  # the axis ends at 150 kW
AXIS = BIN_WIDTH * np.arange(-HALF_BINS, HALF_BINS + 1)
# The scale of a Laplace kernel, whose long tails keep a new record from looking impossible.
KERNEL_WIDTH = 0.15
# Habits move by about this much from day to day, so neighbouring times share their readings.
HABIT_S = HOUR_S
# The weight of "any hour's load can come now": holidays, guests, a heater's new timer, and an
# appliance that has left its old hours.
ANY_TIME_WEIGHT = 0.5
# Loads that the home has never shown. A new appliance is far likelier than a new generator.
NEW_LOAD_WEIGHT = 1e-2
ANYTHING_WEIGHT = 1e-6
# From midwinter to midsummer, at middle latitudes, sunrise moves by about three hours and the
# peak of a solar roof's export grows up to fourfold.
SUNRISE_SHIFT_S = 3 * HOUR_S
EXPORT_GROWTH = 4.0
# Contiguous blocks, so that a held-out day's neighbours, which resemble it, are held out too.
FOLDS = 5


class LoadDensity:
    """The densities of one home, fitted to all of its history and to all but each fold."""

    def __init__(self, history_kw: Floats, step_s: float) -> None:
        days, samples = history_kw.shape
        self.fold_of_day = np.arange(days) * FOLDS // days
        self._hours_per_sample = min(step_s / HOUR_S, 1.0)
        apart_s = np.abs(np.subtract.outer(np.arange(samples), np.arange(samples))) * step_s
        habit = np.exp(-0.5 * (apart_s / HABIT_S) ** 2)

        levels = self._count(history_kw)
        changes = self._count(np.diff(history_kw, prepend=np.nan))
        # Export is tied to daylight, so it alone cannot come at any hour.
        drawing = AXIS >= 0
        any_level = _shares(levels.sum(axis=1, keepdims=True) * drawing)
        any_level = any_level + _sunshine(levels, apart_s <= SUNRISE_SHIFT_S)
        any_change = changes.sum(axis=1, keepdims=True)
        self._log_level = _log_density(habit @ levels, any_level, drawing)
        self._log_change = _log_density(habit @ changes, any_change, np.ones_like(drawing))

    def log_likelihood(
        self, load_kw: Floats, samples: NDArray[np.intp], folds: NDArray[np.intp]
    ) -> Floats:
        """Score profiles [... x days x samples], leaving missing readings out.

        `samples` are the times of day of the last axis. `folds` gives for each day the fold to
        leave out of the model, or `FOLDS` for none.
        """
        rows = (folds[:, None] * self._log_level.shape[1] + samples) * self._log_level.shape[2]
        levels = self._log_level.take(rows + _bins(load_kw))
        after = np.flatnonzero(np.diff(samples) == 1) + 1
        change_kw = load_kw[..., after] - load_kw[..., after - 1]
        changes = self._log_change.take(rows[:, after] + _bins(change_kw))
        # Levels persist, so an hour of them counts as one observation at any resolution.
        total: Floats = self._hours_per_sample * levels.sum(axis=-1) + changes.sum(axis=-1)
        return total

    def _count(self, values_kw: Floats) -> Floats:
        """Histograms [fold left out x time of day x bin]; the last leaves nothing out."""
        samples = values_kw.shape[1]
        shape = (FOLDS + 1, samples, len(AXIS) + 1)
        cells = (self.fold_of_day[:, None] * samples + np.arange(samples)) * shape[2]
        counts = np.bincount((cells + _bins(values_kw)).ravel(), minlength=np.prod(shape))
        by_fold = counts.reshape(shape)[..., :-1].astype(np.float64)
        kept: Floats = by_fold.sum(axis=0) - by_fold
        return kept


def _bins(power_kw: Floats) -> NDArray[np.intp]:
    """Each value's place on the axis. Missing values go in one more bin, past its end."""
    position = np.arcsinh(power_kw.astype(np.float32) / LINEAR_KW) / BIN_WIDTH
    position = position.clip(-HALF_BINS, HALF_BINS) + (HALF_BINS + 0.5)
    bins: NDArray[np.intp] = np.fmin(position, len(AXIS)).astype(np.intp)
    return bins


def _shares(counts: Floats) -> Floats:
    shares: Floats = counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1e-300)
    return shares


def _sunshine(levels: Floats, near: NDArray[np.bool_]) -> Floats:
    """An even spread over the exports of a brighter season, around the hours that export now."""
    exports = levels * (np.arcsinh(-1) > AXIS)
    if not exports.any():
        return np.zeros(1)
    deepest = AXIS[exports.any(axis=1).argmax(axis=-1)] - np.log(EXPORT_GROWTH)
    possible = (deepest[:, None] <= AXIS) & (AXIS < 0)
    daylight = exports.any(axis=-1) @ near
    return _shares(daylight[..., None] * possible[:, None] * np.cosh(AXIS))


@cache
def _kernel() -> Floats:
    return _shares(np.exp(-np.abs(np.subtract.outer(AXIS, AXIS)) / KERNEL_WIDTH))


def _log_density(now: Floats, any_time: Floats, new: NDArray[np.bool_]) -> Floats:
    """Mix and smooth histograms into log densities per kW, with 0 in the bin for "missing"."""
    mass = (1 - ANY_TIME_WEIGHT) * _shares(now) + ANY_TIME_WEIGHT * _shares(any_time)
    mass = (mass + NEW_LOAD_WEIGHT * new / new.sum()) @ _kernel() + ANYTHING_WEIGHT / len(AXIS)
    table = np.zeros((*mass.shape[:-1], len(AXIS) + 1))
    table[..., :-1] = np.log(mass / (BIN_WIDTH * LINEAR_KW * np.cosh(AXIS)))
    return table
