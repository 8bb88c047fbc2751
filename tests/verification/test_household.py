import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hushgrid.synthetic.households import synthetic_household
from hushgrid.verification import Verdict, check_household, inflexible_load
from hushgrid.verification.household import Method, check_household_variants

HOURS = np.arange(48) / 2
HOME_KW = synthetic_household(np.random.default_rng(0), 110, 48)
PAST_KW, LATER_KW = HOME_KW[:90], HOME_KW[90:]
SUN = np.cos((HOURS - 12) / 12 * np.pi).clip(0.3, None) - 0.3


def run(start_h, end_h, power_kw=3.3):
    return np.diff(np.append(HOURS, 24).clip(start_h, end_h)) * 2 * power_kw


DISPATCHED_KW, UNMANAGED_KW = run(19, 23), run(17, 21)


def judge(metered_kw, history_kw=PAST_KW, dispatch=(DISPATCHED_KW, UNMANAGED_KW), **options):
    days = len(history_kw)
    rows = np.atleast_2d(metered_kw)
    return check_household_variants(history_kw, range(days), days, rows, *dispatch, 1800, **options)


def verdicts(*arguments, **options):
    return {finding.verdict for finding in judge(*arguments, **options)}


@pytest.mark.parametrize(
    "drawn_kw",
    [DISPATCHED_KW, 0.9 * DISPATCHED_KW, run(19, 22.25), run(19.08, 23.08), run(19, 22.5, 3.1)],
    ids=["exact", "low voltage", "full early", "late clock", "weak and full early"],
)
def test_an_obedient_home_is_cleared(drawn_kw):
    assert verdicts(LATER_KW + drawn_kw) == {Verdict.FOLLOWED}


@pytest.mark.parametrize(
    ("drawn_kw", "named"),
    [
        (UNMANAGED_KW, "ignored"),
        ((DISPATCHED_KW + UNMANAGED_KW) / 2, "in part"),
        (0, "never ran"),
    ],
)
def test_each_cheat_is_caught_and_named(drawn_kw, named):
    for finding in judge(LATER_KW + drawn_kw):
        assert finding.verdict is Verdict.VIOLATED
        assert named in finding.reason
        assert finding.evidence["score"] > finding.evidence["threshold"]


def test_a_new_heater_at_the_unmanaged_hour_is_no_violation():
    assert Verdict.VIOLATED not in verdicts(LATER_KW + DISPATCHED_KW + run(17, 19))


def test_a_holiday_is_no_violation():
    assert verdicts(PAST_KW.min() + DISPATCHED_KW) == {Verdict.FOLLOWED}


def test_the_history_may_hold_the_unmanaged_appliance():
    history_kw = PAST_KW + UNMANAGED_KW
    assert verdicts(LATER_KW + DISPATCHED_KW, history_kw) == {Verdict.FOLLOWED}
    assert verdicts(LATER_KW + UNMANAGED_KW, history_kw) == {Verdict.VIOLATED}


def test_a_dispatch_that_moves_nothing_only_asks_that_the_load_runs():
    unmoved = (DISPATCHED_KW, DISPATCHED_KW)
    assert verdicts(LATER_KW + DISPATCHED_KW, dispatch=unmoved) == {Verdict.FOLLOWED}
    assert verdicts(LATER_KW, dispatch=unmoved) == {Verdict.VIOLATED}


def test_vehicle_to_grid():
    dispatch = (run(1, 5) - run(17, 19), run(17, 19))
    assert verdicts(LATER_KW + dispatch[0], dispatch=dispatch) == {Verdict.FOLLOWED}
    assert verdicts(LATER_KW + dispatch[1], dispatch=dispatch) == {Verdict.VIOLATED}


@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize(
    ("metered_kw", "options", "reason"),
    [
        (UNMANAGED_KW + 0.2, {"history_kw": PAST_KW[:13]}, "too short"),
        (UNMANAGED_KW + 0.2, {"history_kw": []}, "too short"),
        (np.where(HOURS > 18, np.nan, 0.2), {}, "missing"),
        (np.zeros(48), {}, "zero"),
        (np.where(HOURS > 18, 0, 0.2), {}, "zero"),
        (PAST_KW.mean(axis=0), {"dispatch": (run(19, 21, 0.02), run(17, 19, 0.02))}, "too small"),
        (PAST_KW.mean(axis=0), {"dispatch": (run(0, 0), run(0, 0))}, "nothing"),
    ],
)
def test_doubt_is_undecidable_with_its_reason(method, metered_kw, options, reason):
    (finding,) = judge(metered_kw, method=method, **options)
    assert finding.verdict is Verdict.UNDECIDABLE
    assert reason in finding.reason


