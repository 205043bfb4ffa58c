"""How much of a past balance was still unpaid later on, account by account, summed in Spark.

Under FIFO a payment meets the month's interest and fees, and then the oldest debt. Under LIFO it covers new
spending too, so the old debt falls only when the balance reaches a new low. Neither can exceed that low.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.allowance.unknown import IS_UNKNOWN, NEXT_UNKNOWN, bridged, known_until
from cardrisk.panels.calendar import across_months, clear_of, month_index
from cardrisk.panels.histories import collected
from cardrisk.panels.spark_rows import SparkRows, optional
from cardrisk.panels.states import CHARGED_OFF, LIVE, ON_BOOK, UNREPORTED
from cardrisk.runtime.operations.picks import Pick, Running, first
from cardrisk.settings import Period

CHARGES = ("finance_charge", "apr")
#: The column with the month at which each part of a balance is measured.
ENDS = {"unpaid": "default_month", "principal": "exit_month"}


@dataclass(frozen=True)
class Rule:
    name: str
    #: For `fifo`: the yearly interest and fees of rows that give neither of `CHARGES`.
    finance_charge_rate: float = 0.0
    #: For `fixed`: the share repaid each month, and the payments that are missed before a default and a charge-off.
    monthly_rate: float = 0.0
    missed: tuple[int, int] = (3, 6)
    #: For `fifo`: the months whose payments are too few to measure anything by.
    unreported: tuple[int, ...] = ()
    #: For `fifo`: a yearly rate that is added to every row's interest and fees, to see how much they matter.
    extra_rate: float = 0.0


def with_paid(histories: DataFrame, rule: Rule) -> DataFrame:
    """Add the principal `paid` in each row's month. Where some payments are unreported, the rows are `bridged`."""
    rows = _bridged_for(histories, [rule])
    return rows.withColumn("paid", _paid(rows.columns, rule))


def _bridged_for(histories: DataFrame, rules: Sequence[Rule]) -> DataFrame:
    has_gaps = UNREPORTED in histories.columns and any(rule.name == "fifo" for rule in rules)
    return bridged(histories) if has_gaps else histories


def with_later_payments(histories: DataFrame, rules: Sequence[Rule]) -> DataFrame:
    """Add what each of several rules needs of the account's later months, in one sort. `with_unpaid` reads it."""
    rows, month, later = _bridged_for(histories, rules), F.col("_month"), {}
    for place, rule in enumerate(rules):
        for name, end in ENDS.items() if rule.name != "fixed" else ():
            is_before = month <= F.col(end)
            later[f"_lowest_{name}"] = Running(F.when(is_before, F.col("owed")), "min", later=True)
            if rule.name == "fifo":
                paid = F.when(is_before, _paid(rows.columns, rule))
                later[f"_paid_{name}_{place}"] = Running(paid, "sum", later=True)
    return across_months(rows, later) if later else rows


def with_unpaid(rows: DataFrame, rules: Sequence[Rule], rule: Rule) -> DataFrame:
    """To the rows of `with_later_payments`, add `paid` under one of its `rules`, and two parts of what each `owed`.

    `unpaid` was left at the account's first default, and `principal` at its charge-off, if it had one.
    """
    month, owed = F.col("_month"), F.col("owed")
    if rule.name == "fixed":
        kept = F.lit(1 - rule.monthly_rate)
        left = {
            name: owed * F.pow(kept, F.greatest(F.col(end) - month - missed, F.lit(0)))
            for (name, end), missed in zip(ENDS.items(), rule.missed, strict=True)
        }
    else:
        paid = {name: optional(f"_paid_{name}_{rules.index(rule)}", rows.columns) for name in ENDS}
        left = {name: left_unpaid(owed, paid[name], F.col(f"_lowest_{name}")) for name in ENDS}
    left["principal"] = F.when(F.col("exit") == CHARGED_OFF, left["principal"]).otherwise(0.0)
    rows = rows.withColumns({"paid": _paid(rows.columns, rule), **left})
    # Only FIFO reads payments, so only it must stop where they are unknown.
    return rows if rule.name == "fifo" else rows.drop(IS_UNKNOWN, NEXT_UNKNOWN)


def _paid(columns: Collection[str], rule: Rule) -> Column:
    if rule.name != "fifo":
        return F.lit(0.0)
    rate = F.coalesce(optional("apr", columns) / 100, F.lit(rule.finance_charge_rate))
    accrued = F.col("owed_before") * rate / 12
    charges = F.coalesce(optional("finance_charge", columns), accrued, F.lit(0.0))
    if rule.extra_rate:
        charges += F.coalesce("owed_before", F.lit(0.0)) * rule.extra_rate / 12
    return F.greatest(F.col("payment") - F.greatest(charges, F.lit(0.0)), F.lit(0.0))


def left_unpaid(balance: Column, paid: Column, lowest: Column) -> Column:
    return F.greatest(F.least(balance - F.coalesce(paid, F.lit(0.0)), lowest), F.lit(0.0))


def _before_default(period_months: int) -> Column:
    month = F.col("_month")
    return (
        (month % period_months == 0)
        & (month < F.col("default_month"))
        & F.col("state").isin(*LIVE)
        & (F.col("owed") > 0)
    )


def _is_clear(excluded: Sequence[Period], end: Column) -> Column:
    """Whether no month after a row's own, up to `end`, is excluded."""
    return clear_of(excluded, end, end - F.col("_month"))


