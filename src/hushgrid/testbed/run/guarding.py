"""What a run's collectors are told of their neighbourhoods. None of it is ground truth."""

import numpy as np

from hushgrid.model.guard.transformer import Transformer
from hushgrid.nodes.aggregator.forecast import FixedForecast
from hushgrid.testbed.network.assembly import Neighbourhood
from hushgrid.testbed.run.world import World


def guarded_neighbourhoods(world: World) -> list[Neighbourhood]:
    """Return each collector's transformer and forecast; nothing in a run without the guard."""
    known, first_slot = world.transformers, world.slots.start
    if known is None or world.codebook.guard is None:
        return []
    unbooked_kw = (
        kw for name, kw in known.usual_kw.items() if not world.categories[name].booking()
    )
    # A run goes on under a hopeless limit, which a deployment would refuse. Its notes say so.
    base_kw = np.minimum(sum(unbooked_kw, known.base_forecast_kw), known.limit_kw)
    return [
        Neighbourhood(
            Transformer(first_slot, known.limit_kw[place], base_kw[place]),
            FixedForecast(
                first_slot, {n: share * rates for n, rates in world.forecast.rates.items()}
            )
            if world.scenario.forecast == "fitted"
            else None,
        )
        for place, share in enumerate(known.home_share)
    ]
