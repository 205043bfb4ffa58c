"""Which events are charge-offs, and of what amount.

That depends on an account's earlier rows, and never on a later one. So a month reads the same when files are added.
"""

import logging
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.frames import among, joined, with_columns
from cardrisk.ingest.tradelines.duplicates import repeated_keys, without_repeats
from cardrisk.ingest.tradelines.events import codes
from cardrisk.ingest.tradelines.events.codes import BANKRUPTCY, DISPOSAL, OTHERS_BANKRUPTCY, SERIOUSLY_LATE
from cardrisk.notes import Counts
from cardrisk.runtime.operations.materialise import kept
from cardrisk.runtime.operations.picks import Pick, following, last, previous, with_picks

log = logging.getLogger(__name__)

#: US rules charge a card off within 60 days of notice of a bankruptcy.
NOTICE_MONTHS = 2
#: A write-off of this share of the balance is one of the whole account. Interest and fees may be reversed apart.
WHOLE = 0.9
#: What the rules read, and its type. Data that lacks one has it as unknown.
_READ = {
    **dict.fromkeys(("balance", "payment", "charge_off_amount", "recovery_amount"), "double"),
    **dict.fromkeys(("charged_off", "paid_off", codes.HAS_CO_DEBTOR), "boolean"),
    **dict.fromkeys((BANKRUPTCY, OTHERS_BANKRUPTCY, DISPOSAL), "string"),
    "opened_on": "date",
}
_FILINGS = (codes.FILED, codes.DISCHARGED, codes.RESCINDED)


def are_reported(rows: DataFrame) -> bool:
    return DISPOSAL in rows.columns


@dataclass(frozen=True)
class Losses:
    #: Every row of the accounts that have an event, as it is to be stored. None if there are none.
    rows: DataFrame | None
    counts: Counts

    def put_in(self, accepted: DataFrame, wanted: Column) -> DataFrame:
        """`accepted`, which holds the `wanted` months, with those accounts' rows in place of its own."""
        accepted = _with_amounts(accepted)
        if self.rows is None:
            return accepted
        accounts = self.rows.select("account_id").distinct().withColumn("_replaced", F.lit(True))
        others = joined(accepted, accounts, ["account_id"], outer=True).where(F.isnull("_replaced"))
        return others.drop("_replaced").unionByName(self.rows.where(wanted).select(*accepted.columns))


def find(received: DataFrame, lenient: Collection[str]) -> Losses:
    """`received` has the rows of all months, among which an account's month may be repeated."""
    if not are_reported(received):
        return Losses(None, [])
    good = received.where(F.col("reason").isNull())
    has_event = F.coalesce(
        *(name for name in (BANKRUPTCY, OTHERS_BANKRUPTCY, DISPOSAL) if name in good.columns)
    )
    by_month = good.groupBy("as_of").agg(F.count(has_event)).collect()
    if not any(events for _, events in by_month):
        return Losses(None, [])
    rows = kept(among(good, good.where(has_event.isNotNull()).select("account_id")))
    rows = _with_amounts(without_repeats(rows, kept(repeated_keys(rows)), lenient)[0])
    absent = {name: F.lit(None).cast(kind) for name, kind in _READ.items() if name not in rows.columns}
    judged = with_columns(rows, absent).withColumn("_month", _month_of("as_of"))
    judged = _with_losses(_with_bankruptcies(_with_past(judged)))
    judged = kept(_with_lapses(judged, sorted(day for day, _ in by_month)))
    _note_partial(judged)
    corrected = judged.withColumns(_corrections()).select(*rows.columns)
    return Losses(corrected.unionByName(_lapsed(judged).select(*rows.columns)), _counts(judged))


def _with_amounts(rows: DataFrame) -> DataFrame:
    if "charge_off_amount" in rows.columns or not are_reported(rows):
        return rows
    return rows.withColumn("charge_off_amount", F.lit(None).cast("double"))


def _month_of(name: str) -> Column:
    return F.year(name) * 12 + F.month(name)


