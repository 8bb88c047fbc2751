"""PJM's scores and the hold time."""

import numpy as np
import pytest

from hushgrid.model.regulation import hold_time_s, precision_score, score

NOISE = np.random.default_rng(0).uniform(-1, 1, 720)
SQUARE = np.tile(np.repeat([1.0, -1.0], 6), 60)


@pytest.mark.parametrize("late", [0, 1])
def test_ten_seconds_of_latency_are_forgiven(late):
    assert score(NOISE, np.roll(NOISE, late)).total == pytest.approx(1)
    assert precision_score(NOISE, np.roll(NOISE, late), 1) == pytest.approx(1)


def test_a_longer_delay_is_found_and_charged():
    parts = score(NOISE, np.roll(NOISE, 7))
    assert parts.correlation == pytest.approx(1, abs=0.01)
    assert parts.delay == pytest.approx(1 - 60 / 300, abs=0.01)
    assert parts.precision == 0


def test_half_a_response_loses_only_precision():
    parts = score(SQUARE, SQUARE / 2)
    assert (parts.correlation, parts.delay, parts.precision) == pytest.approx((1, 1, 0.5))
    assert precision_score(SQUARE, SQUARE / 2, assigned=3) == pytest.approx(1 - 0.5 / 2)


def test_no_response_scores_nothing():
    assert score(NOISE, np.zeros(720)).total == 0


def test_a_pegged_stretch_does_not_spoil_a_perfect_response():
    pegged = np.concatenate([NOISE, np.ones(100), np.zeros(800)])
    assert score(pegged, pegged).total == pytest.approx(1)


@pytest.mark.parametrize(
    ("signal", "response"),
    [(NOISE, NOISE[1:]), (NOISE[:9], NOISE[:9]), (NOISE, NOISE * np.nan), (np.ones(720), NOISE)],
)
def test_unscorable_series_are_refused(signal, response):
    with pytest.raises(ValueError, match="signal"):
        score(signal, response)


def test_hold_time_counts_whole_runs_and_does_not_bridge_gaps():
    assert hold_time_s([SQUARE, -SQUARE], 10) == 60
    assert hold_time_s([np.array([-1.0, 1, 0, 1, 0, -1])], 2) == 8
    assert hold_time_s([np.array([-1.0, 1]), np.array([1.0, -1])], 2) is None
