"""Whose energy a shared meter shows."""

from dataclasses import replace

import numpy as np
import pytest

from hushgrid.verification.settlement import Account, settle_submeter

RUN_KW = np.array([0, 0, 7.2, 7.2, 0, 0])


def account(told_kw, flexibility=1.0, excused=False):
    nothing, everywhere = np.zeros(6), np.ones(6, bool)
    profiles = (told_kw, told_kw, everywhere, everywhere & excused, nothing, nothing, told_kw)
    return Account(*profiles, flexibility, 0.0, "", present=True)


@pytest.mark.parametrize(
    ("metered_kw", "accounts", "paid_kwh"),
    [
        (2 * RUN_KW, [account(RUN_KW), account(RUN_KW, 0.5)], 21.6),
        # A flexible request that says it was slow, beside a real one without slack.
        (RUN_KW, [account(RUN_KW, excused=True), account(RUN_KW, 0.0)], 0),
        # A car and a battery that need not exist.
        (0 * RUN_KW, [account(RUN_KW), account(-RUN_KW)], 0),
        (-RUN_KW, [account(-RUN_KW)], 14.4),
        (1.05 * RUN_KW, [account(RUN_KW)], 14.4),
    ],
)
def test_no_more_is_paid_than_the_meter_shows(metered_kw, accounts, paid_kwh):
    finding, flexible_kwh = settle_submeter(metered_kw, accounts, 3600)
    assert (finding.verdict, flexible_kwh) == ("followed", pytest.approx(paid_kwh))


def test_a_vast_decoy_does_not_widen_the_tolerances():
    decoy = account(np.array([0, 0, 0, 0, 0, 1000.0]), 0.0, excused=True)
    early_kw = RUN_KW + np.array([7.2, 0, 0, 0, 0, 0])
    assert settle_submeter(early_kw, [account(RUN_KW), decoy], 3600).finding.verdict == "violated"


def test_doubt_about_one_request_shields_only_its_own_slots():
    doubtful = replace(account(0 * RUN_KW), known=np.arange(6) < 5)
    verdicts = [
        settle_submeter(RUN_KW + 7.2 * (np.arange(6) == slot), [account(RUN_KW), doubtful], 3600)
        for slot in (0, 5)
    ]
    assert [each.finding.verdict for each in verdicts] == ["violated", "undecidable"]
