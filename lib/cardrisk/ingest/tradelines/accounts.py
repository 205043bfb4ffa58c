"""A second table, with a row for each account, joined to the monthly rows."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Sequence

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from cardrisk.errors import DataError
from cardrisk.frames import joined
from cardrisk.ingest.tradelines import charge_offs
from cardrisk.ingest.tradelines.cells import ACTIONS, DOUBTS, NO_ACCOUNT
from cardrisk.ingest.tradelines.charge_offs import AMOUNT, DATE, FLAG
from cardrisk.ingest.tradelines.duplicates import DUPLICATE, JOINT, SUPERSEDED, repeated_keys, without_repeats
from cardrisk.ingest.tradelines.read import read_tradelines
from cardrisk.ingest.tradelines.rules import EXCLUDED
from cardrisk.ingest.tradelines.schema import AUDIT, NOTES, RANK, REQUIRED, SOURCE_ID, STATUS, snake_case
from cardrisk.ingest.tradelines.settings import TradelineSettings
from cardrisk.ingest.tradelines.sources import Source

log = logging.getLogger(__name__)

_REPEATS = (DUPLICATE, JOINT, SUPERSEDED)
_NO_FACTS = (*REQUIRED, *AUDIT, NOTES, RANK, SOURCE_ID, "reported_at")


def read_accounts(
    session: Callable[[], SparkSession],
    sources: Sequence[Source],
    settings: TradelineSettings,
    wanted: Collection[str],
) -> DataFrame:
    """Every row of the account table. No account has more than one without a `reason`."""
    rows = read_tradelines(session, sources, settings.of_accounts(), wanted).drop(SOURCE_ID)
    good = rows.where(F.isnull("reason"))
    kept, repeats = without_repeats(good, repeated_keys(good), ())
    every = kept if repeats is None else kept.unionByName(repeats)
    return every.unionByName(rows.where(F.col("reason").isNotNull())).drop("as_of", "days_past_due", RANK)


def _facts(accounts: DataFrame) -> list[str]:
    return [name for name in accounts.columns if name not in _NO_FACTS]


def with_accounts(monthly: DataFrame, accounts: DataFrame, settings: TradelineSettings) -> DataFrame:
    """The monthly rows, each with its account's facts. A column that they have themselves stands."""
    added = [name for name in _facts(accounts) if name not in monthly.columns]
    _check_columns(monthly.columns, _facts(accounts), settings)
    is_out = F.col("reason").eqNullSafe(EXCLUDED)
    good = accounts.where(F.isnull("reason")).select("account_id", *added, F.lit(True).alias("_known"))
    rows = joined(monthly, good, ["account_id"], outer=True)
    if settings.exclude_products and "product" in added:
        out = accounts.where(is_out).select("account_id", F.lit(EXCLUDED).alias("_out")).distinct()
        rows = joined(rows, out, ["account_id"], outer=True)
        rows = rows.withColumn("reason", F.coalesce("_out", "reason")).drop("_out")
    if AMOUNT in added and DATE not in rows.columns:
        rows = rows.withColumn(AMOUNT, F.when(F.col(FLAG), F.col(AMOUNT)))
    unknown = charge_offs.noted(f"{NO_ACCOUNT}: account_id", F.isnull("_known"))
    return rows.withColumn(NOTES, unknown).drop("_known")


def _check_columns(monthly: list[str], facts: list[str], settings: TradelineSettings) -> None:
    given = {*monthly, *facts, STATUS}
    asked = {*settings.columns, *map(snake_case, settings.extra)}
    if lacking := sorted((asked | ({"product"} if settings.exclude_products else set())) - given):
        raise DataError(
            f"Neither the monthly rows nor tradelines.accounts have a column for {', '.join(lacking)}. Correct "
            "tradelines.columns or tradelines.extra. What changes by the month must be in the monthly rows."
        )
    if (
        DATE not in given
        and FLAG not in monthly
        and (marks := sorted({FLAG, AMOUNT} & set(facts) - set(monthly)))
    ):
        raise DataError(
            f"tradelines.accounts has {' and '.join(marks)}, but nothing says in which month an account was "
            f"charged off. Map the date in tradelines.columns.{DATE}, or a monthly flag in tradelines.columns.{FLAG}."
        )
    if both := [name for name in facts if name in monthly]:
        log.warning(
            "Both the monthly rows and tradelines.accounts have %s. The monthly values are used, even where they "
            "are blank. Keep each column in one table only.",
            ", ".join(both),
        )
    elif not facts:
        log.warning(
            "No column of tradelines.accounts is read. Map its columns, or list them in tradelines.extra."
        )


def account_counts(accounts: DataFrame, received: DataFrame, location: str) -> list[tuple[str, int, str]]:
    """Lines for data_quality.csv. Stops if the two tables hardly fit. `location` is where `accounts` is stored."""
    fates, notes = Counter[str | None](), Counter[str]()
    for reason, noted, rows in accounts.groupBy("reason", NOTES).count().collect():
        fates[reason] += rows
        notes.update({} if reason else dict.fromkeys(filter(None, noted.split(";")), rows))
    bad = {reason: rows for reason, rows in fates.items() if reason and reason not in (EXCLUDED, *_REPEATS)}
    if bad:
        said = (
            f"{sum(bad.values()):,} of the {sum(fates.values()):,} rows of tradelines.accounts cannot be used. "
            f"The commonest reason is: {max(sorted(bad), key=bad.__getitem__)}. It must have one row for each "
            f"account. Each row is in {location}, with its reason."
        )
        if 2 * sum(bad.values()) > sum(fates.values()):
            raise DataError(said)
        log.warning("%s", said)
    listed = accounts.select("account_id", F.lit(True).alias("listed"), F.lit(False).alias("seen"))
    seen = received.select("account_id", F.lit(False).alias("listed"), F.lit(True).alias("seen"))
    keys = listed.union(seen).where(F.col("account_id").isNotNull()).groupBy("account_id")
    found = keys.agg(F.bool_or("listed").alias("listed"), F.bool_or("seen").alias("seen"))
    monthly, unlisted, unseen = found.agg(
        F.count_if(F.col("seen")), F.count_if(~F.col("listed")), F.count_if(~F.col("seen"))
    ).collect()[0]
    if 2 * unlisted > monthly:
        raise DataError(
            f"{unlisted:,} of the {monthly:,} accounts in the monthly rows are not in tradelines.accounts. Check "
            "that both tables have the same key, with the same leading zeros, or name it in "
            "tradelines.accounts.columns.account_id."
        )
    lines = [
        (f"account table: {reason or 'usable rows'}", rows, "not joined" if reason else "joined")
        for reason, rows in sorted(fates.items(), key=lambda fate: fate[0] or "")
    ]
    for note, rows in sorted(notes.items()):
        kind, name = note.split(": ")
        lines.append((f"account table: {note}", rows, ACTIONS[kind]))
        if kind in DOUBTS:
            log.warning(DOUBTS[kind].format(name=name, rows=rows))
    return [
        *lines,
        ("account table: accounts with no monthly row", unseen, "not joined"),
        ("account table: accounts that it lacks", unlisted, "kept: their facts are unknown"),
    ]
