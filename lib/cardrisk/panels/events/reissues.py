"""Give each account of a reissued number its own identity, and take back charge-off flags that were errors.

The latest account keeps the number, so the book ties to the ledger. An earlier one becomes `<number> until <month>`.
"""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.frames import among, with_columns
from cardrisk.notes import Counts
from cardrisk.panels import rules
from cardrisk.panels.events import returns
from cardrisk.panels.events.returns import DOUBTFUL, RECOVERING, REVERSED, Reading, Row
from cardrisk.panels.spark_rows import SparkRows, optional
from cardrisk.runtime.operations.materialise import kept
from cardrisk.runtime.operations.tasks import map_batches

log = logging.getLogger(__name__)

ENDINGS = (returns.CHARGE_OFF, returns.CLOSURE, returns.DEFAULT, returns.ABSENCE)
#: What is added to the number of an earlier account, as a regular expression.
SUFFIX = r" until \d{4}-\d\d$"
SCHEMA = pa.schema(
    {
        "account_id": pa.string(),
        "change": pa.string(),
        "first_month": pa.date32(),
        "last_month": pa.date32(),
        "days_past_due": pa.int32(),
    }
)


def _fields(tradelines: DataFrame, reading: Reading) -> dict[str, Column]:
    """Those of `returns.Row` but `report`, from marked tradelines."""
    x = SparkRows([name for name, kind in tradelines.dtypes if name != "recovery_amount" or kind == "double"])
    bad, holder = rules.in_default(x, reading.default_days), optional("consumer_id", x.source, "string")
    return {
        "month": x.month("as_of"),
        "days": x["days_past_due"],
        "flagged": rules.is_flagged(x),
        "lost": bad & rules.is_charged_off(x, reading.charge_off_days),
        "bad": bad,
        "closed": x.holds(rules.is_paid_off_and_closed(x)),
        "owes": x.holds(x["balance"] > 0) if "balance" in x else rules.is_priced(x),
        "balance": x["balance"],
        "payment": x["payment"],
        "amount": x.greatest(x["charge_off_amount"], 0.0),
        "recovered": x.greatest(x["recovery_amount"], 0.0),
        "limit": x["credit_limit"],
        "opened": x.month("opened_on"),
        "holder": F.when(holder.isNotNull(), F.xxhash64(holder)),
    }


def signs(tradelines: DataFrame, reading: Reading) -> dict[str, Column]:
    """Sums over a number's rows that say whether its history is worth reading. Few are."""
    row = _fields(tradelines, reading)
    ended, month = row["lost"] | row["closed"], row["month"]
    in_use = ~ended & (row["owes"] | ~row["bad"] & row["payment"].isNotNull() & (row["payment"] > 0))
    idle_flag = row["flagged"] & ~row["owes"] & (row["amount"] == 0)
    return {
        "returns": (F.min(F.when(ended, month)) < F.max(F.when(in_use, month)))
        | (F.min(F.when(idle_flag, month)) < F.max(F.when(~row["bad"], month))),
        "redated": (F.min(row["opened"]) < F.max(row["opened"])) | (F.max(row["opened"]) > F.min(month)),
        "cures": F.min(F.when(row["bad"], month)) < F.max(F.when(~row["bad"], month)),
        "changes_hands": F.min(row["holder"]) < F.max(row["holder"]),
    }


def find_changes(
    tradelines: DataFrame, accounts: DataFrame, reported: Sequence[int], reading: Reading
) -> tuple[DataFrame, Counter[str]]:
    """The table of `SCHEMA`, and how many of each change it holds.

    `accounts` has each number's `signs`, and how many reports it is `missing` from.
    """
    is_suspect = F.col("cures") & (F.col("changes_hands") | (F.col("missing") >= returns.LONG_ABSENCE))
    suspects = accounts.where(F.col("returns") | F.col("redated") | is_suspect).select("account_id")
    if suspects.isEmpty():
        return suspects, Counter()
    row = F.struct(*(value.alias(name) for name, value in _fields(tradelines, reading).items()))
    numbers = among(tradelines, suspects).groupBy("account_id").agg(F.collect_list(row).alias("rows"))
    places = {month: place for place, month in enumerate(reported)}
    found = kept(map_batches(numbers, partial(_changes, places, reading), SCHEMA))
    counts = Counter(dict(map(tuple, found.groupBy("change").count().collect())))
    # Where defaulted accounts go on unflagged with their recoveries, so would a bankrupt one.
    verdict = RECOVERING if counts[RECOVERING] > counts[DOUBTFUL] else REVERSED
    counts[verdict] += counts.pop(DOUBTFUL, 0)
    change = F.when(F.col("change") == DOUBTFUL, verdict).otherwise(F.col("change"))
    return found.withColumn("change", change).where(F.col("change") != RECOVERING), +counts


