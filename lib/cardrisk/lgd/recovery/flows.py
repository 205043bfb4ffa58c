"""Quarterly charge-offs and recoveries by issuer, from tradelines that have `recovery_amount`."""

import logging
from collections.abc import Sequence

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import DataError, UnavailableError, some_of
from cardrisk.lgd.recovery.pooling import AMOUNTS
from cardrisk.lgd.settings import LgdSettings
from cardrisk.panels import histories, standings
from cardrisk.panels.calendar import month_index
from cardrisk.panels.marks import hides_charge_offs
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import CHARGED_OFF, ON_BOOK
from cardrisk.tidy import ALL

log = logging.getLogger(__name__)

COLUMN, UNNAMED = "recovery_amount", "unknown issuer"
#: A recovery rate above this is far beyond those of card issuers.
TOO_GOOD = 0.6


def tradeline_flows(
    tradelines: DataFrame, reported: Sequence[int], panel: PanelSettings, settings: LgdSettings
) -> pd.DataFrame:
    """Columns issuer, quarter_end, charge_offs and recoveries, as a file gives them. An unknown flow is NaN.

    The tradelines have the `reported` months. Raises UnavailableError where they show no recovery rate.
    """
    if (gap := months.usual_gap(reported)) > 1:
        raise UnavailableError(
            f"The tradelines are {gap} months apart, so {COLUMN} misses the months between. Give monthly rows, "
            "or a file under recoveries."
        )
    if not {"balance", "charge_off_amount"} & set(tradelines.columns):
        raise UnavailableError(f"{COLUMN} gives no rate without the column balance or charge_off_amount.")
    if hides_charge_offs(tradelines, settings.charge_off_days):
        raise UnavailableError(
            f"{COLUMN} gives no rate, as the tradelines flag defaults and show no charge-off."
        )
    issuer = F.coalesce("issuer", F.lit(UNNAMED)) if "issuer" in tradelines.columns else F.lit(ALL)
    rows = standings.narrowed(tradelines.withColumn("issuer", issuer), "issuer", COLUMN)
    monthly = _recovered(rows).merge(_charged_off(rows, reported, panel, settings), "outer")
    quarters = _without_unreported(_whole_quarters(monthly))
    _check(quarters.dropna(subset=AMOUNTS), settings)
    _note_left_out(monthly, quarters)
    return quarters.assign(quarter_end=quarters["month"].map(months.end))[["issuer", "quarter_end", *AMOUNTS]]


def _recovered(rows: DataFrame) -> pd.DataFrame:
    """A row for each issuer and month that has tradelines, with how many `values` the column holds."""
    sums = standings.total(F.col(COLUMN)).alias("recoveries"), F.count(COLUMN).alias("values")
    return histories.collected(rows.groupBy("issuer", month_index("as_of").alias("month")).agg(*sums))


def _charged_off(
    rows: DataFrame, reported: Sequence[int], panel: PanelSettings, settings: LgdSettings
) -> pd.DataFrame:
    """The book's own charge-offs, each once. Those of accounts first seen so are only counted, as `undated`."""
    standing = standings.with_standing(histories.of_defaulters(rows, panel), panel, settings.charge_off_days)
    ended = histories.histories(standing, reported, settings.follow_up_months)
    # An account's last row names the issuer that held it then, which is the one that recovers on it.
    last = F.max_by("issuer", "_month").alias("issuer"), F.max(F.col("state").isin(*ON_BOOK)).alias("dated")
    accounts = (
        ended.where(F.col("exit") == CHARGED_OFF)
        .groupBy("account_id", F.col("exit_month").alias("month"))
        .agg(*last, F.max("lost").alias("lost"))
    )
    sums = accounts.groupBy("issuer", "month").agg(
        standings.total(F.when(F.col("dated"), F.col("lost"))).alias("charge_offs"),
        F.count_if("dated").alias("accounts"),
        F.count_if(~F.col("dated")).alias("undated"),
    )
    return histories.collected(sums)


def _whole_quarters(monthly: pd.DataFrame) -> pd.DataFrame:
    """A charge-off shows against the month before, so an issuer must report that and the quarter's three."""
    seen = set(monthly.dropna(subset="values")[["issuer", "month"]].itertuples(index=False, name=None))
    ends = monthly.assign(month=monthly["month"] + -monthly["month"] % 3)
    sums = ends.groupby(["issuer", "month"])[[*AMOUNTS, "accounts", "values"]].sum().astype(float)
    whole = [all((issuer, end - back) in seen for back in range(4)) for issuer, end in sums.index]
    return sums.loc[whole].round(4).reset_index()


def _without_unreported(quarters: pd.DataFrame) -> pd.DataFrame:
    """A blank is nothing recovered, unless the issuer has only blanks, or all have until or since then."""
    given = quarters[quarters["values"] > 0]
    known = quarters["issuer"].isin(given["issuer"]) & quarters["month"].between(
        given["month"].min(), given["month"].max()
    )
    if len(blank := quarters[~known & (quarters["charge_offs"] > 0)]):
        log.warning(
            "%s is blank throughout %d quarters of %s, with %.0f%% of the charge-offs. They are left out of the "
            "recovery rate: write 0 where nothing was recovered.",
            COLUMN,
            len(blank),
            some_of(blank["issuer"].unique()),
            100 * blank["charge_offs"].sum() / quarters["charge_offs"].sum(),
        )
    return quarters.assign(recoveries=quarters["recoveries"].where(known))


def _check(known: pd.DataFrame, settings: LgdSettings) -> None:
    accounts, lost, recovered = known[["accounts", *AMOUNTS]].sum()
    if recovered < 0:
        raise DataError(
            f"{COLUMN} adds up to {recovered:,.0f}. Give recoveries as positive amounts, or set models.lgd.value "
            "to run without them."
        )
    if accounts < settings.min_defaults or lost <= 0:
        raise UnavailableError(
            f"The whole quarters with a {COLUMN} have {accounts:,.0f} charge-offs, of {lost:,.0f} in all, and a "
            f"recovery rate takes {settings.min_defaults} (models.lgd.min_defaults)."
        )
    if not recovered:
        log.warning(
            "%s is always zero, so nothing is recovered. If the zeros mean that it is not reported, give your own "
            "LGD in models.lgd.value.",
            COLUMN,
        )
    elif recovered > TOO_GOOD * lost:
        log.warning(
            "%s adds up to %.0f%% of the charge-offs. Check that it is each month's own, not a running total.",
            COLUMN,
            100 * recovered / lost,
        )


def _note_left_out(monthly: pd.DataFrame, quarters: pd.DataFrame) -> None:
    outside = (monthly[AMOUNTS].sum() - quarters[AMOUNTS].sum()).round().add(0.0)
    log.info(
        "Recoveries come from the tradelines' %s, in %d whole quarters. Charge-offs of %s and recoveries of %s "
        "fall in other quarters, and are left out.",
        COLUMN,
        quarters["month"].nunique(),
        *(f"{amount:,.0f}" for amount in outside),
    )
    if undated := monthly["undated"].sum():
        log.info(
            "%s accounts are already charged off when first seen. Their recoveries are counted, but their "
            "charge-offs are not, since those have no date.",
            f"{undated:,.0f}",
        )
