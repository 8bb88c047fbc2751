"""What the clusters tell about the deadline bins, which do not name a cluster.

An unmanaged unit passes each moment of its cycle equally often. That gives the mix of clusters in
every bin, and from it what a unit of that bin does after a switch. Arrays run over (on, bin).
"""

import numpy as np

from hushgrid.model.arrays import Floats
from hushgrid.model.thermal.population import NEGLIGIBLE, scaled
from hushgrid.model.thermal.rooms import Rooms


class Cycles:
    """The steady cycling of `units` at one ambient temperature.

    Attributes:
        resting: Units that never switch, off and on.
        steady: Units that cycle, in each bin.
        landing: For a unit that switches, the chance of each bin in its new state.
        stored_kwh: What a unit of each bin has stored above the middle of its band.
        nearing: The share of the last bin that enters the one before, each time the bins move on.
        baseline_kw: The unmanaged load.
        unit_kw: The mean power of the units that switch.
        offset_kw: What the load has on top of `unit_kw` for each running unit. Weak units run
            longer, so the plain mean Ḡ would misjudge the load.
    """

    def __init__(
        self, rooms: Rooms, units: Floats, ambient_mc: float, bins: int, bin_s: int
    ) -> None:
        duty = rooms.duty(ambient_mc)
        self.resting = np.array([units[duty == 0].sum(), units[duty == 1].sum()])
        cycling = (duty > 0) & (duty < 1) & (units > 0)
        runs_s = np.array(rooms.pick(cycling).runs_s(ambient_mc))[:, :, None]
        cycles_per_s = units[cycling, None] / runs_s.sum(axis=0)

        edges_s = np.minimum(np.append(np.arange(bins) * bin_s, np.inf), runs_s)
        mix = cycles_per_s * np.diff(edges_s)
        self.steady: Floats = mix.sum(axis=1)
        left = (edges_s[..., :-1] + edges_s[..., 1:]) / 2 / runs_s
        # A bin that no cluster reaches still gets a share, so that its stray units land somewhere.
        share = scaled((mix + NEGLIGIBLE * cycles_per_s).swapaxes(1, 2), np.ones((2, bins)))
        share = share.swapaxes(1, 2)
        above_middle = np.array([1, -1]).reshape(2, 1, 1) * (left - 0.5)
        self.stored_kwh: Floats = (share * above_middle * rooms.storage_kwh[cycling, None]).sum(1)
        self.landing = _landing(share, runs_s[::-1] * (1 - left) / bin_s)
        entering = (cycles_per_s * (runs_s > (bins - 1) * bin_s)).sum(axis=(1, 2)) * bin_s
        self.nearing = np.minimum(entering / np.maximum(self.steady[:, -1], NEGLIGIBLE), 1)

        weights = NEGLIGIBLE * (units + NEGLIGIBLE)
        weights[cycling] += units[cycling]
        self.unit_kw = float(np.average(rooms.power_kw, weights=weights))
        self.baseline_kw = float((units * duty) @ rooms.power_kw)
        self.offset_kw = float((units * duty) @ (rooms.power_kw - self.unit_kw))

    def cells(self) -> Floats:
        """Return the steady occupancy as held × on × bin."""
        held = np.zeros_like(self.steady)
        held[:, -1] = self.resting
        return np.stack([self.steady, held])


def _landing(share: Floats, next_run_bins: Floats) -> Floats:
    bins = share.shape[-1]
    landing = np.zeros((2, bins, bins))
    on, before = np.arange(2).reshape(2, 1, 1), np.arange(bins)
    np.add.at(landing, (on, before, np.minimum(next_run_bins, bins - 1).astype(np.int64)), share)
    landing[..., -1] += np.maximum(1 - landing.sum(axis=-1), 0)
    return landing