def unpaid_at_default(rows: DataFrame, period_months: int, excluded: Sequence[Period] = ()) -> pd.DataFrame:
    """Snapshot balances of accounts that defaulted `periods` later, and the part of them that was never repaid.

    A snapshot counts for whole periods that end before the next `excluded` period. Each point of the curve is a share
    among the defaults of its own period, so it is not biased by the periods that are lost.
    """
    periods = F.ceil((F.col("default_month") - F.col("_month")) / period_months)
    counted = _before_default(period_months) & _is_clear(excluded, F.col("_month") + period_months * periods)
    counted &= known_until(rows, F.col("default_month"))
    sums = [F.count("*").alias("defaults"), F.sum("owed").alias("balance"), F.sum("unpaid").alias("unpaid")]
    return collected(
        rows.where(counted).groupBy(F.col("state").alias("from_state"), periods.alias("steps")).agg(*sums)
    )


def principal_part(
    rows: DataFrame, period_months: int, follow_up: int, last_month: int, excluded: Sequence[Period] = ()
) -> float | None:
    """The part of the charge-off share that an earlier balance bears, or None if no default shows it.

    Interest and fees after default are not that balance, nor is what a cured account repays before it defaults again.
    """
    start = F.col("default_month")
    within = (F.col("exit_month") - start <= follow_up).cast("double")
    earlier, own = _before_default(period_months), (F.col("_month") == start) & (start > F.col("first_month"))
    own &= F.col("at_default").isNotNull()
    parts = (
        F.when(earlier, F.col("principal") * within),
        F.when(earlier, F.col("unpaid")),
        F.when(own, F.col("lost") * within),
        F.when(own, F.col("at_default")),
    )
    followed = rows.where((start + follow_up <= last_month) & _is_clear(excluded, start + follow_up))
    followed = followed.where(known_until(rows, start + follow_up))
    principal, unpaid, lost, at_default = followed.agg(*map(F.sum, parts)).collect()[0]
    return round(min(principal / unpaid * at_default / lost, 1), 10) if unpaid and lost else None


def principal_lost(rows: DataFrame, starts: Collection[int]) -> pd.DataFrame:
    """Of the books of these months, the `principal` that was charged off so many `months` later.

    A balance whose payments are unknown loses the same share as the known ones of its book that were charged
    off with it, or failing those, as the known ones of any month that lasted as long.
    """
    month, is_known = F.col("_month"), known_until(rows, F.col("exit_month"))
    lost = rows.where(F.col("state").isin(*ON_BOOK) & (F.col("exit") == CHARGED_OFF))
    wait, principal = (F.col("exit_month") - month).alias("months"), F.col("principal")
    sums = (
        F.sum(F.when(is_known, principal).otherwise(0.0)).alias("principal"),
        F.sum(F.when(~is_known, F.col("owed"))).alias("unknown"),
        F.sum(F.when(is_known & (F.col("owed") > 0), F.col("owed"))).alias("known"),
    )
    table = collected(lost.where(month.isin(list(starts))).groupBy(month.alias("as_of"), wait).agg(*sums))
    own = table["principal"] / table.pop("known")
    if (unknown := table.pop("unknown").fillna(0)).any():
        whole = F.sum(principal).alias("principal"), F.sum("owed").alias("owed")
        known = collected(lost.where(is_known & (F.col("owed") > 0)).groupBy(wait).agg(*whole))
        shares = np.interp(table["months"], [0, *known["months"]], [1, *known["principal"] / known["owed"]])
        table["principal"] = (table["principal"].fillna(0) + own.where(own.notna(), shares) * unknown).round(
            4
        )
    return table.assign(as_of=table["as_of"].map(months.end))


def unpaid_since(rows: DataFrame, start: int) -> pd.DataFrame:
    """What was left of the balances of a month index at each later report, and `before` it, on the same accounts."""
    month = F.col("_month")
    picks: dict[str, Pick | Running] = {
        "from_state": first("state", month == start),
        "balance": first("owed", month == start),
        "_paid": Running(F.when(month > start, F.col("paid")), "sum"),
        "_lowest": Running(F.col("owed"), "min"),
    }
    if IS_UNKNOWN in rows.columns:
        picks["_stop"] = first("_month", F.col(IS_UNKNOWN) & (month > start))
    carried = [
        name for name in ("account_id", "_month", "state", "owed", "paid", IS_UNKNOWN) if name in rows.columns
    ]
    since = rows.where(month >= start).select(carried)
    balance, paid = F.col("balance"), F.coalesce("_paid", F.lit(0.0))
    left = left_unpaid(balance, paid + F.col("paid"), F.least("_lowest", "owed"))
    sums = (
        F.sum(left_unpaid(balance, paid, F.col("_lowest"))).alias("before"),
        F.sum(F.when(F.col("state").isin(*ON_BOOK), left).otherwise(0.0)).alias("unpaid"),
    )
    followed = across_months(since, picks, month > start).where(balance > 0)
    followed = followed.where(optional("_stop", followed.columns).isNull())
    return collected(followed.groupBy("from_state", (month - start).alias("months")).agg(*sums))


def coverage(tradelines: DataFrame) -> pd.DataFrame:
    """By `month`, the `rows` that owe something and are not late.

    Beside them are those that are not `UNREPORTED`, those with a `payment`, and those with one of `CHARGES`.
    """
    owing = tradelines.where((F.col("balance") > 0) & (F.col("days_past_due") == 0))
    columns = tradelines.columns
    sums = {
        "rows": F.count("*"),
        "reported": F.count_if(~SparkRows(columns).flag(UNREPORTED)),
        "payment": F.count(optional("payment", columns)),
        "charges": F.count(F.coalesce(*(optional(name, columns) for name in CHARGES))),
    }
    month = month_index("as_of").alias("month")
    return collected(owing.groupBy(month).agg(*(value.alias(name) for name, value in sums.items())))
