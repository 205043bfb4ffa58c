"""Payments that were left out, and written as zero or blank. An account stays current only by paying."""

import logging
from collections import defaultdict
from collections.abc import Collection
from datetime import date

import pandas as pd
from pydantic import BaseModel
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.frames import joined
from cardrisk.notes import Counts
from cardrisk.panels.spark_rows import SparkRows, optional
from cardrisk.panels.states import UNREPORTED

log = logging.getLogger(__name__)

#: Fewer accounts than this can all truly pay nothing.
MANY = 20
#: An issuer's month is unreported if no more than this share of its current accounts pay, or under half its usual.
NEARLY_NONE = 0.1
#: Where no issuer tells them apart: accounts that owe and stay current for so many reports without any payment are
#: unreported, if they are this share of such accounts. Those seen so `TWICE` then go with them.
LONG, NOTABLE, TWICE = 6, 0.05, 2
#: The issuers that a warning names.
NAMED = 3
ACTION = "kept: read as unknown"


class Unreported(BaseModel):
    #: The months of each issuer. One that is not named is "".
    months: dict[str, list[date]] = {}
    #: Whether no payment is reported anywhere, so that the column counts as absent.
    everywhere: bool = False

    def apply(self, tradelines: DataFrame, accounts: DataFrame | None = None) -> DataFrame:
        """With those payments null, and those of `accounts` too, and their rows marked `UNREPORTED`."""
        if self.everywhere:
            return tradelines.withColumn(UNREPORTED, F.lit(True)).drop("payment")
        if not self.months and accounts is None:
            return tradelines
        rows, issuer = tradelines, issuer_of(tradelines.columns)
        tests = [
            F.when(issuer.isin(names) & F.col("as_of").isin(days), True) for names, days in self._blocks()
        ]
        if accounts is not None:
            silent = accounts.select("account_id", F.lit(True).alias("_silent"))
            rows, tests = joined(rows, silent, ["account_id"], outer=True), [*tests, F.col("_silent")]
        rows = rows.withColumn(UNREPORTED, F.coalesce(*tests, F.lit(False))).drop("_silent")
        return rows.withColumn("payment", F.when(~F.col(UNREPORTED), F.col("payment")))

    def _blocks(self) -> list[tuple[list[str], list[date]]]:
        """Issuers, and months that are unreported for them all. There are no more blocks than months."""
        issuers, blocks = defaultdict(list), defaultdict(list)
        for name, days in sorted(self.months.items()):
            for day in days:
                issuers[day].append(name)
        for day, names in issuers.items():
            blocks[tuple(names)].append(day)
        return [(list(names), days) for names, days in blocks.items()]


def issuer_of(columns: Collection[str]) -> Column:
    return F.coalesce(optional("issuer", columns, "string"), F.lit(""))


def tests(columns: Collection[str]) -> dict[str, Column]:
    """The rows that should show a payment, those of them that do, and all that do."""
    x = SparkRows(columns)
    is_new = x.holds(x.month("opened_on") >= x.month("as_of"))
    due = x.holds((x["balance"] > 0) & (x["days_past_due"] == 0)) & ~is_new
    for name in ("charged_off", "defaulted", "paid_off"):
        due &= ~x.holds(optional(name, columns).cast("string") == "true")
    pays = x.holds(x["payment"] > 0)
    return {"due": due, "paid": due & pays, "payments": pays}


def unreported_months(cells: pd.DataFrame) -> tuple[Unreported, Counts]:
    """`cells` has the `rows`, and how many meet each of `tests`, by `issuer` and `as_of`."""
    share, is_large = cells["paid"] / cells["due"], cells["due"] >= MANY
    usual = share.where(is_large).groupby(cells["issuer"]).transform("quantile", 0.75)
    # A fall to half must also be beyond chance.
    has_halved = (share < usual / 2) & (usual * cells["due"] >= MANY)
    is_silent = is_large & ((share <= NEARLY_NONE) | has_halved)
    # A cell that is too small to judge goes with the rest of its issuer, or of its month.
    mostly = is_silent.astype(float).where(is_large).groupby(cells["issuer"]).transform("mean") > 0.5
    month = cells.groupby("as_of")[["paid", "due"]].transform("sum")
    with_month = (month["due"] >= MANY) & (month["paid"] == 0)
    is_silent |= ~is_large & (cells["payments"] == 0) & (mostly | with_month)
    if not is_silent.any():
        return Unreported(), []
    silent = cells[is_silent]
    days = {str(name): sorted(own) for name, own in silent.groupby("issuer")["as_of"]}
    everywhere = not cells.loc[~is_silent, "payments"].any()
    log.warning(
        "Payments are zero or blank for all or most current accounts %s. That is %.0f%% of the rows, and they are "
        "read as unreported. If they are true, set tradelines.real: {payment: [0]}.",
        _in_words(silent),
        100 * silent["rows"].sum() / cells["rows"].sum(),
    )
    counts = [
        ("unreported payments: an issuer's month of zeros or blanks", int(silent["rows"].sum()), ACTION)
    ]
    return Unreported(months=days, everywhere=everywhere), counts


def _in_words(silent: pd.DataFrame) -> str:
    """The months of the largest issuers."""
    by_issuer = silent.groupby("issuer")
    names = by_issuer["rows"].sum().sort_values(ascending=False, kind="stable").index
    spans = by_issuer["as_of"].agg(lambda days: months.spans(map(months.index, days)))
    parts = [f"of issuer {name} in {spans[name]}" if name else f"in {spans[name]}" for name in names[:NAMED]]
    if len(names) > NAMED:
        parts.append(f"of {len(names) - NAMED} more issuers")
    return ", and ".join(parts)


def signs(columns: Collection[str]) -> dict[str, Column]:
    """Sums over an account's rows, for `silent_accounts`. Rows that are marked already do not count."""
    own = tests(columns)
    due = own["due"] & ~SparkRows(columns).flag(UNREPORTED)
    return {"due": F.count_if(due), "payments": F.count_if(own["payments"])}


def silent_accounts(accounts: DataFrame) -> tuple[DataFrame | None, Counts]:
    """Those that never report a payment, as when one file holds several issuers and does not name them."""
    is_long, never = F.col("due") >= LONG, F.col("payments") == 0
    is_silent = never & (F.col("due") >= TWICE)
    sums = F.count_if(is_long), F.count_if(is_long & never), F.count_if(is_silent)
    long, lasting, silent, rows = accounts.agg(*sums, F.sum(F.when(is_silent, F.col("rows")))).collect()[0]
    if lasting < max(MANY, NOTABLE * long):
        return None, []
    log.warning(
        "%s accounts owe money and stay current, yet never show a payment. Their payments are read as unreported. "
        "If they are true, set tradelines.real: {payment: [0]}.",
        f"{silent:,}",
    )
    counts = [("unreported payments: current accounts that never show one", rows, ACTION)]
    return accounts.where(is_silent).select("account_id"), counts
