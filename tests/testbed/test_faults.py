"""Seeded storms in memory. HUSHGRID_SOAK=1 runs a thousand."""

import os
from collections import Counter

import numpy as np
import pytest

from hushgrid.nodes.aggregator import Aggregator
from hushgrid.testbed.network.faults import Faults, Injector
from tests.nodes.test_roster import reissue
from tests.rig import FIRST_SLOT, Rig, body_of

pytestmark = pytest.mark.soak
SCHEDULES = 1000 if os.environ.get("HUSHGRID_SOAK") else 16
SLOTS = 24
BACKBONES = [("plain", 1), ("onion", 1), ("sum", 1), *[("sum", 2)] * 4]


@pytest.mark.parametrize("seed", range(SCHEDULES))
def test_after_a_storm_every_event_has_counted_once(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    privacy, backbone = BACKBONES[seed % len(BACKBONES)]
    collectors = int(rng.integers(3, 8))
    rig = Rig(
        homes=10, collectors=collectors, privacy=privacy, cover=seed % 5 == 0, backbone=backbone
    )
    loss, duplication, delay, skew = rng.random(4) * [0.2, 0.2, 0.3, 0.5]
    faults = Faults(
        loss=loss,
        duplication=duplication,
        delay=delay,
        max_delay_phases=rng.choice([1.5, 5, 500]),
        partitions=3,
        crashes=3,
        max_skew_phases=skew,
    )
    injector = Injector(
        faults, rig.driver, rig.codebook, range(FIRST_SLOT, FIRST_SLOT + SLOTS), seed
    )

    if privacy == "sum" and seed % 2:
        # A roster comes in mid-round: it moves the programme up, or lengthens its cascades.
        dishonest = 2 if backbone == 2 and collectors > 5 else 1
        news = rig.nodes.authority.announce(reissue(rig, 2, backbone=2, dishonest=dishonest))
        for slot in range(FIRST_SLOT + int(rng.integers(12)), FIRST_SLOT + SLOTS):
            time_ms = rig.codebook.cutoff_ms(slot) + int(rng.integers(3 * rig.codebook.phase_ms))
            rig.driver.at(time_ms, lambda: rig.driver.send(news))

    # What the aggregator's database holds is what counted, crash or no crash.
    counted, count = np.zeros(rig.programme.layout.size, np.int64), Aggregator._count

    def watched(self, slot, total, open_slot):
        counted[:] += total.cells
        return count(self, slot, total, open_slot)

    monkeypatch.setattr(Aggregator, "_count", watched)

    # Each car has a cluster, and so a cell, of its own: a 2 anywhere would be double counting.
    category = rig.programme.categories["deferrable"]
    jobs = [(hours, slack) for hours in (1, 2, 3, 4) for slack in (0, 2, 4)][:10]
    arrivals, energy_kwh = rng.integers(0, 12, 10), np.zeros(10)
    due = arrivals + np.sum(jobs, axis=1)
    for step in range(SLOTS):
        for home in np.flatnonzero(arrivals == step):
            rig.plug(home, *jobs[home])
        rig.driver.run_until(rig.codebook.start_ms(rig.slot) + injector.margin_ms)
        energy_kwh += rig.run()[0] * (step < due)
    rig.driver.close()

    cells = counted[rig.programme.layout.sections["deferrable"].arrivals]
    assert (len(cells), Counter(cells[cells != 0].tolist())) == (category.arrival_cells, {1: 10})
    assert (rig.aggregator.totals["arrivals"], rig.outstanding) == (10, 0)
    assert energy_kwh == pytest.approx([7.2 * hours for hours, _ in jobs])
    batches = [body_of(each.payload) for each in rig.packets("batch")]
    assert all(len(batch["packets"]) >= rig.codebook.min_batch for batch in batches)
    if backbone == 1:
        assert set(Counter(each["slot"] for each in batches if each["hop"] == 3).values()) <= {1}
    assert injector.injected["crash"] + injector.injected["partition"] > 0
