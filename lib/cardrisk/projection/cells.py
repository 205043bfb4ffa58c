"""Reduce a book, and the way its accounts move, to cells. These are a projection's only uses of Spark."""

import logging
import math
from collections.abc import Collection, Sequence
from itertools import pairwise

import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.errors import DataError
from cardrisk.estimation.samples import typed_variable
from cardrisk.panels import bands, rules
from cardrisk.panels.band_columns import banded, days_late
from cardrisk.panels.drivers import macro_region
from cardrisk.panels.marks import has_filled_rows
from cardrisk.panels.rules import optional
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.states import LIVE
from cardrisk.quantiles import quantiles

log = logging.getLogger(__name__)

#: What changes from step to step by chance. Numbers stand at the middle of their bin.
MOVING = [
    "from_state",
    "utilization",
    "idle",
    "days_past_due",
    "score",
    "lagged_score",
    "months_since_delinquent",
]
#: The drivers that follow from those.
MOVED = {*MOVING, "utilization_band", "reperforming", "score_band", "current_score_band", "lagged_score_band"}
AGED = {"age_months", "age_band"}
#: The drivers that follow from the calendar.
TIMED = {*AGED, "fourth_quarter"}
SUMS = ["accounts", "balance", "limited", "limits"]
MOST_CELLS = 2_000_000
#: A continuous driver that is held still is split into this many bins of equal size.
BINS = 12
#: One with no more values than this keeps them.
FEW = 4 * BINS
#: A score that a formula takes as a number moves in this many bins over the valid range.
SCORE_BINS = 30
#: These change with the state, and the projection does not carry them. Holding them still would be far off.
NOT_CARRIED = {
    "days_past_due": "the state",
    "past_due_amount": "the state",
    "balance": "utilization_band and limit_band",
    "months_since_delinquent": "reperforming",
}


def _snapped(value: Column, tops: Sequence[float]) -> Column:
    widths = tops[1] - tops[0] if len(tops) > 1 else abs(tops[0]) / 4
    edges = [tops[0] - widths, *tops, tops[-1] + widths]
    middles = tuple(f"{(low + high) / 2:.6g}" for low, high in pairwise(edges))
    return F.when(value.isNotNull(), banded(value, bands.Bands(tuple(tops), middles))).cast("double")


def _position(
    prefix: str, columns: Collection[str], variables: Collection[str], panel: PanelSettings
) -> list[Column]:
    """Utilisation, whether the balance is zero, lateness and the score: in finer bins if a formula needs them."""
    balance = optional(f"{prefix}balance", columns)
    used = rules.utilization(balance, optional(f"{prefix}credit_limit", columns))
    finer = [tenth / 10 + bands.HAIR for tenth in range(1, 12)] if "utilization" in variables else []
    tops = sorted({bands.HAIR, *bands.utilization_bands(panel).tops, *finer})
    return [
        F.when(used == 0, 0.0)
        .otherwise(F.greatest(_snapped(used, tops), used * 0))
        .alias(f"{prefix}utilization"),
        F.coalesce(balance <= 0, F.lit(False)).alias(f"{prefix}idle"),
        days_late(F.col(f"{prefix}days_past_due")).alias(f"{prefix}days_past_due"),
        _score(f"{prefix}score", columns, variables, panel),
    ]


def _score(name: str, columns: Collection[str], variables: Collection[str], panel: PanelSettings) -> Column:
    low, high = panel.valid_scores
    grid = [low + (high - low) * k / SCORE_BINS for k in range(1, SCORE_BINS)]
    finer = grid if {"score", "lagged_score"} & set(variables) else []
    return _snapped(optional(name, columns), sorted({*panel.score_edges, *finer})).alias(name)


def book_cells(
    book: DataFrame,
    variables: Collection[str],
    panel: PanelSettings,
    codes: Collection[str] = (),
    by: Sequence[str] = (),
) -> pd.DataFrame:
    """Accounts, balances and limits by everything that the models' account-level `variables` tell apart, and `by`.

    Accounts that have defaulted before have a `curve`. `codes` are the variables whose numbers are labels.
    """
    keys, held, binned = _keys(book, variables, panel, codes)
    limit = F.when(optional("credit_limit", book.columns) > 0, optional("credit_limit", book.columns))
    sums = [
        F.count("*"),
        F.sum(rules.owed(book.columns)),
        F.count(limit),
        F.sum(F.coalesce(limit, F.lit(0.0))),
    ]
    totals = [total.alias(name) for name, total in zip(SUMS, sums, strict=True)]
    cells = book.groupBy(*keys, *by).agg(*totals, *(F.sum(name).alias(f"{name} sum") for name in binned))
    return _at_bin_means(_collected(cells, f"{', '.join(held)} split the book"), binned)


def cell_number(
    book: DataFrame,
    variables: Collection[str],
    panel: PanelSettings,
    codes: Collection[str],
    by: Sequence[str],
) -> Column:
    """A number that the rows of one of the `book_cells` share, by which a figure gets from a cell back to them."""
    keys = *_keys(book, variables, panel, codes)[0], *map(F.col, by)
    # A hash skips nulls, so it would not tell which key is the unknown one.
    return F.xxhash64(*(F.coalesce(key.cast("string"), F.lit("?")) for key in keys))


