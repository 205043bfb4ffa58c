"""When an account was charged off, in extracts that repeat the flag or the amount on all its rows."""

import logging
from datetime import date

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.errors import DataError
from cardrisk.ingest.tradelines.cells import EARLY, FROM_DATE, RECOVERED_EARLY
from cardrisk.ingest.tradelines.rules import UNKNOWN
from cardrisk.ingest.tradelines.schema import NOTES
from cardrisk.ingest.tradelines.settings import ALL, TradelineSettings

log = logging.getLogger(__name__)

DATE, FLAG, AMOUNT = "charged_off_on", "charged_off", "charge_off_amount"
_NO_DAYS = "missing days_past_due"
#: A few accounts are written off in part and go on. So many, and such a share of those marked, are no accident.
_SEVERAL, _MANY = 3, 0.25


def noted(note: str, where: Column) -> Column:
    """`NOTES`, with one more in some rows."""
    return F.when(where, F.concat(F.col(NOTES), F.lit(f";{note}"))).otherwise(F.col(NOTES))


def _is_marked(columns: list[str]) -> Column:
    flag = F.col(FLAG).eqNullSafe(True) if FLAG in columns else F.lit(False)
    return flag | F.coalesce(F.col(AMOUNT) > 0, F.lit(False)) if AMOUNT in columns else flag


def dated(received: DataFrame) -> DataFrame:
    """No flag or amount counts before the month of the charge-off's date. From then on, the date is a flag."""
    if DATE not in (columns := received.columns):
        return received
    before, marked, reason = F.col("as_of") < F.col(DATE), _is_marked(columns), F.col("reason")
    own = F.col(FLAG) if FLAG in columns else F.lit(None).cast("boolean")
    otherwise = F.coalesce(own, F.when(~before, True), F.when(marked, True))
    flag = F.when(before, False).otherwise(otherwise)
    # Only a charged-off row may lack its days past due.
    excused = flag & reason.isin(_NO_DAYS, UNKNOWN["days_past_due"])
    unexcused = before & reason.isNull() & F.isnull("days_past_due")
    changed = {
        FLAG: flag,
        "reason": F.when(unexcused, _NO_DAYS).when(excused, None).otherwise(reason),
        "raw": F.when(excused, None).otherwise(F.col("raw")),
        NOTES: noted(f"{EARLY}: {DATE}", before & marked),
        "_from_date": flag & ~marked,
    }
    if AMOUNT in columns:
        changed[AMOUNT] = F.when(before & (F.col(AMOUNT) != 0), None).otherwise(F.col(AMOUNT))
    rows = received.select(
        *(changed.get(name, F.col(name)).alias(name) for name in dict.fromkeys([*columns, *changed]))
    )
    if ("recovery_amount", "double") in received.dtypes:
        rows = rows.withColumn(
            NOTES, noted(f"{RECOVERED_EARLY}: {DATE}", before & (F.col("recovery_amount") != 0))
        )
    return rows.withColumn(NOTES, noted(f"{FROM_DATE}: {DATE}", F.col("_from_date"))).drop("_from_date")


def check(tradelines: DataFrame, settings: TradelineSettings, last: date) -> list[tuple[str, int, str]]:
    """Stop where a mark cannot be of its own month, and count the charge-offs up to `last` that no row shows."""
    columns = tradelines.columns
    if not (marks := [name for name in (FLAG, AMOUNT) if name in columns]):
        return []
    marked, days = _is_marked(columns), F.col("days_past_due")
    due = F.col(DATE) <= last if DATE in columns else F.lit(False)
    accounts = (
        tradelines.where(marked | due)
        .groupBy("account_id")
        .agg(
            F.min(F.when(marked & (days < 30), F.col("as_of"))).alias("current"),
            F.max(F.when(marked & (days >= 60), F.col("as_of"))).alias("late"),
            F.bool_or(marked).alias("marked"),
        )
    )
    early, shown, unseen = accounts.agg(
        F.count_if(F.col("current") < F.col("late")),
        F.count_if(F.col("marked")),
        F.count_if(~F.col("marked")),
    ).collect()[0]
    if early >= max(_SEVERAL, _MANY * shown) and not any(
        ALL in settings.real.get(name, []) for name in marks
    ):
        raise DataError(
            f"{' or '.join(marks)} is set before the charge-off: {early:,} of the {shown:,} accounts that have it "
            "are marked while current, and fall behind only later. They would leave the panel too soon. Map the "
            f"date of the charge-off in tradelines.columns.{DATE}, or give the mark only from that month on. "
            f"If it is true as it stands, set tradelines.real: {{{marks[0]}: {ALL}}}."
        )
    if not unseen:
        return []
    log.warning(
        "%s accounts have a charge-off date, but no row marked as charged off in that month or later, so their "
        "losses are not seen. Add each one's row for the month of its charge-off.",
        f"{unseen:,}",
    )
    return [("accounts with a charge-off date and no charged-off row", unseen, "kept: not charged off")]
