"""The step that looks for trouble in the accepted tradelines."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Annotated

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError
from cardrisk.ingest.tradelines import charge_offs
from cardrisk.ingest.tradelines.checks import quality
from cardrisk.ingest.tradelines.checks.repairs import Repairs, examine, is_real
from cardrisk.ingest.tradelines.schema import FROM_HISTORY, LENIENT
from cardrisk.panels.events import reissues, returns, unreported
from cardrisk.panels.events.unreported import Unreported
from cardrisk.panels.marks import Signals, count_marks, marked
from cardrisk.panels.settings import Materiality, PanelSettings
from cardrisk.results.products import Product
from cardrisk.runtime.operations.materialise import materialised
from cardrisk.stages.data.load import Reading, Received
from cardrisk.stages.data.tradelines import Accepted, Calendar
from cardrisk.stages.outputs import M, Outputs
from cardrisk.stages.step import step
from cardrisk.stages.wiring import Setting, derived

log = logging.getLogger(__name__)

#: A month with this many times the rows of its neighbour probably has a file missing, or one too many.
JUMP = 1.5
#: Above this share of sentinels, the scores are more likely on another scale than `panel.valid_scores`.
MANY_SENTINELS = 0.05
#: With more of its rows from payment histories than this, a month has no total of balances.
MANY_FILLED = 0.05
#: The tables that list accounts, where there are any to list.
CHANGES, SILENT = "account_changes", "accounts_without_payments"


class Quality(Product):
    #: The columns that hold nothing.
    empty: list[str] = []
    repairs: Repairs = Repairs()
    signals: Signals = Signals()
    #: The months that payment histories fill, which have no balances.
    filled: list[int] = []
    unreported: Unreported = Unreported()
    #: Whether there is a table `SILENT`, and the kinds of change in the table `CHANGES`.
    has_silent_accounts: bool = False
    changes: list[str] = []


@step("ingest", "Check data quality", name="quality")
def check(
    accepted: Accepted,
    calendar: Calendar,
    settings: Reading,
    panel: Annotated[PanelSettings, Setting("panel", only={"valid_scores", "materiality", "default_days"})],
    break_threshold: Annotated[float, Setting("break_threshold")],
    charge_off_days: Annotated[int, Setting("models.lgd.charge_off_days")],
    out: Outputs,
) -> Quality:
    tradelines, reported = _up_to(accepted, calendar.book_month), calendar.reported
    counts = quality.histograms(tradelines)
    repairs = examine(tradelines, counts, settings, panel.valid_scores)
    out.counts(repairs.counts)
    counts.loc[repairs.is_unknown(counts), "bin"] = quality.NO_VALUE
    sizes = counts[counts["column"] == "days_past_due"].groupby("as_of")["count"].sum()
    if empty := [name for name in quality.empty_columns(counts) if name != "days_past_due"]:
        log.info("These columns hold no values, and count as absent: %s.", ", ".join(empty))
    tradelines = repairs.apply(tradelines).drop(*empty)
    columns = tradelines.columns
    doubts_zeros = "payment" in columns and not is_real(settings, "payment", 0)
    findings, cells = quality.findings(
        tradelines, panel.valid_scores, unreported.issuer_of(columns), unreported.tests(columns)
    )
    for rule, count, action in findings:
        out.count(rule, count, action)
        if rule == "sentinel score" and count > MANY_SENTINELS * sizes.sum():
            log.warning(
                "%s scores lie outside panel.valid_scores and count as missing. If your scores are on another "
                "scale, change that range and panel.score_edges.",
                f"{count:,}",
            )
    left_out, lines = unreported.unreported_months(cells) if doubts_zeros else (Unreported(), [])
    out.counts(lines)
    signals = Signals.of(tradelines)
    reading = returns.Reading(panel.default_days, charge_off_days, signals.has_lateness)
    # A number's later account must not be held to the exit of an earlier one.
    rows = marked(
        left_out.apply(tradelines), signals.model_copy(update={"resets_exits": False}), panel.materiality
    )
    sums = reissues.signs(rows, reading) | unreported.signs(rows.columns)
    with materialised(quality.by_account(rows, reported, sums)) as numbers:
        has_silent = doubts_zeros and not left_out.everywhere and _list_silent(numbers, out)
        gaps = quality.missing_months(numbers)
        changes = _list_changes(rows, numbers, reported, reading, out)
    if changes:
        tradelines = reissues.with_changes(tradelines, *changes)
        signals = Signals.of(tradelines)
        gaps = quality.missing_months(quality.by_account(tradelines, reported, {}))
    out.counts(charge_offs.check(tradelines, settings, months.end(calendar.book_month)))
    out.counts(count_marks(tradelines, signals, panel))
    filled = _filled_months(tradelines, calendar.book_month) if FROM_HISTORY in signals.flags else []
    missing, accounts = gaps
    out.count("gap: months missing inside an account's history", missing, "not filled in")
    out.count("accounts with a gap", accounts, "kept")
    _check_calendar(reported, sizes)
    # A month that payment histories fill has nothing but lateness to compare.
    compared = ~counts["as_of"].map(months.index).isin(filled) | (counts["column"] == "days_past_due")
    _report_shifts(quality.shifts(counts[compared], break_threshold), out)
    return Quality(
        empty=empty,
        repairs=repairs.model_copy(update={"counts": []}),
        signals=signals,
        filled=filled,
        unreported=left_out,
        has_silent_accounts=has_silent,
        changes=changes[1] if changes else [],
    )


def _list_silent(numbers: DataFrame, out: Outputs) -> bool:
    silent, lines = unreported.silent_accounts(numbers)
    out.counts(lines)
    if silent is not None:
        out.table(SILENT, silent)
    return silent is not None


def _list_changes(
    rows: DataFrame, numbers: DataFrame, reported: Sequence[int], reading: returns.Reading, out: Outputs
) -> tuple[DataFrame, list[str]] | None:
    table, found = reissues.find_changes(rows, numbers, reported, reading)
    out.counts(reissues.count_changes(found))
    kinds = sorted(set(found) - {returns.RECOVERING})
    return (out.table(CHANGES, table), kinds) if kinds else None


def _up_to(accepted: Accepted, month: int) -> DataFrame:
    return accepted.table("tradelines").where(F.col("as_of") <= months.end(month))


def _report_shifts(shifts: pd.DataFrame, out: Outputs) -> None:
    out.result("distribution_shifts", shifts)
    for name, breaks in shifts[shifts["is_break"].astype(bool)].groupby("column"):
        for found in breaks.itertuples():
            out.count(f"distribution break: {name} in {found.as_of:%Y-%m}", found.rows, "kept: reported")
        log.warning(
            "The distribution of %s breaks in %s: it differs sharply from the month before (stability index up to "
            "%.2f). Check whether the way it is reported changed.",
            name,
            months.spans(breaks["as_of"].map(months.index)),
            breaks["stability_index"].max(),
        )


def _filled_months(tradelines: DataFrame, book: int) -> list[int]:
    share = F.count_if(F.col(FROM_HISTORY)) / F.count("*")
    shares = {months.index(day): part for day, part in tradelines.groupBy("as_of").agg(share).collect()}
    if shares[book] > MANY_FILLED:
        raise ConfigError(
            f"{shares[book]:.0%} of the rows of {months.label(book)} come from payment histories and have no "
            "balance, so it cannot be the book. Set book.as_of to a month that has its files."
        )
    if filled := sorted(month for month, part in shares.items() if part > MANY_FILLED):
        log.info(
            "Payment histories give lateness but no balances for %s. Those months count towards default rates, "
            "and have no totals or back-tests in dollars.",
            months.spans(filled),
        )
    return filled


def _check_calendar(reported: list[int], sizes: pd.Series) -> None:
    every = months.spacing(reported) or 1
    if absent := set(range(reported[0], reported[-1], every)) - set(reported):
        log.warning(
            "There are no tradelines at all for %s. Add those files if you have them.", months.spans(absent)
        )
    jumps = [
        month
        for month, (a, b) in zip(reported[1:], pairwise(sizes), strict=True)
        if max(a, b) > JUMP * min(a, b) and abs(a - b) > 5 * np.sqrt(a + b)
    ]
    if jumps:
        log.warning(
            "The number of accounts jumps in %s. Check that each month is complete.", months.spans(jumps)
        )


@dataclass(frozen=True)
class Tradelines(Calendar):
    """The accepted tradelines, with what their check found."""

    accepted: Accepted
    quality: Quality
    #: Those of `LENIENT` that the config keeps as further columns.
    further: set[str]
    materiality: Materiality | None

    def checked(self, last_month: int | None = None, *, for_interest: bool = False) -> DataFrame:
        """With codes, signs and units put right, and without the columns that hold nothing.

        They run up to a month, by default the book's, and have the marks of `panels.marks`. Unreported payments
        are null, and each account of a reissued number has its own `account_id`.
        An `apr` or `finance_charge` that the config keeps as a further column stays as written, for its formulas.
        With `for_interest`, each is in percent or money owed, or else is left out.
        """
        rows, found = _up_to(self.accepted, last_month or self.book_month), self.quality
        text = [name for name, kind in rows.dtypes if for_interest and name in LENIENT and kind != "double"]
        rows = found.repairs.apply(rows, () if for_interest else self.further).drop(*found.empty, *text)
        rows = found.unreported.apply(rows, found.table(SILENT) if found.has_silent_accounts else None)
        if found.changes:
            rows = reissues.with_changes(rows, found.table(CHANGES), found.changes)
        return marked(rows, found.signals, self.materiality)

    @property
    def has_lateness(self) -> bool:
        return self.quality.signals.has_lateness

    @property
    def months_with_balances(self) -> list[int]:
        """The months reported, less those that payment histories fill."""
        return [month for month in self.reported if month not in self.quality.filled]

    def with_status_columns(self, model: M) -> M:
        """So that the model reads an account's state as this data gave it."""
        return model.model_copy(update={"status_columns": self.quality.signals.status_columns})

    def blank_filled(self, table: pd.DataFrame) -> pd.DataFrame:
        """Without the dollars of an `as_of` that payment histories fill: they are unknown, not zero."""
        if not self.quality.filled:
            return table
        unknown = table["as_of"].map(months.index).isin(self.quality.filled)
        return table.assign(**{name: table[name].mask(unknown) for name in table if "balance" in str(name)})


@derived
def tradelines(
    calendar: Calendar,
    received: Received,
    accepted: Accepted,
    found: Quality,
    materiality: Annotated[Materiality | None, Setting("panel.materiality")],
) -> Tradelines:
    further = set(LENIENT) - set(received.lenient)
    return Tradelines(calendar.all_months, calendar.book_month, accepted, found, further, materiality)
