import gc

import numpy as np

from tests.rig import FIRST_SLOT, Rig

PAGE_BYTES = 4096


def test_thirty_days_leave_state_flat_and_the_aggregator_learns_to_bid():
    rules = {"origin_slot": FIRST_SLOT, "period_slots": 24, "credit_cents": 1, "penalty_cents": 1}
    prices = 40 + 20 * np.sin(np.arange(48) * np.pi / 12)
    rig = Rig(homes=3, collectors=3, record=False, prices=prices[:24], verification=rules)
    sizes = {}
    for day in range(1, 31):
        rig.set_prices(prices)
        for hour in range(24):
            if hour == 18:
                for home in range(3):
                    rig.plug(home, slack=8)
            for home, power_kw in zip(rig.homes, rig.run()[0], strict=True):
                home.node.record_meter(rig.slot - 1, submeter_kw=power_kw)
                rig.driver.collect(home)
        if day in (15, 30):
            gc.collect()
            stored = [member.store.size_bytes() for member in rig.driver.members.values()]
            sizes[day] = np.array(stored), len(gc.get_objects())
    # Homes keep their last 90 verdicts, which may take a further page; nothing else may pile up.
    assert (sizes[30][0] <= np.maximum(1.1 * sizes[15][0], sizes[15][0] + PAGE_BYTES)).all()
    assert sizes[30][1] - sizes[15][1] < 200
    assert rig.aggregator.totals["arrivals"] == 90
    assert rig.aggregator.totals["followed"] == 87
    positions = rig.aggregator.market.positions
    bid_kwh = sum(positions[slot].bid_kw for slot in range(rig.slot - 24, rig.slot))
    assert 0.5 < bid_kwh / (3 * 14.4) < 1.5
