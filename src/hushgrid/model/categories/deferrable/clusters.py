"""The grid of pulses and slacks, and the quantising of jobs onto it."""

from collections.abc import Mapping

import numpy as np

from hushgrid.model.arrays import Ints
from hushgrid.model.categories.deferrable.jobs import Jobs
from hushgrid.model.category import Grid
from hushgrid.model.fields import wholes

MAX_PULSES = 64
MAX_SLACKS = 64
MAX_CLUSTERS = 1024
MAX_SPAN_S = 86_400
MAX_SPAN_SLOTS = 1440

CHARGER_W = 7200
LONGEST_CHARGE_S = 9 * 3600
# A broadcast carries a nonce for every slot of slack, so very short slots get fewer hours of it.
MOST_CHARGER_SLACK_SLOTS = 144

_ENTRIES_AT_ONCE = 1 << 20


def charger_grid(slot_s: int, pulses: int = 10, slacks: int = 13, slack_h: int = 12) -> Grid:
    """Return a grid for 7.2 kW cars, with even slacks and finer pulses for short charges.

    Each pulse stands for a band of charging times, so it tapers off as their mean does.
    """
    longest_s = min(LONGEST_CHARGE_S, MAX_SPAN_SLOTS * slot_s)
    # Band n is n + 2 steps wide, and tapers in two halves.
    half_step_s = max(longest_s // (pulses * (pulses + 3)), 1)
    bands = []
    for band in range(pulses):
        half_s = (band + 2) * half_step_s
        power_w = [CHARGER_W, CHARGER_W * 3 // 4, CHARGER_W // 4]
        duration_s = [band * (band + 3) * half_step_s, half_s, half_s]
        bands.append({"power_w": power_w[not band :], "duration_s": duration_s[not band :]})
    most_slots = min(3600 * slack_h // slot_s, MOST_CHARGER_SLACK_SLOTS)
    slack_slots = {most_slots * step // max(slacks - 1, 1) for step in range(slacks)}
    return {"pulses": bands, "slack_slots": sorted(slack_slots)}


class Clusters:
    """Cluster q is pulse q ÷ (number of slacks) with slack q mod (number of slacks)."""

    def __init__(self, grid: Grid, slot_s: int) -> None:
        """Raises ValueError, naming the field, for a grid that is malformed or too large."""
        if not 1 <= slot_s <= MAX_SPAN_S:
            raise ValueError(f"slot_s must be from 1 to {MAX_SPAN_S}")
        span_slots = min(MAX_SPAN_SLOTS, MAX_SPAN_S // slot_s)
        slacks = wholes(grid, "slack_slots", 0, span_slots, MAX_SLACKS)
        if slacks[0] != 0 or slacks != sorted(set(slacks)):
            raise ValueError("slack_slots must start at 0 and rise")
        self.slot_s = slot_s
        self.slacks = np.array(slacks, dtype=np.int64)
        self.pulses = _pulses(grid)
        self.pulse_slots = -(-self.pulses.length_s // slot_s)
        if self.pulse_slots.max() > span_slots:
            raise ValueError(f"each of pulses must end within {span_slots} slots")
        self.count = len(self.pulses) * len(slacks)
        if self.count > MAX_CLUSTERS:
            raise ValueError(f"pulses × slack_slots must give at most {MAX_CLUSTERS} clusters")
        self.pulse_of = np.arange(self.count) // len(slacks)
        self.slack_of = np.tile(self.slacks, len(self.pulses))
        self.laxities = slacks[-1] + 1
        self._edges_s = np.arange(self.pulse_slots.max() + 1)[None, :] * slot_s
        self._profiles_j = self._profile_j(self.pulses)
        self.pulse_kw = self._profiles_j[:, :-1] / (1000 * slot_s)
        """Pulses × slots since the start: the paper's ℓ."""

    def quantise(self, jobs: Jobs, first_slots: Ints) -> Ints:
        """Return each job's cluster: the nearest pulse, and the slack rounded down."""
        slack = self.slacks.searchsorted(jobs.slack_slots(first_slots, self.slot_s), "right") - 1
        pulse = np.empty(len(jobs), dtype=np.int64)
        batch = _ENTRIES_AT_ONCE // self._profiles_j.size
        for first in range(0, len(jobs), batch):
            gap_j = self._profile_j(jobs[first : first + batch])[:, None] - self._profiles_j
            distance_j = np.abs(gap_j).sum(axis=2) + 2 * np.abs(gap_j.sum(axis=2))
            pulse[first : first + batch] = distance_j.argmin(axis=1)
        return pulse * len(self.slacks) + slack

    def _profile_j(self, jobs: Jobs) -> Ints:
        """The energy in each slot of the longest pulse, and then all that is left."""
        drawn_j = np.concatenate([jobs.drawn_j(self._edges_s), jobs.energy_j[:, None]], axis=1)
        return np.asarray(drawn_j[:, 1:] - drawn_j[:, :-1])


def _pulses(grid: Grid) -> Jobs:
    pulses = grid.get("pulses")
    if (
        not isinstance(pulses, list | tuple)
        or not 1 <= len(pulses) <= MAX_PULSES
        or not all(isinstance(pulse, Mapping) for pulse in pulses)
    ):
        raise ValueError(f"pulses must list 1 to {MAX_PULSES} maps of power_w and duration_s")
    return Jobs.from_requests([{**pulse, "deadline_s": 0} for pulse in pulses])
