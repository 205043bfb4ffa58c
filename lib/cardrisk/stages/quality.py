"""The step that looks for trouble in the accepted tradelines."""

import logging
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk import months
from cardrisk.errors import ConfigError
from cardrisk.ingest.tradelines import quality
from cardrisk.ingest.tradelines.repairs import Repairs, examine
from cardrisk.ingest.tradelines.schema import FROM_HISTORY, LENIENT
from cardrisk.panels.marks import Signals, count_marks, marked
from cardrisk.stages.ingest import accepted_tradelines, lenient_columns, reported_months
from cardrisk.stages.workspace import M, Outputs, Step, Workspace

log = logging.getLogger(__name__)

#: A month with this many times the rows of its neighbour probably has a file missing, or one too many.
JUMP = 1.5
#: Above this share of sentinels, the scores are more likely on another scale than `panel.valid_scores`.
MANY_SENTINELS = 0.05
#: With more of its rows from payment histories than this, a month has no total of balances.
MANY_FILLED = 0.05


def check(work: Workspace, out: Outputs) -> None:
    tradelines, reported = accepted_tradelines(work), reported_months(work)
    counts = quality.histograms(tradelines)
    tradelines = _repaired(work, out, tradelines, counts)
    sizes = counts[counts["column"] == "days_past_due"].groupby("as_of")["count"].sum()
    empty = out.record.facts["empty"] = [
        name for name in quality.empty_columns(counts) if name != "days_past_due"
    ]
    out.record.facts["book_month"] = reported[-1]
    if empty:
        log.info("These columns hold no values, and count as absent: %s.", ", ".join(empty))
    for rule, rows, action in quality.findings(tradelines.drop(*empty), work.config.panel.valid_scores):
        out.count(rule, rows, action)
        if rule == "sentinel score" and rows > MANY_SENTINELS * sizes.sum():
            log.warning(
                "%s scores lie outside panel.valid_scores and count as missing. If they are on another scale, "
                "set that and panel.score_edges.",
                f"{rows:,}",
            )
    _read_signals(work, out, tradelines.drop(*empty))
    missing, accounts = quality.missing_months(tradelines, reported)
    out.count("gap: months missing inside an account's history", missing, "not filled in")
    out.count("accounts with a gap", accounts, "kept")
    _check_calendar(reported, sizes)
    # A month that payment histories fill has nothing but lateness to compare.
    filled = counts["as_of"].map(months.index).isin(out.record.facts.get("filled", []))
    shifts = quality.shifts(
        counts[~filled | (counts["column"] == "days_past_due")], work.config.break_threshold
    )
    out.result("distribution_shifts", shifts)
    for name, breaks in shifts[shifts["is_break"].astype(bool)].groupby("column"):
        for found in breaks.itertuples():
            out.count(f"distribution break: {name} in {found.as_of:%Y-%m}", found.rows, "kept: reported")
        log.warning(
            "The distribution of %s breaks in %s (stability index up to %.2f). Check for a change in reporting.",
            *(name, months.spans(breaks["as_of"].map(months.index)), breaks["stability_index"].max()),
        )


def _repaired(work: Workspace, out: Outputs, tradelines: DataFrame, counts: pd.DataFrame) -> DataFrame:
    """Also moves what is read as unknown to its bin in `counts`."""
    repairs = examine(tradelines, counts, work.tradeline_settings, work.config.panel.valid_scores)
    out.record.facts["repairs"] = repairs.model_dump(mode="json", exclude={"counts"})
    for count in repairs.counts:
        out.count(*count)
    counts.loc[repairs.is_unknown(counts), "bin"] = quality.NO_VALUE
    return repairs.apply(tradelines)


def _read_signals(work: Workspace, out: Outputs, tradelines: DataFrame) -> None:
    found, panel = Signals.of(tradelines), work.config.panel
    for count in count_marks(tradelines, found, panel):
        out.count(*count)
    # Later steps read the marks, so they must rerun when materiality changes.
    out.record.facts |= {"signals": found.model_dump(), **panel.model_dump(include={"materiality"})}
    if FROM_HISTORY in found.flags:
        out.record.facts["filled"] = _filled_months(tradelines, reported_months(work)[-1])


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


def signals(work: Workspace) -> Signals:
    return Signals(**work.results.facts("quality").get("signals", {}))


def with_status_columns(work: Workspace, model: M) -> M:
    """So that the model reads an account's state as this data gave it."""
    return model.model_copy(update={"status_columns": signals(work).status_columns})


def months_with_balances(work: Workspace) -> list[int]:
    """The months reported, less those that payment histories fill."""
    filled = work.results.facts("quality").get("filled", [])
    return [month for month in reported_months(work) if month not in filled]


def blank_filled(work: Workspace, table: pd.DataFrame) -> pd.DataFrame:
    """Without the dollars of an `as_of` that payment histories fill: they are unknown, not zero."""
    if not (filled := work.results.facts("quality").get("filled")):
        return table
    unknown = table["as_of"].map(months.index).isin(filled)
    return table.assign(**{name: table[name].mask(unknown) for name in table if "balance" in str(name)})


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


def checked_tradelines(
    work: Workspace, last_month: int | None = None, *, for_interest: bool = False
) -> DataFrame:
    """The tradelines with codes, signs and units put right, and without the columns that hold nothing.

    They run up to a month, by default the book's, and have the marks of `panels.marks`.
    An `apr` or `finance_charge` that the config keeps as a further column stays as written, for its formulas.
    With `for_interest`, each is in percent or money owed, or else is left out.
    """
    tradelines, facts = accepted_tradelines(work, last_month), work.results.facts("quality")
    further = set() if for_interest else set(LENIENT) - set(lenient_columns(work))
    text = [name for name, kind in tradelines.dtypes if for_interest and name in LENIENT and kind != "double"]
    rows = Repairs(**facts.get("repairs", {})).apply(tradelines, further).drop(*facts["empty"], *text)
    return marked(rows, signals(work), work.config.panel.materiality)


def _inputs(work: Workspace) -> Any:
    panel = work.config.panel
    materiality = panel.materiality and (panel.materiality, panel.default_days)
    return panel.valid_scores, materiality, work.config.break_threshold, work.config.book.as_of


STEPS = (Step("quality", "ingest", "Check data quality", ("tradelines",), _inputs, check),)
