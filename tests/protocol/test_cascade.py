import math
import secrets

import numpy as np
import pytest

from hushgrid.nodes.aggregator.edition1 import open_batch
from hushgrid.nodes.authority import draft_codebook
from hushgrid.protocol import noise
from hushgrid.protocol.codebook import HOPS, SUITES
from hushgrid.protocol.errors import ProtocolError
from hushgrid.protocol.onion import Cascade, Tally
from hushgrid.testbed.network.assembly import Assembly
from tests.support import library

CELLS = 40


def programme(collectors=6, **fields):
    fields = {"backbone": 1} | fields
    return Assembly(draft_codebook(900, {"deferrable": None}, collectors, **fields), collectors)


def tallies(count):
    cells = np.random.default_rng(count).integers(0, 50, (count, CELLS)).astype(np.uint32)
    cells[:, 0] = 1
    return [Tally(secrets.token_bytes(16), row) for row in cells]


def through_the_mixes(nodes, cascade, sent):
    packets, running = [cascade.wrap(tally) for tally in sent], np.zeros(CELLS, np.uint32)
    for hop in range(HOPS):
        assert {len(packet) for packet in packets} == {cascade.packet_bytes(hop)}
        mix, following = (nodes.identities[card.name] for card in cascade.route[hop : hop + 2])
        batch = cascade.mix(hop, [cascade.peel(mix, hop, packet) for packet in packets], running)
        packets, running = batch.packets, cascade.open_masks(following, batch)
    return batch


@pytest.mark.parametrize("suite", SUITES)
@pytest.mark.parametrize("privacy", ["onion", "sum"])
def test_the_total_is_exact_and_only_onion_shows_the_tallies(privacy, suite):
    nodes, sent = programme(privacy=privacy, suite=suite), tallies(6)
    cascade = Cascade(nodes.programme.roster, 7, 0, CELLS)
    batch, aggregator = through_the_mixes(nodes, cascade, sent), nodes.identities["aggregator"]
    total = open_batch(cascade, aggregator, cascade.route[2].name, batch)
    assert total.cells.tolist() == np.sum([tally.cells for tally in sent], axis=0).tolist()
    assert total.receipts == tuple(sorted(tally.receipt for tally in sent))
    seen = {cascade.open_tally(aggregator, packet).cells.tobytes() for packet in batch.packets}
    shown = seen & {tally.cells.tobytes() for tally in sent}
    assert len(shown) == (6 if privacy == "onion" else 0)


@pytest.mark.parametrize("suite", SUITES)
def test_under_edition_2_nothing_can_be_wrapped_in_the_way_of_edition_1(suite):
    roster = programme(backbone=2, suite=suite).programme.roster
    with pytest.raises(ProtocolError, match="unusable seal_key"):
        Cascade(roster, 7, 0, CELLS).wrap(tallies(1)[0])


def test_a_batch_short_of_a_masked_tally_is_not_counted():
    nodes = programme()
    cascade = Cascade(nodes.programme.roster, 7, 0, CELLS)
    batch = through_the_mixes(nodes, cascade, tallies(6))
    short = type(batch)(*cascade.header, HOPS, batch.packets[1:], batch.masks)
    with pytest.raises(ProtocolError, match="check cell"):
        open_batch(cascade, nodes.identities["aggregator"], cascade.route[2].name, short)


def test_a_layer_opens_only_in_its_own_slot_and_attempt():
    nodes = programme()
    cascade = Cascade(nodes.programme.roster, 7, 0, CELLS)
    packet, mix = cascade.wrap(tallies(1)[0]), nodes.identities[cascade.route[0].name]
    assert cascade.peel(mix, 0, packet).inner
    for slot, attempt in [(13, 0), (7, 2)]:
        other = Cascade(nodes.programme.roster, slot, attempt, CELLS)
        assert other.route == cascade.route
        with pytest.raises(ProtocolError, match="forged"):
            other.peel(mix, 0, packet)


@pytest.mark.parametrize("collectors", range(4, 12))
def test_some_attempt_avoids_any_one_dead_collector(collectors):
    roster = programme(collectors).programme.roster
    for slot in range(collectors):
        routes = [roster.route(slot, attempt) for attempt in range(roster.codebook.attempts)]
        assert all(any(dead not in route for route in routes) for dead in roster.collectors)


def test_noise_scales_spend_exactly_epsilon_on_the_most_that_a_request_can_add():
    grids = {"deferrable": None, "battery": None}
    codebook = draft_codebook(900, grids, 3, privacy="dp", epsilon=0.5)
    layout = Assembly(codebook, 3).programme.layout
    scales = np.array([layout.noise_scales(slot) for slot in range(codebook.lifetime_slots)])
    for section in layout.sections.values():
        events = sum(1 / scales[:, part].min() for part in section[:2]) * codebook.releases
        occupancy = sum(1 / row.min() for row in scales[:, section.occupancy] if row.any())
        assert events + occupancy == pytest.approx(0.5)
    assert noise.Budget(codebook).epsilon_per_home_day == 24 * 0.5


def test_the_sampler_has_the_stated_spread_and_spares_public_cells():
    library("opendp")
    drawn = noise.sample(np.repeat([0.0, 4.0], 20_000))
    assert not drawn[:20_000].any()
    assert math.isclose(drawn[20_000:].var(), noise.total_variance(4.0, 1), rel_tol=0.12)