def _holds(test: Column) -> Column:
    return F.coalesce(test, F.lit(False))


def _is(name: str, *values: str) -> Column:
    return _holds(F.col(name).isin(*values))


def _follows(name: str, other: str) -> Column:
    """Whether the month in one column is later than that in the other, where null is never."""
    return F.coalesce(F.col(name), F.lit(0)) > F.coalesce(F.col(other), F.lit(0))


def _picked(rows: DataFrame, picks: dict[str, Pick]) -> DataFrame:
    return with_picks(rows, "account_id", "_month", picks)


def _with_past(rows: DataFrame) -> DataFrame:
    """Add what is `_owed` in each row, and whether a bankruptcy is `_in_force`, which a blank does not end."""
    balance, days = F.col("balance"), F.col("days_past_due")
    rows = _picked(
        rows,
        {
            "_filed": last("_month", _is(BANKRUPTCY, *_FILINGS)),
            "_dismissed": last("_month", _is(BANKRUPTCY, codes.DISMISSED)),
            "_reaffirmed": last("_month", _is(BANKRUPTCY, codes.REAFFIRMED)),
            "_unaffirmed": last(
                "_month", _is(BANKRUPTCY, codes.RESCINDED, codes.UNAFFIRMED, codes.DISMISSED)
            ),
            "_other_filed": last("_month", _is(OTHERS_BANKRUPTCY, *_FILINGS)),
            "_other_freed": last("_month", _is(OTHERS_BANKRUPTCY, codes.DISMISSED, codes.REAFFIRMED)),
            "_written_down": last("_month", _holds(F.col("charge_off_amount") > 0), until=-1),
            "_notice": last("_month", until=-NOTICE_MONTHS),
            "_balance_before": last("balance", balance.isNotNull(), until=-1),
            "_month_before": previous("_month"),
            "_days_before": previous("days_past_due"),
            "_disposal_before": previous(DISPOSAL),
            "_flag_before": previous("charged_off"),
            "_next": following("_month"),
        },
    )
    # A number that is given to a new account does not bring the old one's bankruptcy along.
    is_filed = _follows("_filed", "_dismissed") & ~_holds(_month_of("opened_on") > F.col("_filed"))
    is_cleared = _holds(balance <= 0)
    # A debt that is discharged, settled or sold is mostly reported with no balance.
    unpaid = F.col("_balance_before") - F.coalesce(F.abs("payment"), F.lit(0.0))
    return rows.withColumns(
        {
            "_cleared": is_cleared,
            "_owed": F.when(balance > 0, balance).otherwise(unpaid),
            "_in_force": (is_filed & ~_follows("_reaffirmed", "_unaffirmed"))
            | _is(BANKRUPTCY, codes.FLAGGED),
            "_late": _holds(days >= SERIOUSLY_LATE)
            | (is_cleared & _holds(F.col("_days_before") >= SERIOUSLY_LATE)),
            "_reported": _holds(F.col("charged_off")) | _holds(F.col("_flag_before")),
            "_after_sale": _is(DISPOSAL, codes.SOLD) & _is("_disposal_before", codes.SOLD),
        }
    )


def _with_bankruptcies(rows: DataFrame) -> DataFrame:
    """Add whether a bankruptcy puts a debt `_at_stake`, whether its deadline is running, and if it is `_bankrupt`."""
    in_force = F.col("_in_force")
    owes_nothing = F.col("_cleared") & ~_holds(F.col("_owed") > 0)
    rows = _picked(
        rows, {"_free": last("_month", ~in_force), "_paid": last("_month", in_force & owes_nothing)}
    )
    # What is borrowed after a filing is no part of it.
    at_stake = in_force & ~_follows("_paid", "_free") & ~F.col("_after_sale")
    other_pays = _holds(F.col(codes.HAS_CO_DEBTOR)) & ~_follows("_other_filed", "_other_freed")
    running = at_stake & ~other_pays & ~_is(BANKRUPTCY, codes.FLAGGED)
    is_due = _follows("_notice", "_free") | _is(BANKRUPTCY, codes.DISCHARGED)
    bankrupt = (running & is_due) | (at_stake & F.col("_cleared"))
    return rows.withColumns({"_at_stake": at_stake, "_running": running, "_bankrupt": bankrupt})


