"""The home has the last word."""

from itertools import pairwise

import pytest

from hushgrid.conformance.specimens import specimens
from hushgrid.model.categories import CATEGORIES, make_category
from hushgrid.nodes.hems import Hems
from hushgrid.nodes.hems.job import Job
from tests.rig import FIRST_SLOT, SLOT_S, Rig


def test_the_dispatch_moves_the_charge_to_the_cheap_hours():
    rig = Rig(scheduler="mpc", prices=[90, 90, 5, 5, 90, 90, 90, 90])
    rig.plug(0)
    # Nothing was bid for this car, so it is all imbalance, which is still cheapest then.
    assert rig.run(7)[:, 0].tolist() == [0, 0, 7.2, 7.2, 0, 0, 0]


def test_a_deadline_holds_with_the_network_dead():
    rig = Rig()
    rig.homes[0].online = False
    rig.plug(0, hours=2, slack=4)
    assert rig.run(7)[:, 0].tolist() == [0, 0, 0, 0, 7.2, 7.2, 0]


def test_an_impossible_request_runs_flat_out_past_its_deadline():
    rig = Rig()
    rig.plug(0, hours=3, slack=-2)
    assert rig.homes[0].node.status("car").shortfall_kwh == pytest.approx(14.4)
    assert rig.run(4)[:, 0].tolist() == [7.2, 7.2, 7.2, 0]


@pytest.mark.parametrize(("action", "power_kw"), [("unplug", 0), ("override", 7.2)])
def test_an_owner_acts_at_once_and_the_aggregator_stops_counting_on_the_car(action, power_kw):
    rig = Rig()
    rig.plug(0)
    rig.plug(1)
    rig.run()
    rig.act(0, action, "car")
    assert rig.homes[0].node.status("car").power_kw == power_kw
    assert rig.run()[0, 0] == power_kw
    assert rig.aggregator.controller.populations["deferrable"].present() == 1


def test_a_car_that_leaves_before_its_first_cutoff_is_never_reported():
    rig = Rig()
    rig.plug(0)
    rig.act(0, "unplug", "car")
    rig.run(2)
    assert not rig.packets("up")


def test_homes_released_together_do_not_start_in_the_same_second():
    rig = Rig(homes=100)
    for home in range(100):
        rig.plug(home, slack=0)
    start_ms, started = rig.codebook.start_ms(FIRST_SLOT), [0]
    for time_ms in range(start_ms - rig.codebook.stagger_ms, start_ms + 1, 2500):
        rig.driver.run_until(time_ms)
        started.append(sum(home.node.status("car").power_kw > 0 for home in rig.homes))
    assert started[-1] == 100
    assert max(after - before for before, after in pairwise(started)) < 25


def test_with_cover_a_busy_home_and_an_idle_one_send_alike():
    rig = Rig(cover=True)
    rig.run()
    rig.sent.clear()
    for appliance in "abcdefgh":
        rig.plug(0, appliance=appliance)
    rig.network.lose = lambda receiver, kind, _: kind == "down" and rig.slot < FIRST_SLOT + 3
    rig.run(12)
    for name in ("home0000", "home0001"):
        sent = [
            (ms % (SLOT_S * 1000), len(each.payload)) for ms, by, each in rig.sent if by == name
        ]
        assert (len(sent), len(set(sent))) == (12, 1)
    assert rig.aggregator.totals["arrivals"] == 8


def test_a_home_notices_its_clock_error():
    rig = Rig()
    rig.homes[0].skew_ms = -7000
    rig.plug(0)
    rig.run(2)
    assert rig.homes[0].node.clock_error_ms == -7000


def test_a_request_that_outlasts_its_lifetime_arrives_again():
    rig = Rig(categories=["interruptible"], lifetime_slots=4)
    request = {"power_w": 3300, "energy_wh": 6600, "deadline_s": (FIRST_SLOT + 10) * SLOT_S}
    rig.act(0, "plug_in", "car", "interruptible", request)
    assert rig.run(10)[:, 0].sum() == pytest.approx(6.6)
    assert rig.aggregator.totals["arrivals"] > 1
    assert not rig.member("c00").node.rejects


@pytest.mark.parametrize(
    ("category", "fields", "fault"),
    [
        ("kettle", {}, "no category"),
        ("deferrable", {"power_w": [-1]}, "power_w"),
        ("deferrable", {"note": "x" * 300}, "at most 256 bytes"),
    ],
)
def test_a_bad_request_is_refused_and_leaves_the_old_one_alone(category, fields, fault):
    rig = Rig()
    rig.plug(0)
    request = {"power_w": [7200], "duration_s": [60], "deadline_s": 0} | fields
    with pytest.raises(ValueError, match=fault):
        rig.act(0, "plug_in", "car", category, request)
    assert rig.run(6)[:, 0].sum() == 14.4


@pytest.mark.parametrize("name", CATEGORIES)
def test_a_home_keeps_the_fields_of_its_category_and_no_other(name):
    specimen = specimens()[name]
    category = make_category(name, specimen.slot_s, specimen.grid)
    labelled = specimen.request | {"owner": 17}
    assert Job.open("it", category, labelled, specimen.first_slot).request == specimen.request
    used = specimen.request.keys() | {key for case in specimen.case for key in case.request}
    assert set(category.request_fields) == used


LOCKOUT_MS = 300_000
TOO_COLD, TOO_WARM = {"temperature_mc": 19_000}, {"temperature_mc": 23_000}


@pytest.fixture(params=["thermostat", "thermostat_bins"])
def heated(request):
    """A home that begins each slot a minute early, and the start of its idle heater's 2nd slot."""
    rig = Rig(categories=[request.param])
    first = rig.homes[0].node
    home = Hems(first.name, first.identities, rig.programme, collector=first.collector, spread=1)
    heater = {
        **{"power_w": 3000, "cop_pct": 100, "loss_w_k": 100, "mass_wh_k": 3000, "on": 0},
        **{"band_mc": [20_000, 22_000], "temperature_mc": 21_000, "ambient_mc": 3000},
        **{"lockout_s": LOCKOUT_MS // 1000, "deadline_s": (FIRST_SLOT + 9) * SLOT_S},
    }
    home.plug_in(rig.driver.now_ms, "heater", request.param, heater)
    home.wake(rig.codebook.start_ms(FIRST_SLOT))
    return home, rig.codebook.start_ms(FIRST_SLOT + 1)


@pytest.mark.parametrize("early_ms", [0, 20_000, 59_000])
def test_a_slot_that_begins_early_does_not_cut_a_lockout_short(heated, early_ms):
    home, start_ms = heated
    rested_ms = start_ms - early_ms
    home.sense(rested_ms - LOCKOUT_MS, "heater", TOO_COLD)
    home.sense(rested_ms - LOCKOUT_MS + 1000, "heater", TOO_WARM)
    while home.status("heater").power_kw:
        home.wake(now_ms := home.wake_at())
    assert now_ms == rested_ms


def test_a_slot_that_begins_late_does_not_cut_a_lockout_short(heated):
    home, start_ms = heated
    home.sense(start_ms - 2 * LOCKOUT_MS, "heater", TOO_COLD)
    home.sense(start_ms - 2 * LOCKOUT_MS + 1000, "heater", TOO_WARM)
    late_ms = start_ms + 2 * LOCKOUT_MS
    powers_kw = []
    for now_ms in (late_ms, late_ms + LOCKOUT_MS - 1, late_ms + LOCKOUT_MS):
        home.sense(now_ms, "heater", TOO_COLD)
        powers_kw.append(home.status("heater").power_kw)
    assert powers_kw == [0, 0, 3]
