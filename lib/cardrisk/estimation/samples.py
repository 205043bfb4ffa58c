"""Reduce a Spark frame to what a logit needs: cells of outcome counts, or else passes over its rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import BooleanType, NumericType

from cardrisk.errors import ConfigError, DataError, did_you_mean
from cardrisk.estimation import formula as formulas
from cardrisk.estimation.design import Design, labels
from cardrisk.estimation.reduce import Sums, add, sum_partitions
from cardrisk.runtime.operations.grouping import sums_by

#: These bound the driver's memory, however many rows there are: the cells of other fits, the values in a
#: logit's table of cells, and the rows of a draw.
MOST_CELLS = 500_000
MOST_VALUES = 50_000_000
START_ROWS = 200_000
MOST_LEVELS = 500
#: A variable with more distinct values than a tenth of this many rows is continuous.
PROBE_ROWS = 20_000
BLOCK_ROWS = 4096
ROWS, UNUSABLE, KEYLESS = "_rows", "_unusable", "_keyless"
#: Rows that lack one of these cluster keys have nothing in common. Each is clustered by the next, or alone.
IDENTIFIERS = ("consumer_id", "account_id")


def count_columns(outcomes: int) -> list[str]:
    return [f"_y{k}" for k in range(outcomes)]


def cluster_keys(ways: int) -> list[str]:
    return [f"_cluster{k}" for k in range(ways)]


@dataclass(frozen=True)
class Profile:
    """What must be known of the rows before a design can be fixed."""

    rows: int
    outcome_weights: np.ndarray
    levels: dict[str, dict[str, float]]
    #: For each categorical variable, the weight of each outcome in each level.
    level_weights: dict[str, dict[str, np.ndarray]]
    incomplete: list[str]
    #: Rows that lack a cluster key.
    keyless: int


@dataclass(frozen=True)
class LocalBlocks:
    x: np.ndarray
    y: np.ndarray

    def total(self, summarise: Callable[[np.ndarray, np.ndarray], Sums]) -> Sums:
        # Blocks that fit in the processor's cache are several times faster than one large product.
        starts = range(0, len(self.x), BLOCK_ROWS)
        return add(summarise(self.x[i : i + BLOCK_ROWS], self.y[i : i + BLOCK_ROWS]) for i in starts)


def local_blocks(frame: pd.DataFrame, design: Design, counts: list[str]) -> LocalBlocks:
    return LocalBlocks(design.matrix(frame), np.array([frame[name].to_numpy(float) for name in counts]).T)


@dataclass(frozen=True)
class SparkBlocks:
    frame: DataFrame
    design: Design
    counts: list[str]

    def total(self, summarise: Callable[[np.ndarray, np.ndarray], Sums]) -> Sums:
        design, counts = self.design, self.counts
        return sum_partitions(
            self.frame.select(*design.variables, *counts),
            lambda batches: add(local_blocks(batch, design, counts).total(summarise) for batch in batches),
            size=(len(design.terms) * (len(counts) - 1)) ** 2,
        )


@dataclass(frozen=True)
class Sample:
    """The rows of one fit: a formula's variables, and a weighted count for each outcome.

    `cells` holds their sums by distinct values of the variables, unless there would be too many.
    """

    frame: DataFrame
    cells: pd.DataFrame | None
    variables: list[str]
    categorical: list[str]
    counts: list[str]
    clusters: Sequence[str] = ()

    @cached_property
    def profile(self) -> Profile:
        numeric = [name for name in self.variables if name not in self.categorical]
        cells, by_level = self._summaries(numeric)
        if unusable := int(cells[UNUSABLE].sum()):
            raise DataError(f"{unusable:,} rows to fit on lack a known outcome or a finite, positive weight.")
        levels = {name: _by_level(table, name, [ROWS, *self.counts]) for name, table in by_level.items()}
        if crowded := [
            name for name in self.categorical if name not in levels or len(levels[name]) > MOST_LEVELS
        ]:
            raise ConfigError(
                f"{crowded[0]} has over {MOST_LEVELS} levels: band it, or take it out of the formula."
            )
        return Profile(
            rows=int(cells[ROWS].sum()),
            outcome_weights=np.array([cells[name].sum() for name in self.counts], float),
            levels={name: sums[ROWS].astype(int).to_dict() for name, sums in levels.items()},
            level_weights={
                name: dict(zip(sums.index, sums[self.counts].to_numpy(float), strict=True))
                for name, sums in levels.items()
            },
            incomplete=[name for name in numeric if cells[name].isna().any()],
            keyless=int(cells[KEYLESS].sum()),
        )

    def _summaries(self, numeric: list[str]) -> tuple[pd.DataFrame, Mapping[str, pd.DataFrame]]:
        """Cells in which a numeric variable is missing if it ever is, and cells for each categorical one."""
        if self.cells is not None:
            return self.cells, dict.fromkeys(self.categorical, self.cells)
        rows = self.frame.withColumns({name: F.col(name).isNull() for name in numeric})
        cells = _collect_cells(rows, self.categorical, self.counts, numeric)
        by_level = {
            name: _collect_cells(rows, [name], self.counts) if cells is None else cells
            for name in self.categorical
        }
        if cells is None:
            cells = _collect_cells(rows, [], self.counts, numeric)
            assert cells is not None
        gaps = {name: np.where(cells[name] > 0, np.nan, 0.0) for name in numeric}
        return cells.assign(**gaps), {name: table for name, table in by_level.items() if table is not None}

    @property
    def is_small(self) -> bool:
        """Whether there are so few cells that a draw would save nothing."""
        return self.cells is not None and len(self.cells) <= START_ROWS

    def draw(self) -> pd.DataFrame:
        """A bounded, reweighted draw of rows or cells, without identifiers, to find starting values on.

        Each outcome gets an equal share of it, since the rare ones carry most of the information.
        """
        totals = dict(zip(self.counts, self.profile.outcome_weights.tolist(), strict=True))
        rates = {name: START_ROWS / len(totals) / total for name, total in totals.items() if total}
        if self.cells is not None:
            return _draw_cells(self.cells, rates)
        probability = F.least(
            F.lit(1.0), sum((F.col(name) * rate for name, rate in rates.items()), F.lit(0.0))
        )
        drawn = self.frame.where(F.rand(0) < probability)
        counts = [(F.col(name) / probability).alias(name) for name in self.counts]
        return drawn.select(*self.variables, *counts).toArrow().to_pandas(strings_to_categorical=True)

    def split(self, column: str, values: Sequence[str]) -> dict[str, "Sample"]:
        """One sample for each value of a column that was passed as `by`."""
        return {
            value: replace(
                self,
                frame=self.frame.where(F.col(column) == value),
                cells=None if self.cells is None else self.cells[self.cells[column] == value],
            )
            for value in values
        }


def make_sample(
    frame: DataFrame,
    formula: str,
    outcome: Column,
    outcomes: Sequence[str],
    weight: Column | None = None,
    by: Sequence[str] = (),
    clusters: Sequence[str] = (),
) -> Sample:
    """Cells are also split `by` those columns. Standard errors are clustered by `clusters`."""
    if len(clusters) > 2:
        raise ConfigError("Errors can be clustered by one column or two, not more.")
    variables, counts = formulas.variables(formula), count_columns(len(outcomes))
    categorical = categorical_variables(frame, formula)
    size = F.lit(1.0) if weight is None else weight
    rows = frame.select(
        *[typed_variable(frame, name) for name in variables],
        *[name for name in by if name not in variables],
        *[F.when(outcome == o, size).otherwise(0.0).alias(c) for o, c in zip(outcomes, counts, strict=True)],
        *[
            _cluster_key(frame, c).alias(key)
            for c, key in zip(clusters, cluster_keys(len(clusters)), strict=True)
        ],
        (F.lit(False) if not clusters else F.col(clusters[0]).isNull() | F.col(clusters[-1]).isNull()).alias(
            KEYLESS
        ),
    )
    keys = list(dict.fromkeys([*variables, *by]))
    banded = not _has_continuous(rows, [name for name in variables if name not in categorical])
    cells = _collect_cells(rows, keys, counts) if banded else None
    return Sample(rows, cells, variables, categorical, counts, tuple(clusters))


def categorical_variables(frame: DataFrame, formula: str) -> list[str]:
    """Those of a formula's variables that have levels. All its variables must be columns."""
    variables = formulas.variables(formula)
    if absent := [name for name in variables if name not in frame.columns]:
        hint = did_you_mean(absent[0], frame.columns)
        raise ConfigError(f"The formula '{formula}' names '{absent[0]}', which the data does not have.{hint}")
    text = {name for name in variables if not _is_number(frame, name)}
    categorical = [name for name in variables if name in text | formulas.forced_categorical(formula)]
    for name, expression in formulas.uses(formula):
        if name in categorical and expression != f"C({name})" and (name not in text or expression != name):
            raise ConfigError(
                f"The formula '{formula}' takes {name} both as levels and, in {expression}, as a number. "
                "Use it one way."
            )
    return categorical


