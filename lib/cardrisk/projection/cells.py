"""Reduce a book, and the way its accounts move, to cells. These are a projection's only uses of Spark."""

import logging
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from cardrisk.errors import DataError
from cardrisk.estimation.samples import typed_variable
from cardrisk.panels import bands
from cardrisk.panels.driver_columns import macro_region
from cardrisk.panels.drivers import DRIVERS, inputs, utilization
from cardrisk.panels.marks import has_filled_rows
from cardrisk.panels.segments import PRODUCT
from cardrisk.panels.settings import PanelSettings
from cardrisk.panels.spark_rows import SparkRows, banded, days_late, optional, owed
from cardrisk.panels.states import LIVE
from cardrisk.runtime.operations.quantiles import quantiles
from cardrisk.tidy import segment_keys

log = logging.getLogger(__name__)

#: What changes from period to period by chance. Numbers stand at the middle of their bin.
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
MOVED = {*MOVING, *(name for name, driver in DRIVERS.items() if driver.projected == "moves")}
#: The drivers that follow from the calendar, and those of them that go by an account's age.
TIMED = {name for name, driver in DRIVERS.items() if driver.projected == "calendar"}
AGED = {name for name in TIMED if "opened_on" in inputs([name], DRIVERS)}
SUMS = ["accounts", "balance", "limited", "limits"]
MOST_CELLS = 2_000_000
#: A continuous driver that is held still is split into this many bins of equal size.
BINS = 12
#: One with no more values than this keeps them.
FEW = 4 * BINS
#: A score that a formula takes as a number moves in this many bins over the valid range.
SCORE_BINS = 30
#: Where credit lines are moved: further edges of utilisation, and the ages in months at which accounts move otherwise.
UTILIZATION_EDGES = (0.1, 0.6, 1.0)
AGE_EDGES = (1, 2, 4, 12, 36)
#: The age classes up to this one are past their first year. Their accounts move by limit band too.
SEASONED = 1
#: Further ages at which their odds change, since the frailest accounts go on leaving for as long as a book lives.
OLD_AGES = (72, 84, 96, 120, 144)
#: Text that stays with an account for life, or that its limit decides.
LASTING = ("region", PRODUCT, *(name for name, driver in DRIVERS.items() if driver.projected == "lasting"))
#: So many products at most have their own migration and calibration, if each has this share of the accounts.
MAIN_PRODUCTS, MAIN_SHARE = 5, 0.02
#: The column of the period at whose start a cell of new accounts joins the book. Today's cells need not have it.
ENTERS = "enters"
#: These change with the state, and the projection does not carry them. Holding them still would be far off.
NOT_CARRIED = {
    "days_past_due": "the state",
    "past_due_amount": "the state",
    "balance": "utilization_band and limit_band",
    "months_since_delinquent": "reperforming",
}


@dataclass(frozen=True)
class Grid:
    """What the cells of a projection tell apart."""

    #: The drivers of the models. `codes` are those whose numbers are labels.
    variables: Collection[str]
    panel: PanelSettings
    codes: Collection[str] = ()
    #: Whether credit lines are moved between the cells, which takes finer ones than balance ratios do.
    lines: bool = False

    @property
    def has_age(self) -> bool:
        return self.lines or bool(AGED & set(self.variables))

    @property
    def has_products(self) -> bool:
        return self.lines and PRODUCT in self.variables

    @property
    def age_edges(self) -> tuple[int, ...]:
        """An account's age class is the number of these that it has not reached. An unknown age is class 0."""
        return AGE_EDGES if self.lines else (seasoned_at(self.panel),)

    @property
    def age_starts(self) -> list[int]:
        """The first month of each stretch of ages that nothing tells apart."""
        bands = (math.ceil(12 * edge) for edge in self.panel.age_edges)
        return sorted({0, *self.age_edges, *bands, *(OLD_AGES if self.lines else ())})

    @property
    def utilization_bins(self) -> bands.Bands:
        edges = [tenth / 10 for tenth in range(1, 12)] if "utilization" in self.variables else []
        finer = [edge + bands.HAIR for edge in (*edges, *(UTILIZATION_EDGES if self.lines else ()))]
        return _by_middle(sorted({bands.HAIR, *bands.utilization_bands(self.panel).tops, *finer}))


def main_products(rows: pd.DataFrame, accounts: pd.Series) -> list[str]:
    """The largest first."""
    sums = accounts.groupby(rows[PRODUCT]).sum() if PRODUCT in rows else accounts[:0]
    return list(sums[sums >= MAIN_SHARE * sums.sum()].nlargest(MAIN_PRODUCTS).index)


