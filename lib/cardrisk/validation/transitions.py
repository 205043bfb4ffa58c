"""Back-test the transition model out of time, beside a plain roll-rate matrix."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.estimation.design import labels
from cardrisk.estimation.scoring import with_scores
from cardrisk.models.transition import TransitionModel
from cardrisk.panels.states import DEFAULT
from cardrisk.stability import population_stability
from cardrisk.tidy import ALL

#: The model fitted on its whole window, the same fitted without the held-out steps, and the benchmark.
IN_SAMPLE, HELD_OUT, ROLL_RATE = "in_sample", "out_of_time", "roll_rate"
#: The first of those, on a step that `fit_window` or `exclude` kept out of its fit.
LEFT_OUT = "left_out"
#: No model: it counts every row, whether or not a model can score it.
EVERY_ROW = "every_row"


def roll_rates(rows: DataFrame) -> dict[str, float]:
    """The default column of the plain roll-rate matrix: each starting state's average default rate."""
    rate = F.sum(F.when(F.col("to_state") == DEFAULT, F.col("weight")).otherwise(0.0)) / F.sum("weight")
    return {row[0]: row[1] for row in rows.groupBy("from_state").agg(rate).collect()}


def scored_cells(
    transitions: DataFrame,
    models: Mapping[str, TransitionModel],
    benchmark: Mapping[str, float],
    segments: Sequence[str],
) -> DataFrame:
    """Rows that share their drivers are scored once. Each model, and the benchmark, gets a column."""
    keys = list(dict.fromkeys(["as_of", *segments]))
    drivers = {name for model in models.values() for name in model.variables} - set(keys)
    cells = transitions.groupBy(*keys, *sorted(drivers)).agg(
        F.count("*").alias("rows"),
        F.sum("weight").alias("accounts"),
        F.sum(F.when(F.col("to_state") == DEFAULT, F.col("weight")).otherwise(0.0)).alias("defaults"),
    )

    def score(batch: pd.DataFrame) -> dict[str, np.ndarray | pd.Series]:
        scores = {name: default_chance(model, batch) for name, model in models.items()}
        return scores | {ROLL_RATE: batch["from_state"].astype(object).map(benchmark)}

    scored = with_scores(cells, [*keys, "rows", "accounts", "defaults"], [*models, ROLL_RATE], score)
    return scored.withColumn(EVERY_ROW, F.lit(0.0))


def default_chance(model: TransitionModel, batch: pd.DataFrame) -> np.ndarray:
    """NaN for rows that the model cannot score, such as a region that first appears after its window."""
    chance = np.full(len(batch), np.nan)
    can = np.zeros(len(batch), bool)
    for state, positions in batch.groupby("from_state", observed=True).indices.items():
        if model.has_state(state):
            design, rows = model.fit_for(state).design, batch.iloc[positions]
            known = [
                labels(rows[name]).isin([*design.levels[name], *design.stand_ins.get(name, ())])
                if name in design.levels
                else rows[name].notna().to_numpy() | (name in design.incomplete)
                for name in design.variables
            ]
            can[positions] = np.all(known, axis=0)
    chance[can] = model.probabilities(batch[can])[DEFAULT]
    return chance


def by_model(cells: DataFrame, names: Sequence[str]) -> DataFrame:
    """The long form that `cardrisk.validation.metrics` takes, without the rows that a model cannot score."""
    kept = [name for name in cells.columns if name not in (IN_SAMPLE, HELD_OUT, ROLL_RATE, EVERY_ROW)]
    return cells.unpivot(kept, list(names), "model", "pd").where(F.col("pd").isNotNull())  # type: ignore[arg-type]


def default_rate_backtest(
    totals: pd.DataFrame, held_out: Sequence[str], left_out: Sequence[str]
) -> pd.DataFrame:
    """Chart 4: actual against predicted default rates, for each period and starting state."""
    wanted = (
        totals["segment"].isin([ALL, "from_state"])
        & (totals["period"] != ALL)
        & (totals["model"] != EVERY_ROW)
    )
    rows = totals[wanted & ((totals["model"] == IN_SAMPLE) | totals["period"].isin(held_out))]
    unfitted = (rows["model"] == IN_SAMPLE) & rows["period"].isin(left_out)
    rows = rows.assign(model=rows["model"].mask(unfitted, LEFT_OUT))
    rows = rows.rename(columns={"period": "as_of", "level": "from_state"})
    error = rows["expected_rate"] / rows["actual_rate"].where(rows["actual_rate"] > 0) - 1
    columns = ["model", "as_of", "from_state", "rows", "defaults", "actual_rate", "expected_rate"]
    return rows[columns].assign(error=error).reset_index(drop=True)


def stability(totals: pd.DataFrame, fitted: Sequence[str], held_out: Sequence[str]) -> pd.DataFrame:
    """How far each segment's mix in a held-out period is from its mix in the fitted ones."""
    rows = []
    counted = totals["model"] == np.where(totals["segment"] == "pd_band", HELD_OUT, EVERY_ROW)
    for segment, group in totals[counted & (totals["segment"] != ALL)].groupby("segment"):
        table = group.pivot_table("rows", "period", "level", "sum", fill_value=0)
        before = table[table.index.isin(fitted)].sum().to_numpy()
        for period in table.index.intersection(held_out):
            rows.append((segment, period, *population_stability(before, table.loc[period].to_numpy())))
    return pd.DataFrame(rows, columns=["segment", "period", "stability_index", "p_value"])