def _with_losses(rows: DataFrame) -> DataFrame:
    """Add whether a row is `_lost`, and on the first of them its `_cause`, unless the lender reported it so."""
    amount, late, owes = F.col("charge_off_amount"), F.col("_late"), ~_holds(F.col("_owed") <= 0)
    has_amount = _holds(amount > 0)
    takes_all = has_amount & ~_holds(amount < WHOLE * F.greatest("balance", "_balance_before"))
    # A reason with no amount may be left over from a partial write-off.
    is_paying = _holds((F.col("balance") > 0) & (F.col("payment") != 0)) & ~late
    reason_alone = ~has_amount & F.isnull("_written_down") & ~is_paying
    is_whole = (
        (_is(DISPOSAL, codes.WRITTEN_OFF) & (takes_all | reason_alone))
        | (_is(DISPOSAL, codes.FRAUD) & late & takes_all)
        | (_is(DISPOSAL, codes.SOLD) & takes_all)
    )
    cause = (
        F.when(F.col("_after_sale"), None)
        .when(F.col("_bankrupt"), codes.FILED)
        .when(_is(DISPOSAL, codes.SETTLED) & (owes | has_amount), codes.SETTLED)
        .when(_is(DISPOSAL, codes.SOLD) & late & owes, codes.SOLD)
        .when(is_whole, codes.WRITTEN_OFF)
    )
    has_event = F.col("_in_force") | F.col(DISPOSAL).isNotNull()
    loses = cause.isNotNull() | (F.col("_reported") & has_event & ~F.col("_after_sale"))
    rows = rows.withColumns({"_cause": cause, "_loses": loses})
    rows = _picked(
        rows, {"_loss": last("_month", F.col("_loses"), until=-1), "_calm": last("_month", ~has_event)}
    )
    stays_lost = _follows("_loss", "_calm")
    is_sale = _is(DISPOSAL, codes.SOLD)
    return rows.withColumns(
        {
            "_cause": F.when(~stays_lost & ~F.col("_reported"), F.col("_cause")),
            "_lost": F.col("_loses") | stays_lost,
            "_partial": has_amount
            & ~F.col("_loses")
            & ~stays_lost
            & ~F.col("_after_sale")
            & (_is(DISPOSAL, codes.WRITTEN_OFF, codes.FRAUD) | is_sale),
        }
    )


def _with_lapses(rows: DataFrame, reported: list[date]) -> DataFrame:
    """Add `_lapse`, the month of the charge-off of a bankrupt account that is no longer reported by then."""
    month, indices = F.col("_month"), [months.index(day) for day in reported]
    # Notice was given in this month, or else in the one before.
    due = month + F.when(_follows("_month_before", "_free"), NOTICE_MONTHS - 1).otherwise(NOTICE_MONTHS)
    first_report = F.coalesce(*(F.when(due <= index, index) for index in indices), F.lit(None).cast("int"))
    waits = F.col("_running") & ~F.col("_lost") & ~_holds(F.col("paid_off")) & _holds(F.col("_owed") > 0)
    return rows.withColumn("_lapse", F.when(waits & ~_holds(F.col("_next") <= first_report), first_report))


def _corrections() -> dict[str, Column]:
    amount, lost = F.col("charge_off_amount"), F.col("_lost")
    # What becomes of an account after its sale is the buyer's.
    is_gone = F.col("_after_sale") & ~lost
    # A bankrupt's balance that is still reported is the loss. With no amount beside it, a dismissal can undo that.
    stands = _is("_cause", codes.FILED) & _holds(F.col("balance") > 0)
    return {
        "charged_off": F.when(lost, True).when(is_gone, False).otherwise(F.col("charged_off")),
        "charge_off_amount": F.when(is_gone | F.col("_partial"), None)
        .when(F.col("_cause").isNotNull() & ~_holds(amount > 0) & ~stands, F.col("_owed"))
        .otherwise(amount),
        "days_past_due": F.when(is_gone, 0).otherwise(F.col("days_past_due")),
        "recovery_amount": F.when(~is_gone, F.col("recovery_amount")),
    }


