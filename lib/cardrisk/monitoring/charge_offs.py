"""The charge-off share of recent defaults, which have not all run their course.

Each month's defaults are held against the part of the expected share that earlier defaults had shown at the same age.
A charge-off is seen when it is reported, or when an account in default is reported no more.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import UnavailableError
from cardrisk.lgd.model import LgdModel
from cardrisk.lgd.panel import CHARGED_OFF, IN_DEFAULT, NO_DOLLARS, UNTIMED
from cardrisk.lgd.settings import LgdSettings
from cardrisk.lgd.share import VANISHED_IN_DEFAULT, classified, followed
from cardrisk.monitoring.cohorts import MONTH
from cardrisk.monitoring.measures import CHARGE_OFFS, amount_checks
from cardrisk.tidy import ALL

#: Defaults are checked from the age by which this much of what they will show is usually seen.
DEVELOPED = 2 / 3


@dataclass(frozen=True)
class Development:
    #: By months since default, up to the end of follow-up: the part of the final loss that has been seen.
    seen: np.ndarray
    #: How many defaults it rests on.
    defaults: int

    @classmethod
    def of(cls, cohorts: pd.DataFrame, settings: LgdSettings) -> "Development":
        """From `collect_cohorts`, with only the defaults that were followed to the end."""
        reported = reported_months(cohorts)
        for tried in (settings, LgdSettings(follow_up_months=settings.follow_up_months)) if reported else ():
            rows = followed(classified(cohorts, tried, reported))
            shown = rows[rows["outcome"].isin([CHARGED_OFF, VANISHED_IN_DEFAULT])]
            if rows["accounts"].sum() >= settings.min_defaults and shown["lost"].sum() > 0:
                age = shown["months_followed"] + (shown["outcome"] == VANISHED_IN_DEFAULT)
                lost = np.bincount(age, shown["lost"], settings.follow_up_months + 1)
                return cls(lost.cumsum() / rows["lost"].sum(), int(rows["accounts"].sum()))
        raise UnavailableError(
            f"It takes {settings.min_defaults} defaults that were followed for {settings.follow_up_months} months, "
            "with charge-offs among them, to tell how soon charge-offs come."
        )

    @property
    def youngest(self) -> int:
        """The least age at which defaults are checked."""
        return int(np.argmax(self.seen >= DEVELOPED * self.seen[-1]))


def reported_months(cohorts: pd.DataFrame) -> list[int]:
    """The months of the data that the cohorts came from, as far as they show them."""
    return sorted({*cohorts["default_month"], *(cohorts["default_month"] + cohorts["months_followed"])})


def charge_off_checks(
    defaults: DataFrame,
    model: LgdModel,
    development: Development,
    reported: Sequence[int],
    span: int,
    fitted_to: int | None,
    unemployment: pd.Series | None,
) -> pd.DataFrame:
    """By month of default, the newest `span` that are old enough and come after the last that was fitted on.

    `defaults` are the `first_defaults` of tradelines that have the `reported` months.
    """
    newest, window = reported[-1] - development.youngest, len(development.seen) - 1
    wanted = np.array([m for m in reported[1:] if max(newest - span, fitted_to or 0) < m <= newest], int)
    if not len(wanted):
        raise UnavailableError(
            f"No default that it was not fitted on is {development.youngest} months old yet."
        )
    ages = np.asarray(reported)[np.searchsorted(reported, wanted + window, side="right") - 1] - wanted
    series, first = (
        (None, 0) if unemployment is None else (unemployment.to_numpy(), int(unemployment.index[0]))
    )
    shares = model.monthly_shares(series, first, wanted[0] - 1, wanted[-1] - wanted[0] + 1)[
        wanted - wanted[0]
    ]
    month, owed, outcome = F.col("default_month"), F.col("at_default"), F.col("outcome")
    age, share = (
        F.coalesce(
            *(F.when(month == m, value) for m, value in zip(wanted.tolist(), own.tolist(), strict=True))
        )
        for own in (ages, shares * development.seen[ages])
    )
    is_lost = (outcome == CHARGED_OFF) | ((outcome == IN_DEFAULT) & (F.col("months_followed") < age))
    scored = defaults.where(month.isin(wanted.tolist()) & ~outcome.isin(UNTIMED, NO_DOLLARS)).select(
        month.alias(MONTH),
        F.when(is_lost, F.col("at_end")).otherwise(0.0).alias("actual"),
        (owed * share).alias("expected"),
        # A few defaults may all be charged off by chance, and their misses would then seem to have no spread.
        (owed * owed * F.greatest(share * (1 - share), F.lit(0.0))).alias("least_variance"),
    )
    if (checks := amount_checks(scored, wanted.tolist(), development.defaults)).empty:
        raise UnavailableError(f"No account defaulted in {months.spans(wanted)}.")
    # The pool comes first, so that it speaks for a green model.
    return checks.assign(measure=CHARGE_OFFS).sort_values("as_of", key=lambda own: own != ALL, kind="stable")
