"""The back-test of LGD against plain arithmetic."""

import pandas as pd
import pytest

from cardrisk import months
from cardrisk.errors import UnavailableError
from cardrisk.lgd.backtest import backtest
from cardrisk.lgd.panel import CHARGED_OFF, CURED
from cardrisk.lgd.settings import LgdSettings

START = months.index("2008-01")
REPORTED = range(START, START + 9)
SETTINGS = LgdSettings(follow_up_months=4, min_defaults=2)
#: Each month, one account is charged off at these dollars and another cures. Both owed 100. The last is too recent.
LOST = [100, 110, 120, 130, 160, 900]
COHORTS = pd.DataFrame(
    [
        (START + i, outcome, 4, outcome == CURED, 1, 100.0, float(lost))
        for i, lost in enumerate(LOST)
        for outcome in (CHARGED_OFF, CURED)
    ],
    columns=["default_month", "outcome", "months_followed", "ever_cured", "accounts", "at_default", "at_end"],
)
RECOVERIES = pd.DataFrame(
    {
        "quarter_end": ["2008-03-31", "2008-06-30"],
        "expected_rate": [0.1, 0.3],
        "actual_rate": [0.1, 0.2],
        "last_rate": 0.1,
    }
)


@pytest.mark.parametrize(
    ("holdout", "first", "expected", "actual"), [(1, 4, 460 / 800, 160 / 200), (12, 3, 330 / 600, 290 / 400)]
)
def test_the_last_followed_cohorts_are_held_out_but_at_most_half(holdout, first, expected, actual):
    (row,) = backtest(COHORTS, REPORTED, SETTINGS, holdout).tables["lgd_backtest"].to_numpy().tolist()
    assert row[:3] == ["charge_off_share", months.end(START + first), months.end(START + 4)]
    assert row[3:] == pytest.approx([expected, actual, actual / expected])


@pytest.mark.parametrize("cohorts", [COHORTS, None])
def test_the_recovery_rate_has_a_row_with_or_without_the_share(cohorts):
    *others, row = (
        backtest(cohorts, REPORTED, SETTINGS, 12, RECOVERIES).tables["lgd_backtest"].to_numpy().tolist()
    )
    assert len(others) == (cohorts is not None)
    assert row[:3] == ["recovery_rate", months.end(START + 2), months.end(START + 5)]
    assert row[3:] == pytest.approx([0.2, 0.15, 0.75])


@pytest.mark.parametrize(
    ("cohorts", "reason"),
    [
        (None, "not estimated"),
        (COHORTS[:0], "two months"),
        (COHORTS[:2], "two months"),
        (COHORTS, "6 defaults up to 2008-03"),
    ],
)
def test_with_nothing_to_test_it_says_why(cohorts, reason):
    with pytest.raises(UnavailableError, match=reason):
        backtest(cohorts, REPORTED, LgdSettings(follow_up_months=4), 12)
