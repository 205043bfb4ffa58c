"""Test LGD out of time: the charge-off share of the last cohorts, and the recovery rate of the last year."""

from collections.abc import Sequence

import pandas as pd

from cardrisk import months
from cardrisk.errors import UnavailableError
from cardrisk.lgd.recovery.backtest import metrics, weighted_mean
from cardrisk.lgd.settings import LgdSettings
from cardrisk.lgd.share import LEFT_OUT, classified, followed, share
from cardrisk.modelling.backtest import Backtest
from cardrisk.modelling.holdout import hold_out
from cardrisk.tidy import over

COLUMNS = ["measure", "held_out_from", "held_out_to", "expected", "actual"]


def backtest(
    cohorts: pd.DataFrame | None,
    reported: Sequence[int],
    settings: LgdSettings,
    holdout_months: int,
    recoveries: pd.DataFrame | None = None,
) -> Backtest:
    """A row for each `measure` that can be tested: `charge_off_share` and `recovery_rate`.

    `cohorts` are from `collect_cohorts`, and `recoveries` from `backtest_recovery`. The metrics are those of
    the recovery model, which this one holds.
    """
    rows = []
    try:
        rows.append(_charge_off_share(cohorts, reported, settings, holdout_months))
    except UnavailableError as reason:
        if recoveries is None:
            raise UnavailableError(f"{reason} The recovery rate has no back-test either.") from None
    if recoveries is not None:
        ends = recoveries["quarter_end"].map(months.index)
        means = [weighted_mean(recoveries, recoveries[name]) for name in ("expected_rate", "actual_rate")]
        rows.append(("recovery_rate", months.end(ends.min()), months.end(ends.max()), *means))
    table = pd.DataFrame(rows, columns=COLUMNS)
    table = table.assign(actual_over_expected=over(table["actual"], table["expected"]))
    return Backtest({"lgd_backtest": table}, {} if recoveries is None else metrics(recoveries))


def _charge_off_share(
    cohorts: pd.DataFrame | None, reported: Sequence[int], settings: LgdSettings, holdout_months: int
) -> tuple:
    if cohorts is None:
        raise UnavailableError("The charge-off share is not estimated from the data.")
    rows = classified(cohorts, settings, reported)
    rows = rows[~rows["outcome"].isin(LEFT_OUT)]
    if rows["default_month"].nunique() < 2:
        raise UnavailableError(
            "Testing the charge-off share takes two months of defaults that can be followed for "
            f"{settings.follow_up_months} months."
        )
    split = hold_out(rows["default_month"].tolist(), holdout_months, "a month of defaults")
    cut = split.cut
    # Each side is followed apart, so that no later cure lends its fate to an earlier one that vanished.
    earlier, later = followed(rows[rows["default_month"] <= cut]), followed(rows[rows["default_month"] > cut])
    if (expected := share(earlier, settings)) is None:
        raise UnavailableError(
            f"{earlier['accounts'].sum():,} defaults up to {months.label(cut)} are left to estimate the charge-off "
            f"share from, and it takes {settings.min_defaults}."
        )
    span = months.end(later["default_month"].min()), months.end(split.held_out[-1])
    return "charge_off_share", *span, expected, later["lost"].sum() / later["at_default"].sum()