def _lapsed(rows: DataFrame) -> DataFrame:
    """A row for the charge-off, which is otherwise the account's last."""
    as_of = F.last_day(F.add_months("as_of", F.col("_lapse") - F.col("_month")))
    changes = {"as_of": as_of, "charged_off": F.lit(True), "charge_off_amount": F.col("_owed")}
    return rows.where(F.col("_lapse").isNotNull()).withColumns(
        changes | {"payment": F.lit(None).cast("double")}
    )


def _rules() -> dict[tuple[str, str], Column]:
    lost, partial, is_fraud = F.col("_lost"), F.col("_partial"), _is(DISPOSAL, codes.FRAUD)
    is_sale = _is(DISPOSAL, codes.SOLD) & ~F.col("_after_sale")
    is_settled, by_status = _is(DISPOSAL, codes.SETTLED), "kept: read by their status"
    return {
        ("accounts in bankruptcy", "total"): F.col("_in_force"),
        ("bankruptcy: accounts that owed a balance", "charged off"): _is("_cause", codes.FILED),
        ("bankruptcy: accounts no longer reported", "charged off in an added row"): F.col(
            "_lapse"
        ).isNotNull(),
        ("bankruptcy: accounts that owed nothing", "kept: no loss"): F.col("_in_force")
        & ~F.col("_at_stake")
        & ~lost,
        ("bankruptcy: accounts not charged off by their last row", by_status): (
            F.col("_at_stake") & ~lost & F.isnull("_next") & F.isnull("_lapse")
        ),
        ("bankruptcy: accounts withdrawn, dismissed or removed", by_status): _is(BANKRUPTCY, codes.DISMISSED),
        ("bankruptcy: accounts reaffirmed", by_status): _is(BANKRUPTCY, codes.REAFFIRMED),
        ("bankruptcy: accounts where only an associated consumer filed", by_status): (
            _is(OTHERS_BANKRUPTCY, *_FILINGS) & ~F.col("_in_force")
        ),
        ("accounts with an unknown consumer information indicator", by_status): _is(
            BANKRUPTCY, codes.UNKNOWN
        ),
        ("accounts settled for less than the balance", "charged off"): _is("_cause", codes.SETTLED),
        ("accounts settled with nothing left unpaid", "kept: no loss"): is_settled & ~lost,
        (f"accounts sold {SERIOUSLY_LATE} or more days past due", "charged off"): _is("_cause", codes.SOLD),
        ("accounts sold or settled after a charge-off", "kept: charged off once"): (
            (is_sale | is_settled) & F.col("_reported")
        ),
        ("accounts sold or transferred", "left the book with no loss"): is_sale & ~lost,
        ("accounts written off whole with no such status", "charged off"): _is("_cause", codes.WRITTEN_OFF),
        ("accounts with a fraud write-off", "kept: no charge-off"): partial & is_fraud,
        ("accounts with a partial write-off", "kept: no charge-off"): partial & ~is_fraud,
    }


def _counts(rows: DataFrame) -> Counts:
    rules = _rules()
    accounts = rows.groupBy("account_id").agg(
        *(F.bool_or(t).alias(f"_{n}") for n, t in enumerate(rules.values()))
    )
    found = accounts.agg(*(F.count_if(f"_{n}").alias(f"_{n}") for n in range(len(rules)))).collect()[0]
    return [(rule, count, action) for (rule, action), count in zip(rules, found, strict=True) if count]


def _note_partial(rows: DataFrame) -> None:
    if amount := rows.where(F.col("_partial")).agg(F.sum("charge_off_amount")).collect()[0][0]:
        log.info(
            "Fraud and partial write-offs of %s in all did not end their accounts, and are in no loss rate.",
            f"{amount:,.0f}",
        )
