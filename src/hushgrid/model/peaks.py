"""What holds the whole fleet's peak down: a limit by slot, and charges on the highest slot."""

import numpy as np

from hushgrid.model.arrays import Ints
from hushgrid.model.category import Outlook
from hushgrid.model.linear import LinearProgram, Name

PLANNED_SHARE = 0.92
"""The rest of a limit is a reserve: clusters round the load, and coins move it by chance."""

# What a kW costs, in multiples of the dearest slot's price: in the reserve, above the limit, and
# in the slot that is furthest above it. The last spreads an excess that cannot be avoided.
_IN_RESERVE, _ABOVE_LIMIT, _FURTHEST_ABOVE = 5.0, 20.0, 500.0


def add_peak_terms(
    program: LinearProgram, load_rows: Ints, outlook: Outlook, offers: tuple[Ints, ...] = ()
) -> Ints:
    """Return rows for the populations' load, which is held down and then added to `load_rows`.

    The limit is soft, because deadlines and comfort come first. `offers` are variables for
    regulation capacity, which must fit under it too.
    """
    if not outlook.holds_peak_down:
        return load_rows
    slots = np.arange(outlook.slots)
    rows = program.add_rows(len(slots), name=Name("fleet", slots))
    load = program.add_variables(len(slots), lower=-np.inf, name=Name("fleet", slots))
    program.add_terms(rows, load, -1.0)
    program.add_terms(load_rows, load)
    for charge in outlook.demand_charges:
        billed = slots[charge.steps]
        under = program.add_rows(
            len(billed), lower=-np.inf, upper=charge.paid_kw, name=Name("billed", billed)
        )
        program.add_terms(under, load[billed])
        peak = program.add_variables(1, cost=charge.price_per_kw, name=Name("peak"))
        program.add_terms(under, peak, -1.0)
    if outlook.limit_kw is not None:
        limited = np.flatnonzero(np.isfinite(outlook.limit_kw))
        limit_kw, count = outlook.limit_kw[limited], len(limited)
        dearest = np.abs(outlook.cost_per_kw).max() or 1.0
        reserve_kw = (1 - PLANNED_SHARE) * limit_kw
        reserve = program.add_variables(
            count, upper=reserve_kw, cost=_IN_RESERVE * dearest, name=Name("reserve", limited)
        )
        excess = program.add_variables(
            count, cost=_ABOVE_LIMIT * dearest, name=Name("excess", limited)
        )
        under = program.add_rows(
            count, lower=-np.inf, upper=limit_kw - reserve_kw, name=Name("limit", limited)
        )
        for part in (load, *offers):
            program.add_terms(under, part[limited])
        program.add_terms(under, [reserve, excess], -1.0)
        spread = program.add_rows(count, lower=-np.inf, name=Name("excess", limited))
        program.add_terms(spread, excess)
        furthest = program.add_variables(1, cost=_FURTHEST_ABOVE * dearest, name=Name("furthest"))
        program.add_terms(spread, furthest, -1.0)
    return rows
