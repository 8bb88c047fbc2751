"""What a collector knows of its transformer."""

from dataclasses import dataclass

import numpy as np

from hushgrid.model.arrays import Floats


@dataclass(frozen=True, eq=False)
class Transformer:
    """The limit, and the forecast of all load that is not booked, by slot from `first_slot` on.

    Raises:
        ValueError: the arrays are unusable, or base load alone exceeds the limit.
    """

    first_slot: int
    limit_kw: Floats
    base_kw: Floats

    def __post_init__(self) -> None:
        if not 0 < len(self.limit_kw) == len(self.base_kw):
            raise ValueError("a transformer needs a limit and a base load for each slot")
        if not (np.isfinite(self.limit_kw).all() and np.isfinite(self.base_kw).all()):
            raise ValueError("a transformer's limit and base load must be finite")
        worst = int((self.base_kw - self.limit_kw).argmax())
        if self.base_kw[worst] > self.limit_kw[worst]:
            raise BaseLoadError(self.first_slot + worst, self.base_kw[worst], self.limit_kw[worst])


class BaseLoadError(ValueError):
    """No booking could keep the limit in `slot`."""

    def __init__(self, slot: int, base_kw: float, limit_kw: float) -> None:
        super().__init__(
            f"base load alone, {base_kw:.1f} kW, exceeds the limit of {limit_kw:.1f} kW"
        )
        self.slot = slot


def continued(values: Floats, offset: int, slots: int, day_slots: int) -> Floats:
    """Return `slots` values from `offset` on. Past the end the last day repeats.

    Where less than a day is known, the hours that are missing take the mean.
    """
    missing = max(day_slots - len(values), 0)
    values = np.append(values, np.full(missing, values.mean()))
    index = np.maximum(offset + np.arange(slots), 0)
    last_day = len(values) - day_slots
    return values[np.where(index < last_day, index, last_day + (index - last_day) % day_slots)]
