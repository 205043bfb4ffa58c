"""The step that looks for trouble in the accepted tradelines."""

import logging
from itertools import pairwise

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame

from cardrisk import months
from cardrisk.ingest import quality
from cardrisk.stages.ingest import reported_months
from cardrisk.stages.workspace import Outputs, Step, Workspace

log = logging.getLogger(__name__)

#: A month with this many times the rows of its neighbour probably has a file missing, or one too many.
JUMP = 1.5
#: Above this share of sentinels, the scores are more likely on another scale than `panel.valid_scores`.
MANY_SENTINELS = 0.05


def check(work: Workspace, out: Outputs) -> None:
    tradelines, reported = work.tables.read("tradelines"), reported_months(work)
    counts = quality.histograms(tradelines)
    sizes = counts[counts["column"] == "days_past_due"].groupby("as_of")["count"].sum()
    empty = out.record.facts["empty"] = [
        name for name in quality.empty_columns(counts) if name != "days_past_due"
    ]
    if empty:
        log.info("These columns hold no values, and count as absent: %s.", ", ".join(empty))
    for rule, rows, action in quality.findings(tradelines.drop(*empty), work.config.panel.valid_scores):
        out.count(rule, rows, action)
        if rule == "sentinel score" and rows > MANY_SENTINELS * sizes.sum():
            log.warning("%s scores lie outside panel.valid_scores and count as missing.", f"{rows:,}")
    missing, accounts = quality.missing_months(tradelines, reported)
    out.count("gap: months missing inside an account's history", missing, "not filled in")
    out.count("accounts with a gap", accounts, "kept")
    _check_calendar(reported, sizes)
    shifts = quality.shifts(counts, work.config.break_threshold)
    out.result("distribution_shifts", shifts)
    for name, breaks in shifts[shifts["is_break"].astype(bool)].groupby("column"):
        for found in breaks.itertuples():
            out.count(f"distribution break: {name} in {found.as_of:%Y-%m}", found.rows, "kept: reported")
        log.warning(
            "The distribution of %s breaks in %s (stability index up to %.2f). Check for a change in reporting.",
            *(name, months.spans(breaks["as_of"].map(months.index)), breaks["stability_index"].max()),
        )


def _check_calendar(reported: list[int], sizes: pd.Series) -> None:
    every = months.spacing(reported) or 1
    if absent := set(range(reported[0], reported[-1], every)) - set(reported):
        log.warning("There are no tradelines at all for %s.", months.spans(absent))
    jumps = [
        month
        for month, (a, b) in zip(reported[1:], pairwise(sizes), strict=True)
        if max(a, b) > JUMP * min(a, b) and abs(a - b) > 5 * np.sqrt(a + b)
    ]
    if jumps:
        log.warning(
            "The number of accounts jumps in %s. Check that each month is complete.", months.spans(jumps)
        )


def checked_tradelines(work: Workspace) -> DataFrame:
    """The tradelines without the columns that hold nothing."""
    return work.tables.read("tradelines").drop(*work.results.facts("quality")["empty"])


STEPS = (
    Step(
        "quality",
        "ingest",
        "Check data quality",
        ("tradelines",),
        lambda w: (w.config.panel.valid_scores, w.config.break_threshold),
        check,
    ),
)
