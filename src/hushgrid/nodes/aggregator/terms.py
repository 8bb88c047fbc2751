"""The terms on which the aggregator buys: a limit, a charge on the peak, and hourly blocks."""

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.protocol.codebook import DAY_S

HOUR_S = 3600


@dataclass(frozen=True)
class Terms:
    """Raises ValueError, naming the field, for a value that is out of range."""

    slot_s: int
    zone: dt.tzinfo = dt.UTC
    fleet_limit_kw: float | Sequence[float] | None = None
    """One limit, or one for each equal part of the local day."""
    demand_charge_per_kw: float = 0.0
    """The price of the highest slot's load in each billing period."""
    hourly_blocks: bool = False
    billed_slots: range | None = None
    """The one billing period. Without it, each calendar month is one."""

    def __post_init__(self) -> None:
        if self.fleet_limit_kw is not None:
            parts_kw, day_slots = np.atleast_1d(self.fleet_limit_kw), DAY_S / self.slot_s
            if not (np.isfinite(parts_kw) & (parts_kw >= 0)).all():
                raise ValueError("fleet_limit_kw must be finite, and 0 or more")
            if len(parts_kw) != 1 and (not len(parts_kw) or day_slots % len(parts_kw)):
                raise ValueError(
                    f"fleet_limit_kw has {len(parts_kw)} values, which do not share out the "
                    f"day's {day_slots:g} slots evenly"
                )
        if not 0 <= self.demand_charge_per_kw < math.inf:
            raise ValueError("demand_charge_per_kw must be finite, and 0 or more")
        if self.hourly_blocks and HOUR_S % self.slot_s:
            raise ValueError(f"hourly_blocks needs slots that divide an hour, not {self.slot_s} s")

    def limit_kw(self, slots: range) -> Floats | None:
        if self.fleet_limit_kw is None:
            return None
        parts_kw = np.array(self.fleet_limit_kw, dtype=np.float64, ndmin=1)
        return parts_kw.take([self._clock_s(slot) * len(parts_kw) // DAY_S for slot in slots])

    @property
    def block_slots(self) -> int:
        return HOUR_S // self.slot_s if self.hourly_blocks else 1

    def place_in_block(self, slot: int) -> int:
        """How many slots of its block come before this one."""
        return self._clock_s(slot) // self.slot_s % self.block_slots

    def billing_periods(self, slots: range) -> list[range]:
        """The periods that `slots` touch; none if there is no demand charge."""
        if not self.demand_charge_per_kw:
            return []
        if self.billed_slots is not None:
            return [self.billed_slots] if slots.start in self.billed_slots else []
        periods = [self._month(slots.start)]
        while periods[-1].stop < slots.stop:
            periods.append(self._month(periods[-1].stop))
        return periods

    def _local(self, slot: int) -> dt.datetime:
        return dt.datetime.fromtimestamp(slot * self.slot_s, self.zone)

    def _clock_s(self, slot: int) -> int:
        local = self._local(slot)
        return local.hour * HOUR_S + local.minute * 60 + local.second

    def _month(self, slot: int) -> range:
        begins = self._local(slot).replace(day=1, hour=0, minute=0, second=0, fold=0)
        ends = (begins + dt.timedelta(days=31)).replace(day=1)
        return range(*(math.ceil(each.timestamp() / self.slot_s) for each in (begins, ends)))
