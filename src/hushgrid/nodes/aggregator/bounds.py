"""What a total can be if all collectors are honest, from nothing but the roster."""

import math

from hushgrid.nodes.aggregator.counting import Total
from hushgrid.nodes.layout import VERDICT_CELLS
from hushgrid.nodes.programme import Programme
from hushgrid.protocol.codebook import DAY_S
from hushgrid.protocol.guard import BOOKED_STEP_KW
from hushgrid.protocol.noise import noise_bound
from hushgrid.protocol.roster import MAX_HOMES

MOST_BOOKED_KW = 250
"""For each home: far more than any can draw."""


def implausibility(programme: Programme, slot: int, total: Total) -> str | None:
    """Return what puts a total out of bounds, or None. A lie within the bounds passes."""
    if not total.adds_up:
        return "a check cell that does not match its tallies"
    codebook, layout, homes = programme.codebook, programme.layout, programme.roster.max_homes
    if homes is None:
        homes = MAX_HOMES * len(total.receipts)
    # A backlog may hold every request that can be open at once, and a receipt window's verdicts.
    days = math.ceil(codebook.lifetime_slots * codebook.slot_s / DAY_S) + 1
    requests = homes * codebook.requests_per_day * days
    rules = codebook.verification
    verdicts = homes * (codebook.receipt_slots // rules.period_slots + 2) if rules else 0
    groups = [("verdicts", VERDICT_CELLS, verdicts)]
    for name, section in layout.sections.items():
        for part, cells in section._asdict().items():
            unreported = part == "occupancy" and not codebook.reports_occupancy(slot)
            groups.append((f"{name} {part}", cells, 0 if unreported else requests))
    groups += [(f"{name} starts", cells, requests) for name, cells in layout.starts.items()]
    scales = layout.noise_scales(slot)
    for what, cells, most in groups:
        counts, scale = total.cells[cells], scales[cells].max(initial=0)
        if counts.min(initial=0) < -noise_bound(scale, codebook.mixes):
            return f"a negative count of {what}"
        if counts.sum() > most + noise_bound(scale, codebook.mixes * len(counts)):
            return f"more {what} than the enrolled homes can report"
    if abs(total.cells[layout.booked]).max(initial=0) * BOOKED_STEP_KW > homes * MOST_BOOKED_KW:
        return "more booked load than the enrolled homes can draw"
    return None