def _by_middle(tops: Sequence[float]) -> bands.Bands:
    """Bins that are labelled by their middles."""
    widths = tops[1] - tops[0] if len(tops) > 1 else abs(tops[0]) / 4
    edges = [tops[0] - widths, *tops, tops[-1] + widths]
    return bands.Bands(tuple(tops), tuple(f"{(low + high) / 2:.6g}" for low, high in pairwise(edges)))


def _snapped(value: Column, bins: bands.Bands) -> Column:
    return F.when(value.isNotNull(), banded(value, bins)).cast("double")


def position(prefix: str, columns: Collection[str], grid: Grid) -> list[Column]:
    """Utilisation, whether the balance is zero, lateness and the score: in finer bins if a formula needs them."""
    balance, limit = (optional(prefix + name, columns) for name in ("balance", "credit_limit"))
    used = utilization(SparkRows((), given={"balance": balance, "credit_limit": limit}))
    return [
        F.when(used == 0, 0.0)
        .otherwise(F.greatest(_snapped(used, grid.utilization_bins), used * 0))
        .alias(f"{prefix}utilization"),
        F.coalesce(balance <= 0, F.lit(False)).alias(f"{prefix}idle"),
        days_late(F.col(f"{prefix}days_past_due")).alias(f"{prefix}days_past_due"),
        _score(f"{prefix}score", columns, grid.variables, grid.panel),
    ]


def line(prefix: str, columns: Collection[str]) -> Column:
    """An account's credit line. Where its utilisation is unknown that is its balance, and at least one dollar."""
    balance, limit = (optional(prefix + name, columns) for name in ("balance", "credit_limit"))
    return F.when((limit > 0) & balance.isNotNull(), limit).otherwise(F.greatest(balance, F.lit(1.0)))


def cell_lines(cells: pd.DataFrame) -> np.ndarray:
    """The sum of `line` over each of the `book_cells`."""
    return np.where(cells["utilization"].notna(), cells["limits"], cells[["balance", "accounts"]].max(axis=1))


def _score(name: str, columns: Collection[str], variables: Collection[str], panel: PanelSettings) -> Column:
    low, high = panel.valid_scores
    grid = [low + (high - low) * k / SCORE_BINS for k in range(1, SCORE_BINS)]
    finer = grid if {"score", "lagged_score"} & set(variables) else []
    return _snapped(optional(name, columns), _by_middle(sorted({*panel.score_edges, *finer}))).alias(name)


def book_cells(book: DataFrame, grid: Grid, by: Sequence[str] = ()) -> pd.DataFrame:
    """Accounts, balances and limits by everything that the grid tells apart, the segments and `by`.

    Accounts that have defaulted before have a `curve`.
    """
    keys, held, binned = _keys(book, grid)
    limit = F.when(optional("credit_limit", book.columns) > 0, optional("credit_limit", book.columns))
    sums = [
        F.count("*"),
        F.sum(owed(book.columns)),
        F.count(limit),
        F.sum(F.coalesce(limit, F.lit(0.0))),
    ]
    totals = [total.alias(name) for name, total in zip(SUMS, sums, strict=True)]
    cells = book.groupBy(*keys, *by).agg(*totals, *(F.sum(name).alias(f"{name} sum") for name in binned))
    return _at_bin_means(_collected(cells, f"{', '.join(held)} split the book"), binned)


def cell_number(book: DataFrame, grid: Grid, by: Sequence[str]) -> Column:
    """A number that the rows of one of the `book_cells` share, by which a figure gets from a cell back to them."""
    keys = *_keys(book, grid)[0], *map(F.col, by)
    # A hash skips nulls, so it would not tell which key is the unknown one.
    return F.xxhash64(*(F.coalesce(key.cast("string"), F.lit("?")) for key in keys))


