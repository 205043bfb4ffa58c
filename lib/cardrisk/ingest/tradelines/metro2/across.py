"""What one Metro 2 record says of others: a new account number, a deletion, a trailer's counts."""

import json
import logging
from collections import Counter, defaultdict

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.frames import joined
from cardrisk.ingest.tradelines.metro2.reader import DAMAGED, DELETED, NEW_KEY, STATUS, TRAILER
from cardrisk.runtime.operations.materialise import kept

log = logging.getLogger(__name__)


def is_metro2(received: DataFrame) -> bool:
    return NEW_KEY in received.columns


def followed(received: DataFrame) -> DataFrame:
    """The accounts' rows, each under its account's latest key, and with `reason` set if it was deleted."""
    rows = received.where(~F.col("reason").eqNullSafe(TRAILER))
    changes, deleted = F.col(NEW_KEY).isNotNull() & F.col("reason").isNull(), F.col("reason") == DELETED
    ((any_changed, any_deleted),) = rows.agg(F.bool_or(changes), F.bool_or(deleted)).collect()
    if any_changed:
        rows = _renamed(rows, _latest_keys(rows.where(changes)))
    if any_deleted:
        deletions = kept(rows.where(deleted).groupBy("account_id").agg(F.max("as_of").alias("deleted")))
        reason = F.coalesce("reason", F.when(F.col("as_of") <= F.col("deleted"), DELETED))
        rows = joined(rows, deletions, ["account_id"], outer=True).withColumn("reason", reason)
    return rows.select(*(name for name in received.columns if name not in (STATUS, NEW_KEY)))


def _renamed(rows: DataFrame, links: DataFrame) -> DataFrame:
    # A number that is given up may later go to another account.
    renamed = F.when(F.col("as_of") <= F.col("until"), F.col("latest")).otherwise(F.col("account_id"))
    return joined(rows, links, ["account_id"], outer=True).withColumn("account_id", renamed)


def _latest_keys(changes: DataFrame) -> DataFrame:
    """Each old `account_id`, the month `until` which it was in use, and the `latest` key of its account."""
    last = changes.groupBy("account_id").agg(F.max(F.struct("as_of", NEW_KEY)).alias("change"))
    until = F.col("change.as_of")
    links = kept(
        last.select(
            "account_id",
            until.alias("until"),
            F.col(f"change.{NEW_KEY}").alias("latest"),
            until.alias("since"),
        )
    )
    steps = links.select(
        F.col("account_id").alias("latest"), F.col("until").alias("then"), F.col("latest").alias("next")
    )
    while True:
        paired, goes_on = joined(links, steps, ["latest"], outer=True), F.col("then") > F.col("since")
        if paired.where(goes_on).isEmpty():
            return links.drop("since")
        moved = {"latest": F.col("next"), "since": F.col("then")}
        links = kept(
            paired.select(
                "account_id",
                "until",
                *(F.when(goes_on, new).otherwise(F.col(n)).alias(n) for n, new in moved.items()),
            )
        )


def check_trailers(received: DataFrame) -> None:
    """Warn of each file whose trailer is absent, or counts other records than the file has."""
    is_trailer = F.col("reason") == TRAILER
    rows = received.where(F.col(STATUS).isNotNull() | F.col("reason").isin(TRAILER, DAMAGED))
    groups = rows.groupBy("source_file", STATUS, F.when(is_trailer, F.col("raw")).alias("trailer"))
    found, said = defaultdict[str, Counter[str]](Counter), defaultdict[str, Counter[str]](Counter)
    for file, status, trailer, count, changes in groups.agg(F.count("*"), F.count(NEW_KEY)).collect():
        found[file].update({} if trailer else {"records": count, status: count, "L1": changes})
        for _ in range(count if trailer else 0):
            said[file].update(json.loads(trailer))
    for file in sorted(found):
        if file not in said:
            log.warning("%s has no trailer, so it may be cut short. Check that it is complete.", file)
        elif wrong := [
            name for name, count in said[file].items() if _differs(name, count, found[file], said[file])
        ]:
            name = wrong[0]
            what = {"records": "account records", "L1": "changes of key"}.get(
                name, f"accounts of status {name}"
            )
            log.warning(
                "The trailer of %s counts %s %s, but the file has %s. Check that it is complete.",
                file,
                f"{said[file][name]:,}",
                what,
                f"{found[file][name]:,}",
            )


def _differs(name: str, count: int, found: Counter[str], said: Counter[str]) -> bool:
    """Some furnishers fill in only the count of records, and count L1 segments that are blank."""
    if name == "L1":
        return 0 < count < found[name]
    return count != found[name] and (name == "records" or said.total() > said["records"] + said["L1"])