def _changes(places: Mapping[int, int], reading: Reading, batch: pa.RecordBatch) -> Iterator[pa.RecordBatch]:
    found = []
    for number, own in zip(batch["account_id"].to_pylist(), batch["rows"], strict=True):
        rows = sorted(Row(report=places[row["month"]], **row) for row in own.as_py())
        found += [
            dict(zip(SCHEMA.names, (number, kind, months.end(first), months.end(last), days), strict=True))
            for kind, first, last, days in returns.changes(rows, reading)
        ]
    yield pa.RecordBatch.from_pylist(found, SCHEMA)


def count_changes(found: Counter[str]) -> Counts:
    """The lines of data_quality.csv. Says what the reader must know of them."""
    counts = [
        (f"account numbers reissued after {ending}", found[ending], "kept: a new account starts")
        for ending in ENDINGS
        if found[ending]
    ]
    if counts:
        log.warning(
            "Account numbers are reissued: %s in all (%s). Each is treated as a new account, and the table "
            "account_changes lists them. If they are the same accounts, correct their opened_on and flags.",
            f"{sum(found[ending] for ending in ENDINGS):,}",
            ", ".join(f"{found[ending]:,} after {ending}" for ending in ENDINGS if found[ending]),
        )
    if found[REVERSED]:
        counts.append(
            ("charge-off flags on accounts that stay in use", found[REVERSED], "kept: flag reversed")
        )
        log.warning(
            "Charge-off flags are reversed where the account is later in use with no flag: %s in all. They are "
            "taken as mistakes, and not as defaults or losses. Check them in the table account_changes, and keep "
            "the flag set on any that are true.",
            f"{found[REVERSED]:,}",
        )
    if found[RECOVERING]:
        rule = "charged-off accounts that are later unflagged and only repay"
        counts.append((rule, found[RECOVERING], "kept: still charged off"))
        log.info(
            "%s charged-off accounts later lose the flag and are not late, but only repay their old debt. Those "
            "payments are read as recoveries, and the accounts stay off the book.",
            f"{found[RECOVERING]:,}",
        )
    return counts


def with_changes(tradelines: DataFrame, changes: DataFrame, kinds: Sequence[str]) -> DataFrame:
    """Apply a table of `find_changes` that holds these `kinds` of change."""
    rows, columns, is_met = tradelines, tradelines.columns, F.col("_last").isNotNull()
    if REVERSED in kinds:
        days, before = F.col("days_past_due"), F.col("_days")
        elapsed = F.round(F.datediff("as_of", "_first") / 30).cast("int") + 1
        cleared = {
            "charged_off": F.lit(False),
            "charge_off_amount": F.lit(0.0),
            # A status of charge-off brings no lateness, or more than the account can have reached.
            "days_past_due": F.when(days <= before + 31 * elapsed + 30, days).otherwise(
                F.coalesce(before, days, F.lit(0))
            ),
        }
        rows = with_columns(
            _within(rows, changes.where(F.col("change") == REVERSED)),
            {n: F.when(is_met, new).otherwise(F.col(n)) for n, new in cleared.items() if n in columns},
        ).select(columns)
    if set(kinds) & set(ENDINGS):
        until = F.concat(F.lit(" until "), F.substring(F.col("_last").cast("string"), 1, 7))
        renamed = F.when(is_met, F.concat("account_id", until)).otherwise(F.col("account_id"))
        rows = _within(rows, changes.where(F.col("change").isin(*ENDINGS))).withColumn("account_id", renamed)
    return rows.select(columns)


def _within(rows: DataFrame, changes: DataFrame) -> DataFrame:
    """The rows, each with the change whose months it lies in. As in `joined`, the smaller frame comes first."""
    spans = changes.select(SCHEMA.names).toDF("_number", "_change", "_first", "_last", "_days")
    is_inside = F.col("as_of").between(F.col("_first"), F.col("_last"))
    return spans.join(rows, (F.col("_number") == F.col("account_id")) & is_inside, "right")


def number_of(account: Column) -> Column:
    """An account's number as the input has it."""
    return F.regexp_replace(account, SUFFIX, "")