def _keys(
    book: DataFrame, variables: Collection[str], panel: PanelSettings, codes: Collection[str]
) -> tuple[list[Column], list[str], list[str]]:
    """The keys of the cells, the drivers among them that are held still, and those of these that are binned."""
    columns, step, since = book.columns, panel.step_months, F.col("months_since_delinquent")
    held = [
        n
        for n in dict.fromkeys(["limit_band", "vintage", *variables])
        if n in columns and n not in MOVED | TIMED
    ]
    bins = _bins(book, [name for name in held if name not in ("region", *codes)])
    keys = [
        macro_region(book).alias("region"),
        *(bins.get(name, typed_variable(book, name)).alias(name) for name in held if name != "region"),
        *([_age(variables, panel)] if AGED & set(variables) else []),
        F.col("state").alias("from_state"),
        optional("curve", columns, "string").alias("curve"),
        *_position("", columns, variables, panel),
        _score("lagged_score", columns, variables, panel),
        F.when(
            since <= panel.reperforming_months,
            F.least(F.ceil(since / step) * step, F.lit(panel.reperforming_months)),
        )
        .cast("double")
        .alias("months_since_delinquent"),
    ]
    return keys, held, list(bins)


def _collected(cells: DataFrame, cause: str) -> pd.DataFrame:
    if (found := cells.limit(MOST_CELLS + 1).toArrow()).num_rows > MOST_CELLS:
        raise DataError(f"{cause} into over {MOST_CELLS:,} cells: use fewer drivers or bands.")
    return found.to_pandas()


def seasoned_at(panel: PanelSettings) -> int:
    """The age in months at which an account stops being new."""
    return math.ceil(12 * panel.age_edges[0])


def _age(variables: Collection[str], panel: PanelSettings) -> Column:
    """Ages that cross every band's edge in the same step are one age."""
    age = F.col("age_months")
    if "age_months" in variables:
        return (F.floor(age / panel.step_months) * panel.step_months + (panel.step_months - 1) / 2).alias(
            "age_months"
        )
    edges = [math.ceil(12 * edge) for edge in panel.age_edges]
    unit = math.gcd(panel.step_months, *edges)
    return (
        F.when(age >= edges[-1], edges[-1])
        .otherwise(F.floor(age / unit) * unit)
        .cast("double")
        .alias("age_months")
    )


def _bins(book: DataFrame, names: list[str]) -> dict[str, Column]:
    """A bin number for each continuous column."""
    numeric = [name for name, kind in book.dtypes if name in names and kind in ("double", "int", "bigint")]
    if not numeric:
        return {}
    cuts = {name: _cuts(book, name) for name in numeric if _is_continuous(book, name)}
    binned = f" ({', '.join(cuts)} in {BINS} bins)" if cuts else ""
    log.warning(
        "The projection holds %s at today's values%s. If they change as accounts get into trouble, take them "
        "out of the formula.",
        ", ".join(numeric),
        binned,
    )
    return {
        name: sum(((F.col(name) > top).cast("int") for top in tops), F.lit(0)) for name, tops in cuts.items()
    }


def _is_continuous(book: DataFrame, name: str) -> bool:
    return book.select(name).where(F.col(name).isNotNull()).distinct().limit(FEW + 1).count() > FEW


def _cuts(book: DataFrame, name: str) -> list[float]:
    values = book.select(F.lit(0).alias("key"), F.col(name).alias("value"))
    shares = {str(k): k / BINS for k in range(1, BINS)}
    return sorted(set(quantiles(values, shares, interpolate=False).iloc[0]))


def _at_bin_means(cells: pd.DataFrame, binned: list[str]) -> pd.DataFrame:
    for name in binned:
        sums = cells.groupby(name)[[f"{name} sum", "accounts"]].transform("sum")
        cells = cells.assign(**{name: sums[f"{name} sum"] / sums["accounts"]}).drop(columns=f"{name} sum")
    return cells.sort_values(list(cells), ignore_index=True).round({"balance": 6, "limits": 6})


def migration_cells(transitions: DataFrame, variables: Collection[str], panel: PanelSettings) -> pd.DataFrame:
    """Accounts that stayed live, and their ending dollars, by where they started and ended each step.

    They are `new` in the first age band, if the `variables` tell ages apart.
    """
    columns = transitions.columns
    if has_filled_rows(transitions):
        transitions = transitions.where(F.col("balance").isNotNull() & F.col("end_balance").isNotNull())
    lapsed = F.coalesce(F.col("end_months_since_delinquent") <= panel.step_months, F.lit(False))
    age = F.col("age_months") if AGED & set(variables) else F.lit(None).cast("int")
    new = F.coalesce(age < seasoned_at(panel), F.lit(False))
    ends: list[Column | str] = [
        *_position("", columns, variables, panel),
        "to_state",
        *_position("end_", columns, variables, panel),
    ]
    grouped = transitions.where(F.col("to_state").isin(*LIVE)).groupBy(
        "as_of", "from_state", *ends, lapsed.alias("lapsed"), new.alias("new")
    )
    dollars = F.sum(F.col("weight") * F.greatest("end_balance", F.lit(0.0)))
    sums = grouped.agg(F.sum("weight").alias("accounts"), dollars.alias("end_balance"))
    cells = _collected(sums, "Dates, utilisation and scores split the moves between states")
    return cells.sort_values(list(cells), ignore_index=True).round({"accounts": 6, "end_balance": 6})