def typed_variable(frame: DataFrame, name: str) -> Column:
    """Text or a double, with NaN as null."""
    if not _is_number(frame, name):
        return F.col(name).cast("string").alias(name)
    return F.nanvl(F.col(name).cast("double"), F.lit(None).cast("double")).alias(name)


def _cluster_key(frame: DataFrame, name: str) -> Column:
    """A 64-bit hash of the key. Null marks a row that is a cluster of its own."""
    if name not in IDENTIFIERS:
        return F.xxhash64(name)
    known = [key for key in IDENTIFIERS[IDENTIFIERS.index(name) :] if key in frame.columns]
    return F.coalesce(*[F.when(F.col(key).isNotNull(), F.xxhash64(F.lit(key), key)) for key in known])


def _is_number(frame: DataFrame, name: str) -> bool:
    return isinstance(frame.schema[name].dataType, NumericType | BooleanType)


def _has_continuous(rows: DataFrame, numeric: list[str]) -> bool:
    """A quick look that saves a futile shuffle. If it misses, `MOST_VALUES` still holds."""
    if not numeric:
        return False
    return rows.select(*numeric).limit(PROBE_ROWS).toArrow().to_pandas().nunique().max() > PROBE_ROWS // 10


def _collect_cells(
    rows: DataFrame, keys: Sequence[str], counts: list[str], more: Sequence[str] = ()
) -> pd.DataFrame | None:
    weight = sum((F.col(name) for name in counts), F.lit(0.0))
    # Spark ranks NaN above infinity.
    usable = F.coalesce((weight > 0) & (weight < np.inf), F.lit(False))
    sums = [ROWS, UNUSABLE, KEYLESS, *counts, *more]
    most = max(1, MOST_VALUES // (len(keys) + len(sums)))
    return sums_by(rows.withColumns({ROWS: F.lit(True), UNUSABLE: ~usable}), keys, sums, most)


def _by_level(cells: pd.DataFrame, name: str, sums: list[str]) -> pd.DataFrame:
    levels = labels(cells[name])
    codes = levels.codes.astype(np.intp)
    return pd.DataFrame({column: np.bincount(codes, cells[column]) for column in sums}, levels.categories)


def _draw_cells(cells: pd.DataFrame, rates: Mapping[str, float]) -> pd.DataFrame:
    # A pass over cells is cheap, so a smaller draw serves.
    probability = np.minimum(1.0, cells[list(rates)].to_numpy() @ np.array(list(rates.values())) / 5)
    drawn = np.random.default_rng(0).random(len(cells)) < probability
    return cells[drawn].assign(**{name: cells[name][drawn] / probability[drawn] for name in rates})