def _keys(book: DataFrame, grid: Grid) -> tuple[list[Column], list[str], list[str]]:
    """The keys of the cells, the drivers among them that are held still, and those of these that are binned."""
    variables, panel = grid.variables, grid.panel
    columns, period_months, since = book.columns, panel.step_months, F.col("months_since_delinquent")
    held = [
        n
        for n in dict.fromkeys(["limit_band", "vintage", *variables])
        if n in columns and n not in MOVED | TIMED
    ]
    bins = _bins(book, [name for name in held if name not in ("region", *grid.codes)])
    _warn_of_held([name for name in held if name not in LASTING], list(bins))
    keys = [
        macro_region(book).alias("region"),
        *(bins.get(name, typed_variable(book, name)).alias(name) for name in held if name != "region"),
        *([age(grid)] if grid.has_age and "age_months" in columns else []),
        *map(F.col, segment_keys(columns)),
        F.col("state").alias("from_state"),
        optional("curve", columns, "string").alias("curve"),
        *position("", columns, grid),
        _score("lagged_score", columns, variables, panel),
        F.when(
            since <= panel.reperforming_months,
            F.least(F.ceil(since / period_months) * period_months, F.lit(panel.reperforming_months)),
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


def age(grid: Grid) -> Column:
    """Ages that cross every band's edge in about the same period are one age."""
    months, period_months, edges = F.col("age_months"), grid.panel.step_months, grid.age_starts
    if "age_months" in grid.variables:
        binned = F.floor(months / period_months) * period_months + (period_months - 1) / 2
    elif grid.lines:
        # Each bin stands at its middle. It is half a year wide, and a whole one where the edges are years apart.
        wide = (math.gcd(most, *(edge for edge in edges if edge >= 12)) for most in (6, 12))
        width = F.when(months < AGE_EDGES[-1], next(wide)).otherwise(next(wide))
        binned = F.when(months >= edges[-1], edges[-1]).otherwise(
            F.floor(months / width) * width + (width - 1) / 2
        )
    else:
        unit = math.gcd(period_months, *edges)
        binned = F.when(months >= edges[-1], edges[-1]).otherwise(F.floor(months / unit) * unit)
    if grid.lines:
        binned = F.when(months < 12, F.greatest(months, F.lit(0))).otherwise(binned)
    return binned.cast("double").alias("age_months")


def _bins(book: DataFrame, names: list[str]) -> dict[str, Column]:
    """A bin number for each continuous column."""
    numeric = [name for name, kind in book.dtypes if name in names and kind in ("double", "int", "bigint")]
    cuts = {name: _cuts(book, name) for name in numeric if _is_continuous(book, name)}
    return {
        name: sum(((F.col(name) > top).cast("int") for top in tops), F.lit(0)) for name, tops in cuts.items()
    }


def _warn_of_held(names: list[str], binned: list[str]) -> None:
    if names:
        log.warning(
            "The projection holds %s at today's values%s. If they change as accounts get into trouble, take them "
            "out of the formula.",
            ", ".join(names),
            f" ({', '.join(binned)} in {BINS} bins)" if binned else "",
        )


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


def migration_cells(transitions: DataFrame, grid: Grid) -> pd.DataFrame:
    """Accounts that stayed live, and their dollars, by their age and where they started and ended each period."""
    columns, panel = transitions.columns, grid.panel
    if has_filled_rows(transitions):
        transitions = transitions.where(F.col("balance").isNotNull() & F.col("end_balance").isNotNull())
    lapsed = F.coalesce(F.col("end_months_since_delinquent") <= panel.step_months, F.lit(False))
    months = optional("age_months", columns if grid.has_age else (), "int")
    younger = {
        edge: F.coalesce(months < edge, F.lit(False)) for edge in (seasoned_at(panel), *grid.age_edges)
    }
    keys = [
        *position("", columns, grid),
        F.col("to_state"),
        *position("end_", columns, grid),
        lapsed.alias("lapsed"),
        younger[seasoned_at(panel)].alias("new"),
    ]
    amounts = {"accounts": F.lit(1.0), "end_balance": F.greatest("end_balance", F.lit(0.0))}
    if grid.lines:
        age_class = sum((younger[edge].cast("int") for edge in AGE_EDGES), F.lit(0))
        band = F.when(age_class <= SEASONED, optional("limit_band", columns, "string"))
        keys += [age_class.alias("age_class"), band.alias("limit_band")]
        amounts |= {
            "line": line("", columns),
            "end_line": line("end_", columns),
        }
    sums = [F.sum(F.col("weight") * value).alias(name) for name, value in amounts.items()]

    def moves(*by: str) -> pd.DataFrame:
        grouped = transitions.where(F.col("to_state").isin(*LIVE)).groupBy("as_of", "from_state", *keys, *by)
        return _collected(grouped.agg(*sums), "Dates, utilisation and scores split the moves between states")

    try:
        cells = moves(*[PRODUCT] * (grid.has_products and PRODUCT in columns))
    except DataError:
        cells = moves()
        log.info(
            "There are too many changes of utilisation and score to count them by product, so they are measured "
            "on all products together."
        )
    return cells.sort_values(list(cells), ignore_index=True).round(dict.fromkeys(amounts, 6))