def test_solar_behind_a_meter_that_counts_only_import_is_not_judged():
    metered_kw = (LATER_KW - 8 * SUN + run(11, 14)).clip(0)
    findings = judge(metered_kw, (PAST_KW - 8 * SUN).clip(0), (run(11, 14), run(8, 11)))
    assert all("export" in finding.reason for finding in findings)


def test_a_brighter_day_than_any_before_is_no_violation():
    history_kw = PAST_KW - np.random.default_rng(0).uniform(0, 5, (90, 1)) * SUN
    metered_kw = LATER_KW - 9 * SUN + run(11, 14)
    assert Verdict.VIOLATED not in verdicts(metered_kw, history_kw, (run(11, 14), run(8, 11)))


def test_the_homes_own_past_raises_the_bar():
    dispatch = (run(19, 22, 1.1), run(16, 19, 1.1))
    history_kw = PAST_KW.copy()
    history_kw[40] += dispatch[1] - dispatch[0]
    plain, raised = (judge(LATER_KW[0], past, dispatch)[0] for past in (PAST_KW, history_kw))
    assert plain.evidence["threshold"] == pytest.approx(np.log(100))
    assert raised.evidence["threshold"] > 2 * plain.evidence["threshold"]


def test_only_days_before_the_judged_one_are_history():
    today = (LATER_KW[0] + DISPATCHED_KW, DISPATCHED_KW, UNMANAGED_KW, 1800)
    shuffled = np.random.default_rng(0).permutation(110)
    assert check_household(HOME_KW[shuffled], shuffled, 90, *today) == check_household(
        PAST_KW, range(90), 90, *today
    )


@pytest.mark.parametrize("method", Method)
@pytest.mark.parametrize("samples", [24, 96, 1440])
def test_any_resolution(method, samples):
    home_kw = synthetic_household(np.random.default_rng(1), 61, samples)
    dispatched_kw = 7.0 * (np.arange(samples) < samples / 6)
    unmanaged_kw = np.roll(dispatched_kw, -samples // 4)
    variants = home_kw[60] + [dispatched_kw, unmanaged_kw]
    findings = check_household_variants(
        home_kw[:60], range(60), 60, variants, dispatched_kw, unmanaged_kw, 86_400 / samples, method
    )
    assert [finding.verdict for finding in findings] == [Verdict.FOLLOWED, Verdict.VIOLATED]


@pytest.mark.filterwarnings("error")
@given(
    method=st.sampled_from(Method),
    kw=arrays(float, (19, 6), elements=st.sampled_from([0, 0.1, -2, 3, 1e6, np.nan])),
)
def test_any_readings_give_a_finding_with_finite_evidence(method, kw):
    finding = check_household(kw[:16], range(16), 16, *kw[16:], 14_400, method)
    assert finding.reason
    assert np.isfinite(list(finding.evidence.values())).all()


@pytest.mark.filterwarnings("error")
def test_gaps_in_a_flat_history_leave_the_gaussian_threshold_finite():
    rng = np.random.default_rng(0)
    for _ in range(20):
        history_kw = rng.choice([0.1, 3, np.nan], (16, 48), p=[0.85, 0.03, 0.12])
        (finding,) = judge(0.1 + DISPATCHED_KW, history_kw, method="gaussian")
        assert np.isfinite(finding.evidence["threshold"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"history_kw": PAST_KW[:, :24]}, "history_kw"),
        ({"false_alarm": 0}, "false_alarm"),
        ({"method": "guess"}, "guess"),
    ],
)
def test_misuse_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        judge(LATER_KW, **options)


def test_a_car_that_filled_early_teaches_no_export():
    row_kw = inflexible_load(PAST_KW, LATER_KW[0] + run(19, 22.5), DISPATCHED_KW)
    assert row_kw.min() >= PAST_KW.min()
    assert row_kw[:40] == pytest.approx(LATER_KW[0, :40], abs=0.01)


def test_synthetic_homes_are_seeded_positive_and_far_from_gaussian():
    assert (synthetic_household(np.random.default_rng(0), 110, 48) == HOME_KW).all()
    assert HOME_KW.min() > 0
    assert np.mean(((HOME_KW - HOME_KW.mean()) / HOME_KW.std()) ** 3) > 1.5
