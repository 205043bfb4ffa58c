"""Reduce a Spark frame to what a logit needs: cells of outcome counts, or else passes over its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import BooleanType, NumericType

from cardrisk.errors import ConfigError, DataError, did_you_mean
from cardrisk.estimation import formula as formulas
from cardrisk.estimation.blocks import HeldBlocks, SparkBlocks
from cardrisk.estimation.design import Design, labels
from cardrisk.runtime.operations.grouping import sums_by
from cardrisk.runtime.operations.holding import held
from cardrisk.runtime.threads import on_all_cores

#: These bound the driver's memory, however many rows there are: the cells of other fits, the values in a
#: logit's table of cells, the bytes of the rows that are held in its place, and the rows of a draw.
MOST_CELLS = 500_000
MOST_VALUES = 50_000_000
MOST_HELD = 800_000_000
START_ROWS = 200_000
MOST_LEVELS = 500
#: A variable with more distinct values than a tenth of this many rows is continuous.
PROBE_ROWS = 20_000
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
class Sample:
    """The rows of one fit: a formula's variables, and a weighted count for each outcome.

    `cells` holds their sums by distinct values of the variables, unless there would be too many. Then
    `held` may have the rows themselves, without identifiers, which saves reading them for each pass.
    """

    frame: DataFrame
    cells: pd.DataFrame | None
    variables: list[str]
    categorical: list[str]
    counts: list[str]
    clusters: Sequence[str] = ()
    held: pa.Table | None = None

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
        if self.held is not None:
            table = _held_cells(self.held, self.categorical, self.counts, numeric)
            return table, dict.fromkeys(self.categorical, table)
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
            # A pass over cells is cheap, so a smaller draw serves.
            drawn, counts = _drawn(self.cells, {name: rate / 5 for name, rate in rates.items()}, 0)
            return self.cells.iloc[drawn].assign(**counts)
        if self.held is not None:
            batches = on_all_cores(partial(_draw_batch, rates), enumerate(self.held.to_batches()))
            return pa.Table.from_batches(list(batches)).to_pandas(split_blocks=True)
        probability = F.least(
            F.lit(1.0), sum((F.col(name) * rate for name, rate in rates.items()), F.lit(0.0))
        )
        weights = [(F.col(name) / probability).alias(name) for name in self.counts]
        rows = self.frame.where(F.rand(0) < probability).select(*self.variables, *weights)
        return rows.toArrow().to_pandas(strings_to_categorical=True)

    def blocks(self, design: Design, counts: list[str]) -> HeldBlocks | SparkBlocks:
        """All the rows, for a pass at a time."""
        if self.held is None:
            return SparkBlocks(self.frame, design, counts)
        return HeldBlocks(self.held, design, counts)

    def split(self, column: str, values: Sequence[str]) -> dict[str, "Sample"]:
        """One sample for each value of a column that was passed as `by`."""
        return {
            value: replace(
                self,
                frame=self.frame.where(F.col(column) == value),
                cells=None if self.cells is None else self.cells[self.cells[column] == value],
                held=None if self.held is None else self.held.filter(pc.field(column) == value),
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
    total = sum((F.col(name) for name in counts), F.lit(0.0))
    # Spark ranks NaN above infinity.
    usable = F.coalesce((total > 0) & (total < np.inf), F.lit(False))
    rows = rows.withColumns({ROWS: F.lit(True), UNUSABLE: ~usable})
    keys = list(dict.fromkeys([*variables, *by]))
    banded = not _has_continuous(rows, [name for name in variables if name not in categorical])
    cells = _collect_cells(rows, keys, counts) if banded else None
    kept = held(rows.drop(*cluster_keys(len(clusters))), MOST_HELD) if cells is None else None
    return Sample(rows, cells, variables, categorical, counts, tuple(clusters), kept)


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
    sums = [ROWS, UNUSABLE, KEYLESS, *counts, *more]
    most = max(1, MOST_VALUES // (len(keys) + len(sums)))
    return sums_by(rows, keys, sums, most)


def _held_cells(rows: pa.Table, keys: list[str], counts: list[str], numeric: list[str]) -> pd.DataFrame:
    """The sums by `keys`, beside a column for each of `numeric` that is missing if that ever is."""
    sums, zero = [ROWS, UNUSABLE, KEYLESS, *counts], pc.ScalarAggregateOptions(min_count=0)
    groups = rows.select([*keys, *sums]).unify_dictionaries().group_by(keys)
    cells = groups.aggregate([(name, "sum", zero) for name in sums]).to_pandas()
    gaps = on_all_cores(lambda name: np.nan if pc.any(pc.is_nan(rows[name])).as_py() else 0.0, numeric)
    return cells.rename(columns={f"{name}_sum": name for name in sums}).assign(
        **dict(zip(numeric, gaps, strict=True))
    )


def _by_level(cells: pd.DataFrame, name: str, sums: list[str]) -> pd.DataFrame:
    levels = labels(cells[name])
    codes = levels.codes.astype(np.intp)
    return pd.DataFrame({column: np.bincount(codes, cells[column]) for column in sums}, levels.categories)


def _drawn(
    rows: pd.DataFrame | pa.RecordBatch, rates: Mapping[str, float], seed: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The positions of the rows that are drawn, and their reweighted counts."""
    counts = np.array([rows[name].to_numpy() for name in rates])
    expected = np.array(list(rates.values())) @ counts
    drawn = np.flatnonzero(np.random.default_rng(seed).random(len(rows)) < expected)
    return drawn, dict(zip(rates, counts[:, drawn] / np.minimum(1.0, expected[drawn]), strict=True))


def _draw_batch(rates: Mapping[str, float], numbered: tuple[int, pa.RecordBatch]) -> pa.RecordBatch:
    seed, batch = numbered
    drawn, counts = _drawn(batch, rates, seed)
    return pa.record_batch(dict(zip(batch.schema.names, batch.take(drawn).columns, strict=True)) | counts)
