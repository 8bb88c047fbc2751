import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hushgrid.verification import Tolerances, Verdict, check_submeter

STEP_S = 300


def run(start_h, end_h, power_kw=7.0, step_s=STEP_S):
    """Mean power in each step of a day, for a load that is on between two times."""
    edges_h = np.arange(0, 86_400 + step_s, step_s) / 3600
    return np.diff(edges_h.clip(start_h, end_h)) * power_kw * 3600 / step_s


def verdict(metered_kw, dispatched_kw, **options):
    return check_submeter(metered_kw, dispatched_kw, STEP_S, **options).verdict


@given(
    step_s=st.sampled_from([60, 300, 900, 1800, 3600]),
    hours=st.integers(1, 8),
    lag_s=st.floats(-300, 300),
    gain=st.floats(0.91, 1.09),
    early=st.floats(0, 0.11),
)
def test_errors_within_the_tolerances_are_forgiven_together(step_s, hours, lag_s, gain, early):
    start_h = 10 + lag_s / 3600
    metered_kw = run(start_h, start_h + hours * (1 - early), 7 * gain, step_s) + 0.02
    finding = check_submeter(metered_kw, run(10, 10 + hours, 7, step_s), step_s)
    assert finding.verdict is Verdict.FOLLOWED


@pytest.mark.parametrize(
    "metered_kw",
    [
        run(9, 13),
        run(11, 15),
        run(10, 14, 3.5),
        run(10, 12),
        run(0, 0),
        run(10, 14) + run(18, 19),
        run(10, 11) + run(11.7, 14),
    ],
    ids=["early", "late", "half power", "half time", "never", "extra", "pause"],
)
def test_real_deviations_are_violations(metered_kw):
    assert verdict(metered_kw, run(10, 14)) is Verdict.VIOLATED


def test_a_car_may_fill_early_while_another_appliance_runs_on():
    heater_kw = run(8, 20, 1.0)
    assert verdict(run(10, 13.3) + heater_kw, run(10, 14) + heater_kw) is Verdict.FOLLOWED


def test_a_car_may_skip_the_tail_of_last_nights_session():
    assert verdict(run(0, 0), run(0, 0.5), running_s=4 * 3600) is Verdict.FOLLOWED
    assert verdict(run(0, 0), run(0, 0.5)) is Verdict.VIOLATED


def test_tolerances_can_be_tightened():
    strict = Tolerances(early_finish_share=0)
    assert verdict(run(10, 13.3), run(10, 14)) is Verdict.FOLLOWED
    assert verdict(run(10, 13.3), run(10, 14), tolerances=strict) is Verdict.VIOLATED


def test_vehicle_to_grid():
    dispatched_kw = run(2, 5) - run(17, 19)
    assert verdict(0.95 * dispatched_kw, dispatched_kw) is Verdict.FOLLOWED
    assert verdict(run(2, 5), dispatched_kw) is Verdict.VIOLATED


@pytest.mark.parametrize("constant_kw", [0.0, 3.0])
def test_a_fast_cycle_does_not_hide_a_load_that_is_stuck(constant_kw):
    cycling_kw = 3.0 * (np.arange(288) % 2)
    assert verdict(np.roll(cycling_kw, 1), cycling_kw) is Verdict.FOLLOWED
    assert verdict(np.full(288, constant_kw), cycling_kw) is Verdict.VIOLATED


def test_gaps_excuse_nothing_and_prove_nothing():
    gap = np.where(run(10, 12) > 0, np.nan, 0)
    assert verdict(run(10, 14) + gap, run(10, 14)) is Verdict.UNDECIDABLE
    assert verdict(run(18, 22) + gap, run(10, 14)) is Verdict.VIOLATED
    assert verdict(run(10, 14), run(10, 14) + gap) is Verdict.FOLLOWED
    assert verdict([np.nan], [1.0]) is Verdict.UNDECIDABLE
    assert verdict([], []) is Verdict.UNDECIDABLE


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([1, 2], [1], 60), "shape"), (([np.inf], [1], 60), "beyond"), (([1], [1], 0), "step_s")],
)
def test_misuse_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        check_submeter(*arguments)


@pytest.mark.parametrize("options", [{"timing_s": -1}, {"power_share": 1}, {"standby_kw": np.nan}])
def test_senseless_tolerances_are_refused(options):
    with pytest.raises(ValueError, match="tolera"):
        Tolerances(**options)
