"""The paper's test, on the profiles that it assumes."""

import numpy as np
import pytest

from hushgrid.verification import Verdict
from hushgrid.verification.household import check_household_variants

SAMPLES = 48
TIMES = np.arange(SAMPLES)
DISPATCHED_KW = 3.3 * (abs(TIMES - 40) < 4)
UNMANAGED_KW = np.roll(DISPATCHED_KW, -4)


def gaussian_days(rng, days, correlation):
    """Days with a daily shape, a seasonal trend, a weekend rise and correlated noise."""
    root = np.linalg.cholesky(correlation ** abs(np.subtract.outer(TIMES, TIMES)))
    shape = 1.5 + np.sin(TIMES / 8)
    level = 2 + days / 100 + 0.5 * ((days - 1) % 7 >= 5)
    return shape * (level[:, None] + 0.1 * rng.normal(size=(len(days), SAMPLES)) @ root.T)


def accused_share(rng, days=90, correlation=0.8, gaps=0.0, nominal=0.01, drawn_kw=DISPATCHED_KW):
    past = np.arange(days) + rng.integers(7)
    today = past[-1] + 1
    history_kw = gaussian_days(rng, past, correlation)
    history_kw[rng.random(history_kw.shape) < gaps] = np.nan
    metered_kw = gaussian_days(rng, np.full(60, today), correlation) + drawn_kw
    metered_kw[:, rng.random(SAMPLES) < 2 * gaps] = np.nan
    findings = check_household_variants(
        history_kw, past, today, metered_kw, DISPATCHED_KW, UNMANAGED_KW, 1800, "gaussian", nominal
    )
    return np.mean([finding.verdict is Verdict.VIOLATED for finding in findings])


@pytest.mark.parametrize(
    ("nominal", "options"),
    [
        (0.01, {}),
        (0.01, {"correlation": 0.0}),
        (0.01, {"gaps": 0.03}),
        (0.05, {"days": 28}),
    ],
    ids=str,
)
def test_false_alarms_match_the_nominal_rate(nominal, options):
    rng = np.random.default_rng(0)
    # 120 homes of 60 days give a standard error near 15% of the rate.
    rate = np.mean([accused_share(rng, nominal=nominal, **options) for _ in range(120)])
    assert rate == pytest.approx(nominal, rel=0.4)


def test_an_ignored_dispatch_is_caught():
    assert accused_share(np.random.default_rng(0), drawn_kw=UNMANAGED_KW) == 1


def test_a_history_from_another_season_accuses_nobody():
    history_kw = gaussian_days(np.random.default_rng(0), np.arange(60), 0.8)
    (finding,) = check_household_variants(
        history_kw, range(60), 200, [UNMANAGED_KW], DISPATCHED_KW, UNMANAGED_KW, 1800, "gaussian"
    )
    assert finding.verdict is Verdict.UNDECIDABLE
    assert "season" in finding.reason


if __name__ == "__main__":
    generator = np.random.default_rng(2)
    shares = [accused_share(generator) for _ in range(2000)]
    print(f"{np.mean(shares):.2%} ± {np.std(shares) / np.sqrt(len(shares)):.2%} at a nominal 1%")
