"""Actual against expected transitions, by date and by each term. It is the calibration's one use of Spark."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from cardrisk.estimation.reduce import totals
from cardrisk.estimation.samples import typed_variable
from cardrisk.panels.marks import has_filled_rows
from cardrisk.panels.segments import PRODUCT
from cardrisk.panels.spark_rows import optional
from cardrisk.panels.states import DEFAULT, STATES
from cardrisk.projection.calibration.model import COHORT, levels_of
from cardrisk.projection.cells import Grid, age, line, position
from cardrisk.transition.model import TransitionModel

KEYS = ["as_of", "from_state", "position", "age", "vintage", PRODUCT]
ACTUAL, EXPECTED, ACTUAL_LINES, EXPECTED_LINES = (
    [f"{kind} {state}" for state in STATES]
    for kind in ("actual", "expected", "actual lines", "expected lines")
)
#: The dollars that defaulted.
EXPOSURE = "exposure"


def outcome_sums(
    transitions: DataFrame, model: TransitionModel, grid: Grid, held: Mapping[str, Any]
) -> pd.DataFrame:
    """Accounts and credit lines by `KEYS` and outcome: as they were, and as expected with the drivers `held`."""
    columns, weight = transitions.columns, F.col("weight")
    lines = weight * line("", columns)
    if has_filled_rows(transitions):
        lines = F.when(F.col("balance").isNotNull(), lines)
    used, idle, days, _ = position("", columns, grid)
    binned = {
        "utilization": used,
        "idle": idle,
        "days_past_due": days,
        COHORT: optional("vintage", columns, "string"),
    }
    binned |= {"age_months": age(grid)} if "age_months" in columns else {}
    binned |= {PRODUCT: F.col(PRODUCT)} if grid.has_products else {}
    drivers = [name for name in model.variables if name not in (*held, "from_state")]
    sums = {
        name: F.when(F.col("to_state") == state, amount)
        for names, amount in ((ACTUAL, weight), (ACTUAL_LINES, lines))
        for name, state in zip(names, STATES, strict=True)
    }
    sums[EXPOSURE] = F.when(
        (F.col("to_state") == DEFAULT) & lines.isNotNull(), weight * F.greatest("end_balance", F.lit(0.0))
    )
    cells = transitions.groupBy(
        F.col("as_of").cast("string").alias("as_of"),
        "from_state",
        *(value.alias(f"_{name}") for name, value in binned.items()),
        *(typed_variable(transitions, name) for name in drivers),
    ).agg(*(F.coalesce(F.sum(value), F.lit(0.0)).alias(name) for name, value in sums.items()))
    bins, amounts = {f"_{name}": name for name in binned}, list(sums)

    def scored(batch: pd.DataFrame) -> Iterator[pd.DataFrame]:
        batch = batch.assign(**held, days_past_due=batch["_days_past_due"])
        if (batch := batch[model.can_score(batch)]).empty:
            return
        probabilities = model.probabilities(batch).to_numpy()
        expected = np.hstack(
            [probabilities * batch[own].sum(axis=1).to_numpy()[:, None] for own in (ACTUAL, ACTUAL_LINES)]
        )
        parts = [
            batch[KEYS[:2]].astype(str),
            levels_of(batch[list(bins)].rename(columns=bins), model.panel),
            batch[amounts],
            pd.DataFrame(expected, batch.index, [*EXPECTED, *EXPECTED_LINES]),
        ]
        yield pd.concat(parts, axis=1)

    return totals(cells, KEYS, scored).sort_values(KEYS, ignore_index=True)
